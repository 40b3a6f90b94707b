"""Knowing a start file by its content, so that it may move between commands but not change."""

import functools
import hashlib
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.formats import open_initial_file

_ROWS_AT_ONCE = 2**16


def start_digest(case: Case) -> str:
    """Return a SHA-256 of the state in the case's start file, or "" if there is no such file.

    It covers the numbers and not the bytes. Saving an .npz again changes its bytes alone, and the
    bytes of a run's index say nothing of its frames.
    """
    path = Path(case.initial.path)
    if case.initial.state != "file" or not path.exists():
        return ""
    status = path.stat()
    return _digest(path, case.initial.frame, (status.st_ctime_ns, status.st_size))


@functools.lru_cache(maxsize=1024)
def _digest(path: Path, frame: int, stamp: tuple[int, int]) -> str:
    """The stamp makes the cache miss once the file has been written again."""
    digest = hashlib.sha256()
    for numbers in _pieces(path, frame):
        # In single precision, since another machine may normalise to other last bits.
        digest.update(numbers.astype("<f4").tobytes())
    return digest.hexdigest()


def _pieces(path: Path, frame: int) -> Iterator[NDArray]:
    file = open_initial_file(path, frame)
    if isinstance(file, AgentFile):
        yield from file.read(0, file.count, _ROWS_AT_ONCE)
        return
    yield np.array(file.cells)
    planes, *across = file.cells
    at_once = math.ceil(_ROWS_AT_ONCE / math.prod(across))
    for first in range(0, planes, at_once):
        block = np.empty((min(at_once, planes - first), *across, 5))
        file.read_into(block, (first, 0, 0))
        yield block
