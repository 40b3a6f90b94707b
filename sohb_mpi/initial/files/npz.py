"""Reading part of an array from an .npz file, which NumPy can only load whole."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from sohb_mpi.errors import InputError

_LARGEST_READ = 2**16  # entries


@contextmanager
def _archive(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged ({error}). Save it again with numpy.savez.") from None


@dataclass(frozen=True)
class StoredArray:
    path: Path
    member: str
    shape: tuple[int, ...]
    dtype: np.dtype
    column_major: bool
    header_length: int

    def read(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        """Rows first to stop − 1 of a two-dimensional array, at most `length` at a time."""
        count, width = self.shape
        # Column-major data is read as one stream for each column.
        streams, per_row = (width, 1) if self.column_major else (1, width)
        with _archive(self.path) as archive, ExitStack() as stack:
            files = [stack.enter_context(archive.open(self.member)) for _ in range(streams)]
            for column, file in enumerate(files):
                file.seek(
                    self.header_length + (column * count + first * per_row) * self.dtype.itemsize
                )
            for start in range(first, stop, length):
                shape = (min(length, stop - start), per_row)
                parts = (file.read(math.prod(shape) * self.dtype.itemsize) for file in files)
                columns = [np.frombuffer(part, self.dtype).reshape(shape) for part in parts]
                yield np.hstack(columns).astype(np.float64)

    def read_into(self, block: NDArray, lower: list[int]) -> None:
        """Fill `block` with the part of the array that starts at the index `lower`."""
        shape = self.shape
        if self.column_major:
            block, lower, shape = block.T, lower[::-1], shape[::-1]
        with _archive(self.path) as archive, archive.open(self.member) as file:
            self._fill(file, block, lower, shape, 0)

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
        file.seek(self.header_length + (origin + lower[0] * layer) * self.dtype.itemsize)
        data = np.frombuffer(file.read(len(block) * layer * self.dtype.itemsize), self.dtype)
        inner = (
            slice(first, first + n) for first, n in zip(lower[1:], block.shape[1:], strict=True)
        )
        block[...] = data.reshape(len(block), *shape[1:])[:, *inner]


def array_names(path: Path) -> dict[str, str]:
    """The archive's member for each array, by its name in lower case."""
    with _archive(path) as archive:
        members = {member.lower().removesuffix(".npy"): member for member in archive.namelist()}
    if "[content_types].xml" in members or "mimetype" in members:
        raise InputError(f"{path} is a spreadsheet. Save it as CSV.")
    return members


def find_array(path: Path, name: str) -> StoredArray:
    members = array_names(path)
    with _archive(path) as archive:
        if name not in members:
            raise InputError(
                f"{path} has no array named {name}; it has {', '.join(members) or 'none'}. "
                f"Save it with numpy.savez(file, {name}=..., ...)."
            )
        with archive.open(members[name]) as file:
            is_first_version = npy.read_magic(file) == (1, 0)
            read_header = (
                npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
            )
            shape, column_major, dtype = read_header(file)
            if dtype.kind not in "fiu":
                raise InputError(f"{name} in {path} holds {dtype}. Save it as real numbers.")
            return StoredArray(path, members[name], shape, dtype, column_major, file.tell())
