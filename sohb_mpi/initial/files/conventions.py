"""From other programs' boxes, coordinates and headings to this project's."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.names import Groups, Source, Widths, spellings_of
from sohb_mpi.simd.elementary import cos_sin
from sohb_mpi.so3.arrays import level_attitudes

_ROUNDING = 1e-12  # of a right angle, as when a program computes cos 90°
_FULL_TURN = 6.3  # 2π, however it was rounded


@dataclass(frozen=True)
class Columns:
    """Which columns of a file describe an agent, and how they become x y z qw qx qy qz.

    The position is scale · (the file's coordinates) − origin, modulo each period that is not 0.
    The attitude's width says what it is. Four columns are a quaternion w x y z, three or two are a
    vector of any length along the heading, and one is the heading's angle in the plane.
    The carried quantities that the file has follow those seven numbers, unchanged.
    """

    position: Source  # x y z, or x y in a plane
    attitude: Source
    scale: Sequence[float] = (1.0, 1.0, 1.0)
    origin: Sequence[float] = (0.0, 0.0, 0.0)
    periods: Sequence[float] = (0.0, 0.0, 0.0)
    carried: Mapping[str, Source] = field(default_factory=dict)

    @property
    def used(self) -> list[int]:
        """The columns that `agents` needs, in the order that it needs them."""
        sources = (self.position, self.attitude, *self.carried.values())
        return [column for source in sources for column in source.columns]

    @property
    def names(self) -> list[str]:
        """The name of each number in a row that `agents` returns."""
        carried = (name for name, source in self.carried.items() for _ in source.columns)
        return ["x", "y", "z", "qw", "qx", "qy", "qz", *carried]

    def __str__(self) -> str:
        kind = {4: "quaternion", 1: "angle"}.get(len(self.attitude.columns), "heading")
        sources = [("position", self.position), (kind, self.attitude), *self.carried.items()]
        return ", ".join(f"{name} from {source.name}" for name, source in sources)

    def carrying(self, name: str, width: int, source: Source, place: str) -> "Columns":
        """Return these columns with one more carried quantity. Refuse one of another width."""
        if not self._fits(source, width):
            raise InputError(
                f"{place} has {len(source.columns)} number(s) for each agent in {source.name}, and "
                f"the agents carry {width} as {name}. Give that many, or rename it."
            )
        return replace(self, carried={**self.carried, name: source})

    def with_carried(
        self, carried: Widths, groups: Groups, place: str, spell: Callable[[str], str] = str
    ) -> "Columns":
        """Return these columns with each carried quantity that a text file's header names."""
        columns, own = self, {*self.position.columns, *self.attitude.columns}
        quaternion = {*self.attitude.columns} if len(self.attitude.columns) == 4 else set()
        for name, width in carried.items():
            for source in spellings_of(name, groups, spell):
                # A vector q is not qx qy qz of the attitude, nor a number v the heading vx vy.
                is_foreign = own >= {*source.columns} and not self._fits(source, width)
                if quaternion.isdisjoint(source.columns) and (name == "velocity" or not is_foreign):
                    columns = columns.carrying(name, width, source, place)
                    break
        return columns

    def _fits(self, source: Source, width: int) -> bool:
        """Return whether a source has this width. A file without z may omit a vector's z too."""
        found = len(source.columns)
        return found == width or (found, width, len(self.position.columns)) == (2, 3, 2)

    def assumptions(self, path: Path) -> tuple[str, ...]:
        """Return a warning if an attitude has to be completed, or an angle to be interpreted."""
        name, width = self.attitude.name, len(self.attitude.columns)
        if order := self.attitude.assumption:
            return (f"{path} does not say where the scalar of its quaternions stands. {order}",)
        if width == 1 and not name.endswith("rad"):
            return (
                f"{name} in {path} is read in {'degrees' if name.endswith('deg') else 'radians'}, "
                f"from the x axis towards the y axis. If that is wrong, give the heading's two "
                f"components. The names angle_rad and angle_deg state the unit.",
            )
        if width == 3 or (width < 3 and len(self.position.columns) == 3):
            return (
                f"{path} names no quaternions, so each agent heads along {name}, with its wings "
                f"level (a roll of 0)." + " No heading has a part along z." * (width < 3),
            )
        return ()

    def agents(self, values: NDArray, place: Callable[[int], str]) -> NDArray:
        """Return the agents (n, 7 or more) for the used columns' values. `place` names a row."""
        ends = np.cumsum([len(self.position.columns), len(self.attitude.columns)])
        position, attitude, carried = np.hsplit(values, ends)
        with np.errstate(over="ignore", invalid="ignore"):  # the caller checks for finite values
            position = _in_space(position) * self.scale - self.origin
            for axis in np.flatnonzero(self.periods):
                position[:, axis] %= self.periods[axis]
            if attitude.shape[1] == 1:
                attitude = directions(attitude[:, 0], self.attitude.name, place)
            if attitude.shape[1] < 4:
                attitude = _level_attitudes(_in_space(attitude), place)
        return np.hstack([position, attitude, carried])


def _in_space(vectors: NDArray) -> NDArray:
    return np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])


def directions(angles: NDArray, name: str, place: Callable[[int], str]) -> NDArray:
    """Return the unit vectors (n, 2) of angles, which are in radians unless their name says."""
    if not name.endswith(("rad", "deg")):
        for row in np.flatnonzero(abs(angles) > _FULL_TURN)[:1]:
            raise InputError(
                f"{place(row)}: {name} = {angles[row]:g} is over 2π, so it may be in degrees. Name "
                f"it angle_deg or angle_rad, or give radians between −2π and 2π."
            )
    return np.column_stack(cos_sin(angles / (360 if name.endswith("deg") else 2 * np.pi)))


def _level_attitudes(headings: NDArray, place: Callable[[int], str]) -> NDArray:
    """Return the `level_attitudes` of vectors (n, 3). `place` names a row whose vector is 0."""
    for row in np.flatnonzero(~headings.any(axis=1))[:1]:
        raise InputError(
            f"{place(row)}: the vector that gives the heading is 0, so it has no direction. "
            f"Correct it, or remove the row."
        )
    return level_attitudes(headings)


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
