"""The table of formats that a run can start from. A file's content decides its format.

A format is one module with two functions. `recognises(path, start)` says whether a file that
begins with the bytes `start` is of that format. `open_file(path, frame)` returns an `AgentFile` or
a `FieldFile` for the frame `initial.frame`. Both are called on one rank only.
"""

from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files import (
    extended_xyz,
    hoomd_gsd,
    lammps,
    matlab,
    npy,
    npz,
    run_files,
    text_table,
)
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.compression import is_compressed, open_bytes, unpacked_size
from sohb_mpi.initial.files.fields import FieldFile
from sohb_mpi.initial.files.messages import naming_the_key

_START = 2**16  # bytes


class _Format(NamedTuple):
    name: str
    module: ModuleType
    may_be_compressed: bool = False  # as a whole, by gzip, bzip2 or xz


# The first that recognises a file reads it. So MATLAB, which may be HDF5, precedes a run's files.
_FORMATS = (
    _Format("MATLAB's .mat", matlab),
    _Format("a run's own files", run_files),
    _Format(".npz", npz),
    _Format(".npy", npy, may_be_compressed=True),
    _Format("GSD", hoomd_gsd),
    _Format("LAMMPS text dumps", lammps, may_be_compressed=True),
    _Format("extended XYZ", extended_xyz, may_be_compressed=True),
    _Format("text tables", text_table, may_be_compressed=True),
)


def open_initial_file(path: Path, frame: int) -> AgentFile | FieldFile:
    """Return the reader of one frame of a file or a run's folder. Frame −1 is the last."""
    with naming_the_key(path):
        if path.is_dir():
            return run_files.open_folder(path, frame)
        opened = _format_of(path).module.open_file(path, frame)
        if isinstance(opened, AgentFile) and opened.count == 0:
            raise InputError(f"{path} holds no agents. Add at least one row.")
    return opened


def _format_of(path: Path) -> _Format:
    if path.is_fifo() or path.is_char_device():
        raise InputError(f"{path} is a pipe or a device, which can be read only once. Save it.")
    unpacked_size(path)  # refuses a compressed file that is damaged or too large
    with open_bytes(path) as stream:
        start = stream.read(_START)
    for known in _FORMATS:
        if known.module.recognises(path, start):
            if is_compressed(path) and not known.may_be_compressed:
                raise InputError(f"{path} is compressed, and cannot be read so. Unpack it first.")
            return known
    raise InputError(
        f"{path} is in no format that a run can start from. Those are "
        f"{', '.join(known.name for known in _FORMATS)}. Save it as one of them."
    )
