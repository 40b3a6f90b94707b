"""The equilibrium M_Λ(A) ∝ exp(σ(Λ·A)/D), where σ' = ν."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

_INTERVALS = 2**15
_NEGLIGIBLE = -45.0  # the logarithm of a relative density that no draw will meet


class AngleLaw:
    """The law of the angle θ between A and Λ: its density is ∝ exp(σ(1/2 + cos θ)/D) sin²(θ/2).

    `nu` holds the coefficients of ν(μ). With ν = 0 the rotation is uniform, and with D = 0 it
    is Λ itself.
    """

    def __init__(self, nu: Sequence[float], diffusion: float) -> None:
        self._angles, self._cumulative = np.zeros(2), np.array([0.0, 1.0])
        if diffusion == 0:
            return
        # As a polynomial in 1 − cos θ, the exponent loses no digits at large κ.
        exponent = -Polynomial(nu)(Polynomial([1.5, -1.0])).integ() / diffusion
        widest = math.pi
        while exponent(2 * math.sin(widest / 4) ** 2) < _NEGLIGIBLE:
            widest /= 2
        self._angles = np.linspace(0, widest, _INTERVALS + 1)
        middles = (self._angles[1:] + self._angles[:-1]) / 2
        # The scalar functions, since NumPy's round differently from one processor to the next.
        haar = np.array([math.sin(angle / 2) ** 2 for angle in middles.tolist()])
        mass = np.cumsum([math.exp(value) for value in exponent(2 * haar).tolist()] * haar)
        self._cumulative = np.concatenate([[0.0], mass / mass[-1]])

    def quantile(self, probability: NDArray) -> NDArray:
        """The angles below which these shares of the law lie."""
        return np.interp(probability, self._cumulative, self._angles)
