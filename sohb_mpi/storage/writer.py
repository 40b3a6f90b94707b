"""Everything that a run writes, as it goes.

Each change leaves a folder that opens and resumes, wherever a kill interrupts it.
"""

import contextlib
import math
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import to_toml
from sohb_mpi.errors import InputError
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Block
from sohb_mpi.storage import folder as names
from sohb_mpi.storage.checkpoints import Checkpoint, Position, stored_checkpoints, write_checkpoint
from sohb_mpi.storage.durable import flush_to_disk, replace_text
from sohb_mpi.storage.frames import (
    FRAMES,
    Distribution,
    FrameEntry,
    frame_name,
    stored_frames,
    write_frame,
)
from sohb_mpi.storage.lock import FolderLock, is_starting, mark_as_starting
from sohb_mpi.storage.observables import Table, TableWriter, changed_columns
from sohb_mpi.storage.products import set_products_aside
from sohb_mpi.storage.run_folder import RunFolder

# Rewriting the indexes takes longer with every frame, so it may use only this share of the time.
_INDEX_TIME_SHARE = 0.05


class Kept(NamedTuple):
    """The output that a resumed run keeps. Only the root needs to know `frames` and `table`."""

    next_frame: int  # the number of the first frame that the run will write
    frames: list[FrameEntry]
    table: Table
    full_until: float = 0.0  # the frames that will be written again held agents or f until then


class MemoryWriter:
    """Takes the place of a `RunWriter` in a run that has no folder. It keeps the observables."""

    def __init__(self) -> None:
        self._rows: list[Mapping[str, float]] = []

    def update_record(self, **entries: Any) -> None:
        """Do nothing, since there is no run.json."""

    def write_observables(self, *rows: Mapping[str, float]) -> None:
        """Keep these rows, which must have the columns of the first."""
        self._rows += rows
        for row in (row for row in rows if row.keys() != self._rows[0].keys()):
            raise changed_columns(tuple(self._rows[0]), tuple(row))

    def columns(self) -> dict[str, NDArray]:
        """Return each column of the observables so far, under its name."""
        return {name: np.array([row[name] for row in self._rows]) for name in self._rows[0]}


class RunWriter:
    """One job's hold on a run's folder. All ranks call every method.

    The root has `lock`, writes all but the large arrays, and calls `warn` if it mends a file.
    `record` is the beginning of run.json. Unless it has the id "run", the run gets a new one.
    """

    def __init__(
        self,
        comm: Communicator,
        folder: Path,
        lock: FolderLock,
        case: Case,
        record: dict[str, Any],
        warn: Callable[[str], None],
    ) -> None:
        self._comm, self._folder, self._lock, self._case = comm, RunFolder(folder), lock, case
        self._record = comm.broadcast({"run": uuid.uuid4().hex, "job": uuid.uuid4().hex}) | record
        self._table = TableWriter(folder / names.OBSERVABLES, warn)
        self._frames: list[FrameEntry] = []  # on the root
        self._next_frame = self._frames_on_disk = 0
        self._next_index_time = 0.0
        #: Whether a frame was written after the indexes. Only the root's answer counts.
        self.has_unindexed_frames = False

    def start(self) -> Path | None:
        """Remove any earlier run, and begin. Return where its products went, if it had any."""

        def clear(folder: Path) -> Path | None:
            had_run = is_starting(folder) or names.read_record(folder)
            shelf = set_products_aside(folder) if had_run else None
            mark_as_starting(folder, True)
            for path in self._folder.files():
                path.unlink()
            self._describe_run()
            mark_as_starting(folder, False)
            return shelf

        return self._comm.on_root(lambda: clear(self._folder.path))

    def go_back_to(self, checkpoint: Checkpoint, kept: Kept) -> tuple[float, float]:
        """Remove what was written after a checkpoint, which the run will write again.

        Return the times of the last row and the last frame that remain, or NaN where none does.
        """
        folder, self._frames = self._folder.path, list(kept.frames)
        self._next_frame = self._frames_on_disk = kept.next_frame
        if self._comm.is_root:
            later = [p for p in stored_checkpoints(folder) if p.name > checkpoint.path.name]
            for path in self._folder.unfinished_files() + later:
                path.unlink()
            self._describe_run()
            self.write_indexes()
            for path in reversed(stored_frames(folder)):
                if int(path.stem) >= kept.next_frame:
                    path.unlink()
            self._table.go_back_to(kept.table)
        times = kept.table.times.tolist(), [frame.time for frame in kept.frames]
        last_row, last_frame = (max(some, default=math.nan) for some in times)
        return self._comm.broadcast((last_row, last_frame))

    def pause(self) -> None:
        """Let go of the folder, which any rank may then read at once."""
        if self._comm.is_root:
            self._lock.close()
        self._comm.barrier()

    def proceed(self) -> None:
        """Take the folder again after a pause, or raise `InputError` if it is not this job's."""

        def reclaim(folder: Path) -> None:
            if (names.read_record(folder) or {}).get("job") != self._record["job"]:
                raise InputError(f"The run in {folder} was removed or taken over. Resume it anew.")
            self._lock.acquire(folder)

        self._comm.on_root(lambda: reclaim(self._folder.path))
        self.update_record(status="running")

    def log(self, line: str) -> None:
        """Add a line to run.log."""
        if self._comm.is_root:
            path = self._folder.path / names.LOG
            with path.open("a", encoding="utf-8", errors="backslashreplace", newline="") as file:
                file.write(f"{line}\n")

    def update_record(self, **entries: Any) -> None:
        """Set some entries of run.json."""
        self._record |= entries
        if self._comm.is_root:
            names.write_record(self._folder.path, self._record)

    def note_warning(self, message: str) -> None:
        """Add a warning to run.json, unless it is there. The root may call this alone."""
        if message not in (warnings := self._record.get("warnings", [])):
            self.update_record(warnings=[*warnings, message])

    def write_observables(self, *rows: Mapping[str, float]) -> None:
        """Add rows to observables.csv."""
        with self._comm.together():
            if self._comm.is_root and rows:
                self._table.append(*rows)

    def last_row(self) -> dict[str, float]:
        """Return the latest row of the observables, by column."""
        return self._comm.broadcast(self._table.table.last_row())

    def write_frame(
        self,
        moment: tuple[float, int],
        particles: Mapping[str, Block],
        fields: Mapping[str, Block],
        distribution: Distribution | None = None,
    ) -> None:
        """Write the solver's arrays at this (time, step) as the next frame."""
        heading = FrameEntry(self._next_frame, float(moment[0]), moment[1], self._record["run"], {})
        folder, case = self._folder.path, to_toml(self._case)
        self._comm.on_root(self._folder.make_subfolders)
        entry = write_frame(self._comm, folder, heading, case, particles, fields, distribution)
        self._next_frame, self.has_unindexed_frames = self._next_frame + 1, True
        if self._comm.is_root:
            self._frames.append(entry)
        if time.monotonic() >= self._next_index_time:
            self.write_indexes()

    def write_checkpoint(
        self, moment: tuple[float, int], state: Mapping[str, Block], scalars: dict[str, float]
    ) -> None:
        """Write the solver's state at this (time, step), with the observables so far."""
        folder = self._folder.path

        def secure_output() -> int:  # a checkpoint vouches for what came before it
            self._folder.make_subfolders()
            self._table.mend()
            recent = map(frame_name, range(self._frames_on_disk, self._next_frame))
            for name in (*recent, FRAMES, names.OBSERVABLES):
                with contextlib.suppress(FileNotFoundError):  # the user has moved it away
                    flush_to_disk(folder / name)
            return self._table.size

        size, self._frames_on_disk = self._comm.on_root(secure_output), self._next_frame
        position = Position(*moment, scalars, self._next_frame, size, to_toml(self._case))
        table, run = self._table.table, self._record["run"]
        changed = ("changes", "terms") if self._record.get("changes") else ()
        after_changes = {name: self._record[name] for name in changed}
        write_checkpoint(self._comm, folder, state, position, table, run, after_changes)

    @contextlib.contextmanager
    def revising(self, case: Case, **entries: Any) -> Iterator[None]:
        """Take another case and entries of run.json. Their files follow at the end of the block.

        A checkpoint within the block has them already, and it decides if a kill comes in between.
        """
        self._case, self._record = case, self._record | entries
        yield
        if self._comm.is_root:
            self._describe_run()

    def write_indexes(self) -> None:
        """Bring the indexes up to date with the frames that exist. The root may call this alone."""
        self.has_unindexed_frames = False
        if self._comm.is_root:
            start = time.monotonic()
            self._folder.write_indexes(self._case, self._frames, self._record["run"])
            self._next_index_time = start + (time.monotonic() - start) / _INDEX_TIME_SHARE

    def record_failure(self, reason: str) -> None:
        """Note a failure, from any one rank and without raising: the disk may be what failed."""
        with contextlib.suppress(OSError):
            for path in self._folder.unfinished_files():
                path.unlink()
            failed = self._record | {"status": "failed", "reason": reason}
            names.write_record(self._folder.path, failed)
            self.log(f"error: {reason}")
        self._lock.close()

    def _describe_run(self) -> None:
        replace_text(self._folder.path / names.CASE, to_toml(self._case))
        self.update_record()
