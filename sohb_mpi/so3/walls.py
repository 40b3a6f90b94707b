"""How an attitude turns when its body meets a wall. The paper itself has no walls."""

from sohb_mpi.simd.compiler import inline
from sohb_mpi.simd.elementary import maximum
from sohb_mpi.simd.lanes import sqrt
from sohb_mpi.so3.quaternions import (
    Quaternion,
    choose,
    compose,
    heading_of,
    normalise,
)
from sohb_mpi.so3.vectors import Vector, cross, unit_vector

_HEAD_ON = 1e-9  # a heading this near the normal leaves only rounding to choose the way round


@inline
def reflected(q: Quaternion, axis: int) -> Quaternion:
    """Return the attitude after a wall across the box's axis 0, 1 or 2."""
    return reflected_about(q, unit_vector(axis))


@inline
def reflected_about(q: Quaternion, normal: Vector) -> Quaternion:
    """Return the attitude after a wall that has the unit normal n, of either sign.

    The body turns by the smallest rotation that takes its heading Ω to Ω − 2 (Ω·n) n. That
    rotation has no part about the heading, so the body does not roll, and one that grazes the
    wall does not turn at all. Head on, it makes half a turn about its own third axis.
    """
    omega = heading_of(q)
    x, y, z = cross(normal, omega)
    along_wall = sqrt(x * x + y * y + z * z)
    across = omega[0] * normal[0] + omega[1] * normal[1] + omega[2] * normal[2]
    factor = across / maximum(along_wall, _HEAD_ON)
    turned = compose((along_wall, factor * x, factor * y, factor * z), q)
    return normalise(choose(along_wall < _HEAD_ON, (-q[3], q[2], -q[1], q[0]), turned))
