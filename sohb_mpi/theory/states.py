"""The attitude fields Λ(x) of the ordered states.

The mill, the helix and the tilted state are due to Degond, Diez and Na, "Bulk topological states
in a new collective dynamics model", arXiv:2101.10864.
"""

import math

from sohb_mpi.simd.compiler import Point
from sohb_mpi.so3.quaternions import Quaternion, Vector, compose, rotation

E1, E2 = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)


def attitude_field(state: str, at: Vector, box: Point, winding: int, tilt: float) -> Quaternion:
    """Λ at the points `at`. `tilt` is in radians."""
    x, _, z = at
    twist = math.tau * winding
    match state:
        case "flock":
            return rotation(0.0 * x, E1)
        case "mill":
            return rotation(twist / box[2] * z, E1)
        case "helix":
            return rotation(twist / box[0] * x, E1)
        case "tilted":
            return compose(rotation(-tilt, E2), rotation(twist / box[2] * z, E1))
    raise ValueError(f"{state!r} has no attitude field")
