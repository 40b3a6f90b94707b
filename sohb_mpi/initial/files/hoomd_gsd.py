"""GSD files of the HOOMD schema, as HOOMD-blue, OVITO and `sohb-mpi export` write them.

A frame is a set of named arrays, called chunks. A chunk that a frame lacks is that of frame 0, or
else a default. The box is centred on the origin, and quaternions have the scalar first. The gsd
library reads a chunk only whole, so the file's index of chunks is read here, by its specification.

A carried quantity is the chunk log/particles/NAME or particles/NAME. The species are
particles/typeid, unless the log has `species`.
"""

import itertools
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.compression import open_bytes
from sohb_mpi.initial.files.conventions import Columns, sides_of
from sohb_mpi.initial.files.messages import blaming_damage, frame_number
from sohb_mpi.initial.files.names import Source, Widths
from sohb_mpi.initial.files.stored_array import StoredArray
from sohb_mpi.model.terms.term import SPECIES
from sohb_mpi.storage.hdf5 import VERSION_ATTRIBUTE, check_version

# The place and length of the index and of the list of names, the major version, and the schema.
_HEADER = struct.Struct("<8x4Q6xH64x64s")
_ENTRY = struct.Struct("<QQqIHBx")  # a chunk's frame, rows, place, columns, name and type
_TYPES = dict(enumerate(["u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f4", "f8"], 1))
_MOST_EMPTY_FRAMES = 10**6
_DEFAULTS = {"particles/position": [0.0, 0.0, 0.0], "particles/orientation": [1.0, 0.0, 0.0, 0.0]}


def open_file(path: Path, frame: int, carried: Widths) -> AgentFile:
    """Return the reader of one frame of it."""
    with blaming_damage(path):
        return _GsdAgents(path, frame, carried)


def chunks_by_frame(path: Path, only: int | None = None) -> list[dict[str, StoredArray]]:
    """Return each frame's chunks of numbers by name. With `only`, just those of it and frame 0."""
    with path.open("rb") as file:
        index, entries, names_at, slots, version, schema = _HEADER.unpack(file.read(_HEADER.size))
        if version > 2 or not schema.startswith(b"hoomd\0"):
            raise InputError(f"{path} is not GSD 1 or 2 in HOOMD-blue's schema. Give one that is.")
        file.seek(names_at)
        names = [name.decode() for name in file.read(64 * slots).split(b"\0") if name]
        file.seek(index)
        listed = (_ENTRY.unpack(file.read(_ENTRY.size)) for _ in range(entries))
        used = list(itertools.takewhile(lambda entry: entry[2], listed))  # a place of 0 ends it
    frames, opener = used[-1][0] + 1 if used else 0, partial(open_bytes, path)
    if frames > len(used) + _MOST_EMPTY_FRAMES:
        raise ValueError("its index has far more frames than chunks")
    wanted = range(frames) if only is None else (0, frame_number(only, frames, path))
    chunks: list[dict[str, StoredArray]] = [{} for _ in range(frames)]
    for number, rows, place, width, name, kind in used:
        if number in wanted and kind in _TYPES:
            array = StoredArray(path, (rows, width), opener, place, np.dtype(f"<{_TYPES[kind]}"))
            chunks[number][names[name]] = array
    return chunks


def whole(array: StoredArray) -> NDArray:
    """Return all numbers of a chunk in one row, in the type that they are stored in."""
    with array.path.open("rb") as file:
        file.seek(array.offset)
        return np.frombuffer(file.read(array.end - array.offset), array.dtype)


def sides_of_box(box: NDArray, dimension: int, path: Path) -> NDArray:
    """Return the three sides in a chunk configuration/box. That along z is 0 in a plane."""
    x, y, z, xy, xz, yz = box.tolist()
    z = 0.0 if dimension == 2 else z
    return np.array(sides_of([x, 0, 0, xy * y, y, 0, xz * z, yz * z, z], str(path)))


class _GsdAgents(AgentFile):
    def __init__(self, path: Path, frame: int, carried: Widths) -> None:
        by_frame = chunks_by_frame(path, frame)
        first, own, frames = by_frame[0], by_frame[frame], len(by_frame)

        def chunk(name: str, default: list) -> NDArray:
            array = own.get(name, first.get(name))
            return np.array(default) if array is None else whole(array)

        self.path, self.count = path, int(chunk("particles/N", [0])[0])
        self.note_frame(frame, frames, f"step = {chunk('configuration/step', [0])[0]}")
        if version := int(chunk(f"log/{VERSION_ATTRIBUTE}", [0])[0]):
            check_version(version, path)
            self._note_the_seed(chunk("log/seed", []))

        box = chunk("configuration/box", [1.0, 1, 1, 0, 0, 0])
        self._sides = sides_of_box(box, chunk("configuration/dimensions", [3])[0], path)
        # A side of 0.1 is stored in single precision as 0.10000000149, and is meant as 0.1.
        self.note_box([float(str(side)) for side in self._sides.astype(box.dtype)])
        self._highest = self._sides * (1 - np.finfo(box.dtype).eps)

        inherited = {name: array for name, array in first.items() if array.shape[0] == self.count}
        chunks = inherited | own
        self._arrays = [chunks.get(name) for name in _DEFAULTS]
        position, orientation = (Source(name, range(len(row))) for name, row in _DEFAULTS.items())
        self.columns = Columns(position, orientation, origin=(-self._sides / 2).tolist())
        for name, width in carried.items():
            keys = [f"log/particles/{name}", f"particles/{'typeid' if name == SPECIES else name}"]
            for key in [key for key in keys if key in chunks][:1]:
                source = Source(key, range(chunks[key].shape[1]))
                self.columns = self.columns.carrying(name, width, source, str(path))
                self._arrays.append(chunks[key])
        sources = (position, orientation, *self.columns.carried.values())
        for array, source in zip(self._arrays, sources, strict=True):
            shape = (self.count, len(source.columns))
            if array and (array.shape != shape or array.end > path.stat().st_size):
                raise ValueError(f"a chunk does not have a row for each of {self.count} particles")
        frame %= frames
        if self._arrays[0] is None and self.count > 1:
            raise InputError(f"Frame {frame} of {path} has no positions. Give one that has.")
        if self._arrays[1] is None:
            self.warnings += (
                f"{path} stores no orientations, which in GSD means that every agent has the "
                f"quaternion 1 0 0 0 and heads along x.",
            )
        elif frame and not _DEFAULTS.keys() <= own.keys():
            self.warnings += (
                f"Frame {frame} of {path} lacks positions or orientations, which in GSD means "
                f"those of frame 0. If they did change, have HOOMD-blue write them as dynamic.",
            )

    def _note_the_seed(self, logged: NDArray) -> None:
        """Exports of release 0.2 and before do not have it."""
        if logged.size:
            self.seed = int(logged[0])
        else:
            self.warnings += (
                f"{self.path} does not say which seed its run had. Check that seed is another, "
                f"or each agent gets the noise that it had there once more.",
            )

    def _read_unchecked(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        readers = [
            array.read(first, stop, length) if array else itertools.repeat(default)
            for array, default in itertools.zip_longest(self._arrays, _DEFAULTS.values())
        ]
        starts = range(first, stop, length)
        for start, centred, orientation, *carried in zip(starts, *readers, strict=False):
            rows = np.hstack([np.empty((min(length, stop - start), 7)), *carried])
            rows[:, :3], rows[:, 3:7] = centred + self._sides / 2, orientation
            # The rounding of a side must not put an agent beyond a wall.
            is_inside = rows[:, :3] <= self._sides
            np.minimum(rows[:, :3], self._highest, out=rows[:, :3], where=is_inside)
            yield rows
