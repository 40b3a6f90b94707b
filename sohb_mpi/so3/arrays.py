"""Quaternions as users hold them: NumPy arrays whose last axis is (w, x, y, z)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.so3.headings import shortest_turn
from sohb_mpi.so3.quaternions import Quaternion, dot, relative, to_matrix
from sohb_mpi.tolerances import OUT_OF_PLANE, QUATERNION_ROUNDING

_EXACT = 1e-14  # a length this near 1 is left alone, so that a run's own output keeps its bits


def components(quaternions: NDArray) -> Quaternion:
    """Return an array (..., 4) as the tuple (w, x, y, z) of views that the other modules take."""
    return tuple(np.moveaxis(quaternions, -1, 0))


def matrices(quaternions: NDArray) -> NDArray:
    """Return the rotation matrices (..., 9) of unit quaternions (..., 4), row by row."""
    return np.stack(to_matrix(components(quaternions)), axis=-1)


def facing(headings: NDArray) -> NDArray:
    """Return the attitudes (..., 4) that the shortest turn from e1 gives these vectors (..., 3).

    They stand for a heading that has no roll. The vector 0 gives the identity.
    """
    length = np.sqrt((headings * headings).sum(axis=-1, keepdims=True))
    units = np.where(length > 0, headings / np.where(length > 0, length, 1.0), (1.0, 0.0, 0.0))
    return np.stack(shortest_turn((1.0, 0.0, 0.0, 0.0), tuple(np.moveaxis(units, -1, 0))), axis=-1)


def level_attitudes(headings: NDArray) -> NDArray:
    """Return the quaternions (n, 4) of bodies that head along vectors (n, 3) with a roll of 0.

    The attitude is R(yaw, e3) R(−pitch, e2), so the wings are level and the back faces +z. A body
    that heads straight up or down has a yaw of 0. No vector may be 0.
    """
    x, y, z = (headings / abs(headings).max(axis=1, keepdims=True)).T
    level = np.hypot(x, y)
    cos_yaw, sin_yaw = _half_angle(np.where(level > 0, x, 1.0), y)
    cos_pitch, sin_pitch = _half_angle(level, z)
    return np.column_stack(
        [cos_yaw * cos_pitch, sin_yaw * sin_pitch, -cos_yaw * sin_pitch, sin_yaw * cos_pitch]
    )


def _half_angle(x: NDArray, y: NDArray) -> tuple[NDArray, NDArray]:
    """Return ± the cosine and sine of half the angle of (x, y).

    NumPy's own trigonometry could give other bits on another processor.
    """
    far = np.hypot(x, y) + abs(x)
    cosine, sine = np.where(x >= 0, far, y), np.where(x >= 0, y, far)
    length = np.hypot(cosine, sine)
    return cosine / length, sine / length


def angle_between(first: NDArray, second: NDArray) -> NDArray:
    """Return the angle θ of the rotation from one attitude to the other, in radians from 0 to π.

    For their matrices A and B, tr(AᵀB) = 1 + 2 cos θ (equation 7). Both arguments have the shape
    (..., 4), and the result has the shape (...).
    """
    cos_half, *vector = relative(components(first), components(second))
    return 2 * np.arctan2(np.linalg.norm(vector, axis=0), cos_half)


def yaw_pitch_roll(quaternions: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Return the three angles of A = R(yaw, e3) R(−pitch, e2) R(roll, e1), in radians.

    R(θ, n) is the rotation by θ about n. Yaw and roll lie in [−π, π], and pitch in [−π/2, π/2]. A
    positive pitch climbs along z. The quaternions have the shape (..., 4), and each angle (...).
    """
    xx, _, _, yx, _, _, zx, zy, zz = to_matrix(components(quaternions))
    return np.arctan2(yx, xx), np.arcsin(np.clip(zx, -1, 1)), np.arctan2(zy, zz)


def lengths(quaternions: NDArray) -> NDArray:
    """Return the length |q| of each quaternion in an array (..., 4). A rotation's is 1."""
    with np.errstate(over="ignore"):
        return np.sqrt(dot(components(quaternions), components(quaternions)))


def not_rotations(quaternions: NDArray) -> NDArray:
    """Return True for each quaternion whose length is NaN, or too far from 1 to be rounding."""
    return ~(abs(lengths(quaternions) - 1) <= QUATERNION_ROUNDING)


def leaves_the_plane(quaternions: NDArray) -> NDArray:
    """Return True for each quaternion that is no rotation about z, but for rounding."""
    return abs(quaternions[..., 1:3]).max(axis=-1) > OUT_OF_PLANE


def normalised(quaternions: NDArray) -> NDArray:
    """Return q/|q| for an array (..., 4). One that has length 1 to rounding keeps its bits."""
    length = lengths(quaternions)
    return quaternions / np.where(abs(length - 1) > _EXACT, length, 1.0)[..., None]


def unit_quaternions(values: ArrayLike, name: str) -> Quaternion:
    """Return the normalised components of a user's array (..., 4).

    Raises `InputError`, which calls the array `name`, if it holds anything but rotations.
    """
    quaternions = np.asarray(values, float)
    if quaternions.shape[-1:] != (4,) or not_rotations(quaternions).any():
        raise InputError(f"{name} must hold unit quaternions (w, x, y, z) along its last axis.")
    return components(normalised(quaternions))
