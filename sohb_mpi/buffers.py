"""Arrays that are reused from step to step while their length changes."""

import contextlib
import itertools
import math
import mmap

import numpy as np
from numpy.typing import DTypeLike, NDArray

_CACHE_LINE, _PAGE = 64, 4096
_LARGE, _HUGE = 2**18, 2**24  # bytes
_LARGE_ARRAYS = itertools.count()


def aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray:
    """Return zeros that start a cache line, so that a row of eight doubles is one line.

    A large array comes straight from the system. Its pages take no memory until they are written,
    and go back when it is freed, where the heap would keep them.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _LARGE:
        memory = np.zeros(size + _CACHE_LINE, np.uint8)
        first = -memory.ctypes.data % _CACHE_LINE
    else:  # arrays that begin at one place of a page would crowd each other out of the cache
        memory, first = (
            _from_the_system(size + _PAGE),
            next(_LARGE_ARRAYS) * 9 * _CACHE_LINE % _PAGE,
        )
    return memory[first : first + size].view(dtype).reshape(shape)


def _from_the_system(size: int) -> NDArray:
    try:
        pages = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    except (OSError, OverflowError) as error:
        raise MemoryError(f"Unable to allocate {size:,} bytes") from error
    if size >= _HUGE:
        with contextlib.suppress(AttributeError, OSError):  # only Linux has them, and not always
            pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, np.uint8)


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
