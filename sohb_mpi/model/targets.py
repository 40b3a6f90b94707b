"""The target T that an attitude turns toward, and the drift dA/dt = ν(T·A) P_A(T).

T comes from the neighbours' mean attitude M: it is the nearest rotation PD(M) ("polar"), or M
itself ("mean"). P_A projects on the tangent space of SO(3) at A. Where M = 0 both targets are 0:
nothing aligns, and no direction is preferred.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.model.rates import MU_RANGE, Rate, rate_at
from sohb_mpi.simd.compiler import inline
from sohb_mpi.simd.elementary import exp, maximum
from sohb_mpi.simd.lanes import Mask, Real, where
from sohb_mpi.so3.arrays import matrices
from sohb_mpi.so3.polar import (
    Form,
    apply,
    evaluate,
    frobenius_norm,
    matrix_of,
    polar_rotation,
    quadratic_form,
    scale_form,
)
from sohb_mpi.so3.quaternions import (
    Matrix,
    Quaternion,
    add_scaled,
    columns,
    dot,
    from_columns,
    normalise,
    scale,
    to_matrix,
)
from sohb_mpi.so3.vectors import times
from sohb_mpi.theory.order import order_of

_SERIES_DEGREE = 10


class Target(NamedTuple):
    """One value of `model.target`.

    A `floor` is the largest Frobenius norm that rounding can give a sum whose true value is 0.
    """

    #: Whether T is proportional to the density. Otherwise it is a rotation.
    grows_with_density: bool
    #: For cells: T (n, 9) from M (n, 9) and the floors (n,).
    as_matrices: Callable[[NDArray, NDArray], NDArray]
    #: For agents: T, in the form that the next two take, from a sum S, a floor, and M/S.
    from_sum: Callable[[Any, float, float], Any]
    #: μ = T·A, from T and A's quaternion.
    alignment: Callable[[Any, Quaternion], Real]
    #: The quaternion that A drifts to at a constant rate, from T, A's quaternion and ν·t.
    flow: Callable[[Any, Quaternion, Real], Quaternion]
    #: For jumps: T's nine entries, and the largest T·A of any attitude.
    as_matrix: Callable[[Any], tuple[Matrix, Real]]


class Rule(NamedTuple):
    """One value of `model.alignment`: what agents see of each other, and the targets of that."""

    #: What an attitude's quaternion adds to its neighbours' sums.
    shown: Callable[[Quaternion], tuple]
    #: The size m of such a sum, which is 1 for a single agent.
    size: Callable[[Any], Real]
    #: Where μ lies for the polar target.
    mu_range: tuple[float, float]
    targets: dict[str, Target]


@inline
def vanishes(total: Matrix, floor: float) -> Mask:
    """Return whether a sum of attitudes is 0, but for rounding."""
    return frobenius_norm(quadratic_form(total)) <= floor


@inline
def polar_target(total: Matrix, floor: float, factor: float) -> Quaternion:
    """Return the quaternion of PD(M), which no factor changes; or four zeros where M = 0."""
    return scale(where(vanishes(total, floor), 0.0, 1.0), polar_rotation(total))


def polar_matrices(means: NDArray, floors: NDArray) -> NDArray:
    """Return PD(M) for each row of nine entries, or 0 where M = 0."""
    is_zero = np.linalg.norm(means, axis=1) <= floors
    return np.where(is_zero[:, None], 0.0, matrices(order_of(means).orientation))


@inline
def polar_alignment(target: Quaternion, q: Quaternion) -> Real:
    """Return μ = T·A = 1/2 + cos θ, where θ is the angle between the two rotations."""
    cos_half = dot(q, target)
    return 2.0 * cos_half * cos_half - 0.5


@inline
def polar_flow(target: Quaternion, q: Quaternion, nu_t: Real) -> Quaternion:
    """Follow θ' = −ν sin θ along the geodesic to the target: tan(θ/2) shrinks by exp(−νt)."""
    # Never quite zero, or an agent half a turn from its target would have no attitude left.
    shrink = exp(maximum(-nu_t, -300.0))
    return normalise(add_scaled(scale(shrink, q), (1.0 - shrink) * dot(q, target), target))


@inline
def mean_target(total: Matrix, floor: float, factor: float) -> Form:
    """Return M as the symmetric 4×4 matrix Q with qᵀQq = M·A(q)."""
    return scale_form(factor, quadratic_form(total))


def mean_matrices(means: NDArray, floors: NDArray) -> NDArray:
    """Return M itself. It fades away as M does, so it needs no floor."""
    return means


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
def attitude_size(total: Matrix) -> Real:
    """Return m = tr(PD(M)ᵀM)/3."""
    return evaluate(quadratic_form(total), polar_rotation(total)) * (2.0 / 3.0)


@inline
def polar_matrix(target: Quaternion) -> tuple[Matrix, Real]:
    """Return PD(M) and its product with itself, or zeros where M = 0."""
    exists, (a, b, c) = dot(target, target), columns(to_matrix(target))
    return from_columns(times(exists, a), times(exists, b), times(exists, c)), 1.5 * exists


@inline
def mean_matrix(form: Form) -> tuple[Matrix, Real]:
    """Return M from its quadratic form, and PD(M)·M."""
    mean = matrix_of(form)
    return mean, 1.5 * attitude_size(mean)


#: The paper's own alignment.
BODY_ATTITUDE = Rule(
    shown=to_matrix,
    size=attitude_size,
    mu_range=MU_RANGE,
    targets={
        "polar": Target(
            False, polar_matrices, polar_target, polar_alignment, polar_flow, polar_matrix
        ),
        "mean": Target(True, mean_matrices, mean_target, evaluate, mean_flow, mean_matrix),
    },
)


@inline
def relax(
    q: Quaternion, target: Any, flow: Callable, alignment: Callable, nu: Rate, duration: Real
) -> Quaternion:
    """Return the attitude after it has drifted toward a fixed target for `duration`.

    For a constant ν this is the target's own flow. For any other, the midpoint rule gives the ν to
    use in that flow, which is of second order and as stable.
    """
    midway = q
    if len(nu.values) > 1:
        midway = flow(target, q, rate_at(nu, alignment(target, q)) * (0.5 * duration))
    return flow(target, q, rate_at(nu, alignment(target, midway)) * duration)
