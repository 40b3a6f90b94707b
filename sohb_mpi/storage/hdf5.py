"""The import of h5py, and what every HDF5 file of a run has in common."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sohb_mpi.errors import InputError
from sohb_mpi.parallel.launcher import launched_with_others
from sohb_mpi.storage.durable import replace_bytes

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
    """Return whether h5py was built so that several ranks can write one file."""
    return bool(h5py.get_config().mpi)


def check_version(version: int, path: Path) -> None:
    """Refuse the file or folder at `path` if its format is newer than this release."""
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this sohb_mpi reads up to "
            f"{FORMAT_VERSION}. Upgrade sohb_mpi."
        )


def fixed_string(text: str) -> Any:
    """Return the text as an attribute of fixed length, which H5MD and VTKHDF both demand."""
    return np.bytes_(text.encode("utf-8"))


def text_attribute(file: Any, name: str) -> str | None:
    """Return the text of an open file's attribute, or None if the file lacks it."""
    value = file.attrs.get(name)
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


def mark_as_ours(file: Any, run: str | None) -> None:
    """Give an open file the format's version, and the id of its run if that has one."""
    file.attrs[VERSION_ATTRIBUTE] = FORMAT_VERSION
    if run:
        file.attrs[RUN_ATTRIBUTE] = fixed_string(run)


@contextmanager
def replacing(path: Path, run: str | None) -> Iterator[Any]:
    """Yield a small file of a run, made in memory. It replaces `path` only once it is whole."""
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        mark_as_ours(file, run)
        yield file
    replace_bytes(path, image.getvalue(), flush=False)  # an index can always be made again
