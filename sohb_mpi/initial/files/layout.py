"""Turning lines of text into numbers: by NumPy where it can, and otherwise cell by cell."""

import contextlib
import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files import table_dialect as dialect
from sohb_mpi.initial.files.lines import Lines, Span

TEXT_KEYS = 2.0**100  # `Layout.keys` stands for a text by a number from here up


@dataclass(frozen=True)
class Rows:
    """Lines that each hold one agent, and their numbers in the file, counted from 1."""

    texts: list[str]
    numbers: NDArray

    def __len__(self) -> int:
        return len(self.texts)

    def where(self, mask: NDArray) -> "Rows":
        """Return the rows for which the mask is true."""
        chosen = np.flatnonzero(mask)
        return Rows([self.texts[row] for row in chosen.tolist()], self.numbers[chosen])


@dataclass(frozen=True)
class Layout:
    """How the rows of one file are divided into cells."""

    path: Path
    names: tuple[str, ...]  # of every column
    delimiter: str | None = None  # None for any run of spaces and tabs
    decimal_mark: str = "."
    is_table: bool = False  # a table may have comments, blank rows and line breaks in quotes

    def place(self, number: int) -> str:
        """Return the words with which a message names a line."""
        return f"{'Row' if self.is_table else 'Line'} {number} of {self.path}"

    def rows(self, lines: Lines, span: Span) -> Rows:
        """Return the lines of a span that hold agents."""
        texts = lines.at(span)
        if len(texts) != span.stop - span.start:
            raise InputError(f"{self.path} changed while it was read. Start from a copy of it.")
        rows = Rows(texts, span.above + 1 + np.arange(span.start, span.stop))
        if not self.is_table:
            return rows
        return rows.where(np.array(list(map(dialect.holds_data, texts)) if any(texts) else []))

    def cells(self, text: str, number: int) -> list[str]:
        """Return the cells of the line with this number, or refuse it if it has a wrong count."""
        cells = dialect.split_row(text, self.delimiter, len(self.names))
        if cells is None:
            hint = " With decimal commas, put semicolons between cells." * (self.delimiter == ",")
            raise InputError(
                f"{self.place(number)} has {len(dialect.split(text, self.delimiter))} cells, and "
                f"the header has {len(self.names)}. Correct or remove the row.{hint}"
            )
        return cells

    def values(self, rows: Rows, columns: Sequence[int]) -> NDArray:
        """Return the finite numbers in these columns, as an array (rows, columns)."""
        values = self._values_by_numpy(rows, columns)
        if values is None:
            numbered = zip(rows.texts, rows.numbers.tolist(), strict=True)
            values = np.array([self._values_of(*row, columns) for row in numbered])
        return values.reshape(len(rows), len(columns))

    def keys(self, rows: Rows, column: int) -> NDArray:
        """Return a number for each cell of a column of labels, equal only for equal labels."""
        values = self._values_by_numpy(rows, [column])
        if values is not None:
            return values[:, 0]
        numbered = zip(rows.texts, rows.numbers.tolist(), strict=True)
        return np.array([self._key_of(self.cells(*row)[column]) for row in numbered])

    def by_numpy(self, rows: Rows, columns: Sequence[int], labels: int = -1) -> NDArray | None:
        """Return the rows as records, or None if any needs more care, or a message.

        A field's name is its column's number. Those of `columns` are numbers, and `labels` text.
        """
        if self.decimal_mark != "." or not rows or not rows.texts[0].strip():
            return None
        # Naming every column makes NumPy check each row's count of cells.
        known = {labels: "O"} | dict.fromkeys(columns, "f8")
        kinds = [(str(n), known.get(n, "U1")) for n in range(len(self.names))]
        try:
            table = np.loadtxt(
                rows.texts, kinds, comments=None, delimiter=self.delimiter, quotechar='"', ndmin=1
            )
        except ValueError:
            return None
        return table if len(table) == len(rows) else None

    def _values_by_numpy(self, rows: Rows, columns: Sequence[int]) -> NDArray | None:
        if (table := self.by_numpy(rows, columns)) is None:
            return None
        values = np.column_stack([table[str(column)] for column in columns])
        return values if np.isfinite(values).all() else None

    def _values_of(self, text: str, number: int, columns: Sequence[int]) -> list[float]:
        cells, values = self.cells(text, number), []
        for column in columns:
            name, cell = self.names[column], cells[column]
            try:
                values.append(dialect.to_number(cell, self.decimal_mark))
            except ValueError as error:
                raise InputError(f"{self.place(number)}: {name} = {cell[:40]!r} {error}.") from None
            if not math.isfinite(values[-1]):
                raise InputError(
                    f"{self.place(number)}: {name} = {values[-1]} is not finite. Correct it, or "
                    f"remove the row."
                )
        return values

    def _key_of(self, cell: str) -> float:
        with contextlib.suppress(ValueError):
            if math.isfinite(number := dialect.to_number(cell, self.decimal_mark)):
                return number
        digest = int.from_bytes(hashlib.blake2b(cell.encode(), digest_size=8).digest())
        return TEXT_KEYS * (1 + digest / 2**64)
