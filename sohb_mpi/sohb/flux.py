"""What crosses a face between two cells.

The continuum equations are ∂t ρ + Σ_j ∂_j (c1 ρ Ω_j) = 0 and the part tangent to SO(3) of
∂t (ρΛ) + Σ_j ∂_j F_j = 0, where Ω = Λ e1 and

    F_j = ρ [ (c2 + c4) Ω_j Λ + 2 (c3 − c4) e_j ⊗ e1 − 2 c4 Ω ⊗ Λᵀ e_j ].
"""

from sohb_mpi.simd.compiler import inline
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import Real, splat, where
from sohb_mpi.so3.quaternions import columns, relative, to_matrix
from sohb_mpi.so3.vectors import Vector, plus, times
from sohb_mpi.sohb.cells import Cell
from sohb_mpi.theory.continuum import Coefficients
from sohb_mpi.theory.waves import fastest_wave

Frame = tuple[Vector, Vector, Vector]  # a matrix, by columns
Flux = tuple[Real, Frame, Vector]  # of ρ, of ρΛ, and of ρ times a rotation vector


@inline
def no_flux() -> Flux:
    zero = splat(0.0)
    vector = (zero, zero, zero)
    return zero, (vector, vector, vector), vector


@inline
def _add_frames(f: Frame, a: Real, g: Frame) -> Frame:
    return plus(f[0], a, g[0]), plus(f[1], a, g[1]), plus(f[2], a, g[2])


@inline
def add_flux(f: Flux, a: float, g: Flux) -> Flux:
    """f + a g."""
    return f[0] + a * g[0], _add_frames(f[1], a, g[1]), plus(f[2], a, g[2])


@inline
def signal_speed(c: Coefficients, density: Real, heading_along: Real) -> Real:
    """The fastest wave along an axis. Rounding never leaves it below the speed of the mass."""
    fastest = maximum(fastest_wave(c, heading_along), abs(c.c1 * heading_along))
    return where(density > 0.0, fastest, 0.0)


@inline
def _one_sided(
    c: Coefficients, density: Real, body: Frame, axis: int, speed: Real
) -> tuple[Real, Frame]:
    """Half of the flux of (ρ, ρΛ) plus `speed` times (ρ, ρΛ)."""
    omega, u, v = body
    half = 0.5 * density
    carried, twist = half * ((c.c2 + c.c4) * omega[axis] + speed), half * (-2.0 * c.c4)
    unit = (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2))
    return half * (c.c1 * omega[axis] + speed), (
        plus(times(carried + twist * omega[axis], omega), half * (2.0 * (c.c3 - c.c4)), unit),
        plus(times(carried, u), twist * u[axis], omega),
        plus(times(carried, v), twist * v[axis], omega),
    )


@inline
def _wide_angle_viscosity(left: Cell, right: Cell, speed: Real) -> Vector:
    """Rusanov's viscosity turns a cell by sin θ, and so would pin a front of half a turn.

    This third-order term raises that to 2 sin(θ/2).
    """
    w, x, y, z = relative(left[1], right[1])
    return times(speed * minimum(left[0], right[0]) * (w - 1.0), (x, y, z))


@inline
def rusanov(c: Coefficients, left: Cell, right: Cell, axis: int) -> Flux:
    """The mean of the two fluxes, with the viscosity of the fastest wave on either side."""
    left_body, right_body = columns(to_matrix(left[1])), columns(to_matrix(right[1]))
    speed = maximum(
        signal_speed(c, left[0], left_body[0][axis]), signal_speed(c, right[0], right_body[0][axis])
    )
    forward = _one_sided(c, left[0], left_body, axis, speed)
    backward = _one_sided(c, right[0], right_body, axis, -speed)
    viscosity = _wide_angle_viscosity(left, right, speed)
    return forward[0] + backward[0], _add_frames(forward[1], 1.0, backward[1]), viscosity
