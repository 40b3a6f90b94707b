"""Checkpoints: the solver's whole state in a layout that knows nothing of ranks.

A file's name holds its step and the checksum of its bytes. So one rename makes both appear, and
a damaged file is found before HDF5 opens it.
"""

import functools
import hashlib
import json
import math
import re
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Block, own_share
from sohb_mpi.storage.blocks import write_blocks
from sohb_mpi.storage.durable import flush_to_disk
from sohb_mpi.storage.hdf5 import (
    RUN_ATTRIBUTE,
    VERSION_ATTRIBUTE,
    check_version,
    fixed_string,
    h5py,
)

CHECKPOINTS = "checkpoints"
UNNAMED = f"{CHECKPOINTS}/next.h5.tmp"

_NAME = re.compile(r"step-(\d+)-([0-9a-f]{16})\.h5")
_CHUNK = 2**23  # bytes with one CRC
_KEPT = 2


@dataclass(frozen=True)
class Position:
    """How far a run had come, and how much it had written."""

    time: float
    steps: int
    scalars: dict[str, float]  # the part of the solver's state that is not an array
    frames: int
    observables_bytes: int
    case: str  # as TOML


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    position: Position

    def read(self, name: str, lower: tuple[int, ...], shape: tuple[int, ...]) -> NDArray:
        """Part of an array, by its corner and shape along the leading axes."""
        with h5py.File(self.path, "r") as file:
            return file[name][tuple(slice(a, a + n) for a, n in zip(lower, shape, strict=True))]


def stored_checkpoints(folder: Path) -> list[Path]:
    """Oldest first."""
    names = (_NAME.fullmatch(path.name) for path in (folder / CHECKPOINTS).glob("step-*"))
    ordered = sorted((int(name[1]), name[0]) for name in names if name)
    return [folder / CHECKPOINTS / name for _, name in ordered]


def write_checkpoint(
    comm: Communicator, folder: Path, state: Mapping[str, Block], position: Position, run: str
) -> None:
    """Add a checkpoint, and only then drop all but the one before it."""
    unnamed = folder / UNNAMED
    labels = {"position": json.dumps(asdict(position)), RUN_ATTRIBUTE: run}
    write_blocks(comm, unnamed, state, {name: fixed_string(text) for name, text in labels.items()})
    checksum = _checksum(comm, unnamed)
    if comm.is_root:
        flush_to_disk(unnamed)
        path = unnamed.replace(unnamed.with_name(f"step-{position.steps:010d}-{checksum}.h5"))
        flush_to_disk(path.parent)
        others = [other for other in stored_checkpoints(folder) if other != path]
        for old in others[: 1 - _KEPT]:
            old.unlink()


def whole_checkpoints(comm: Communicator, folder: Path) -> Iterator[Checkpoint | Path]:
    """Newest first; for one that is damaged, only its path."""
    for path in reversed(comm.on_root(lambda: stored_checkpoints(folder))):
        if path.stem.endswith(_checksum(comm, path)):
            yield comm.on_root(functools.partial(_open, path))
        else:
            yield path


def _open(path: Path) -> Checkpoint:
    with h5py.File(path, "r") as file:
        check_version(file.attrs[VERSION_ATTRIBUTE], path)
        return Checkpoint(path, Position(**json.loads(file.attrs["position"])))


def _checksum(comm: Communicator, path: Path) -> str:
    """SHA-256 over the CRC-32 of each chunk, which the ranks read between them."""
    size = comm.on_root(lambda: path.stat().st_size)
    crcs = np.zeros(math.ceil(size / _CHUNK), np.int64)
    first, stop = own_share(len(crcs), comm)
    if first < stop:
        with path.open("rb") as file:
            file.seek(first * _CHUNK)
            crcs[first:stop] = [zlib.crc32(file.read(_CHUNK)) for _ in range(first, stop)]
    return hashlib.sha256(np.append(comm.sum(crcs), size).astype("<i8").tobytes()).hexdigest()[:16]
