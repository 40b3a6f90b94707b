"""What every source of initial agents provides, and the sources that are arrays."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.conventions import Columns
from sohb_mpi.initial.files.messages import listed, naming_the_key
from sohb_mpi.initial.files.names import NONE_CARRIED, Source, Widths, by_lower_case
from sohb_mpi.initial.files.stored_array import Array
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.so3.arrays import lengths, normalised, not_rotations

# Any other name is an angle's. Three columns of orientation could be Euler angles of any kind.
_WIDTHS = {"position": (3, 2), "orientation": (4, 2, 1), "velocity": (3, 2), "heading": (3, 2, 1)}


class AgentFile(ABC):
    """One frame of agents in a file.

    It knows where the agents are and holds none, so the root can send it to every rank. A format
    sets `path`, `count` and `columns`, and provides `_read_unchecked`, whose rows hold what
    `columns.names` lists.
    """

    path: Path
    count: int
    columns: Columns
    box: tuple[float, ...] | None = None  # the sides of its box, if the file says
    seed: int | None = None  # of the run that stored it, if the file says
    species: tuple[str, ...] = ()  # their names in that run
    warnings: tuple[str, ...] = ()  # what the reader had to choose or leave out
    needs_a_plane = False  # whether its columns could mean something else in a box of three sides
    # For the run's summary: which frame this is, what its ids are, and which columns were not read.
    frame = ids = unread = ""
    lacks_ids = False  # whether other frames of the file have agents that this one has not
    sought: Widths | None = None  # the carried quantities that it was searched for when opened
    _key = "initial.path"
    _cure = "Correct it, or remove the row."

    def read(
        self, first: int, stop: int, length: int, carried: Widths = NONE_CARRIED
    ) -> Iterator[NDArray]:
        """Yield the agents first to stop − 1, in tables of at most `length` rows.

        A row is x y z qw qx qy qz: a finite position from the box's corner, and a unit quaternion.
        The `carried` quantities follow in their order, as NaN if the file does not have them. They
        must be among those that `open_initial_file` was given.
        """
        if self.sought is not None and not carried.items() <= self.sought.items():
            raise ValueError(f"{self.path} was opened for {self.sought}, and not for {carried}")
        with naming_the_key(self.path, self._key):
            for rows in self._read_unchecked(first, stop, length):
                yield self._arranged(self._checked(rows, self._places_from(first)), carried)
                first += len(rows)

    def share_out(self, comm: Communicator) -> None:  # noqa: B027
        """Send each rank its share, if it cannot read that alone. It is collective."""

    def note_frame(self, frame: int, frames: int | None, label: str = "") -> None:
        """Keep which frame `initial.frame` chose, and the file's own label for it, as "step = 9".

        `frames` is their count, or None if the file was not read to its end.
        """
        self.frame = f"frame {frame % frames} of 0 to {frames - 1}" if frames else f"frame {frame}"
        self.frame += f", where {label}" * bool(label)
        if frame == -1 and frames and frames > 1:
            self.warnings += (
                f"{self.path} has {frames:,} frames, and the run starts from the last"
                f"{f', where {label}' * bool(label)}. Set initial.frame to choose another.",
            )

    def note_box(self, sides: Sequence[float]) -> None:
        """Keep the three sides of the file's box, or the first two if it is flat."""
        if all(sides[:2]):
            self.box = tuple(filter(None, sides))

    @abstractmethod
    def _read_unchecked(self, first: int, stop: int, length: int) -> Iterator[NDArray]: ...

    def _place(self, agent: int) -> str:
        return f"Row {agent} (counting from 0) of {self.path}"

    def _places_from(self, first: int) -> Callable[[int], str]:
        return lambda row: self._place(first + row)

    def _arranged(self, rows: NDArray, carried: Widths) -> NDArray:
        """Return rows with the columns of `carried` in place of those that the file has."""
        parts, names = [rows[:, :7]], np.array(self.columns.names[7:], str)
        for name, width in carried.items():
            given = rows[:, 7:][:, names == name]
            filler = 0.0 if given.shape[1] else np.nan  # a planar file's vector has z = 0
            parts += [given, np.full((len(rows), width - given.shape[1]), filler)]
        return np.hstack(parts) if carried else parts[0]

    def _checked(self, rows: NDArray, place: Callable[[int], str]) -> NDArray:
        for row, column in np.argwhere(~np.isfinite(rows))[:1]:
            raise InputError(
                f"{place(row)}: {self.columns.names[column]} = {rows[row, column]} is not finite. "
                f"{self._cure}"
            )
        for row in np.flatnonzero(not_rotations(rows[:, 3:7]))[:1]:
            raise InputError(
                f"{place(row)}: the quaternion has length {lengths(rows[row, 3:7]):.6g}, so it "
                f"is not a rotation. Give unit quaternions qw qx qy qz, to three decimals or more."
            )
        rows[:, 3:7] = normalised(rows[:, 3:7])
        return rows


class NamedAgents(AgentFile):
    """Agents in arrays with a row for each: one of positions, and then one of attitudes."""

    def __init__(self, path: Path, arrays: dict[str, Array]) -> None:
        self.path, self.count = path, (*arrays["position"].shape, 0)[0]
        self._arrays = [self._as_rows(name, array) for name, array in arrays.items()]
        position, attitude = (
            Source(name, range(array.shape[1]))
            for name, array in zip(arrays, self._arrays, strict=True)
        )
        self.columns = Columns(position, attitude)
        self.warnings = self.columns.assumptions(path)

    def take_carried(
        self, carried: Widths, names: Collection[str], find: Callable[[str], Array]
    ) -> None:
        """Read these quantities too, from the arrays of their names. Note which others are unread.

        `names` are all the file's arrays, and `find` returns one of them.
        """
        known = by_lower_case(names)
        for name in filter(known.__contains__, carried):
            array = find(known[name])
            is_list = array.shape in ((self.count,), (1, self.count))
            shape = (self.count, 1) if is_list else array.shape
            if len(shape) != 2 or shape[0] != self.count:
                raise InputError(
                    f"{known[name]} in {self.path} has the shape {array.shape}. The agents carry "
                    f"it, so it needs a row of {carried[name]} number(s) for each of the "
                    f"{self.count:,} agents."
                )
            source = Source(known[name], range(shape[1]))
            self.columns = self.columns.carrying(name, carried[name], source, str(self.path))
            self._arrays.append(dataclasses.replace(array, shape=shape))
        read = [known.get(name) for name in ("position", self.columns.attitude.name, *carried)]
        if others := [name for name in names if name not in read]:
            self.unread = listed(others)

    def _as_rows(self, name: str, array: Array) -> Array:
        shape = array.shape
        if name != "position" and shape in ((self.count,), (1, self.count)):  # a list of angles
            shape = (self.count, 1)
        if shape not in [(self.count, width) for width in _WIDTHS.get(name, [1])]:
            raise InputError(
                f"{name} in {self.path} has the shape {array.shape}. For N agents, position must "
                f"be (N, 3) and orientation (N, 4), as quaternions with the scalar first. In a "
                f"plane, position may be (N, 2), with velocity (N, 2) or angle (N,)."
            )
        return dataclasses.replace(array, shape=shape)

    def share_out(self, comm: Communicator) -> None:
        with naming_the_key(self.path):
            for array in self._arrays:
                array.share_out(comm)

    def _read_unchecked(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        for parts in zip(*(array.read(first, stop, length) for array in self._arrays), strict=True):
            yield self.columns.agents(np.hstack(parts), self._places_from(first))
            first += len(parts[0])


class ArrayAgents(AgentFile):
    """The caller's own arrays, which may be mapped from disk.

    Positions are (N, 3) or (N, 2). Attitudes are quaternions (N, 4), headings (N, 2), or
    angles (N,) in radians.
    """

    _key = "python.agents"

    def __init__(self, position: NDArray, attitude: NDArray) -> None:
        self.path, self.count = Path("the arrays"), len(position)
        self._arrays = (position, attitude.reshape(self.count, -1))
        axes, parts = (range(array.shape[1]) for array in self._arrays)
        self.columns = Columns(Source("position", axes), Source("angle_rad", parts))

    def _read_unchecked(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        for start in range(first, stop, length):
            rows = np.hstack([array[start : min(start + length, stop)] for array in self._arrays])
            yield self.columns.agents(rows.astype(np.float64), self._places_from(start))
