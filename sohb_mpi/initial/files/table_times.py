"""Telling a table of one flock from a table that follows a flock through several times."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.layout import TEXT_KEYS, Layout, Rows
from sohb_mpi.initial.files.messages import frame_number, last_frame_warning

# The first of these that the table has counts. Names are in lower case, without spaces.
_TIMES = ("frame", "frameid", "timestep", "step", "time", "t", "timestamp", "datetime")
_OWNERS = ("agent", "particle", "track", "individual", "bird")
_IDS = ("id", *(f"{owner}id" for owner in _OWNERS), *_OWNERS)


def _column(names: Sequence[str], wanted: Sequence[str]) -> int | None:
    plain = [name.replace(" ", "").replace(".", "") for name in names]
    return next((plain.index(name) for name in wanted if name in plain), None)


class Times:
    """A survey of a table's columns of times and of ids. It may have either, both or neither."""

    def __init__(self, names: Sequence[str]) -> None:
        self.column, self.ids = _column(names, _TIMES), _column(names, _IDS)
        self._rows = 0
        self._times: list[NDArray] = [np.empty(0)]  # each page's, in the order that they appear
        self._first_line: dict[bool, int] = {}  # with a time that is a text, and that is a number
        self._ids: list[NDArray] = []  # until one is seen twice
        self._ids_repeat, self._next_check = False, 1

    def note(self, rows: Rows, layout: Layout) -> None:
        """Take in the next rows of the table."""
        self._rows += len(rows)
        if self.column is not None:
            keys = layout.keys(rows, self.column)
            self._times.append(_distinct(keys))
            for index in np.unique(keys >= TEXT_KEYS, return_index=True)[1]:
                self._first_line.setdefault(bool(keys[index] >= TEXT_KEYS), rows.numbers[index])
        if self.ids is not None and not self._ids_repeat:
            self._ids.append(layout.keys(rows, self.ids))
            if self._rows >= self._next_check:
                self._look_for_a_repeated_id()

    def _look_for_a_repeated_id(self) -> None:
        if self._ids:
            ids = np.concatenate(self._ids)
            ids.sort()
            self._ids_repeat = bool((ids[1:] == ids[:-1]).any())
            self._ids, self._next_check = [] if self._ids_repeat else [ids], 2 * self._rows

    def choose(
        self, frame: int, layout: Layout
    ) -> tuple[tuple[int, float] | None, tuple[str, ...]]:
        """Return the column and the key of a frame's rows, or None for all rows, and warnings."""
        self._look_for_a_repeated_id()
        path, times = layout.path, _distinct(np.concatenate(self._times))
        if self.column is None or len(times) <= 1:
            frame_number(frame, 1, path)
            warning = (
                f"{path} has the same id in several rows, and all {self._rows:,} rows start as one "
                f"flock. If they are of several times, give those in a column named time or frame."
            )
            return None, (warning,) * self._ids_repeat
        name = layout.names[self.column]
        if not (len(times) < self._rows if self.ids is None else self._ids_repeat):
            frame_number(frame, 1, path)
            warning = (
                f"{path} has several values of {name}, but no agent seems to come twice, so all "
                f"{self._rows:,} rows start as one flock. If they are frames, give each agent the "
                f"same number in every frame, in a column named id."
            )
            return None, (warning,)
        if len(self._first_line) == 2:
            raise InputError(
                f"{layout.place(self._first_line[True])}: {name} is not a number, as it is in row "
                f"{self._first_line[False]}. Give every row its {name}."
            )
        if False in self._first_line:
            times.sort()
        key = float(times[frame_number(frame, len(times), path)])
        warnings = last_frame_warning(frame, len(times), path)
        explained = tuple(f"{text} A frame is the rows with one {name}." for text in warnings)
        return (self.column, key), explained


def _distinct(keys: NDArray) -> NDArray:
    return keys[np.sort(np.unique(keys, return_index=True)[1])]
