"""From other programs' boxes, coordinates and headings to this project's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.errors import InputError

_ROUNDING = 1e-12  # of a right angle, as when a program computes cos 90°


@dataclass(frozen=True)
class Columns:
    """Which columns of a file describe an agent, and how they become x y z qw qx qy qz.

    The position is scale · (the file's coordinates) − origin, modulo each period that is not 0.
    """

    position: Sequence[int]  # x y z, or x y in a plane
    attitude: Sequence[int]  # a quaternion w x y z, or a heading of any length: x y z or x y
    scale: Sequence[float] = (1.0, 1.0, 1.0)
    origin: Sequence[float] = (0.0, 0.0, 0.0)
    periods: Sequence[float] = (0.0, 0.0, 0.0)

    @property
    def used(self) -> list[int]:
        """The columns that `agents` needs, in the order that it needs them."""
        return [*self.position, *self.attitude]

    def agents(self, values: NDArray, place: Callable[[int], str]) -> NDArray:
        """Return the agents (n, 7) for the used columns' values. `place` names a row."""
        position, attitude = np.hsplit(values, [len(self.position)])
        with np.errstate(over="ignore", invalid="ignore"):  # the caller checks for finite values
            position = _in_space(position) * self.scale - self.origin
            for axis in np.flatnonzero(self.periods):
                position[:, axis] %= self.periods[axis]
        if len(self.attitude) < 4:
            attitude = level_attitudes(_in_space(attitude), place)
        return np.hstack([position, attitude])


def _in_space(vectors: NDArray) -> NDArray:
    return np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])


def level_attitudes(headings: NDArray, place: Callable[[int], str]) -> NDArray:
    """Return the quaternions (n, 4) of bodies that head along vectors (n, 3) with a roll of 0.

    The attitude is R(yaw, e3) R(−pitch, e2), so the wings are level and the back faces +z. A body
    that heads straight up or down has a yaw of 0. `place` names a row whose vector is 0.
    """
    largest = abs(headings).max(axis=1, keepdims=True)
    for row in np.flatnonzero(largest == 0)[:1]:
        raise InputError(
            f"{place(row)}: the vector that gives the heading is 0, so it has no direction. "
            f"Correct it, or remove the row."
        )
    x, y, z = (headings / largest).T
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


def heading_warning(path: Path, vector: str) -> str:
    """Return the warning for a file whose agents have only a vector, such as a velocity."""
    return (
        f"{path} names no quaternions, so each agent heads along {vector}, with its wings level "
        f"(a roll of 0)."
    )


def order_warning(path: Path, name: str, order: str, reason: str, cure: str) -> str:
    """Return the warning for quaternions whose file does not say where the scalar w stands."""
    return (
        f"{path} does not say where the scalar of its quaternions stands. {name} is read as "
        f"{order}, {reason}. If that is wrong, {cure}."
    )


def sides_of(edges: ArrayLike, place: str) -> tuple[float, ...]:
    """Return the sides of a box whose three edges are the rows of a matrix, unless it is skewed."""
    matrix = np.reshape(edges, (3, 3)).astype(float)
    sides = matrix.diagonal()
    if not np.isfinite(matrix).all() or (sides < 0).any():
        raise InputError(f"{place}: the box has a negative or infinite side. Correct it.")
    if (abs(matrix - np.diag(sides)) > _ROUNDING * sides.max()).any():
        raise InputError(
            f"{place}: the box is skewed (triclinic, or tilted against the axes), and a run's box "
            f"is rectangular. Give a file whose box has its edges along x, y and z."
        )
    return tuple(sides.tolist())
