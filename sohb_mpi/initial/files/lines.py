"""Passing through a text file a page at a time, and coming back to some of its lines later.

A page is about 260,000 characters of whole lines. One rank passes through the file and notes the
spans of lines that hold agents. Every rank can then go straight to the spans of its own share.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TextIO

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.compression import open_bytes
from sohb_mpi.initial.files.table_dialect import is_comment
from sohb_mpi.text import as_text

LONGEST_LINE = 1_000_000  # characters

_PAGE = 2**18  # characters; fewer than LONGEST_LINE, so only a page's last line can be too long
_QUOTED_CELL = re.compile(r'(?<![^,;\t| ])"[^"]*(?:""[^"]*)*"(?![^,;\t| ])')


class Span(NamedTuple):
    """The lines start to stop − 1 of one page."""

    place: int  # where to seek for the page
    above: int  # how many lines the file has before the page
    start: int
    stop: int


class Lines:
    """A place in a text file that moves forwards. Lines come without their line ends.

    With `joins_quotes`, a row whose quoted cell has line breaks is one line. Empty lines then stand
    for its other lines, so that every line keeps the number that an editor shows. The first
    line has the number `first`.
    """

    def __init__(self, file: TextIO, path: Path, joins_quotes: bool, first: int = 1) -> None:
        self.path, self._file, self._joins_quotes = path, file, joins_quotes
        self.unended = 0  # the number of the file's last line, once it is seen to have no line end
        self._page: list[str] = []
        self._place, self._above, self._index = 0, first - 1, 0

    @property
    def number(self) -> int:
        """The number of the line that was passed last, counted from 1."""
        return self._above + self._index

    def peek(self) -> str | None:
        """Return the next line without passing it, or None at the end of the file."""
        if self._index == len(self._page):
            self._turn_page()
        return self._page[self._index] if self._page else None

    def take(self) -> str | None:
        """Pass the next line and return it, or return None at the end of the file."""
        line = self.peek()
        self._index += line is not None
        return line

    def header_line(self) -> str:
        """Pass the next line of a frame's header and return it."""
        line = self.take()
        if line is None:
            raise self.error("ends the file within a frame's header. Give the whole file.")
        return line

    def skip_blank(self) -> str | None:
        """Pass any blank lines, and return the line after them without passing it."""
        while (line := self.peek()) is not None and not line.strip():
            self._index = self._index + 1 if any(self._page) else len(self._page)
        return line

    def spans(self, count: int) -> Iterator[Span]:
        """Pass `count` lines, or as many as are left, and yield their spans."""
        while count and self.peek() is not None:
            start, self._index = self._index, min(self._index + count, len(self._page))
            count -= self._index - start
            yield Span(self._place, self._above, start, self._index)

    def agent_spans(self, count: int) -> list[Span]:
        """Pass the `count` lines that a header has promised, and return their spans."""
        header, spans = self.number, list(self.spans(count))
        if self.number - header < count:
            raise self.error(
                f"ends the file after {self.number - header:,} of a frame's {count:,} agents, so "
                f"the file is cut short. Give the whole file."
            )
        return spans

    def at(self, span: Span) -> list[str]:
        """Return the lines of a span, and move to its end."""
        if span.above != self._above or not self._page:
            if span.above != self._above + len(self._page):
                self._file.seek(span.place)
            self._above, self._page = span.above, []
            self._turn_page()
        self._index = span.stop
        return self._page[span.start : span.stop]

    def error(self, complaint: str, ahead: int = 0) -> InputError:
        """Return an error about the line that was passed last, or the one `ahead` lines on."""
        return InputError(f"Line {self.number + ahead} of {self.path} {complaint}")

    def _turn_page(self) -> None:
        self._above += len(self._page)
        self._place, self._index, self._page = self._file.tell(), 0, []
        text = self._file.read(_PAGE)
        self._extend(text)
        if self._joins_quotes and '"' in text:
            self._join_quoted_breaks()

    def _extend(self, text: str) -> bool:
        """Add this text and the rest of its last line to the page. Return whether there was any."""
        text += self._file.readline(LONGEST_LINE + 1)
        lines = text.removesuffix("\n").split("\n") if text else []
        self._page += lines
        if lines and len(lines[-1]) > LONGEST_LINE:
            raise self.error(
                f"is longer than the limit of {LONGEST_LINE:,} characters. Give one agent a line.",
                len(self._page),
            )
        if lines and not text.endswith("\n"):
            self.unended = self._above + len(self._page)
        return bool(lines)

    def _join_quoted_breaks(self) -> None:
        page, opened, added = self._page, None, 0
        for index, line in enumerate(page):  # the page grows while a cell is open at its end
            if line.count('"') % 2:
                row = "" if opened is None else "\n".join(page[opened : index + 1])
                if opened is not None and "\n" not in _QUOTED_CELL.sub("", row):
                    page[opened : index + 1], opened = [row] + [""] * (index - opened), None
                else:
                    opens = re.search(r'(?<![^,;\t| ])"', line) and not is_comment(line)
                    opened = index if opens else None
            if opened is not None and index == len(page) - 1 and added <= LONGEST_LINE:
                self._extend("")
                added += len(page[-1]) + 1


@contextmanager
def open_lines(path: Path, joins_quotes: bool = False) -> Iterator[Lines]:
    """Open a text file, compressed or not, at its first line."""
    with open_bytes(path) as stream, as_text(stream) as file:
        yield Lines(file, path, joins_quotes)
