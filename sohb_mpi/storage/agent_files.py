"""Agents to start from: an .npz file, a text table, or the particles.h5md of an earlier run."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.storage.h5md import AGENTS
from sohb_mpi.storage.hdf5 import VERSION_ATTRIBUTE, check_version, h5py
from sohb_mpi.storage.npz import find_array
from sohb_mpi.storage.text_table import survey_table

_COLUMNS = ("x", "y", "z", "qw", "qx", "qy", "qz")
_WIDTHS = {"position": 3, "orientation": 4}
_ROUNDING = 2e-3  # how far from 1 a quaternion's length may be: three decimals are enough
_EXACT = 1e-14  # closer than this it is left alone, so that a run's own output keeps its bits


class AgentFile(ABC):
    """Knows where the agents are and holds none, so the root can send it to every rank."""

    path: Path
    count: int

    def read(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        """Agents first to stop − 1, as checked tables of x y z qw qx qy qz."""
        with naming_the_key(self.path):
            for rows in self._read_unchecked(first, stop, length):
                yield self._checked(rows, first)
                first += len(rows)

    @abstractmethod
    def _read_unchecked(self, first: int, stop: int, length: int) -> Iterator[NDArray]: ...

    def _place(self, agent: int) -> str:
        return f"Row {agent} (counting from 0) of {self.path}"

    def _not_finite_cure(self) -> str:
        return "Correct it, or remove the row."

    def _checked(self, rows: NDArray, first: int) -> NDArray:
        for row, column in np.argwhere(~np.isfinite(rows))[:1]:
            raise InputError(
                f"{self._place(first + row)}: {_COLUMNS[column]} = {rows[row, column]} is not "
                f"finite. {self._not_finite_cure()}"
            )
        w, x, y, z = rows[:, 3:].T
        with np.errstate(over="ignore"):
            length = np.sqrt(w * w + x * x + y * y + z * z)
        for row in np.flatnonzero(abs(length - 1) > _ROUNDING)[:1]:
            raise InputError(
                f"{self._place(first + row)}: the quaternion has length {length[row]:.6g}, so it "
                f"is not a rotation. Give unit quaternions qw qx qy qz, to three decimals or more."
            )
        rows[:, 3:] /= np.where(abs(length - 1) > _EXACT, length, 1.0)[:, None]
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


class _TableFile(AgentFile):
    def __init__(self, path: Path) -> None:
        self._table = survey_table(path, _COLUMNS)
        self.path, self.count = path, self._table.count

    def _read_unchecked(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        return self._table.read(first, stop, length)

    def _place(self, agent: int) -> str:
        return f"Row {self._table.line_number(agent)} of {self.path}"


class _NpzFile(AgentFile):
    def __init__(self, path: Path) -> None:
        self.path = path
        self._arrays = {name: find_array(path, name) for name in _WIDTHS}
        self.count = self._count_from({name: array.shape for name, array in self._arrays.items()})

    def _read_unchecked(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        readers = [array.read(first, stop, length) for array in self._arrays.values()]
        return (np.hstack(parts) for parts in zip(*readers, strict=True))


class _H5mdFile(AgentFile):
    def __init__(self, path: Path, frame: int) -> None:
        self.path = path
        with h5py.File(path, "r") as file:
            check_version(file.attrs.get(VERSION_ATTRIBUTE, 0), path)
            if not all(f"{AGENTS}/{name}/value" in file for name in _WIDTHS):
                raise InputError(f"{path} holds no agents. Give the particles.h5md of a run.")
            shapes = {name: file[f"{AGENTS}/{name}/value"].shape for name in _WIDTHS}
        self.count = self._count_from({name: shape[1:] for name, shape in shapes.items()})
        self._frame = frame_number(frame, shapes["position"][0], path)

    def _read_unchecked(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        with h5py.File(self.path, "r") as file:
            values = [file[f"{AGENTS}/{name}/value"] for name in _WIDTHS]
            for start in range(first, stop, length):
                rows = slice(start, min(start + length, stop))
                yield np.hstack([value[self._frame, rows] for value in values]).astype(np.float64)

    def _not_finite_cure(self) -> str:
        return "This file is an index: keep the run's frames/ folder beside it."


def frame_number(frame: int, frames: int, path: Path) -> int:
    if not -frames <= frame < frames:
        raise InputError(
            f"initial.frame is {frame}, but {path} has {frames} frames. "
            f"Use 0 to {frames - 1}, or -1 for the last."
        )
    return frame % frames


@contextmanager
def naming_the_key(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"initial.path: {error}") from None
    except OSError as error:
        raise InputError(
            f"initial.path: Cannot read {path}: {error.strerror or error}. Give a readable file, "
            f"relative to the case file."
        ) from None


def open_agent_file(path: Path, frame: int) -> AgentFile:
    """Recognise the format from the content."""
    with naming_the_key(path):
        with path.open("rb") as file:
            signature = file.read(4)
        agents: AgentFile
        if signature == b"\x89HDF":
            agents = _H5mdFile(path, frame)
        elif signature in (b"PK\3\4", b"PK\5\6"):
            agents = _NpzFile(path)
        else:
            agents = _TableFile(path)
        if agents.count == 0:
            raise InputError(f"{path} holds no agents. Add at least one row.")
    return agents
