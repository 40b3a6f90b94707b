"""A text table of tracks, with a row for each sighting. It has the dialects of `text_table`."""

import contextlib
import dataclasses
import datetime
import functools
import io
import math
import re
import sys
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files import table_dialect as dialect
from sohb_mpi.initial.files.conventions import directions
from sohb_mpi.initial.files.layout import Layout, Rows
from sohb_mpi.initial.files.lines import Lines, open_lines
from sohb_mpi.initial.files.messages import listed
from sohb_mpi.initial.files.names import (
    Groups,
    Source,
    angles_among,
    first_among,
    groups_of,
    the_angle,
)
from sohb_mpi.initial.files.table_survey import FRAME_NAMES, ID_NAMES, TIME_NAMES
from sohb_mpi.initial.files.text_table import (
    ATTITUDES,
    MOST_LINES_ABOVE_HEADER,
    fitted_to,
    proven_decimal_mark,
    refuse_repeated_names,
    with_unit,
)
from sohb_mpi.tracks.fixes import Fixes, in_space

#: The file's own name for some of the `ROLES`. None sets aside a column that has the role's name.
Renaming = Mapping[str, str | None]
ROLES = (
    "time",
    "frame",
    "id",
    *"xyz",
    "vx",
    "vy",
    "vz",
    "qw",
    "qx",
    "qy",
    "qz",
    "angle_rad",
    "angle_deg",
)
UNENDED = "The last row has no line end, and its last number may be cut short."


def _vectors(*forms: str) -> list[str]:
    return [" ".join(map(form.format, axes)) for form in forms for axes in ("xyz", "xy")]


_POSITIONS = _vectors("{}", "pos{}", "position{}", "{}pos", "{}position")
_ATTITUDES = (*ATTITUDES[:2], *_vectors("heading{}", "h{}", "v{}", "velocity{}"))
_IDS = (*ID_NAMES, "animal", "animalid", "fish", "fishid", "tag", "tagid", "logger", "loggerid")
_OR = {"time": "frame"}  # the role that can stand in for another
_MISSING = re.compile(r"|[-–—?.]|n/?a|null|none|missing|[-+]?nan|#[A-Z/0¡¿]{2,}[!?]?", re.I)
_DEGREES = re.compile(r"(location-?|gps)?(lon|long|lng|longitude|lat|latitude)")
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")


class _Roles(NamedTuple):
    """Which columns hold what. Of `frame` and `time`, the table has at least one."""

    id: int
    frame: int | None
    time: int | None
    position: Source
    attitude: Source | None

    @property
    def measured(self) -> list[int]:
        return [*self.position.columns, *(self.attitude.columns if self.attitude else ())]


class MissingColumns(InputError):
    """A table lacks columns for some `roles`. `cause` is the message without Python's cure."""

    def __init__(self, path: Path, names: Sequence[str], renaming: Renaming) -> None:
        plain = list(map(_plain, names))
        groups = _groups(plain, renaming)
        absent = {r: x for r, x in renaming.items() if x and _as_in_a_header(x) not in plain}
        known = {"time": (*TIME_NAMES, *FRAME_NAMES), "id": _IDS}
        if not first_among(groups, _POSITIONS):
            known |= {"x": ("x",), "y": ("y",)}
        lacking = [role for role, usual in known.items() if not first_among(groups, usual)]
        self.roles = [*absent, *(x for x in lacking if {x, _OR.get(x)}.isdisjoint(absent))]
        wanted = [
            f"{role} (named {absent[role]!r})" if role in absent
            else f"{role} (or {_OR[role]})" if role in _OR else role
            for role in self.roles
        ]  # fmt: skip
        self.cause = (
            f"{path} has no column for {', '.join(wanted)}. It seems to have {listed(names)}."
        )
        cure = dict.fromkeys(self.roles, "NAME")
        super().__init__(f"{self.cause} Say which is which, with columns={cure}.")


def read_fixes(path: Path, renaming: Renaming, has_dt: bool) -> Fixes:
    """Return all rows. With `has_dt`, a column of frames is preferred to one of times."""
    with open_lines(path, joins_quotes=True) as lines:
        return _fixes_in(lines, renaming, has_dt)


def fixes_of_data_frame(table: Any, renaming: Renaming, has_dt: bool) -> Fixes:
    """Return the rows of a pandas DataFrame. It is read as its own CSV, so that both mean the same.

    An index that has a name counts as a column. Messages count the rows from 0, as `iloc` does.
    """
    levels = [name for name in table.index.names if name is not None and name not in table.columns]
    table = table.reset_index(levels) if levels else table.copy(deep=False)
    for name in [name for name, kind in table.dtypes.items() if kind.kind == "m"]:
        table[name] = table[name].dt.total_seconds()
    with io.TextIOWrapper(io.BytesIO(), "utf-8", errors="replace") as text:
        # Each row begins with its number, or one with an id such as "#7" would pass for a comment.
        table.index = range(len(table))
        table.to_csv(text, na_rep="nan", lineterminator="\n")
        text.seek(0)
        return _fixes_in(Lines(text, Path("the DataFrame"), True, first=-1), renaming, has_dt)


def _fixes_in(lines: Lines, renaming: Renaming, has_dt: bool) -> Fixes:
    path = lines.path
    layout, mark = _find_header(lines, renaming), None
    roles, pages, clock = None, [], _Clock()
    codes: dict[str, int] = {}  # a number for each different cell among the ids
    for span in lines.spans(sys.maxsize):
        if not (rows := layout.rows(lines, span)):
            continue
        if roles is None:
            layout = fitted_to(rows, layout)
            roles = _checked_roles(layout, renaming)
            clocks = [column for column in (roles.frame, roles.time) if column is not None]
        if mark is None:
            mark = proven_decimal_mark(rows, layout, roles.measured)
            layout = dataclasses.replace(layout, decimal_mark=mark or ".")
        labels, values = _page(rows, layout, roles, [*clocks, *roles.measured], clock)
        agents = [codes.setdefault(label, len(codes)) for label in labels]
        pages.append((np.array(agents), values, rows.numbers))
        is_unended = lines.unended == rows.numbers[-1] + rows.texts[-1].count("\n")
    if roles is None:
        raise InputError(f"{path} has no rows under its header. Add some.")
    code, values, numbers = map(np.concatenate, zip(*pages, strict=True))
    times, position, attitude = np.hsplit(values, np.cumsum([len(clocks), len(roles.position[1])]))
    counts_frames = roles.time is None or (roles.frame is not None and has_dt and _agree(times))
    column = clocks[0 if counts_frames else -1]
    clock.check(times[:, -1], layout)
    names, agent = _agents(list(codes), code)
    used = [column, roles.id, *roles.measured]
    unread = [name for n, name in enumerate(layout.names) if name and n not in used]
    fixes = Fixes(
        str(path),
        np.where(agent < 0, np.nan, times[:, 0 if counts_frames else -1]),
        agent,
        names,
        position,
        None,
        counts="frame" if counts_frames else "",
        doubts=(*islice(_alike(names), 1),),
    ).noting(
        f"The columns read are {listed(layout.names[n] for n in used)}"
        f"{f', and not {listed(unread)}' * bool(unread)}."
    )
    fixes = fixes.noting("Dates and times of day are read as seconds.", clock.kinds - {"number"})
    fixes = fixes.noting(UNENDED, is_unended)
    return with_attitudes(fixes, roles.attitude, attitude, layout, numbers)


def has_header(path: Path) -> bool:
    """Return whether a table names the columns of tracks in their usual ways."""
    with open_lines(path, joins_quotes=True) as lines, contextlib.suppress(InputError):
        return bool(_find_header(lines, {}))
    return False


def _alike(labels: Sequence[str]) -> Iterator[str]:
    """Warn of two ids that differ only in their case, spaces or punctuation."""
    seen: dict[tuple[str, ...], str] = {}
    for label in labels:
        words = tuple(re.findall(r"-?\d+|[^\W\d_]+", label.casefold()))
        if (other := seen.setdefault(words, label)) != label:
            yield f"The ids {other!r} and {label!r} count as two agents. If not, spell them alike."


def with_attitudes(
    fixes: Fixes, source: Source | None, values: NDArray, layout: Layout, numbers: NDArray
) -> Fixes:
    """Return the fixes with the attitudes in these columns, whose lines have these `numbers`."""
    if source is None:
        return fixes
    heights = fixes.position[:, 2:][np.isfinite(fixes.position[:, 2:])]
    if values.shape[1] < 3 and heights.size and np.ptp(heights):
        return fixes.noting(f"{source.name} gives no heading in space, and is not used.")
    if values.shape[1] == 1:
        is_known = np.isfinite(values)
        angles = np.where(is_known, values, 0.0)[:, 0]
        values = is_known * directions(angles, source.name, lambda n: layout.place(numbers[n]))
        unit = "degrees" if source.name.endswith("deg") else "radians"
        fixes = fixes.noting(f"{source.name} is read in {unit}, from the x axis towards y.")
    attitude = values if values.shape[1] == 4 else in_space(values)
    return dataclasses.replace(fixes, attitude=attitude).noting(
        source.assumption, source.assumption
    )


def _plain(name: str) -> str:
    return name.replace(" ", "").replace(".", "")


def _roles(names: Sequence[str], renaming: Renaming) -> _Roles | None:
    """Return the columns of tracks among a header's names, or None if it lacks any."""
    names = list(map(_plain, names))
    given = {role: _as_in_a_header(name) for role, name in renaming.items() if name is not None}
    if not {*given.values()} <= {*names}:
        return None
    groups = _groups(names, renaming)
    agent, frame, time = (first_among(groups, x) for x in (_IDS, FRAME_NAMES, TIME_NAMES))
    if ("frame" in given) != ("time" in given):  # the user's choice stands
        frame, time = (frame, None) if "frame" in given else (None, time)
    position, attitudes = first_among(groups, _POSITIONS), [*_ATTITUDES, *angles_among(groups)]
    chosen = [choice for choice in attitudes if given.keys() & choice.split()]
    if not (agent and position and (frame or time)):
        return None
    clocks = (source.columns[0] if source else None for source in (frame, time))
    return _Roles(agent.columns[0], *clocks, position, first_among(groups, chosen or attitudes))  # type: ignore[call-arg,arg-type]


def _groups(names: Sequence[str], renaming: Renaming) -> Groups:
    """Return the `groups_of` plain names, with each renamed column under its role."""
    role_of = {_as_in_a_header(name): role for role, name in renaming.items() if name is not None}
    return groups_of([role_of.get(name, "" if name in renaming else name) for name in names])


def _as_in_a_header(name: str) -> str:
    return _plain("".join(dialect.column_names(name, "\n")))


def _checked_roles(layout: Layout, renaming: Renaming) -> _Roles:
    roles, place = _roles(layout.names, renaming), f"The header of {layout.path}"
    assert roles is not None
    clocks = [column for column in (roles.frame, roles.time) if column is not None]
    used = [roles.id, *clocks, *roles.measured]
    refuse_repeated_names(layout, used, place)
    for role, name in renaming.items():
        if name is not None and _as_in_a_header(name) not in [
            _plain(layout.names[n]) for n in used
        ]:
            raise InputError(
                f"columns names {name!r} as {role}, which is of no use without its other parts, "
                f"or beside another heading. Name all of one heading, and each column once."
            )
    for column in roles.position.columns:
        if _DEGREES.fullmatch(_plain(layout.names[column])):
            raise InputError(
                f"{layout.names[column]} in {layout.path} is an angle on the globe. Project the "
                f"positions to lengths first, as with pyproj."
            )
    if roles.attitude and len(roles.attitude.columns) == 1 and roles.attitude.name not in renaming:
        the_angle(layout.names, place)
    return roles


def _find_header(lines: Lines, renaming: Renaming) -> Layout:
    """Pass the last header above the first row, and any units under it."""
    found, is_comment, widest = None, True, list[str]()
    while lines.number < MOST_LINES_ABOVE_HEADER and (line := lines.peek()) is not None:
        is_data = dialect.holds_data(line)
        splits = {mark: dialect.column_names(line, mark) for mark in dialect.DELIMITERS}
        marks = [mark for mark, names in splits.items() if _roles(names, renaming)]
        if marks and (is_data or is_comment):
            found = Layout(lines.path, tuple(splits[marks[0]]), marks[0], is_table=True)
            is_comment = not is_data
        elif found and is_data and dialect.gives_units(line, found.delimiter):
            roles = _roles(found.names, renaming)
            found = with_unit(line, found, roles.attitude) if roles and roles.attitude else found
        elif found and is_data:
            break
        elif lines.number < 100 and not re.search(r"(?<![\w.])\d", line):
            widest = max(widest, *splits.values(), key=len)
        lines.take()
    if found is None:
        raise MissingColumns(lines.path, widest, renaming)
    return found


class _Clock:
    """Reads the cells of a column of times as numbers, and keeps which kinds it has met."""

    def __init__(self) -> None:
        self.kinds: set[str] = set()

    def seconds(self, cell: str, date: str, decimal_mark: str) -> float:
        kind, seconds = _time_in(cell, date, decimal_mark)
        self.kinds.add(kind)
        return seconds

    def check(self, times: NDArray, layout: Layout) -> None:
        if len(self.kinds) > 1:
            kinds = " and a ".join(sorted(self.kinds))
            raise InputError(f"{layout.path} has both a {kinds} among its times. Use one form.")
        if self.kinds == {"time of day"} and np.nanmax(times) - np.nanmin(times) > 20 * 3600:
            raise InputError(f"The times in {layout.path} may pass midnight. Add a column date.")


@functools.lru_cache(4096)
def _time_in(cell: str, date: str, decimal_mark: str) -> tuple[str, float]:
    if not re.search(r":|\d[-/]\d+[-/]\d", cell):
        return "number", dialect.to_number(cell, decimal_mark)
    if (parts := _CLOCK.fullmatch(cell)) and not date:
        hours, minutes, seconds = (float(part.replace(",", ".")) for part in parts.groups())
        return "time of day", 3600 * hours + 60 * minutes + seconds
    try:
        moment = datetime.datetime.fromisoformat(f"{date} {cell}" if parts else cell)
    except ValueError:
        raise ValueError(
            "is no time that has just one meaning. Give a number, or write it as in "
            "2024-05-31 14:03:07.25"
        ) from None
    if moment.tzinfo:
        return "date with a time zone", moment.timestamp()
    return "date", moment.replace(tzinfo=datetime.UTC).timestamp()


def _page(
    rows: Rows, layout: Layout, roles: _Roles, columns: list[int], clock: _Clock
) -> tuple[list[str], NDArray]:
    """Return the cell with each row's id, and the numbers in these columns with NaN for none."""
    if (table := layout.by_numpy(rows, columns, roles.id)) is not None:
        clock.kinds.add("number")
        return table[str(roles.id)].tolist(), np.column_stack([table[str(n)] for n in columns])
    labels, values = [], []
    date = layout.names.index("date") if "date" in layout.names else None
    for text, number in zip(rows.texts, rows.numbers.tolist(), strict=True):
        cells = layout.cells(text, number)
        labels.append(cells[roles.id])
        for column in columns:
            cell = cells[column]
            try:
                if _MISSING.fullmatch(cell):
                    values.append(math.nan)
                elif column == roles.time:
                    day = "" if date is None else cells[date]
                    values.append(clock.seconds(cell, day, layout.decimal_mark))
                else:
                    values.append(dialect.to_number(cell, layout.decimal_mark))
            except ValueError as error:
                name = layout.names[column]
                raise InputError(
                    f"{layout.place(number)}: {name} = {cell[:40]!r} {error}."
                ) from None
    return labels, np.reshape(values, (len(rows), len(columns)))


def _agree(clocks: NDArray) -> bool:
    """Return whether each frame has one time, in rows of (frame, time). Loggers count their own."""
    frame, time = clocks[np.isfinite(clocks).all(axis=1)].T
    order = np.argsort(frame)
    return not np.diff(time[order])[np.diff(frame[order]) == 0].any()


def _agents(cells: list[str], code: NDArray) -> tuple[tuple[str, ...], NDArray]:
    """Return the ids in order, numbers first, and each row's place among them, or −1 for none."""

    def key(cell: str) -> tuple[float, str]:
        label = unicodedata.normalize("NFKC", cell).strip(dialect.PADDING)
        with contextlib.suppress(ValueError):  # 7 and 7.0 are one id, but 7.1 and 7.10 are two
            if math.isfinite(number := float(label.replace(",", "."))):
                is_whole = number.is_integer() and abs(number) < 2**53
                return number, str(int(number)) if is_whole else label
        return math.inf, label

    keys = list(map(key, cells))
    known = sorted({key for key in keys if not _MISSING.fullmatch(key[1])})
    places = {key: place for place, key in enumerate(known)}
    return tuple(label for _, label in known), np.array([places.get(k, -1) for k in keys])[code]
