"""The equilibrium M_Λ(A) = exp(σ(Λ·A)/D)/Z, where σ' = ν."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.so3.arrays import unit_quaternions
from sohb_mpi.so3.quaternions import compose
from sohb_mpi.so3.sampling import random_rotation
from sohb_mpi.theory.angles import Rate, checked_model, integrate, tabulate

_INTERVALS = 2**15


class VonMises:
    """The von Mises law on SO(3), in terms of the angle θ between A and its mean Λ.

    `nu` is a number, polynomial coefficients or a function of μ = 1/2 + cos θ. With ν = 0 the law
    is uniform, and with D = 0 it is Λ itself.
    """

    def __init__(self, nu: Rate, diffusion: float) -> None:
        model = checked_model(nu, diffusion, may_vanish=True)
        self._table = tabulate(model, _INTERVALS) if diffusion else None
        if self._table is not None:
            mass = self._table.mass
            cumulative = np.append(0.0, np.cumsum(mass[1:] + mass[:-1]))
            self._cumulative = cumulative / cumulative[-1]

    def density(self, angle: ArrayLike) -> NDArray:
        """M_Λ(A) for A at this angle from Λ, relative to the uniform law on SO(3)."""
        from scipy.interpolate import CubicHermiteSpline

        if (table := self._table) is None:
            raise InputError("With diffusion = 0 the law is a point, and has no density.")
        nodes, distinct = np.unique(table.angle, return_index=True)
        slope = -table.rate * table.sin
        exponent = CubicHermiteSpline(nodes, table.exponent[distinct], slope[distinct])
        return np.exp(exponent(_folded(angle))) / (2 / math.pi * integrate(table.mass))

    def angle_density(self, angle: ArrayLike) -> NDArray:
        """The density of θ on [0, π]: M_Λ times (2/π) sin²(θ/2)."""
        return self.density(angle) * 2 / math.pi * np.sin(np.divide(angle, 2)) ** 2

    def quantile(self, probability: ArrayLike) -> NDArray:
        """The angles below which these shares of the law lie."""
        if self._table is None:
            return np.zeros(np.shape(probability))
        return np.interp(np.asarray(probability, float), self._cumulative, self._table.angle)

    def sample(
        self, count: int, mean: ArrayLike = (1, 0, 0, 0), seed: int | None = None
    ) -> NDArray:
        """(count, 4) quaternions about one mean, or about a mean for each."""
        words = np.random.default_rng(seed).integers(2**32, size=(4, count), dtype=np.uint64)
        deviation = random_rotation(tuple(words), self.quantile)
        return np.column_stack(compose(unit_quaternions(mean, "mean"), deviation))


def _folded(angle: ArrayLike) -> NDArray:
    """The same rotation's angle in [0, π]."""
    turned = np.abs(angle) % math.tau
    return np.minimum(turned, math.tau - turned)
