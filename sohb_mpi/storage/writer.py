"""Everything that a run writes, as it goes."""

import contextlib
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import to_toml
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Block
from sohb_mpi.storage import folder as names
from sohb_mpi.storage.frames import PARTICLES, Series, append_frame, names_in
from sohb_mpi.storage.h5md import write_h5md
from sohb_mpi.storage.vtkhdf import write_vtkhdf

# Rewriting the indexes takes longer with every frame, so it may use only this share of the time.
_INDEX_TIME_SHARE = 0.05


class RunWriter:
    """All ranks call every method. Only frames are written by more than the root."""

    def __init__(self, comm: Communicator, folder: Path, case: Case, record: dict[str, Any]):
        self._comm, self._case, self._record = comm, case, record
        self._folder = folder
        self._series = Series([], [], {})
        self._has_header = False
        self._next_index_time = 0.0
        self.update_record()
        self._append(names.CASE, to_toml(case))

    def log(self, line: str) -> None:
        self._append(names.LOG, f"{line}\n")

    def update_record(self, **entries: Any) -> None:
        self._record |= entries
        if self._comm.is_root:
            names.write_record(self._folder, self._record)

    def write_observables(self, row: Mapping[str, float]) -> None:
        header = "" if self._has_header else ",".join(row) + "\n"
        self._append(
            names.OBSERVABLES, header + ",".join(repr(float(v)) for v in row.values()) + "\n"
        )
        self._has_header = True

    def write_frame(
        self, moment: tuple[float, int], particles: Mapping[str, Block], fields: Mapping[str, Block]
    ) -> None:
        append_frame(self._comm, self._folder, self._series, moment, particles, fields)
        if time.monotonic() >= self._next_index_time:
            self.write_indexes()

    def write_indexes(self) -> None:
        if not (self._comm.is_root and self._series.times):
            return
        start = time.monotonic()
        write_vtkhdf(self._folder / names.VTKHDF, self._case, self._series)
        if names_in(self._series, PARTICLES):
            write_h5md(self._folder / names.H5MD, self._case, self._series)
        self._next_index_time = start + (time.monotonic() - start) / _INDEX_TIME_SHARE

    def record_failure(self, reason: str) -> None:
        """From any one rank, and without raising: the disk may be what failed."""
        with contextlib.suppress(OSError):
            names.write_record(self._folder, self._record | {"status": "failed", "reason": reason})
            self.log(f"error: {reason}")
            self.write_indexes()

    def _append(self, name: str, text: str) -> None:
        if self._comm.is_root:
            path = self._folder / name
            with path.open("a", encoding="utf-8", errors="backslashreplace", newline="") as file:
                file.write(text)
