"""What a table's rows are: one flock, or a flock that is followed through several times.

Signs that the rows are not what the table's author meant each give a warning.

The searches for hidden frames and for rows of summaries see only the table's first and last page
of text, as `lines` defines a page.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.layout import TEXT_KEYS, Layout, Rows

# The first of these that the table has counts. Names are in lower case, without spaces.
_STEPS = ("frame", "frameid", "timestep", "step")
TIME_NAMES = ("time", "t", "timestamp", "datetime")
_COUNTED_FRAMES = tuple(f"frame{word}" for word in ("idx", "index", "number", "num", "no", "nr"))
FRAME_NAMES = _STEPS + _COUNTED_FRAMES
_OWNERS = ("agent", "particle", "track", "individual", "bird")
ID_NAMES = ("id", *(f"{owner}id" for owner in _OWNERS), *_OWNERS)
_SUMMARY = re.compile(r"\b(average|avg|mean|median|total|sum|std)\b", re.IGNORECASE)
_LAST_ROWS = 10  # in which a spreadsheet has its summaries


class Labels:
    """The different values in a table's column of times or of ids, which it may lack."""

    def __init__(self, names: Sequence[str], wanted: Sequence[str]) -> None:
        plain = [name.replace(" ", "").replace(".", "") for name in names]
        self.column = next((plain.index(name) for name in wanted if name in plain), None)
        self.first_row: dict[bool, int] = {}  # with a label that is a text, and that is a number
        self._keys: list[NDArray] = [np.empty(0)]

    def note(self, rows: Rows, layout: Layout) -> None:
        """Take in the next rows of the table."""
        if self.column is not None:
            keys = layout.keys(rows, self.column)
            for index in np.unique(keys >= TEXT_KEYS, return_index=True)[1]:
                self.first_row.setdefault(bool(keys[index] >= TEXT_KEYS), rows.numbers[index])
            self._keys.append(keys)
            if sum(map(len, self._keys[1:])) > len(self._keys[0]):
                self.distinct()  # so the memory grows with the labels, and not with the rows

    def distinct(self) -> NDArray:
        """Return a key for each label so far. Numbers ascend, and texts keep the table's order."""
        self._keys = [np.concatenate(self._keys)]
        (keys,) = self._keys
        if True in self.first_row:
            self._keys = [keys[np.sort(np.unique(keys, return_index=True)[1])]]
        else:
            self._keys = [np.unique(keys)]
        return self._keys[0]


def times_and_ids(names: Sequence[str]) -> tuple[Labels, Labels]:
    """Return empty surveys of the two columns that can make a table a trajectory."""
    return Labels(names, _STEPS + TIME_NAMES + _COUNTED_FRAMES), Labels(names, ID_NAMES)


def frames_of(times: Labels, ids: Labels, rows: int, layout: Layout) -> tuple[NDArray, list[str]]:
    """Return the time of each frame, or none if the table is one flock, and any warning."""
    keys, ids_repeat = times.distinct(), 0 < len(ids.distinct()) < rows
    if times.column is None or len(keys) <= 1:
        warning = (
            f"{layout.path} has the same id in several rows, and all {rows:,} rows start as one "
            f"flock. If they are of several times, give those in a column named time or frame."
        )
        return keys[:0], [warning] * ids_repeat
    name = layout.names[times.column]
    if not (len(keys) < rows if ids.column is None else ids_repeat):
        return keys[:0], [
            f"{layout.path} has several values of {name}, but no agent seems to come twice, so all "
            f"{rows:,} rows start as one flock. If they are frames, give each agent the same "
            f"number in every frame, in a column named id."
        ]
    if len(times.first_row) == 2:
        raise InputError(
            f"{layout.place(times.first_row[True])}: {name} is not a number, as it is in row "
            f"{times.first_row[False]}. Give every row its {name}."
        )
    return keys, []


def rows_within_quotes(rows: Rows, layout: Layout, numbers: int) -> Iterator[str]:
    """Warn if stray quotes, such as ditto marks, hide a line with an agent's count of numbers."""
    for index in [index for index, text in enumerate(rows.texts) if "\n" in text]:
        for line in rows.texts[index].split("\n")[1:]:
            if sum(any(map(str.isdigit, cell)) for cell in line.split(layout.delimiter)) >= numbers:
                yield (
                    f"{layout.place(rows.numbers[index])} has a quoted cell of several lines, and "
                    f"one of them looks like an agent. If it is one, remove the quotes."
                )


def summary_rows(rows: Rows, layout: Layout, labels: int | None) -> Iterator[str]:
    """Warn of a last row that is called a mean or a total, or lacks a number among `labels`."""
    is_text = (
        np.zeros(len(rows), bool) if labels is None else layout.keys(rows, labels) >= TEXT_KEYS
    )
    for index in range(len(rows))[1:][-_LAST_ROWS:]:
        word = not _SUMMARY.search(rows.texts[0]) and _SUMMARY.search(rows.texts[index])
        if word or (is_text[index] and not is_text[0]):
            label = word[0] if word else layout.cells(rows.texts[index], 0)[labels or 0]
            yield (
                f"{layout.place(rows.numbers[index])} is labelled {label[:40]!r}, unlike the rows "
                f"above, and is read like them. If it is a summary and no agent, remove it."
            )


def hidden_frames(rows: Rows, layout: Layout, spare: Sequence[int]) -> Iterator[str]:
    """Warn of an unknown column whose values repeat, as a trajectory's times and ids do."""
    for column in spare:
        if 1 < len(np.unique(layout.keys(rows, column))) <= len(rows) / 2:
            yield (
                f"All rows of {layout.path} start as one flock, although the values of its column "
                f"{layout.names[column]!r} repeat. If the rows are of several times, name the "
                f"columns frame and id. If not, number the rows in a column named id."
            )
