"""The paper's own alignment: a body turns its whole attitude toward that of its neighbours.

Its target is the rotation PD(M) that is nearest to their mean attitude M ("polar"), or M itself
("mean"). In the continuum, with Ω = Λ e1, the flux of ρΛ along the axis j is

    F_j = ρ [ (c2 + c4) Ω_j Λ + 2 (c3 − c4) e_j ⊗ e1 − 2 c4 Ω ⊗ Λᵀ e_j ].
"""

from numpy.typing import NDArray

from sohb_mpi.model.alignments.base import Alignment, Columns, Equations, Words
from sohb_mpi.model.rates import MU_RANGE
from sohb_mpi.model.targets import Target, vanishes
from sohb_mpi.simd.compiler import inline
from sohb_mpi.simd.elementary import decay
from sohb_mpi.simd.lanes import Real, where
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
    relative,
    scale,
    to_matrix,
)
from sohb_mpi.so3.vectors import plus, times, unit_vector
from sohb_mpi.theory.angles import Rate
from sohb_mpi.theory.continuum import Coefficients
from sohb_mpi.theory.order import Order, order_of
from sohb_mpi.theory.von_mises import VonMises

_SERIES_DEGREE = 10


def polar_target(total: Matrix, floor: float, factor: float) -> Quaternion:
    """Return the quaternion of PD(M), which no factor changes; or four zeros where M = 0."""
    return scale(where(vanishes(total, floor), 0.0, 1.0), polar_rotation(total))


def polar_alignment(target: Quaternion, q: Quaternion) -> Real:
    """Return μ = T·A = 1/2 + cos θ, where θ is the angle between the two rotations."""
    cos_half = dot(q, target)
    return 2.0 * cos_half * cos_half - 0.5


def polar_flow(target: Quaternion, q: Quaternion, nu_t: Real) -> Quaternion:
    """Follow θ' = −ν sin θ along the geodesic to the target: tan(θ/2) shrinks by exp(−νt)."""
    # Never quite zero, or an agent half a turn from its target would have no attitude left.
    shrink, rest = decay(nu_t)
    return normalise(add_scaled(scale(shrink, q), rest * dot(q, target), target))


def mean_target(total: Matrix, floor: float, factor: float) -> Form:
    """Return M as the symmetric 4×4 matrix Q with qᵀQq = M·A(q)."""
    return scale_form(factor, quadratic_form(total))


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


def attitude_size(total: Matrix) -> Real:
    """Return m = tr(PD(M)ᵀM)/3."""
    return evaluate(quadratic_form(total), polar_rotation(total)) * (2.0 / 3.0)


def polar_matrix(target: Quaternion) -> tuple[Matrix, Real]:
    """Return PD(M) and its product with itself, or zeros where M = 0."""
    exists, (a, b, c) = dot(target, target), columns(to_matrix(target))
    return from_columns(times(exists, a), times(exists, b), times(exists, c)), 1.5 * exists


def mean_matrix(form: Form) -> tuple[Matrix, Real]:
    """Return M from its quadratic form, and PD(M)·M."""
    mean = matrix_of(form)
    return mean, 1.5 * attitude_size(mean)


@inline
def attitude_flux(c: Coefficients, density: Real, body: Columns, axis: int, speed: Real) -> Columns:
    """Return F_j + speed·ρΛ, where j is the axis and `body` has the columns of Λ."""
    omega, u, v = body
    carried, twist = density * ((c.c2 + c.c4) * omega[axis] + speed), density * (-2.0 * c.c4)
    pressure = density * (2.0 * (c.c3 - c.c4))
    return (
        plus(times(carried + twist * omega[axis], omega), pressure, unit_vector(axis)),
        plus(times(carried, u), twist * u[axis], omega),
        plus(times(carried, v), twist * v[axis], omega),
    )


@inline
def nearest_attitude(density: Real, attitude: Quaternion, gain: Columns) -> Quaternion:
    """Return PD(ρΛ + G) for the gain G."""
    (a, b, c), (omega, u, v) = gain, columns(to_matrix(attitude))
    return polar_rotation(
        from_columns(plus(a, density, omega), plus(b, density, u), plus(c, density, v))
    )


_TARGETS = {
    "polar": Target(False, polar_target, polar_flow, polar_alignment, polar_matrix),
    "mean": Target(True, mean_target, mean_flow, evaluate, mean_matrix),
}


class BodyAttitude(Alignment):
    """Agents show their attitude matrices, and the order is the largest tr(ΛᵀJ)/3."""

    name, freedom, mu_range, entries = "attitude", 3, MU_RANGE, slice(9)
    shown, size = staticmethod(to_matrix), staticmethod(attitude_size)
    targets = _TARGETS
    equations = Equations(relative, attitude_flux, nearest_attitude)
    words = Words(
        noun="attitude",
        aligned="the whole attitudes of its bodies",
        order="how far the bodies share one attitude: the largest tr(ΛᵀJ)/3 over all rotations Λ, "
        "where J is the mean of their attitude matrices",
        angles=("yaw", "pitch", "roll"),
    )

    def order(self, mean: NDArray) -> Order:
        return order_of(mean)

    def law(self, nu: Rate, diffusion: float) -> VonMises:
        return VonMises(nu, diffusion)

    def stretch(self, order: NDArray, column: NDArray) -> NDArray:
        """The order gives S's trace. S23 and S22 − S33 are taken to be 0, as in equilibrium."""
        stretch = super().stretch(order, column)
        stretch[..., 1, 1] = stretch[..., 2, 2] = (3 * order - column[..., 0]) / 2
        return stretch


BODY_ATTITUDE = BodyAttitude()
