"""The table of formats that a run can start from. A file's content decides its format.

A format has a test of a file's first bytes, and a function that takes the path, `initial.frame`
and the quantities that agents carry, and returns an `AgentFile` or a `FieldFile`. Both are called
on one rank only.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files import (
    extended_xyz,
    hoomd_gsd,
    lammps,
    matlab,
    numpy_files,
    run_files,
    track_start,
)
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.compression import is_compressed, open_bytes, unpacked_size
from sohb_mpi.initial.files.fields import FieldFile
from sohb_mpi.initial.files.messages import naming_the_key
from sohb_mpi.initial.files.names import NONE_CARRIED, Widths
from sohb_mpi.text import detect_encoding

_START = 2**16  # bytes


class _Format(NamedTuple):
    name: str
    recognises: Callable[[Path, bytes, str], object]  # given the file's start, also as text
    open_file: Callable[[Path, int, Widths], AgentFile | FieldFile]
    may_be_compressed: bool = False  # as a whole, by gzip, bzip2 or xz


def _begins(mark: bytes) -> Callable[[Path, bytes, str], object]:
    return lambda path, start, text: re.match(mark, start, re.DOTALL)


def _reads(mark: str) -> Callable[[Path, bytes, str], object]:
    return lambda path, start, text: re.match(mark, text, re.DOTALL)


# The first that recognises a file reads it. So MATLAB, which may be HDF5, precedes a run's files.
_FORMATS = (
    _Format("MATLAB's .mat", _begins(b"MATLAB.{120}(IM|MI)"), matlab.open_file),
    _Format("a run's own files", run_files.recognises, run_files.open_file),
    _Format(".npz", _begins(b"PK(\3\4|\5\6)"), numpy_files.open_npz),
    _Format(".npy", _begins(b"\x93NUMPY"), numpy_files.NpyAgents, True),
    _Format("GSD", _begins(b"(\xdf\x65){4}"), hoomd_gsd.open_file),
    _Format("LAMMPS text dumps", _reads(r"\s*ITEM:"), lammps.open_file, True),
    _Format("extended XYZ", extended_xyz.recognises, extended_xyz.open_file, True),
    _Format("text tables", _reads(r"(?!.{0,1023}\0)"), track_start.open_table, True),
)


def open_initial_file(
    path: Path, frame: int, carried: Widths = NONE_CARRIED
) -> AgentFile | FieldFile:
    """Return the reader of one frame of a file or a run's folder. Frame −1 is the last.

    A file of agents is also searched for the `carried` quantities, which `read` can then give.
    """
    with naming_the_key(path):
        open_file = run_files.open_folder if path.is_dir() else format_of(path).open_file
        opened = open_file(path, frame, carried)
        if isinstance(opened, AgentFile):
            if opened.count == 0:
                raise InputError(f"{path} holds no agents. Add at least one row.")
            opened.sought = dict(carried)
    return opened


def format_of(path: Path) -> _Format:
    """Return the format that a file's first bytes show, or refuse the file."""
    if path.is_fifo() or path.is_char_device():
        raise InputError(f"{path} is a pipe or a device, which can be read only once. Save it.")
    unpacked_size(path)  # refuses a compressed file that is damaged or too large
    with open_bytes(path) as stream:
        start = stream.read(_START)
    text = start.decode(detect_encoding(start), errors="replace")
    for known in _FORMATS:
        if known.recognises(path, start, text):
            if is_compressed(path) and not known.may_be_compressed:
                raise InputError(f"{path} is compressed, and cannot be read so. Unpack it first.")
            return known
    raise InputError(
        f"{path} is in no format that a run can start from. Those are "
        f"{', '.join(known.name for known in _FORMATS)}. Save it as one of them."
    )
