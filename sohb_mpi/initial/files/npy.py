"""NumPy's .npy: one array (N, 7) of x y z qw qx qy qz, or (frames, N, 7)."""

import dataclasses
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.compression import open_bytes, unpacked_size
from sohb_mpi.initial.files.messages import frame_number, last_frame_warning
from sohb_mpi.initial.files.stored_array import numpy_array


def recognises(path: Path, start: bytes) -> bool:
    """Return whether a file that begins with these bytes is from `numpy.save`."""
    return start.startswith(b"\x93NUMPY")


def open_file(path: Path, frame: int) -> AgentFile:
    """Return the reader of one frame of it."""
    return _NpyAgents(path, frame)


class _NpyAgents(AgentFile):
    def __init__(self, path: Path, frame: int) -> None:
        array = numpy_array(path, "The array", partial(open_bytes, path), 0, unpacked_size(path))
        if len(array.shape) not in (2, 3) or array.shape[-1] != 7:
            raise InputError(
                f"{path} holds an array of shape {array.shape}. For N agents it must be (N, 7) or "
                f"(frames, N, 7), with the columns x y z qw qx qy qz."
            )
        frames, count, _ = (1, *array.shape)[-3:]
        self.path, self.count, self._frame = path, count, frame_number(frame, frames, path)
        self._array = dataclasses.replace(array, shape=(frames, count, 7))
        self.warnings = last_frame_warning(frame, frames, path)

    def _read_unchecked(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        frames = self._array.shape[0]
        rows = dataclasses.replace(self._array, shape=(frames * self.count, 7))
        if not rows.column_major:
            skipped = self._frame * self.count
            return rows.read(skipped + first, skipped + stop, length)
        # In column-major order the frames of one agent are adjacent.
        tables = rows.read(first * frames, stop * frames, max(length // frames, 1) * frames)
        return (np.array(table[self._frame :: frames]) for table in tables)
