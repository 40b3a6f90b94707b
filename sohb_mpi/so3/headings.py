"""Rotations that turn a heading and do not roll the body."""

from sohb_mpi.simd.compiler import inline
from sohb_mpi.simd.elementary import or_in_single
from sohb_mpi.simd.lanes import Mask, Real
from sohb_mpi.so3.quaternions import Quaternion, choose, columns, compose, normalise, to_matrix
from sohb_mpi.so3.vectors import Vector, cross, inner, plus


@or_in_single(lambda square: square < 1e-8)
def _is_opposite(square: Real) -> Mask:
    """Return whether |Ω + Ω'|² is so small that only rounding would choose the way round."""
    return square < 1e-20


@inline
def shortest_turn(q: Quaternion, goal: Vector) -> Quaternion:
    """Return the smallest rotation that takes the heading of the attitude q to a unit vector.

    To the opposite heading, it is half a turn about the body's third axis.
    """
    omega, _, up = columns(to_matrix(q))
    halfway = plus(omega, 1.0, goal)
    square = inner(halfway, halfway)  # 2 (1 + cos θ), with all its digits
    x, y, z = cross(omega, halfway)
    half_turn = 0.0 * square, up[0], up[1], up[2]
    return normalise(choose(_is_opposite(square), half_turn, (0.5 * square, x, y, z)))


def turned_to(q: Quaternion, goal: Vector) -> Quaternion:
    """Return the attitude q after its `shortest_turn` to a unit vector. The vector 0 leaves it."""
    return normalise(compose(shortest_turn(q, goal), q))
