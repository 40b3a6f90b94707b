"""The rate ν(μ) at which an attitude A relaxes to its target T, where μ = T·A = tr(TᵀA)/2."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from sohb_mpi.simd.compiler import Reals
from sohb_mpi.simd.elementary import interpolate, polynomial
from sohb_mpi.simd.lanes import Real

#: Where μ lies if the target is a rotation: μ = 1/2 + cos θ, with θ the angle between A and T.
MU_RANGE = (-0.5, 1.5)

_TABLE_INTERVALS = 2**15


class Rate(NamedTuple):
    """ν(μ) as a kernel takes it: a polynomial's coefficients, or the table of `tabulated_rate`."""

    values: Reals
    is_table: bool


def polynomial_rate(coefficients: tuple[float, ...]) -> Rate:
    """Return the rate a0 + a1 μ + a2 μ² + ..."""
    return Rate(np.array(coefficients, float), False)


def shifted(coefficients: tuple[float, ...], offset: float) -> tuple[float, ...]:
    """Return the coefficients of the polynomial μ → ν(μ + offset)."""
    return tuple(Polynomial(coefficients)(Polynomial([offset, 1])).coef) if offset else coefficients


def tabulated_rate(nu: Callable[[NDArray], NDArray]) -> Rate:
    """Return any function ν as a table over μ/(1 + |μ|), which covers every μ."""
    squeezed = np.linspace(-1, 1, _TABLE_INTERVALS + 1)
    return Rate(np.array(nu(squeezed / np.maximum(1 - abs(squeezed), 1e-9))), True)


def rate_at(nu: Rate, mu: Real) -> Real:
    """Return the rate ν at each lane's μ."""
    if nu.is_table:
        return interpolate(nu.values, 0.5 + 0.5 * mu / (1.0 + abs(mu)))
    return polynomial(nu.values, mu)


@functools.lru_cache(maxsize=64)  # the checks of a case ask a dozen times
def nu_range(
    nu: tuple[float, ...], size: float = 1.0, usual: tuple[float, float] = MU_RANGE
) -> tuple[float, float]:
    """Return the least and the greatest of the polynomial ν(μ), for a target of this size.

    `usual` is where μ lies for the size 1.
    """
    law, ends = Polynomial(nu), (usual[0] * size, usual[1] * size)
    with np.errstate(all="ignore"):
        values = law(np.concatenate([ends, np.clip(law.deriv().roots().real, *ends)]))
    return float(values.min()), float(values.max())
