"""Agents to start from: an .npz file, a text table, arrays, or an earlier run's particles.h5md."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.messages import naming_the_key
from sohb_mpi.initial.files.npz import find_array
from sohb_mpi.initial.files.text_table import survey_table
from sohb_mpi.so3.arrays import lengths, normalised, not_rotations

_COLUMNS = ("x", "y", "z", "qw", "qx", "qy", "qz")
_WIDTHS = {"position": 3, "orientation": 4}


class AgentFile(ABC):
    """Knows where the agents are and holds none, so the root can send it to every rank."""

    path: Path
    count: int
    box: tuple[float, ...] | None = None  # the sides of its box, if the file says
    seed: int | None = None  # of the run that stored it, if the file says
    warnings: tuple[str, ...] = ()  # what the reader had to choose or leave out
    _key = "initial.path"
    _cure = "Correct it, or remove the row."

    def read(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        """Agents first to stop − 1, as checked tables of x y z qw qx qy qz."""
        with naming_the_key(self.path, self._key):
            for rows in self._read_unchecked(first, stop, length):
                yield self._checked(rows, first)
                first += len(rows)

    @abstractmethod
    def _read_unchecked(self, first: int, stop: int, length: int) -> Iterator[NDArray]: ...

    def _place(self, agent: int) -> str:
        return f"Row {agent} (counting from 0) of {self.path}"

    def _checked(self, rows: NDArray, first: int) -> NDArray:
        for row, column in np.argwhere(~np.isfinite(rows))[:1]:
            raise InputError(
                f"{self._place(first + row)}: {_COLUMNS[column]} = {rows[row, column]} is not "
                f"finite. {self._cure}"
            )
        for row in np.flatnonzero(not_rotations(rows[:, 3:]))[:1]:
            length = lengths(rows[row, 3:])
            raise InputError(
                f"{self._place(first + row)}: the quaternion has length {length:.6g}, so it "
                f"is not a rotation. Give unit quaternions qw qx qy qz, to three decimals or more."
            )
        rows[:, 3:] = normalised(rows[:, 3:])
        return rows

    def _count_from(self, shapes: dict[str, tuple[int, ...]]) -> int:
        for name, shape in shapes.items():
            expected = (*shapes["position"][:1], _WIDTHS[name])
            if shape != expected or len(shape) != 2:
                raise InputError(
                    f"{name} in {self.path} has the shape {shape}. For N agents, position must be "
                    f"(N, 3) and orientation (N, 4), as quaternions with the scalar first."
                )
        return shapes["position"][0]


class TableAgents(AgentFile):
    def __init__(self, path: Path) -> None:
        self._table = survey_table(path, _COLUMNS)
        self.path, self.count = path, self._table.count

    def _read_unchecked(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        return self._table.read(first, stop, length)

    def _place(self, agent: int) -> str:
        return f"Row {self._table.line_number(agent)} of {self.path}"


class NpzAgents(AgentFile):
    def __init__(self, path: Path) -> None:
        self.path = path
        self._arrays = {name: find_array(path, name) for name in _WIDTHS}
        self.count = self._count_from({name: array.shape for name, array in self._arrays.items()})

    def _read_unchecked(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        readers = [array.read(first, stop, length) for array in self._arrays.values()]
        return (np.hstack(parts) for parts in zip(*readers, strict=True))


class ArrayAgents(AgentFile):
    """The caller's own arrays, which may be mapped from disk. A rank reads only its share."""

    _key = "python.agents"

    def __init__(self, position: NDArray, orientation: NDArray) -> None:
        self.path, self.count, self._arrays = (
            Path("the arrays"),
            len(position),
            (position, orientation),
        )

    def _read_unchecked(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        for start in range(first, stop, length):
            rows = slice(start, min(start + length, stop))
            yield np.hstack([array[rows] for array in self._arrays]).astype(np.float64)
