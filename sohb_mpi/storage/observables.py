"""observables.csv as a run writes it, and as editors and spreadsheets save it again.

A run also keeps its rows in memory, from where each checkpoint copies them. So whatever users have
done to the file in the meantime, it can always be written again, bit for bit.
"""

import csv
import math
import re
import shutil
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.storage.durable import flush_to_disk, replace_bytes, unused_name
from sohb_mpi.text import open_text

_DELIMITERS = ",;\t| "
_COMMENT = re.compile(r'[" ]*#(?![A-Z/]{3}|#)')  # but a spreadsheet's #N/A or ### is damage
# What a spreadsheet's format or error makes of a number, such as (0.5), 50% or #REF!
_WAS_A_NUMBER = re.compile(r"[^\w]*\d[\d\W]*([eE][-+]?\d+\W*)?|#[#A-Z/0!?]+")
_NO_VALUE = ("", "na")  # how pandas and R write NaN
# Rows of a run's own, of which the last may be half written, or zeroed by a node's crash.
_OWN_ROWS = re.compile(rb"[-+.,\deinfa\n]*\0*")


class Table(NamedTuple):
    """The observables: a name for each column, with time first, and values (rows, columns)."""

    columns: tuple[str, ...] = ()
    rows: NDArray = np.empty((0, 0))

    @property
    def times(self) -> NDArray:
        """The time of each row."""
        return self.rows[:, 0] if self.columns else np.empty(0)

    def by_name(self) -> dict[str, NDArray]:
        """Return each column under its name."""
        return dict(zip(self.columns, self.rows.T.copy(), strict=True))

    def last_row(self) -> dict[str, float]:
        """Return the latest value of each column. There are none if the table has no rows."""
        return dict(zip(self.columns, self.rows[-1:].ravel().tolist(), strict=False))

    def lines(self) -> Iterator[bytes]:
        """Yield the header and then each row, as a run writes them."""
        if self.columns:
            yield (",".join(self.columns) + "\n").encode()
            yield from (line_of(row.tolist()) for row in self.rows)


def line_of(values: Iterable[float]) -> bytes:
    """Return a row with the shortest numbers that read back to the same bits."""
    return (",".join(map(repr, map(float, values))) + "\n").encode()


def read_observables(path: Path, may_be_cut: bool = False) -> Table:
    """Read the table, in order of time. It is empty if there is no file.

    Any encoding, line end, delimiter and quoting will do, and decimal commas. With `may_be_cut`, a
    last line that has no end is taken to be half written. Raises `InputError` for a damaged file.
    """
    if not path.exists():
        return Table()
    with open_text(path) as file:
        lines = file.read().replace("\ufeff", "").split("\n")
    unended = lines.pop() if may_be_cut else lines[-1]
    numbered = [pair for pair in enumerate(lines, 1) if pair[1].strip(f"{_DELIMITERS}\"'\0\x1a")]
    if not numbered:
        return Table()
    try:
        first, names, delimiter = _header(numbered)
        body = [pair for pair in numbered[first + 1 :] if not _COMMENT.match(pair[1])]
        rows = [(number, _cells(line, delimiter)) for number, line in body]
        if unended and not may_be_cut and rows and len(rows[-1][1]) < len(names):
            rows.pop()
        return _table(names, rows)
    except (ValueError, csv.Error) as error:
        raise InputError(
            f"{path} is damaged: {error}. Restore it from a copy, or move it away and let "
            f"--resume write it again."
        ) from None


def _cells(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().strip("'") for cell in cells]


def _header(numbered: list[tuple[int, str]]) -> tuple[int, list[str], str]:
    """Return the header's place among the lines, names and delimiter. A title may precede it."""
    for place, (_, line) in enumerate(numbered):
        for delimiter in _DELIMITERS:
            names = _cells(line.lstrip("# "), delimiter)
            names = names if "time" in names else [n.lower().replace(" ", "_") for n in names]
            if {"time", "order"} <= set(names):
                return place, names, delimiter
    raise ValueError("no line names the columns time and order")


def _table(names: list[str], rows: list[tuple[int, list[str]]]) -> Table:
    for number, cells in rows:
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise ValueError(f"line {number} has {len(cells)} cells for {len(names)} columns")
    columns: dict[str, list[float]] = {}
    for place, name in enumerate(names):
        cells = [row[place] for _, row in rows]
        mark = "." if any("." in cell for cell in cells) else ","
        values = [_number(cell, mark) for cell in cells]
        if not name or (name not in ("time", "order") and _are_remarks(cells, values)):
            continue  # the row numbers of pandas and R, or the user's own remarks
        if name in columns:
            raise ValueError(f"two columns are named {name}")
        columns[name] = []
        for (number, _), cell, value in zip(rows, cells, values, strict=True):
            if value is None or (name == "time" and not math.isfinite(value)):
                raise ValueError(f"line {number} has {cell[:40]!r} for {name}, and no number")
            columns[name].append(value)
    columns = {"time": columns["time"]} | columns
    order = np.argsort(columns["time"], kind="stable")
    return Table(tuple(columns), np.array(list(columns.values()), np.float64).T[order])


def _are_remarks(cells: list[str], values: list[float | None]) -> bool:
    has_numbers = any(value is not None and not math.isnan(value) for value in values)
    return (
        None in values
        and not has_numbers
        and not all(
            _WAS_A_NUMBER.fullmatch(cell)
            for cell, value in zip(cells, values, strict=True)
            if value is None
        )
    )


def _number(cell: str, decimal_mark: str) -> float | None:
    try:
        return float(cell.replace(decimal_mark, ".").replace("−", "-"))
    except ValueError:
        return math.nan if cell.lower() in _NO_VALUE else None


def changed_columns(before: tuple[str, ...], now: tuple[str, ...]) -> InputError:
    """Return the error for a row that has other columns than those before it."""
    return InputError(
        f"The observables have the columns {','.join(before)}, and cannot change "
        f"to {','.join(now)}. Let python.observer always return the same names."
    )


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

    def append(self, *rows: Mapping[str, float]) -> None:
        """Add rows, whose names must all be those of the rows that this job wrote before."""
        if tuple(rows[0]) != self._columns:
            self._change_columns(tuple(rows[0]))
        self.mend()
        lines = b"".join([line_of(row.values()) for row in rows])
        with self._path.open("ab") as file:
            file.write(lines)
        for row in rows:
            self._values.extend(row.values())
        self.size, self._has_appended = self.size + len(lines), True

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
            raise changed_columns(self._columns, columns)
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
