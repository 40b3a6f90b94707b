"""Text tables with named columns, as people, spreadsheets, NumPy, pandas and R save them.

The text may be in UTF-8 or UTF-16, with any line endings. Names may be in any letter case, with
units in brackets or in a row under them. A title may stand above the header, the header may be in a
comment, and a first column of row names needs no name. Comments begin with #, % or //.
"""

import dataclasses
import re
import sys
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files import table_dialect as dialect
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.conventions import Columns
from sohb_mpi.initial.files.layout import Layout, Rows
from sohb_mpi.initial.files.lines import Lines, Span, open_lines
from sohb_mpi.initial.files.messages import frame_number
from sohb_mpi.initial.files.names import (
    Source,
    Widths,
    angles_among,
    first_among,
    groups_of,
    the_angle,
)
from sohb_mpi.initial.files.table_survey import (
    Labels,
    frames_of,
    hidden_frames,
    rows_within_quotes,
    summary_rows,
    times_and_ids,
)
from sohb_mpi.initial.files.text_agents import TextAgents

ATTITUDES = ("qw qx qy qz", "quatw quati quatj quatk", "vx vy vz", "vx vy")
MOST_LINES_ABOVE_HEADER = 10_000
_MOST_SPARE_COLUMNS = 10  # that are searched for times and ids under unknown names


class NoHeader(InputError):
    """No row of a table names both a position and an attitude."""


def open_file(path: Path, frame: int, carried: Widths) -> AgentFile:
    """Find a table's header and dialect, and return the reader of one of its frames."""
    spans: list[Span] = []
    ends: list[Rows] = []  # the first page of rows, and the last
    count, quoted = 0, list[str]()
    with open_lines(path, joins_quotes=True) as lines:
        (layout, columns), decimal_mark = _find_header(lines), None
        for span in lines.spans(sys.maxsize):
            if not (rows := layout.rows(lines, span)):
                continue
            if not spans:
                layout = fitted_to(rows, layout)
                columns = _columns_of(layout.names) or columns  # row names move every column
                columns = _with_carried(columns, carried, layout)
                times, ids = times_and_ids(layout.names)
            spans.append(span)
            count, ends = count + len(rows), [*ends[:1], rows]
            if decimal_mark is None:
                decimal_mark = proven_decimal_mark(rows, layout, columns.used)
                layout = dataclasses.replace(layout, decimal_mark=decimal_mark or ".")
            hidden = rows_within_quotes(rows, layout, min(len(columns.used), 6))
            quoted = quoted or [*islice(hidden, 1)]
            times.note(rows, layout)
            ids.note(rows, layout)
    if not spans:
        raise InputError(f"{path} holds no agents. Add at least one row.")
    keys, warnings = frames_of(times, ids, count, layout)
    number = frame_number(frame, len(keys) or 1, path)
    if times.column is not None and len(keys):
        file = TextAgents(layout, columns, spans, ids.column, (times.column, keys[number]))
        label = file.first_cell(times.column) if True in times.first_row else f"{keys[number]:.15g}"
        file.note_frame(frame, len(keys), f"{layout.names[times.column]} = {label[:40]}")
    else:
        file = TextAgents(layout, columns, spans)
    if ids.column is not None:
        file.ids = f"of the {len(ids.distinct()):,} ids in the column {layout.names[ids.column]}"
        file.lacks_ids = file.count < len(ids.distinct())
    file.warnings += (*warnings, *quoted, *_doubts(ends, layout, columns, times, ids))
    return file


def _doubts(
    ends: list[Rows], layout: Layout, columns: Columns, times: Labels, ids: Labels
) -> Iterator[str]:
    rows = Rows([t for end in ends for t in end.texts], np.concatenate([e.numbers for e in ends]))
    known = {*" ".join(ATTITUDES).split(), *(layout.names[n] for n in columns.used)}
    spare = [n for n, name in enumerate(layout.names) if name not in known]
    labels = 0 if ids.column is None and 0 in spare and times.column != 0 else ids.column
    yield from islice(summary_rows(rows, layout, labels), 1)
    if times.column is None and ids.column is None:
        yield from islice(hidden_frames(rows, layout, spare[:_MOST_SPARE_COLUMNS]), 1)


def _columns_of(names: Sequence[str]) -> Columns | None:
    groups = groups_of(names)
    position = first_among(groups, ["x y z", "x y"])
    attitude = first_among(groups, [*ATTITUDES, *angles_among(groups)])
    return Columns(position, attitude) if position and attitude else None


def _with_carried(columns: Columns, carried: Widths, layout: Layout) -> Columns:
    def spell(name: str) -> str:  # as a header is read, in which brackets hold a unit
        return name if "[" in name else "".join(dialect.column_names(name, ";")) or name

    place = f"The header of {layout.path}"
    columns = columns.with_carried(carried, groups_of(layout.names), place, spell)
    refuse_repeated_names(layout, columns.used, place)
    return columns


def refuse_repeated_names(layout: Layout, used: Sequence[int], place: str) -> None:
    """Refuse a header in which any of these columns shares its name with another."""
    for name in (layout.names[column] for column in used):
        if layout.names.count(name) > 1:
            raise InputError(f"{place} names the column {name} twice. Rename one.")


def _header_in(line: str, path: Path) -> tuple[Layout, Columns] | None:
    if "x" in line.lower():
        for delimiter in dialect.DELIMITERS:
            if columns := _columns_of(names := dialect.column_names(line, delimiter)):
                return Layout(path, tuple(names), delimiter, is_table=True), columns
    return None


def _find_header(lines: Lines) -> tuple[Layout, Columns]:
    """Pass the header and any units under it.

    A title can look like a header, so the last one above the first agent counts. One in a comment
    counts only if all others are in comments too, and name no more of an agent's numbers.
    """
    found, number, is_comment, stray = None, 0, True, None
    while lines.number < MOST_LINES_ABOVE_HEADER and (line := lines.peek()) is not None:
        is_data = dialect.holds_data(line)
        header = _header_in(line, lines.path) if is_comment or is_data else None
        if header and (is_data or not found or len(header[1].used) >= min(len(found[1].used), 6)):
            found, number, is_comment, stray = header, lines.number + 1, not is_data, None
        elif found and is_data and dialect.gives_units(line, found[0].delimiter):
            named = with_unit(line, found[0], found[1].attitude)
            found = named, _columns_of(named.names) or found[1]
        elif found and is_data:
            if len(re.findall(r"\d+", line)) >= min(len(found[1].used), 6):
                break
            if not is_comment:
                stray = stray or Rows([line], np.array([lines.number + 1]))
        lines.take()
    if found is None:
        raise NoHeader(
            f"{lines.path} has no header row that names the columns x y z qw qx qy qz, or x y z vx "
            f"vy vz, or in a plane x y vx vy or x y angle. Add one as line 1, in the order of your "
            f"columns."
        )
    layout, columns = found
    refuse_repeated_names(layout, columns.used, layout.place(number))
    if len(columns.attitude.columns) == 1:
        the_angle(layout.names, layout.place(number))
    if stray:  # it has too few numbers for an agent, so this says what is wrong with it
        fitted_to(stray, layout).values(stray, columns.used)
        raise InputError(f"{layout.place(stray.numbers[0])} is no agent. Correct or remove it.")
    return found


def with_unit(line: str, layout: Layout, attitude: Source) -> Layout:
    """Give an angle the unit that stands under it. All other units are ignored."""
    names, cells = list(layout.names), dialect.split(line, layout.delimiter)
    (column, *others), name = attitude.columns, attitude.name
    if not others and column < len(cells) and not name.endswith(("deg", "rad")):
        names[column] = dialect.column_names(f"{name}({cells[column].strip('()[]')})", ";")[0]
    return dataclasses.replace(layout, names=tuple(names))


def fitted_to(rows: Rows, layout: Layout) -> Layout:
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


def proven_decimal_mark(rows: Rows, layout: Layout, columns: list[int]) -> str | None:
    """Return the first decimal mark that an agent's number proves."""
    for text in rows.texts:
        may_prove = "." in text or ("," in text and (layout.delimiter != "," or '"' in text))
        if may_prove and (cells := dialect.split_row(text, layout.delimiter, len(layout.names))):
            for mark in filter(None, (dialect.decimal_mark_of(cells[n]) for n in columns)):
                return mark
    return None
