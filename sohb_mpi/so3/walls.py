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
from sohb_mpi.so3.vectors import cross, unit_vector

_HEAD_ON = 1e-9  # a heading this near the normal leaves only rounding to choose the way round


@inline
def reflected(q: Quaternion, axis: int) -> Quaternion:
    """Return the attitude after a wall whose normal n is along the box's axis 0, 1 or 2.

    The body turns by the smallest rotation that takes its heading Ω to Ω − 2 (Ω·n) n. That
    rotation has no part about the heading, so the body does not roll, and one that grazes the
    wall does not turn at all. Head on, it makes half a turn about its own third axis.
    """
    omega = heading_of(q)
    x, y, z = cross(unit_vector(axis), omega)
    along_wall = sqrt(x * x + y * y + z * z)
    factor = omega[axis] / maximum(along_wall, _HEAD_ON)
    turned = compose((along_wall, factor * x, factor * y, factor * z), q)
    return normalise(choose(along_wall < _HEAD_ON, (-q[3], q[2], -q[1], q[0]), turned))
