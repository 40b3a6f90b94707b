"""Reading part of an array from an .npz file, which NumPy can only load whole."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from sohb_mpi.errors import InputError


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


def find_array(path: Path, name: str) -> StoredArray:
    with _archive(path) as archive:
        members = {member.lower().removesuffix(".npy"): member for member in archive.namelist()}
        if "[content_types].xml" in members or "mimetype" in members:
            raise InputError(f"{path} is a spreadsheet. Save it as CSV.")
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
