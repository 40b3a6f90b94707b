"""Text tables with named columns, as people, spreadsheets, NumPy, pandas and R save them."""

import dataclasses
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files import table_dialect as dialect
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.conventions import Columns, heading_warning
from sohb_mpi.initial.files.layout import Layout, Rows
from sohb_mpi.initial.files.lines import Lines, Span, open_lines
from sohb_mpi.initial.files.table_times import Times
from sohb_mpi.initial.files.text_agents import TextAgents
from sohb_mpi.text import detect_encoding

_POSITION = ["x", "y", "z"]
_ATTITUDES = (["qw", "qx", "qy", "qz"], ["quatw", "quati", "quatj", "quatk"], ["vx", "vy", "vz"])
_MOST_LINES_ABOVE_HEADER = 10_000


def recognises(path: Path, start: bytes) -> bool:
    """Return whether a file that begins with these bytes is text."""
    return "\0" not in start[:1024].decode(detect_encoding(start), errors="replace")


def open_file(path: Path, frame: int) -> AgentFile:
    """Find a table's header and dialect, and return the reader of one of its frames."""
    spans: list[Span] = []
    doubts: tuple[str, ...] = ()
    with open_lines(path, joins_quotes=True) as lines:
        layout, decimal_mark = _find_header(lines), None
        times = Times(layout.names)
        for span in lines.spans(sys.maxsize):
            if not (rows := layout.rows(lines, span)):
                continue
            if not spans:
                layout = _fitted_to(rows, layout)
                times = Times(layout.names)
            spans.append(span)
            if decimal_mark is None:
                decimal_mark = _decimal_mark(rows, layout)
                layout = dataclasses.replace(layout, decimal_mark=decimal_mark or ".")
            doubts = doubts or _rows_within_quotes(rows, layout)
            times.note(rows, layout)
    columns = _columns_of(layout.names)
    moment, warnings = times.choose(frame, layout)
    file = TextAgents(layout, columns, spans, times.ids if moment else None, moment)
    file.warnings += (*warnings, *doubts)
    if len(columns.attitude) == 3:
        file.warnings += (heading_warning(path, "its velocity vx vy vz"),)
    return file


def _wanted_among(names: Sequence[str]) -> list[str] | None:
    complete = (_POSITION + attitude for attitude in _ATTITUDES)
    return next((wanted for wanted in complete if set(wanted) <= set(names)), None)


def _columns_of(names: Sequence[str]) -> Columns:
    places = [names.index(name) for name in _wanted_among(names) or ()]
    return Columns(places[:3], places[3:])


def _header_in(line: str, path: Path) -> Layout | None:
    if "x" in line.lower():
        for delimiter in dialect.DELIMITERS:
            if _wanted_among(names := dialect.column_names(line, delimiter)):
                return Layout(path, tuple(names), delimiter, is_table=True)
    return None


def _find_header(lines: Lines) -> Layout:
    """Pass the header and any units under it. A header in a comment counts if no other follows."""
    found, number, is_final = None, 0, False
    while lines.number < _MOST_LINES_ABOVE_HEADER and (line := lines.peek()) is not None:
        if not is_final and (header := _header_in(line, lines.path)):
            found, number, is_final = header, lines.number + 1, dialect.holds_data(line)
        elif found and dialect.holds_data(line):
            is_row = is_final or len(re.findall(r"\d+", line)) >= 6
            if is_row and not dialect.gives_units(line, found.delimiter):
                break
        lines.take()
    if found is None:
        raise InputError(
            f"{lines.path} has no header row that names the columns x y z qw qx qy qz, or x y z vx "
            f"vy vz. Add one as line 1, in the order of your columns."
        )
    for name in _wanted_among(found.names) or ():
        if found.names.count(name) > 1:
            raise InputError(f"{found.place(number)} names the column {name} twice. Rename one.")
    return found


def _fitted_to(rows: Rows, layout: Layout) -> Layout:
    """Return the header's layout, changed as the first rows demand."""
    # A header in a comment, as numpy.savetxt writes it, can have its own delimiter.
    for delimiter in (layout.delimiter, *dialect.DELIMITERS):
        if dialect.split_row(rows.texts[0], delimiter, len(layout.names)):
            return dataclasses.replace(layout, delimiter=delimiter)
    # R and pandas begin each row with a name or an index, and may give that column no header.
    if dialect.split_row(rows.texts[0], layout.delimiter, len(layout.names) + 1):
        labels = [dialect.split(text, layout.delimiter)[0] for text in rows.texts[:2]]
        is_marked = len(set(labels)) == 2 or rows.texts[0].startswith('"') or not layout.delimiter
        if is_marked and not any(re.fullmatch(r"[-+]?\d*[.,][-+\deE]+", name) for name in labels):
            return dataclasses.replace(layout, names=("", *layout.names))
    return layout


def _decimal_mark(rows: Rows, layout: Layout) -> str | None:
    """Return the first decimal mark that an agent's number proves."""
    columns = _columns_of(layout.names).used
    for text in rows.texts:
        may_prove = "." in text or ("," in text and (layout.delimiter != "," or '"' in text))
        if may_prove and (cells := dialect.split_row(text, layout.delimiter, len(layout.names))):
            for mark in filter(None, (dialect.decimal_mark_of(cells[n]) for n in columns)):
                return mark
    return None


def _rows_within_quotes(rows: Rows, layout: Layout) -> tuple[str, ...]:
    """Return a warning if two stray quotes, such as ditto marks, may have made one row of two."""
    for index in [index for index, text in enumerate(rows.texts) if "\n" in text]:
        for line in rows.texts[index].split("\n")[1:]:
            if sum(any(map(str.isdigit, cell)) for cell in line.split(layout.delimiter)) >= 6:
                return (
                    f"{layout.place(rows.numbers[index])} has a quoted cell of several lines, and "
                    f"one of them looks like an agent. If it is one, remove the quotes.",
                )
    return ()
