"""GSD files of the HOOMD schema, as HOOMD-blue, OVITO and `sohb-mpi export` write them.

A frame is a set of named arrays, called chunks. A chunk that a frame lacks is that of frame 0, or
else a default. The box is centred on the origin, and quaternions have the scalar first.
"""

import itertools
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.compression import open_bytes
from sohb_mpi.initial.files.conventions import sides_of
from sohb_mpi.initial.files.messages import blaming_damage, frame_number, last_frame_warning
from sohb_mpi.initial.files.stored_array import StoredArray
from sohb_mpi.optional import require
from sohb_mpi.storage.hdf5 import VERSION_ATTRIBUTE, check_version

_MAGIC = (0x65DF65DF65DF65DF).to_bytes(8, "little")
_FLOAT_TYPES = {9: "<f4", 10: "<f8"}
_DEFAULTS = {"position": [0.0, 0.0, 0.0], "orientation": [1.0, 0.0, 0.0, 0.0]}


def recognises(path: Path, start: bytes) -> bool:
    """Return whether a file that begins with these bytes is GSD."""
    return start.startswith(_MAGIC)


def open_file(path: Path, frame: int) -> AgentFile:
    """Return the reader of one frame of it."""
    pygsd = require("gsd.pygsd", "A GSD file")
    with blaming_damage(path), path.open("rb") as stream:
        return _GsdAgents(path, pygsd.GSDFile(stream), frame)


def _small_chunk(file: Any, frame: int, name: str, default: list) -> NDArray:
    frames = [number for number in (frame, 0) if file.chunk_exists(number, name)]
    return file.read_chunk(frames[0], name).ravel() if frames else np.array(default)


class _GsdAgents(AgentFile):
    def __init__(self, path: Path, file: Any, frame: int) -> None:
        if file.schema != "hoomd":
            raise InputError(f"{path} has the schema {file.schema!r}. Give one of HOOMD-blue's.")
        self.path, self.warnings = path, last_frame_warning(frame, file.nframes, path)
        frame = frame_number(frame, file.nframes, path)
        chunk = partial(_small_chunk, file, frame)
        if version := int(chunk(f"log/{VERSION_ATTRIBUTE}", [0])[0]):
            check_version(version, path)
            self._note_the_seed(chunk("log/seed", []))
        self.count = int(chunk("particles/N", [0])[0])

        box = chunk("configuration/box", [1.0, 1, 1, 0, 0, 0])
        x, y, z, xy, xz, yz = box.tolist()
        if chunk("configuration/dimensions", [3])[0] == 2:
            z = 0.0
        self._sides = np.array(sides_of([x, 0, 0, xy * y, y, 0, xz * z, yz * z, z], str(path)))
        # A side of 0.1 is stored in single precision as 0.10000000149, and is meant as 0.1.
        self.note_box([float(str(side)) for side in self._sides.astype(box.dtype)])
        self._highest = self._sides * (1 - np.finfo(box.dtype).eps)

        self._arrays = {name: self._locate(file, frame, name) for name in _DEFAULTS}
        if self._arrays["position"] is None and self.count > 1:
            raise InputError(f"Frame {frame} of {path} has no positions. Give one that has.")
        if self._arrays["orientation"] is None:
            self.warnings += (
                f"{path} stores no orientations, which in GSD means that every agent has the "
                f"quaternion 1 0 0 0 and heads along x.",
            )
        elif frame and not all(file.chunk_exists(frame, f"particles/{n}") for n in _DEFAULTS):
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

    def _locate(self, file: Any, frame: int, name: str) -> StoredArray | None:
        """Return where a chunk with a row for each agent lies, or None if it has its default."""
        for number in (frame, 0):
            # The library's public methods read a chunk whole, and a rank needs only its share.
            entry = file._find_chunk(number, f"particles/{name}")
            if entry is None or (number != frame and self.count != entry.N):
                continue
            shape, dtype = (entry.N, entry.M), np.dtype(_FLOAT_TYPES[entry.type])
            opener = partial(open_bytes, self.path)
            array = StoredArray(self.path, opener, entry.location, shape, dtype)
            if shape != (self.count, len(_DEFAULTS[name])) or array.end > self.path.stat().st_size:
                raise ValueError(f"{name} does not have a row for each of {self.count} particles")
            return array
        return None

    def _read_unchecked(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        readers = [
            array.read(first, stop, length) if array else itertools.repeat(_DEFAULTS[name])
            for name, array in self._arrays.items()
        ]
        for start, centred, orientation in zip(range(first, stop, length), *readers, strict=False):
            rows = np.empty((min(length, stop - start), 7))
            rows[:, :3], rows[:, 3:] = centred + self._sides / 2, orientation
            # The rounding of a side must not put an agent beyond a wall.
            is_inside = rows[:, :3] <= self._sides
            np.minimum(rows[:, :3], self._highest, out=rows[:, :3], where=is_inside)
            yield rows
