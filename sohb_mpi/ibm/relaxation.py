"""The drift of an attitude toward a fixed target: dA/dt = ν(T·A) P_A(T).

P_A projects on the tangent space at A. The target T is PD(M) ("polar") or M itself ("mean").
For constant ν both flows have closed forms. For any other, the midpoint rule gives the ν to use
in them, which is second order and as stable.
"""

from collections.abc import Callable
from typing import Any

from sohb_mpi.simd.compiler import Reals, inline
from sohb_mpi.simd.elementary import exp, maximum, polynomial
from sohb_mpi.simd.lanes import Real
from sohb_mpi.so3.polar import Form, apply, frobenius_norm
from sohb_mpi.so3.quaternions import Quaternion, add_scaled, dot, normalise, scale

_SERIES_DEGREE = 10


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
    q: Quaternion, target: Any, flow: Callable, alignment: Callable, nu: Reals, duration: float
) -> Quaternion:
    """The attitude after `duration`, for the polynomial ν(μ)."""
    midway = q
    if len(nu) > 1:
        midway = flow(target, q, polynomial(nu, alignment(target, q)) * (0.5 * duration))
    return flow(target, q, polynomial(nu, alignment(target, midway)) * duration)
