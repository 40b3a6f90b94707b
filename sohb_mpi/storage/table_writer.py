"""Appending to observables.csv, whatever users have done to the file in the meantime.

The rows are also kept in memory, from where each checkpoint copies them. So the file can always be
written again, bit for bit.
"""

import re
import shutil
from array import array
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from sohb_mpi.errors import InputError
from sohb_mpi.storage.durable import flush_to_disk, replace_bytes, unused_name
from sohb_mpi.storage.observables import Table, line_of

# Rows of a run's own, of which the last may be half written, or zeroed by a node's crash.
_OWN_ROWS = re.compile(rb"[-+.,\deinfa\n]*\0*")


class TableWriter:
    """One process's hold on the table at `path`. It calls `warn` when it has to mend the file."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self._path, self._warn = path, warn
        self.size = 0  # of the file, in bytes
        self._hold(Table())

    @property
    def table(self) -> Table:
        """All rows so far."""
        rows = np.array(self._values).reshape(-1, len(self._columns) or 1)
        return Table(self._columns, rows)

    def go_back_to(self, table: Table) -> None:
        """Make the file hold just these rows, and go on after them."""
        self._hold(table)
        self._restore()

    def append(self, row: Mapping[str, float]) -> None:
        """Add a row, whose names must be those of the rows that this job wrote before."""
        if tuple(row) != self._columns:
            self._change_columns(tuple(row))
        self.mend()
        line = line_of(row.values())
        with self._path.open("ab") as file:
            file.write(line)
        self._values.extend(row.values())
        self.size, self._has_appended = self.size + len(line), True

    def mend(self) -> None:
        """Write the file again if it was deleted, or saved in another form."""
        try:
            with self._path.open("rb") as file:
                is_own = file.read(len(self._header)) == self._header
                is_own &= file.seek(0, 2) == self.size
        except FileNotFoundError:
            is_own = not self.size
        if not is_own:
            self._restore()

    def _hold(self, table: Table) -> None:
        self._columns, self._values = table.columns, array("d", table.rows.tobytes())
        self._header, self._has_appended = next(table.lines(), b""), False
        self.size = sum(map(len, table.lines()))

    def _change_columns(self, columns: tuple[str, ...]) -> None:
        """Rows from before this job get NaN in a new column, and give up one that a user added."""
        if self._has_appended:
            raise InputError(
                f"The observables have the columns {','.join(self._columns)}, and cannot change "
                f"to {','.join(columns)}. Let python.observer always return the same names."
            )
        old = self.table
        known, absent = old.by_name() if old.columns else {}, np.full(len(old.times), np.nan)
        self._hold(Table(columns, np.column_stack([known.get(name, absent) for name in columns])))
        if known:
            self._restore()
        else:
            replace_bytes(self._path, self._header)

    def _restore(self) -> None:
        path, own = self._path, b"".join(self.table.lines())
        found = path.read_bytes() if path.exists() else b""
        if own.startswith(found):
            if found != own:
                self._warn(f"{path} was deleted or cut short. Its rows are written again.")
        elif not (found.startswith(own) and _OWN_ROWS.fullmatch(found, len(own))):
            copy = unused_name(path.with_stem(f"{path.stem}-edited"))
            shutil.copy2(path, copy)
            flush_to_disk(copy)
            self._warn(
                f"{path} was changed after the run wrote it. It is written again in the run's own "
                f"form, and the changed file is kept as {copy.name}."
            )
        replace_bytes(path, own)
