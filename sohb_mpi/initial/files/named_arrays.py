"""Agents or fields from a file of named arrays, such as NumPy's .npz or MATLAB's .mat."""

from collections.abc import Callable, Collection, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.conventions import heading_warning, level_attitudes
from sohb_mpi.initial.files.fields import FieldFile
from sohb_mpi.initial.files.stored_array import Array


def open_arrays(
    path: Path, names: Collection[str], find: Callable[[str], Array]
) -> AgentFile | FieldFile:
    """Return fields if the names have a density and no position, and otherwise agents.

    `find` returns the array of a name, and raises `InputError` if there is none.
    """
    if "density" in names and "position" not in names:
        return _Fields(path, find("density"), find("orientation"))
    attitude = "velocity" if "velocity" in names and "orientation" not in names else "orientation"
    return _Agents(path, {name: find(name) for name in ("position", attitude)})


class _Agents(AgentFile):
    def __init__(self, path: Path, arrays: dict[str, Array]) -> None:
        self.path, self._arrays = path, arrays
        self.count = self._count_from({name: array.shape for name, array in arrays.items()})
        if "velocity" in arrays:
            self.warnings = (heading_warning(path, "its velocity"),)

    def _read_unchecked(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        readers = [array.read(first, stop, length) for array in self._arrays.values()]
        for position, attitude in zip(*readers, strict=True):
            if "velocity" in self._arrays:
                attitude = level_attitudes(attitude, self._places_from(first))
            first += len(position)
            yield np.hstack([position, attitude])


class _Fields(FieldFile):
    def __init__(self, path: Path, density: Array, orientation: Array) -> None:
        self.path, self._density, self._orientation = path, density, orientation
        self.cells = self._cells_from(density.shape, orientation.shape)

    def _read_unchecked(self, block: NDArray, lower: list[int]) -> None:
        self._density.read_into(block[..., 0], lower)
        self._orientation.read_into(block[..., 1:], [*lower, 0])
