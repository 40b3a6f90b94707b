"""Text tables of numbers with named columns. One rank surveys a table; each parses its share."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files import table_dialect as dialect
from sohb_mpi.text import open_text

_ROWS_PER_BOOKMARK = 4096
_MOST_LINES_ABOVE_HEADER = 10_000
_LONGEST_LINE = 2**16

Bookmark = tuple[int, int]  # a place to seek to, and the number of lines before it


@dataclass(frozen=True)
class TextTable:
    path: Path
    columns: dict[str, int]  # the place of each wanted column
    width: int
    delimiter: str | None
    decimal_mark: str
    count: int
    bookmarks: list[Bookmark]

    def read(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        """The wanted columns of rows first to stop − 1, at most `length` rows at a time."""
        lines = itertools.islice(self._lines_from(first), stop - first)
        while rows := [self._parse(*line) for line in itertools.islice(lines, length)]:
            yield np.array(rows)

    def line_number(self, row: int) -> int:
        return next(self._lines_from(row))[0]

    def _lines_from(self, row: int) -> Iterator[tuple[int, str]]:
        index, skipped = divmod(row, _ROWS_PER_BOOKMARK)
        with open_text(self.path) as file:
            yield from itertools.islice(_data_lines(file, self.bookmarks[index]), skipped, None)

    def _parse(self, number: int, line: str) -> list[float]:
        cells = dialect.split_row(line, self.delimiter, self.width)
        if cells is None:
            hint = (
                " With decimal commas, put semicolons between cells."
                if self.delimiter == ","
                else ""
            )
            raise InputError(
                f"Row {number} of {self.path} has {len(dialect.split(line, self.delimiter))} "
                f"cells, and the header has {self.width}. Correct or remove the row.{hint}"
            )
        values = []
        for name, place in self.columns.items():
            try:
                values.append(dialect.to_number(cells[place], self.decimal_mark))
            except ValueError as error:
                raise InputError(
                    f"Row {number} of {self.path}: {name} = {cells[place][:40]!r} {error}."
                ) from None
        return values


def survey_table(path: Path, wanted: Sequence[str]) -> TextTable:
    """Find the header and the dialect, and count the rows."""
    with open_text(path) as file:
        names, delimiter, start = _find_header(file, path, wanted)
        columns = {name: names.index(name) for name in wanted}
        count, bookmarks, decimal_mark = 0, [start], None
        for number, line in _data_lines(file, start):
            if count == 0:
                # A header in a comment, as numpy.savetxt writes it, can have its own delimiter.
                candidates = (delimiter, *dialect.DELIMITERS)
                delimiter = next(
                    (d for d in candidates if dialect.split_row(line, d, len(names))), delimiter
                )
            if decimal_mark is None and (cells := dialect.split_row(line, delimiter, len(names))):
                proofs = (dialect.decimal_mark_of(cells[place]) for place in columns.values())
                decimal_mark = next(filter(None, proofs), None)
            count += 1
            if count % _ROWS_PER_BOOKMARK == 0:
                bookmarks.append((file.tell(), number))
    return TextTable(path, columns, len(names), delimiter, decimal_mark or ".", count, bookmarks)


def _lines(file: TextIO) -> Iterator[str]:
    return iter(lambda: file.readline(_LONGEST_LINE), "")  # iterating the file would disable tell()


def _data_lines(file: TextIO, start: Bookmark) -> Iterator[tuple[int, str]]:
    file.seek(start[0])
    numbered = enumerate(_lines(file), start[1] + 1)
    return ((number, line) for number, line in numbered if dialect.holds_data(line))


def _find_header(
    file: TextIO, path: Path, wanted: Sequence[str]
) -> tuple[list[str], str | None, Bookmark]:
    """The first line that names the columns. One in a comment counts only if no other follows."""
    found = None
    for number, line in enumerate(itertools.islice(_lines(file), _MOST_LINES_ABOVE_HEADER), 1):
        header = None if "\0" in line else dialect.header_cells(line, wanted)
        if header:
            found = (*header, (file.tell(), number))
        is_row = len(re.findall(r"\d+", line)) >= len(wanted)
        if found and dialect.holds_data(line) and (header or is_row):
            break
    if found is None:
        raise InputError(
            f"{path} has no header row that names the columns {' '.join(wanted)}. Add one, in the "
            f"order of your columns, or give an .npz or .h5md file."
        )
    for name in wanted:
        if found[0].count(name) > 1:
            raise InputError(
                f"Row {found[2][1]} of {path} names the column {name} twice. Rename one."
            )
    return found
