"""Checkpoints: the solver's whole state in a layout that knows nothing of ranks.

A file's name holds its step and the checksum of its bytes. So one rename makes both appear, and
a damaged file is found before HDF5 opens it. The file holds whatever arrays the solver gives, under
their own names, and a copy of the observables in the group `output`.

Once a script has changed a run, each name also has the count of those changes, and each file their
record. A checkpoint from before a change is never used again, since the change would be lost.

The name is step-STEP-CHECKSUM.h5, or after changes step-STEP.CHANGES-CHECKSUM.h5. The agents' state
is `position`, `orientation`, `image`, any `forecast` and each carried quantity, in the order of
their ids. A grid solver's is `cells`, as (nz, ny, nx, k). The attribute `position` holds a
`Position` as JSON, and `observables_columns` names the columns of `output/observables`.
"""

import functools
import hashlib
import json
import math
import re
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Block, own_share
from sohb_mpi.storage.blocks import draft_name, write_blocks
from sohb_mpi.storage.durable import flush_to_disk
from sohb_mpi.storage.hdf5 import (
    RUN_ATTRIBUTE,
    VERSION_ATTRIBUTE,
    check_version,
    fixed_string,
    h5py,
    text_attribute,
)
from sohb_mpi.storage.observables import Table

CHECKPOINTS = "checkpoints"

_NAME = re.compile(r"step-(\d+)(?:\.(\d+))?-([0-9a-f]{16})\.h5")
_CHUNK = 2**23  # bytes with one CRC
_KEPT = 2
_ROWS, _COLUMNS = "output/observables", "observables_columns"  # a dataset, and an attribute
_AFTER_CHANGES = "output/after_changes"  # JSON, four letters to a number, as it can be long


@dataclass(frozen=True)
class Position:
    """How far a run had come, and how much it had written."""

    time: float
    steps: int
    scalars: dict[str, float]  # the part of the solver's state that is not an array
    frames: int  # written so far, whether or not they still exist
    observables_bytes: int
    case: str  # as TOML


@dataclass(frozen=True)
class Checkpoint:
    """A whole checkpoint file. Its arrays stay on disk until they are read."""

    path: Path
    position: Position
    run: str | None = None  # the id of the run that wrote it; None up to release 0.2

    def read(self, name: str, lower: tuple[int, ...], shape: tuple[int, ...]) -> NDArray:
        """Return part of an array, given its corner and shape along the leading axes."""
        with h5py.File(self.path, "r") as file:
            return file[name][tuple(slice(a, a + n) for a, n in zip(lower, shape, strict=True))]

    def observables(self) -> Table | None:
        """Return the rows that the run had written, or None if the file is too old to hold them."""
        with h5py.File(self.path, "r") as file:
            columns = text_attribute(file, _COLUMNS)
            return Table(tuple(columns.split(",")), file[_ROWS][()]) if columns else None

    def after_changes(self) -> dict[str, Any]:
        """Return the entries of run.json that changes in mid-run have set, if there were any."""
        with h5py.File(self.path, "r") as file:
            if _AFTER_CHANGES not in file:
                return {}
            return json.loads(file[_AFTER_CHANGES][()].astype("<u4").tobytes())


@dataclass(frozen=True)
class HeldState(Checkpoint):
    """A checkpoint in memory. Each rank has its own blocks, and can read only those."""

    blocks: Mapping[str, Block] = field(default_factory=dict)

    @classmethod
    def of(
        cls, moment: tuple[float, int], blocks: Mapping[str, Block], scalars: dict[str, float]
    ) -> "HeldState":
        """Return a copy of a solver's state at this (time, step)."""
        copies = {name: block._replace(data=block.data.copy()) for name, block in blocks.items()}
        return cls(Path(), Position(*moment, scalars, 0, 0, ""), None, copies)

    def read(self, name: str, lower: tuple[int, ...], shape: tuple[int, ...]) -> NDArray:
        data, offset, _ = self.blocks[name]
        corner = np.subtract(lower, offset).tolist()
        part = data[tuple(slice(a, a + n) for a, n in zip(corner, shape, strict=True))]
        assert part.shape[: len(shape)] == tuple(shape), "another rank holds a part of this"
        return part


def changes_before(path: Path) -> int:
    """Return how many changes a run had been given when it wrote this checkpoint."""
    name = _NAME.fullmatch(path.name)
    return int(name[2] or 0) if name else 0


def stored_checkpoints(folder: Path) -> list[Path]:
    """Return the checkpoint files in a run's folder, oldest first, whole or not."""
    names = (_NAME.fullmatch(path.name) for path in (folder / CHECKPOINTS).glob("step-*"))
    ordered = sorted((int(name[2] or 0), int(name[1]), name[0]) for name in names if name)
    return [folder / CHECKPOINTS / name for *_, name in ordered]


def unnamed_checkpoints(folder: Path) -> list[Path]:
    """Return the checkpoints that were begun and not finished."""
    return list((folder / CHECKPOINTS).glob("next*.h5.tmp"))


def write_checkpoint(
    comm: Communicator,
    folder: Path,
    state: Mapping[str, Block],
    position: Position,
    table: Table,
    run: str,
    after_changes: Mapping[str, Any],
) -> None:
    """Add a checkpoint, and only then drop all but the one before it. The root gives `table`.

    `after_changes` has the entries of run.json that follow from changes in mid-run, or none.
    """
    changes = len(after_changes.get("changes", ()))
    if changes:
        text = json.dumps(after_changes).encode() * comm.is_root
        words = np.frombuffer(text + b" " * (-len(text) % 4), "<u4").astype(float)
        state = {**state, _AFTER_CHANGES: Block(words, (0,), (comm.broadcast(len(words)),))}
    columns, rows = comm.broadcast((table.columns, len(table.rows)))
    unnamed = draft_name(comm, folder / CHECKPOINTS / "next")
    labels = {"position": json.dumps(asdict(position)), RUN_ATTRIBUTE: run}
    if rows:
        share = table.rows if comm.is_root else np.empty((0, len(columns)))
        state, labels[_COLUMNS] = {**state, _ROWS: Block(share, (0,), (rows,))}, ",".join(columns)
    write_blocks(comm, unnamed, state, {name: fixed_string(text) for name, text in labels.items()})
    checksum = _checksum(comm, unnamed)
    if comm.is_root:
        flush_to_disk(unnamed)
        moment = f"{position.steps:010d}" + f".{changes:06d}" * bool(changes)
        path = unnamed.replace(unnamed.with_name(f"step-{moment}-{checksum}.h5"))
        flush_to_disk(path.parent)
        others = [other for other in stored_checkpoints(folder) if other != path]
        for old in others:
            if old in others[: 1 - _KEPT] or changes_before(old) < changes:
                old.unlink()


def whole_checkpoints(comm: Communicator, folder: Path) -> Iterator[Checkpoint | Path]:
    """Yield a run's checkpoints, newest first. For one that is damaged, yield only its path.

    Those from before the run's last change are left out.
    """
    paths = comm.on_root(lambda: stored_checkpoints(folder))
    for path in (p for p in reversed(paths) if changes_before(p) == changes_before(paths[-1])):
        if not is_damaged(comm, path):
            yield comm.on_root(functools.partial(_open, path))
        else:
            yield path


def is_damaged(comm: Communicator, path: Path) -> bool:
    """Return whether a file has a checkpoint's name, but not the checksum that the name gives."""
    name = _NAME.fullmatch(path.name)
    return name is not None and name[3] != _checksum(comm, path)


def _open(path: Path) -> Checkpoint:
    with h5py.File(path, "r") as file:
        check_version(file.attrs[VERSION_ATTRIBUTE], path)
        position = Position(**json.loads(file.attrs["position"]))
        return Checkpoint(path, position, text_attribute(file, RUN_ATTRIBUTE))


def _checksum(comm: Communicator, path: Path) -> str:
    """Return a SHA-256 over the CRC-32 of each chunk. The ranks share the reading."""
    size = comm.on_root(lambda: path.stat().st_size)
    crcs = np.zeros(math.ceil(size / _CHUNK), np.int64)
    first, stop = own_share(len(crcs), comm)
    if first < stop:
        with path.open("rb") as file:
            file.seek(first * _CHUNK)
            crcs[first:stop] = [zlib.crc32(file.read(_CHUNK)) for _ in range(first, stop)]
    return hashlib.sha256(np.append(comm.sum(crcs), size).astype("<i8").tobytes()).hexdigest()[:16]
