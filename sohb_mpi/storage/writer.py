"""Everything that a run writes, as it goes.

Each change leaves a folder that opens and resumes, wherever a kill interrupts it.
"""

import contextlib
import operator
import os
import time
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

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
    PARTICLES,
    Series,
    append_frame,
    frame_name,
    names_in,
    read_series,
    stored_frames,
)
from sohb_mpi.storage.h5md import write_h5md
from sohb_mpi.storage.hdf5 import CASE_ATTRIBUTE, RUN_ATTRIBUTE, fixed_string
from sohb_mpi.storage.lock import FolderLock, mark_as_starting
from sohb_mpi.storage.vtkhdf import write_vtkhdf

# Rewriting the indexes takes longer with every frame, so it may use only this share of the time.
_INDEX_TIME_SHARE = 0.05


class RunWriter:
    """All ranks call every method. The root holds `lock`, and writes all but the large arrays."""

    def __init__(
        self, comm: Communicator, folder: Path, lock: FolderLock, case: Case, record: dict[str, Any]
    ) -> None:
        self._comm, self._folder, self._lock, self._case = comm, folder, lock, case
        self._record = record | comm.broadcast({"run": uuid.uuid4().hex, "job": uuid.uuid4().hex})
        self._series = Series([], [], {})
        self._observables_bytes = self._frames_on_disk = 0
        self._next_index_time, self._columns = 0.0, ""

    def start(self) -> None:
        """Remove any earlier run, and begin."""
        if self._comm.is_root:
            mark_as_starting(self._folder, True)
            for path in names.run_files(self._folder):
                path.unlink()
            self._describe_run()
            mark_as_starting(self._folder, False)
        self._comm.barrier()

    def go_back_to(self, checkpoint: Checkpoint) -> tuple[float, float]:
        """Remove what was written after a checkpoint, which the run will write again.

        Returns the times of the last row and the last frame that remain.
        """
        position, folder = checkpoint.position, self._folder
        self._series = self._comm.on_root(lambda: read_series(folder, position.frames))
        stored = self._comm.on_root(lambda: names.read_record(folder) or {})
        self._record |= {key: stored[key] for key in ("run", "warnings") if key in stored}
        self._observables_bytes, self._frames_on_disk = position.observables_bytes, position.frames
        if self._comm.is_root:
            later = [
                path for path in stored_checkpoints(folder) if path.name > checkpoint.path.name
            ]
            for path in names.unfinished_files(folder) + later:
                path.unlink()
            self._describe_run()
            self.write_indexes()
            for path in reversed(stored_frames(folder)):
                if int(path.stem) >= position.frames:
                    path.unlink()
            os.truncate(folder / names.OBSERVABLES, position.observables_bytes)
        table = folder / names.OBSERVABLES
        ends = operator.itemgetter(0, -1)
        self._columns, last_row = self._comm.on_root(lambda: ends(table.read_text("utf-8").split()))
        return float(last_row.partition(",")[0]), self._series.times[-1]

    def pause(self) -> None:
        self._lock.close()
        self._comm.barrier()  # so that any rank may read the folder at once

    def proceed(self) -> None:
        """After a pause, make sure that the folder is still this job's."""

        def reclaim() -> None:
            if (names.read_record(self._folder) or {}).get("job") != self._record["job"]:
                raise InputError(
                    f"The run in {self._folder} was removed or taken over. Resume it anew."
                )
            self._lock.acquire(self._folder)

        self._comm.on_root(reclaim)
        self.update_record(status="running")

    def log(self, line: str) -> None:
        self._append(names.LOG, f"{line}\n")

    def update_record(self, **entries: Any) -> None:
        self._record |= entries
        if self._comm.is_root:
            names.write_record(self._folder, self._record)

    def note_warning(self, message: str) -> None:
        self.update_record(warnings=[*self._record.get("warnings", []), message])

    def write_observables(self, row: Mapping[str, float]) -> None:
        self._columns = self._columns or ",".join(row)
        if self._columns != ",".join(row):
            raise InputError(
                f"The observables have the columns {self._columns}, and cannot change to "
                f"{','.join(row)}. Let python.observer always return the same names."
            )
        header = "" if self._observables_bytes else f"{self._columns}\n"
        text = header + ",".join(repr(float(value)) for value in row.values()) + "\n"
        self._append(names.OBSERVABLES, text)
        self._observables_bytes += len(text.encode())

    def write_frame(
        self, moment: tuple[float, int], particles: Mapping[str, Block], fields: Mapping[str, Block]
    ) -> None:
        texts = {RUN_ATTRIBUTE: self._record["run"], CASE_ATTRIBUTE: to_toml(self._case)}
        labels = {name: fixed_string(text) for name, text in texts.items()}
        append_frame(self._comm, self._folder, self._series, moment, particles, fields, labels)
        if time.monotonic() >= self._next_index_time:
            self.write_indexes()

    def write_checkpoint(
        self, moment: tuple[float, int], state: Mapping[str, Block], scalars: dict[str, float]
    ) -> None:
        frames = len(self._series.times)
        if self._comm.is_root:  # a checkpoint vouches for what came before it
            recent = map(frame_name, range(self._frames_on_disk, frames))
            for name in (*recent, FRAMES, names.OBSERVABLES):
                flush_to_disk(self._folder / name)
        self._frames_on_disk = frames
        position = Position(*moment, scalars, frames, self._observables_bytes, to_toml(self._case))
        write_checkpoint(self._comm, self._folder, state, position, self._record["run"])

    def write_indexes(self) -> None:
        if not (self._comm.is_root and self._series.times):
            return
        start = time.monotonic()
        write_vtkhdf(self._folder / names.VTKHDF, self._case, self._series, self._record["run"])
        if names_in(self._series, PARTICLES):
            write_h5md(self._folder / names.H5MD, self._case, self._series, self._record["run"])
        self._next_index_time = start + (time.monotonic() - start) / _INDEX_TIME_SHARE

    def record_failure(self, reason: str) -> None:
        """From any one rank, and without raising: the disk may be what failed."""
        with contextlib.suppress(OSError):
            for path in names.unfinished_files(self._folder):
                path.unlink()
            names.write_record(self._folder, self._record | {"status": "failed", "reason": reason})
            self.log(f"error: {reason}")
        self._lock.close()

    def _describe_run(self) -> None:
        replace_text(self._folder / names.CASE, to_toml(self._case))
        self.update_record()

    def _append(self, name: str, text: str) -> None:
        if self._comm.is_root:
            path = self._folder / name
            with path.open("a", encoding="utf-8", errors="backslashreplace", newline="") as file:
                file.write(text)
