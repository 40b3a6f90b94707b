"""MATLAB's .mat files, with the same named arrays as an .npz file.

SciPy reads versions 5 to 7, and can only load a variable whole. Version 7.3 is an HDF5 file behind
a header of 512 bytes, with its axes reversed, of which each rank reads its own part.

In versions 5 to 7, rank 0 loads the agents one variable at a time, at up to about 64 bytes for
each agent of the flock, and every rank then keeps its share. Of fields, every rank loads and keeps
the whole grid.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.compression import check_array_size
from sohb_mpi.initial.files.fields import FieldFile
from sohb_mpi.initial.files.messages import blaming_damage, frame_number
from sohb_mpi.initial.files.named_arrays import open_arrays
from sohb_mpi.initial.files.names import Widths, by_lower_case
from sohb_mpi.initial.files.stored_array import Array, Dataset, region_of
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import own_share, shares
from sohb_mpi.storage.hdf5 import h5py

_LARGEST_CHUNK = 2**28  # bytes, which HDF5 unpacks at once. MATLAB's chunks have about 64 kB
_HEAD = 4096  # bytes, within which a variable's class, shape, name and type of number stand
_COMPRESSED, _COMPLEX_FLAG = 15, 0x800
_NUMERIC_CLASSES, _NUMBER_TYPES = range(6, 16), (1, 2, 3, 4, 5, 6, 7, 9, 12, 13)
_CURE = "Use save(file, 'position', 'orientation'), or for a struct save(file, '-struct', 's')."


def open_file(path: Path, frame: int, carried: Widths) -> AgentFile | FieldFile:
    """Return the reader of its agents or its fields."""
    frame_number(frame, 1, path)
    with blaming_damage(path):
        variables = dict(_datasets(path) if h5py.is_hdf5(path) else _variables(path))

    def find(name: str) -> Array:
        if (array := variables[name]) is None:
            raise InputError(f"{path} has no full matrix of real numbers named {name}. {_CURE}")
        check_array_size(path, 8 * math.prod(array.shape))
        if name.lower() == "density" and "position" not in by_lower_case(variables):
            array.shape += (1,) * (len(array.shape) == 2)  # MATLAB drops a last axis of length 1
        return array

    return open_arrays(path, variables, find, _CURE, carried)


def _variables(path: Path) -> Iterator[tuple[str, Array | None]]:
    """Yield each variable's name, and its array if it is one of real numbers.

    SciPy's own list fails on a file that also holds a table or a string. Its loader crashes the
    process on an unknown type of number, so it must never be given one.
    """
    with path.open("rb") as file:
        order = "<" if file.read(128).endswith(b"IM") else ">"
        while tag := file.read(8):
            (kind, size), start = struct.unpack(f"{order}II", tag), file.tell()
            head, place = file.read(min(size, _HEAD)), (start - 8, size + 8)
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(head, _HEAD)[8:]
            (flags,), parts = struct.unpack_from(f"{order}I", head, 8), _parts(head[16:], order)
            if flags & 0xFF in _NUMERIC_CLASSES:
                (_, extents), (_, name), (number_type, _) = next(parts), next(parts), next(parts)
                shape, text = np.frombuffer(extents, f"{order}u4").tolist(), name.decode("latin-1")
                is_real = number_type in _NUMBER_TYPES and not flags & _COMPLEX_FLAG
                yield text, _Variable(path, tuple(shape), text, *place) if is_real else None
            else:  # the name is the first part whose type is text
                yield next(data for kind, data in parts if kind in (1, 16)).decode("latin-1"), None
            file.seek(start + size)


def _parts(head: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    """Yield the type and the bytes of each part. A short one has its type and size in one word."""
    while True:
        kind, size = struct.unpack_from(f"{order}II", head)
        start, size, kind = (4, kind >> 16, kind & 0xFFFF) if kind >> 16 else (8, size, kind)
        yield kind, head[start : start + size]
        head = head[(start + size + 7) // 8 * 8 :]


@dataclass
class _Variable(Array):
    """An array in a file of version 5 to 7. A rank holds its rows from `first` on, or all."""

    name: str
    offset: int
    size: int  # bytes in the file
    held: NDArray = field(default_factory=lambda: np.empty(0))
    first: int = 0

    def _load(self) -> NDArray:
        from scipy.io import loadmat  # slow to import, and few runs need it

        with blaming_damage(self.path), self.path.open("rb") as file:
            header, _ = file.read(128), file.seek(self.offset)
            alone = io.BytesIO(header + file.read(self.size))  # so that SciPy meets no other
            return loadmat(alone)[self.name].reshape(self.shape)

    def share_out(self, comm: Communicator) -> None:
        with comm.together():
            whole = self._load() if comm.is_root else np.empty((0, self.shape[1]))
        whole = np.ascontiguousarray(whole, np.float64)
        self.held = comm.all_to_all(whole, np.diff(shares(len(whole), comm.size)))
        self.first = own_share(self.shape[0], comm)[0]

    def read_into(self, block: NDArray, lower: list[int]) -> None:
        if not 0 <= lower[0] - self.first <= len(self.held) - len(block):
            self.held, self.first = self._load(), 0
        block[...] = self.held[region_of(block, [lower[0] - self.first, *lower[1:]])]


def _datasets(path: Path) -> Iterator[tuple[str, Array | None]]:
    """Yield each variable's name, and its array if it is one of real numbers."""
    with h5py.File(path, "r") as file:
        for name, item in file.items():
            is_real = isinstance(item, h5py.Dataset) and item.dtype.kind in "fiu"
            if is_real and math.prod(item.chunks or ()) * item.dtype.itemsize > _LARGEST_CHUNK:
                raise InputError(
                    f"{name} in {path} is compressed in chunks of over {_LARGEST_CHUNK >> 20} MiB, "
                    f"which is the limit. Save it again from MATLAB."
                )
            yield name, Dataset(path, item.shape[::-1], name, item.ndim) if is_real else None
