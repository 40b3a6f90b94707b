"""Quaternions as users hold them: NumPy arrays whose last axis is (w, x, y, z)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.so3.quaternions import Quaternion, dot, relative, to_matrix
from sohb_mpi.tolerances import QUATERNION_ROUNDING

_EXACT = 1e-14  # a length this near 1 is left alone, so that a run's own output keeps its bits


def components(quaternions: NDArray) -> Quaternion:
    return tuple(np.moveaxis(quaternions, -1, 0))


def matrices(quaternions: NDArray) -> NDArray:
    """(..., 9), row by row."""
    return np.stack(to_matrix(components(quaternions)), axis=-1)


def angle_between(first: NDArray, second: NDArray) -> NDArray:
    """The geodesic distance, from 0 to π."""
    cos_half, *vector = relative(components(first), components(second))
    return 2 * np.arctan2(np.linalg.norm(vector, axis=0), cos_half)


def yaw_pitch_roll(quaternions: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The angles of A = R(yaw, e3) R(−pitch, e2) R(roll, e1). A positive pitch climbs along z."""
    xx, _, _, yx, _, _, zx, zy, zz = to_matrix(components(quaternions))
    return np.arctan2(yx, xx), np.arcsin(np.clip(zx, -1, 1)), np.arctan2(zy, zz)


def lengths(quaternions: NDArray) -> NDArray:
    with np.errstate(over="ignore"):
        return np.sqrt(dot(components(quaternions), components(quaternions)))


def not_rotations(quaternions: NDArray) -> NDArray:
    """A mask of those that rounding does not explain."""
    return ~(abs(lengths(quaternions) - 1) <= QUATERNION_ROUNDING)


def normalised(quaternions: NDArray) -> NDArray:
    length = lengths(quaternions)
    return quaternions / np.where(abs(length - 1) > _EXACT, length, 1.0)[..., None]


def unit_quaternions(values: ArrayLike, name: str) -> Quaternion:
    """The components of a caller's argument, checked."""
    quaternions = np.asarray(values, float)
    if quaternions.shape[-1:] != (4,) or not_rotations(quaternions).any():
        raise InputError(f"{name} must hold unit quaternions (w, x, y, z) along its last axis.")
    return components(normalised(quaternions))
