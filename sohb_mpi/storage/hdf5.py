"""h5py, and what every HDF5 file of a run has in common."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sohb_mpi.errors import InputError
from sohb_mpi.parallel.launcher import launched_with_others
from sohb_mpi.storage.durable import temporary_name

if launched_with_others():
    # Debian's h5py picks its serial build unless it sees this or mpirun, so also under srun.
    os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")

import h5py

__all__ = ["h5py"]

FORMAT_VERSION = 1  # of the run folder and every file in it
VERSION_ATTRIBUTE = "sohb_mpi_format"
# Files from release 0.2 and before lack these two.
RUN_ATTRIBUTE = "sohb_mpi_run"  # of frames, indexes and checkpoints: tells one run from another
CASE_ATTRIBUTE = "sohb_mpi_case"  # of frames: the run's case as TOML, in UTF-8


def has_parallel_hdf5() -> bool:
    return bool(h5py.get_config().mpi)


def check_version(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this sohb_mpi reads up to "
            f"{FORMAT_VERSION}. Upgrade sohb_mpi."
        )


def fixed_string(text: str) -> Any:
    """H5MD and VTKHDF both want strings of fixed length."""
    return np.bytes_(text.encode("utf-8"))


def text_attribute(file: Any, name: str) -> str | None:
    """Return the text of an open file's attribute, or None if the file lacks it."""
    value = file.attrs.get(name)
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


@contextmanager
def replacing(path: Path, run: str) -> Iterator[Any]:
    """A small file, made in memory, that takes the place of `path` only once it is whole."""
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs[VERSION_ATTRIBUTE] = FORMAT_VERSION
        file.attrs[RUN_ATTRIBUTE] = fixed_string(run)
        yield file
    temporary_name(path).write_bytes(image.getvalue())
    temporary_name(path).replace(path)
