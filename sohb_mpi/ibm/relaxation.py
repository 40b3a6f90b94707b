"""The drift of an attitude toward a fixed target: dA/dt = ν(T·A) P_A(T).

P_A projects on the tangent space at A. The target T is PD(M) ("polar") or M itself ("mean").
For constant ν both flows have closed forms. For any other, the midpoint rule gives the ν to use
in them, which is second order and as stable.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sohb_mpi.case.probing import user_nu
from sohb_mpi.case.schema import Case
from sohb_mpi.simd.compiler import Reals, inline
from sohb_mpi.simd.elementary import exp, interpolate, maximum, polynomial
from sohb_mpi.simd.lanes import Real
from sohb_mpi.so3.polar import Form, apply, frobenius_norm
from sohb_mpi.so3.quaternions import Quaternion, add_scaled, dot, normalise, scale

_SERIES_DEGREE = 10
_TABLE_INTERVALS = 2**15


class Rate(NamedTuple):
    """ν(μ), as polynomial coefficients or as a table over μ/(1 + |μ|), which covers any μ."""

    values: Reals
    is_table: bool


def make_rate(case: Case) -> Rate:
    if not case.python.nu:
        return Rate(np.array(case.model.nu), False)
    squeezed = np.linspace(-1, 1, _TABLE_INTERVALS + 1)
    mu = squeezed / np.maximum(1 - abs(squeezed), 1e-9)
    values = user_nu(case, np.clip(mu, -0.5, 1.5) if case.model.target == "polar" else mu)
    return Rate(values.copy(), True)


@inline
def _rate_at(nu: Rate, mu: Real) -> Real:
    if nu.is_table:
        return interpolate(nu.values, 0.5 + 0.5 * mu / (1.0 + abs(mu)))
    return polynomial(nu.values, mu)


@inline
def polar_alignment(target: Quaternion, q: Quaternion) -> Real:
    """μ = Λ·A = 1/2 + cos θ."""
    cos_half = dot(q, target)
    return 2.0 * cos_half * cos_half - 0.5


@inline
def polar_flow(target: Quaternion, q: Quaternion, nu_t: Real) -> Quaternion:
    """Follow θ' = −ν sin θ along the geodesic to the target: tan(θ/2) shrinks by exp(−νt)."""
    # Never quite zero, or an agent half a turn from its target would have no attitude left.
    shrink = exp(maximum(-nu_t, -300.0))
    return normalise(add_scaled(scale(shrink, q), (1.0 - shrink) * dot(q, target), target))


@inline
def mean_flow(form: Form, q: Quaternion, nu_t: Real) -> Quaternion:
    """Climb A·M = qᵀQq: q turns into exp(νt Q/2) q, normalised.

    Shifting the exponent to be positive keeps the eigenvalues of its Taylor series in order. So
    no step overshoots, however large M is in a clump.
    """
    rate = 0.5 * nu_t
    shift = abs(rate) * frobenius_norm(form) * 0.875  # |eigenvalue| ≤ (√3/2) |Q|
    total = q
    for order in range(_SERIES_DEGREE, 0, -1):
        product = add_scaled(scale(shift, total), rate, apply(form, total))
        total = add_scaled(q, 1.0 / order, product)
    return normalise(total)


@inline
def relax(
    q: Quaternion, target: Any, flow: Callable, alignment: Callable, nu: Rate, duration: float
) -> Quaternion:
    """The attitude after `duration`."""
    midway = q
    if len(nu.values) > 1:
        midway = flow(target, q, _rate_at(nu, alignment(target, q)) * (0.5 * duration))
    return flow(target, q, _rate_at(nu, alignment(target, midway)) * duration)
