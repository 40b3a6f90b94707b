"""A stored run, read lazily."""

import csv
import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.loading import load_case
from sohb_mpi.errors import InputError
from sohb_mpi.storage.folder import CASE, OBSERVABLES, RECORD, read_record
from sohb_mpi.storage.frames import FIELDS, PARTICLES, stored_frames
from sohb_mpi.storage.hdf5 import check_version, h5py


class Frame:
    """One output time. Each array is read from disk when it is asked for."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with h5py.File(path, "r") as file:
            self.time = float(file.attrs["time"])
            self.field_names = tuple(file[FIELDS])

    @property
    def position(self) -> NDArray:
        """(N, 3), in id order."""
        return self._particles("position")

    @property
    def orientation(self) -> NDArray:
        """(N, 4) quaternions, scalar first, in id order."""
        return self._particles("orientation")

    def field(self, name: str) -> NDArray:
        """A field with the shape (nx, ny, nz), or (nx, ny, nz, components)."""
        if name not in self.field_names:
            raise InputError(
                f"There is no field {name!r}. The fields are {', '.join(self.field_names)}."
            )
        with h5py.File(self._path, "r") as file:
            return np.swapaxes(file[FIELDS][name][()], 0, 2)

    def _particles(self, name: str) -> NDArray:
        with h5py.File(self._path, "r") as file:
            if PARTICLES not in file:
                raise InputError("This run stored no agents. That takes output.particles = true.")
            return file[PARTICLES][name][()]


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


def open_run(folder: str | os.PathLike[str]) -> Run:
    """Open a run's folder. This needs neither MPI nor PETSc."""
    return Run(Path(folder))


def _read_observables(path: Path) -> dict[str, NDArray]:
    text = path.read_text(encoding="utf-8") if path.exists() else ""
    whole_lines = text.split("\n")[:-1]  # a killed job may have left half of one
    return {
        name: np.array(values, np.float64)
        for name, *values in zip(*csv.reader(whole_lines), strict=True)
    }
