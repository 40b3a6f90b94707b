"""A stored run, read lazily."""

import csv
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.loading import load_case
from sohb_mpi.storage.folder import CASE, OBSERVABLES, RECORD, read_record
from sohb_mpi.storage.frames import FIELDS, PARTICLES, stored_frames
from sohb_mpi.storage.hdf5 import check_version, h5py

_AGENTS_AT_ONCE = 2**18


class Frame:
    """One output time. Each array is read from disk when it is asked for."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._open() as file:
            self.time = float(file.attrs["time"])
            self.field_names = tuple(file[FIELDS])
            self.agent_count = len(file[PARTICLES]["position"]) if PARTICLES in file else 0

    @property
    def position(self) -> NDArray:
        """(N, 3), in id order."""
        return self._particles("position", slice(None))

    @property
    def orientation(self) -> NDArray:
        """(N, 4) quaternions, scalar first, in id order."""
        return self._particles("orientation", slice(None))

    def agents(self, ids: slice) -> tuple[NDArray, NDArray]:
        """The positions and orientations of some agents. Only those are read."""
        return self._particles("position", ids), self._particles("orientation", ids)

    def field(self, name: str, region: tuple[slice, ...] = (slice(None),) * 3) -> NDArray:
        """A field (nx, ny, nz) or (nx, ny, nz, components), or a slice of it along each axis."""
        if name not in self.field_names:
            raise InputError(
                f"There is no field {name!r}. The fields are {', '.join(self.field_names)}."
            )
        if not isinstance(region, tuple) or [type(part) for part in region] != [slice] * 3:
            raise InputError("region must be three slices, as in numpy.s_[:, :, 4:5].")
        with self._open() as file:
            return np.swapaxes(file[FIELDS][name][region[::-1]], 0, 2)

    def _particles(self, name: str, ids: slice) -> NDArray:
        if not self.agent_count:
            raise InputError(
                'This run stored no agents. That takes solver = "ibm" and output.particles = true.'
            )
        with self._open() as file:
            return file[PARTICLES][name][ids]

    def _open(self) -> Any:
        try:
            return h5py.File(self._path, "r")
        except OSError:
            raise InputError(
                f"{self._path} is damaged or gone. If a job has just restarted there, try again. "
                f"Otherwise restore the file, or move it away."
            ) from None


class Run:
    """A run's folder as it was when opened, finished or not."""

    def __init__(self, folder: Path) -> None:
        record = read_record(folder)
        if record is None:
            raise InputError(f"{folder} holds no run. Give a folder that has a run's {RECORD}.")
        check_version(record["format_version"], folder)
        self.folder = folder.absolute()
        self.record = record
        self.case = load_case(folder / CASE)
        self.observables = _read_observables(folder / OBSERVABLES)
        self.frames = [Frame(path) for path in stored_frames(self.folder)]
        self.times = np.array([frame.time for frame in self.frames])

    def to_xarray(self) -> Any:
        """The fields as an xarray Dataset over (time, x, y, z). Values are read when used."""
        from sohb_mpi.analysis.dataset import lazy_dataset

        return lazy_dataset(self.case, self.frames)


def open_run(folder: str | os.PathLike[str]) -> Run:
    """Open a run's folder. This needs neither MPI nor PETSc."""
    return Run(Path(folder))


def require_frames(run: Run) -> list[Frame]:
    if not run.frames:
        raise InputError(f"{run.folder} has no frame yet. Wait for the run, or resume it.")
    return run.frames


def evenly_chosen(frames: list[Frame], most: int) -> list[Frame]:
    """At most so many, with the first and the last."""
    numbers = np.linspace(0, len(frames) - 1, min(most, len(frames))).round().astype(int)
    return [frames[number] for number in numbers]


def agents_in_pieces(frame: Frame) -> Iterator[tuple[NDArray, NDArray]]:
    for first in range(0, max(frame.agent_count, 1), _AGENTS_AT_ONCE):
        yield frame.agents(slice(first, first + _AGENTS_AT_ONCE))


def _read_observables(path: Path) -> dict[str, NDArray]:
    text = path.read_text(encoding="utf-8") if path.exists() else ""
    whole_lines = text.split("\n")[:-1]  # a killed job may have left half of one
    return {
        name: np.array(values, np.float64)
        for name, *values in zip(*csv.reader(whole_lines), strict=True)
    }
