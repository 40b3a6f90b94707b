"""MATLAB's .mat files, with the same named arrays as an .npz file.

After a header of 128 bytes, versions 5 to 7 hold one element for each variable, which zlib may
have compressed. `scipy.io.loadmat` would load a variable whole on every rank, so the elements are
located here. Version 7.3 is an HDF5 file behind a header of 512 bytes, with its axes reversed.
"""

import dataclasses
import io
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.compression import check_array_size, open_bytes
from sohb_mpi.initial.files.fields import FieldFile
from sohb_mpi.initial.files.messages import blaming_damage, frame_number, listed
from sohb_mpi.initial.files.named_arrays import open_arrays
from sohb_mpi.initial.files.stored_array import Array, StoredArray
from sohb_mpi.storage.hdf5 import h5py

_HEADER = 128  # bytes
_PIECE = 2**16  # bytes
_LARGEST_CHUNK = 2**28  # bytes, which HDF5 unpacks at once. MATLAB's chunks have about 64 kB
_COMPRESSED = 15  # an element's type
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_NUMERIC_CLASSES, _OPAQUE_CLASS, _COMPLEX_FLAG = range(6, 16), 17, 0x800


def recognises(path: Path, start: bytes) -> bool:
    """Return whether a file that begins with these bytes is a .mat file of version 5 or later."""
    return start.startswith(b"MATLAB") and start[126:128] in (b"IM", b"MI")


def open_file(path: Path, frame: int) -> AgentFile | FieldFile:
    """Return the reader of its agents or its fields."""
    frame_number(frame, 1, path)
    with blaming_damage(path):
        variables = dict(_datasets(path) if h5py.is_hdf5(path) else _elements(path))

    def find(name: str) -> Array:
        array = variables.get(name)
        if array is None:
            raise InputError(
                f"{path} has no full matrix of real numbers named {name}; it has "
                f"{listed(variables)}. Save it with save(file, 'position', "
                f"'orientation'), or a struct's fields with save(file, '-struct', 's')."
            )
        check_array_size(path, math.prod(array.shape) * array.dtype.itemsize)
        if isinstance(array, StoredArray):
            with blaming_damage(path), array.open_stream() as stream:
                if stream.seek(0, io.SEEK_END) < array.end:  # this also tests zlib's checksum
                    raise EOFError(f"{name} has too few bytes")
        if name == "density" and len(array.shape) == 2:  # MATLAB drops a last axis of length 1
            return dataclasses.replace(array, shape=(*array.shape, 1))
        return array

    return open_arrays(path, variables, find)


def _elements(path: Path) -> Iterator[tuple[str, StoredArray | None]]:
    """Yield each variable's name in lower case, and its array if it is one of real numbers."""
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER).endswith(b"IM") else ">"
        while tag := file.read(8):
            (kind, size), start = struct.unpack(f"{order}II", tag), file.tell()
            is_packed = kind == _COMPRESSED
            opener: Any = (
                partial(_Inflated, path, start) if is_packed else partial(open_bytes, path)
            )
            with opener() as stream:
                stream.seek(8 if is_packed else start)
                flags = struct.unpack(f"{order}II", _part(stream, order))[0]
                extents = b"" if flags & 0xFF == _OPAQUE_CLASS else _part(stream, order)
                name, array = _part(stream, order).decode("latin-1").lower(), None
                if flags & 0xFF in _NUMERIC_CLASSES and not flags & _COMPLEX_FLAG:
                    shape = tuple(np.frombuffer(extents, f"{order}u4").tolist())
                    number_type, length = _tag(stream, order)
                    dtype = np.dtype(order + _TYPES[number_type])
                    if length != math.prod(shape) * dtype.itemsize:
                        raise ValueError(f"{name} has {length} bytes for the shape {shape}")
                    array = StoredArray(path, opener, stream.tell(), shape, dtype, True)
            yield name, array
            file.seek(start + size)


def _tag(stream: IO[bytes], order: str) -> tuple[int, int]:
    """Return the type and the bytes of an element's next part. A small part has both in a word."""
    (word,) = struct.unpack(f"{order}I", stream.read(4))
    if word >> 16:
        return word & 0xFFFF, word >> 16
    return word, struct.unpack(f"{order}I", stream.read(4))[0]


def _part(stream: IO[bytes], order: str) -> bytes:
    start, (_, length) = stream.tell(), _tag(stream, order)
    if length > _PIECE:
        raise ValueError("a variable's header is too long")
    data = stream.read(length)
    stream.read((start - stream.tell()) % 8)
    return data


class _Inflated(io.RawIOBase):
    """What the zlib stream at a place in a file unpacks to. It seeks forwards only."""

    def __init__(self, path: Path, start: int) -> None:
        self._path, self._file = path, path.open("rb")
        self._inflater, self._place = zlib.decompressobj(), 0
        self._file.seek(start)

    def read(self, size: int = -1) -> bytes:
        data = bytearray()
        while len(data) < size and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(_PIECE)
            piece = self._inflater.decompress(packed, size - len(data))
            if not packed and not piece:
                raise EOFError("a compressed variable has no end")
            data += piece
        self._place += len(data)
        return bytes(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        goal = {io.SEEK_SET: offset, io.SEEK_CUR: self._place + offset, io.SEEK_END: 2**63}[whence]
        while self.read(min(goal - self._place, 16 * _PIECE)):
            check_array_size(self._path, self._place)
        return self._place

    def close(self) -> None:
        self._file.close()


@dataclass(frozen=True)
class _Dataset:
    """An `Array` in a file of version 7.3."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        with blaming_damage(self.path), h5py.File(self.path, "r") as file:
            for start in range(first, stop, length):
                yield file[self.name][:, start : min(start + length, stop)].T.astype(np.float64)

    def read_into(self, block: NDArray, lower: list[int]) -> None:
        part = [slice(first, first + n) for first, n in zip(lower, block.shape, strict=True)]
        with blaming_damage(self.path), h5py.File(self.path, "r") as file:
            dataset = file[self.name]
            block[...] = dataset[*part[: dataset.ndim][::-1]].T.reshape(block.shape)


def _datasets(path: Path) -> Iterator[tuple[str, _Dataset | None]]:
    """Yield each variable's name in lower case, and its array if it is one of real numbers."""
    with h5py.File(path, "r") as file:
        for name, item in file.items():
            is_real = isinstance(item, h5py.Dataset) and item.dtype.kind in "fiu"
            if is_real and math.prod(item.chunks or ()) * item.dtype.itemsize > _LARGEST_CHUNK:
                raise InputError(
                    f"{name} in {path} is compressed in chunks of over {_LARGEST_CHUNK >> 20} MiB, "
                    f"which is the limit. Save it again from MATLAB."
                )
            array = _Dataset(path, name, item.shape[::-1], item.dtype) if is_real else None
            yield name.lower(), array
