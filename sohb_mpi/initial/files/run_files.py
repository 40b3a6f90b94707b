"""Starting from what a run has stored."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.fields import FieldFile
from sohb_mpi.initial.files.messages import KEEP_THE_FRAMES, frame_number
from sohb_mpi.storage.h5md import AGENTS
from sohb_mpi.storage.hdf5 import VERSION_ATTRIBUTE, check_version, h5py
from sohb_mpi.storage.vtkhdf import CELL_DATA

_WIDTHS = ("position", "orientation")
_NAMES = ("density", "orientation")


def recognises(path: Path, start: bytes) -> bool:
    """Return whether a path, which begins with these bytes, is something that a run stored."""
    return start.startswith(b"\x89HDF")


def open_file(path: Path, frame: int) -> AgentFile | FieldFile:
    """Return the reader of one frame of it."""
    with h5py.File(path, "r") as file:
        check_version(file.attrs.get(VERSION_ATTRIBUTE, 0), path)
        has_fields = "VTKHDF" in file
    return VtkFields(path, frame) if has_fields else H5mdAgents(path, frame)


class H5mdAgents(AgentFile):
    _cure = KEEP_THE_FRAMES

    def __init__(self, path: Path, frame: int) -> None:
        self.path = path
        with h5py.File(path, "r") as file:
            if not all(f"{AGENTS}/{name}/value" in file for name in _WIDTHS):
                raise InputError(f"{path} holds no agents. Give a run's .h5md or .vtkhdf file.")
            shapes = {name: file[f"{AGENTS}/{name}/value"].shape for name in _WIDTHS}
        self.count = self._count_from({name: shape[1:] for name, shape in shapes.items()})
        self._frame = frame_number(frame, shapes["position"][0], path)

    def _read_unchecked(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        with h5py.File(self.path, "r") as file:
            values = [file[f"{AGENTS}/{name}/value"] for name in _WIDTHS]
            for start in range(first, stop, length):
                rows = slice(start, min(start + length, stop))
                yield np.hstack([value[self._frame, rows] for value in values]).astype(np.float64)


class VtkFields(FieldFile):
    _cure = KEEP_THE_FRAMES

    def __init__(self, path: Path, frame: int) -> None:
        self.path = path
        with h5py.File(path, "r") as file:
            if not all(f"{CELL_DATA}/{name}" in file for name in _NAMES):
                raise InputError(
                    f"{path} lacks density or orientation. Give a run's fields.vtkhdf."
                )
            density, orientation = (file[CELL_DATA][name].shape for name in _NAMES)
            self.cells = self._cells_from(density[1:], orientation[1:])[::-1]
            self.box = tuple((file["VTKHDF"].attrs["Spacing"] * self.cells).tolist())
        self._frame = frame_number(frame, density[0], path)

    def _read_unchecked(self, density: NDArray, orientation: NDArray, lower: list[int]) -> None:
        x, y, z = (slice(first, first + n) for first, n in zip(lower, density.shape, strict=True))
        with h5py.File(self.path, "r") as file:
            for name, target in zip(_NAMES, (density, orientation), strict=True):
                target[...] = file[CELL_DATA][name][self._frame, z, y, x].swapaxes(0, 2)
