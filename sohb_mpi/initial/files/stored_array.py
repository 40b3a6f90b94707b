"""Reading part of an array that lies in a file as one run of bytes, compressed or not."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Protocol

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.messages import blaming_damage

_LARGEST_READ = 2**16  # entries


class Array(Protocol):
    """An array in a file, of which a rank can read a part."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the whole array."""

    def read(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        """Yield the rows first to stop − 1 of a matrix as doubles, at most `length` at a time."""

    def read_into(self, block: NDArray, lower: list[int]) -> None:
        """Fill `block` with the part of the array that starts at the index `lower`."""


@dataclass(frozen=True)
class StoredArray:
    """An `Array` whose entries begin `offset` bytes into the stream that `open_stream` gives."""

    path: Path
    open_stream: Callable[[], AbstractContextManager[IO[bytes]]]  # must survive pickling
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    column_major: bool = False

    @property
    def end(self) -> int:
        """The place in the stream after the last entry."""
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def read(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        """Yield the rows first to stop − 1 of a matrix as doubles, at most `length` at a time."""
        count, width = self.shape
        # Column-major data is read as one stream for each column.
        streams, per_row = (width, 1) if self.column_major else (1, width)
        with blaming_damage(self.path), ExitStack() as stack:
            files = [stack.enter_context(self.open_stream()) for _ in range(streams)]
            for column, file in enumerate(files):
                file.seek(self.offset + (column * count + first * per_row) * self.dtype.itemsize)
            for start in range(first, stop, length):
                shape = (min(length, stop - start), per_row)
                yield np.hstack([self._next(file, shape) for file in files])

    def read_into(self, block: NDArray, lower: list[int]) -> None:
        """Fill `block` with the part of the array that starts at the index `lower`."""
        shape = self.shape
        if self.column_major:
            block, lower, shape = block.T, lower[::-1], shape[::-1]
        with blaming_damage(self.path), self.open_stream() as file:
            self._fill(file, block, lower, shape, 0)

    def _next(self, file: IO[bytes], shape: tuple[int, ...]) -> NDArray:
        data = file.read(math.prod(shape) * self.dtype.itemsize)
        with np.errstate(invalid="ignore", over="ignore"):  # the caller checks for finite values
            return np.frombuffer(data, self.dtype).reshape(shape).astype(np.float64)

    def _fill(
        self, file: IO[bytes], block: NDArray, lower: list[int], shape: tuple[int, ...], origin: int
    ) -> None:
        """Read forwards only, since seeking back restarts the decompression."""
        layer = math.prod(shape[1:])
        if layer * len(block) > _LARGEST_READ and len(shape) > 1:
            for index in range(len(block)):
                self._fill(
                    file, block[index], lower[1:], shape[1:], origin + (lower[0] + index) * layer
                )
            return
        file.seek(self.offset + (origin + lower[0] * layer) * self.dtype.itemsize)
        inner = (
            slice(first, first + n) for first, n in zip(lower[1:], block.shape[1:], strict=True)
        )
        block[...] = self._next(file, (len(block), *shape[1:]))[:, *inner]


def numpy_array(
    path: Path,
    name: str,
    open_stream: Callable[[], AbstractContextManager[IO[bytes]]],
    start: int,
    size: int,
) -> StoredArray:
    """Return the array that `numpy.save` wrote as `size` bytes from `start` in a stream."""
    with blaming_damage(path), open_stream() as file:
        file.seek(start)
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, column_major, dtype = read_header(file)
        if dtype.kind not in "fiu":
            raise InputError(f"{name} in {path} holds {dtype}. Save it as real numbers.")
        array = StoredArray(path, open_stream, file.tell(), shape, dtype, column_major)
        if array.end > start + size or min(shape, default=0) < 0:
            raise EOFError(f"{name} has too few bytes for the shape {shape}")
    return array
