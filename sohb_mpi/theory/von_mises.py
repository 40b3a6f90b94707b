"""The equilibrium law of attitudes, M_Λ(A) = exp(σ(Λ·A)/D)/Z with σ' = ν (equation 25)."""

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
        """Return M_Λ(A) for A at this angle from Λ, in radians.

        It is a density relative to the uniform law on SO(3), so it is 1 everywhere for ν = 0.
        """
        from scipy.interpolate import CubicHermiteSpline

        if (table := self._table) is None:
            raise InputError("With diffusion = 0 the law is a point, and has no density.")
        nodes, distinct = np.unique(table.angle, return_index=True)
        slope = -table.rate * table.sin
        exponent = CubicHermiteSpline(nodes, table.exponent[distinct], slope[distinct])
        return np.exp(exponent(_folded(angle))) / (2 / math.pi * integrate(table.mass))

    def angle_density(self, angle: ArrayLike) -> NDArray:
        """Return the density of θ on [0, π]: M_Λ times (2/π) sin²(θ/2) (equation 24)."""
        return self.density(angle) * 2 / math.pi * np.sin(np.divide(angle, 2)) ** 2

    def quantile(self, probability: ArrayLike) -> NDArray:
        """Return the angles θ, in radians, below which these shares of the law lie."""
        if self._table is None:
            return np.zeros(np.shape(probability))
        return np.interp(np.asarray(probability, float), self._cumulative, self._table.angle)

    def sample(
        self, count: int, mean: ArrayLike = (1, 0, 0, 0), seed: int | None = None
    ) -> NDArray:
        """Return `count` independent attitudes, as quaternions (count, 4).

        `mean` is the quaternion of Λ, or an array (count, 4) with one for each attitude.
        """
        words = np.random.default_rng(seed).integers(2**32, size=(4, count), dtype=np.uint64)
        deviation = random_rotation(tuple(words), self.quantile)
        return np.column_stack(compose(unit_quaternions(mean, "mean"), deviation))


def _folded(angle: ArrayLike) -> NDArray:
    """Return the angle in [0, π] of the rotation by any angle."""
    turned = np.abs(angle) % math.tau
    return np.minimum(turned, math.tau - turned)
