"""The equilibrium law of attitudes, M_Λ(A) = exp(σ(Λ·A)/D)/Z with σ' = ν (equation 25)."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.simd.random import Words
from sohb_mpi.so3.arrays import unit_quaternions
from sohb_mpi.so3.quaternions import Quaternion, compose
from sohb_mpi.so3.sampling import random_rotation
from sohb_mpi.theory.angles import AngleTable, Model, Rate, checked_model, integrate, tabulate

_INTERVALS = 2**15


class VonMises:
    """The von Mises law on SO(3), in terms of the angle θ between A and its mean Λ.

    `nu` is a number, polynomial coefficients or a function of μ = 1/2 + cos θ. With ν = 0 the law
    is uniform, and with D = 0 it is Λ itself.

    :param nu: the rate of alignment ν.
    :param diffusion: the angular diffusion D.

    >>> law = theory.VonMises(5, 1)
    >>> print(f"{law.quantile(0.5):.2f}", law.sample(100, seed=1).shape)
    0.73 (100, 4)
    """

    freedom, top = 3, 1.5  # as in `theory.angles.Model`

    def __init__(self, nu: Rate, diffusion: float) -> None:
        model = checked_model(nu, diffusion, self.top, self.freedom, may_vanish=True)
        self._table = tabulate(self._pulling(model), _INTERVALS) if model.diffusion else None
        if self._table is not None:
            mass = self._table.mass
            cumulative = np.append(0.0, np.cumsum(mass[1:] + mass[:-1]))
            self._cumulative = cumulative / cumulative[-1]

    def density(self, angle: ArrayLike) -> NDArray:
        """Return M_Λ(A) for A at this angle from Λ, in radians.

        It is a density relative to the uniform law on SO(3), so it is 1 everywhere for ν = 0.
        """
        return self._weight(angle) / (2 / math.pi * integrate(self._checked_table().mass))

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

        :param count: how many to draw.
        :param mean: the quaternion of Λ, or an array (count, 4) with one for each attitude.
        :param seed: for the same attitudes in each call. By default they differ.
        """
        words = np.random.default_rng(seed).integers(2**32, size=(4, count), dtype=np.uint64)
        deviation = self.deviation(tuple(words))
        return np.column_stack(compose(unit_quaternions(mean, "mean"), deviation))

    def deviation(self, words: Words) -> Quaternion:
        """Return draws about the identity, each made from four random words."""
        return random_rotation(words, self.quantile)

    def overlap(self, angle: NDArray) -> NDArray:
        """Return the number whose mean is the order: tr(ΛᵀA)/3."""
        return (1 + 2 * np.cos(angle)) / 3

    def _pulling(self, model: Model) -> Model:
        """Return the model whose ν times sin θ is the drift of θ. Most laws have just that."""
        return model

    def _checked_table(self) -> AngleTable:
        if self._table is None:
            raise InputError("With diffusion = 0 the law is a point, and has no density.")
        return self._table

    def _weight(self, angle: ArrayLike) -> NDArray:
        from scipy.interpolate import CubicHermiteSpline

        table = self._checked_table()
        nodes, distinct = np.unique(table.angle, return_index=True)
        slope = -table.rate * table.sin
        exponent = CubicHermiteSpline(nodes, table.exponent[distinct], slope[distinct])
        return np.exp(exponent(folded(angle)))


def folded(angle: ArrayLike) -> NDArray:
    """Return the angle in [0, π] of the rotation by any angle."""
    turned = np.abs(angle) % math.tau
    return np.minimum(turned, math.tau - turned)
