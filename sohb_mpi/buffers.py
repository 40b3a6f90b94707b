"""Arrays that are reused from step to step while their length changes."""

import math

import numpy as np
from numpy.typing import DTypeLike, NDArray

_CACHE_LINE = 64


def aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray:
    """Return an array that starts a cache line, so that a row of eight doubles is one line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    first = -memory.ctypes.data % _CACHE_LINE
    return memory[first : first + size].view(dtype).reshape(shape)


class Buffer:
    """A one-dimensional array, or a table of `columns` columns, with room to grow."""

    def __init__(
        self, columns: int | None = None, dtype: DTypeLike = np.float64, room: int = 0
    ) -> None:
        self._storage = aligned((room,) if columns is None else (room, columns), np.dtype(dtype))
        self._length, self.row_bytes = 0, self._storage.itemsize * (columns or 1)

    @property
    def rows(self) -> NDArray:
        """Return the rows in use. The view is valid until the length changes."""
        return self._storage[: self._length]

    def resize(self, length: int) -> NDArray:
        """Change the number of rows, keep their content, and return them."""
        if length > len(self._storage):
            kept = self.rows
            # Spare rows take no memory until they are first written.
            self._storage = aligned((length + length // 2, *kept.shape[1:]), kept.dtype)
            self._storage[: len(kept)] = kept
        self._length = length
        return self.rows

    def fresh(self, length: int) -> NDArray:
        """Return `length` rows of arbitrary content, in place of the present ones."""
        self._length = 0
        return self.resize(length)

    def extend(self, count: int) -> NDArray:
        """Add `count` rows of arbitrary content at the end, and return them."""
        first = self._length
        return self.resize(first + count)[first:]
