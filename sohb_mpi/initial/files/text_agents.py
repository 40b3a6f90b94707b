"""Agents that stand one to a line in a text file: what tables, dumps and XYZ files share.

One rank surveys the file. It notes how many agents each span of lines holds, and the range of
their ids. If the agents are in order, a rank then reads only the spans of its share. If their ids
are shuffled, it reads the ids of the whole frame, and parses and keeps only its share.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.conventions import Columns
from sohb_mpi.initial.files.layout import TEXT_KEYS, Layout, Rows
from sohb_mpi.initial.files.lines import Lines, Span, open_lines

_AGENTS_PER_MARK = 4096
_DROPPED_ZEROS = 2  # how many digits a whole number may lack, as %g writes no zeros at the end


class TextAgents(AgentFile):
    """The agents in some spans of a file, in the order of the column `ids` if there is one.

    `moment` is a column and a key of it. If it is given, only the rows with that key count.
    """

    def __init__(
        self,
        layout: Layout,
        columns: Columns,
        spans: Sequence[Span],
        ids: int | None = None,
        moment: tuple[int, float] | None = None,
    ) -> None:
        self.path, self._layout, self._columns = layout.path, layout, columns
        self._ids, self._moment = ids, moment
        self._spans: list[Span] = []
        # If the ids are shuffled: every 4096th in ascending order, and the range in each span.
        self._marks, self._id_ranges = np.empty(0), np.empty((0, 2))
        counts, keys, above = [0], [], Rows([], np.empty(0))
        with self._open() as lines:
            for span in spans:
                if rows := self._rows(lines, span):
                    self._spans.append(span)
                    counts.append(len(rows))
                    keys.append(self._ids_of(rows))
                    if rows.numbers[-1] + rows.texts[-1].count("\n") == lines.unended:
                        self.warnings = self._doubt_the_last_number(above, rows)
                    above = rows
        self._ends = np.cumsum(counts)
        self.count = int(self._ends[-1])
        if ids is not None and self.count:
            self._note_the_order(keys)

    def _open(self) -> AbstractContextManager[Lines]:
        return open_lines(self.path, joins_quotes=self._layout.is_table)

    def _rows(self, lines: Lines, span: Span) -> Rows:
        rows = self._layout.rows(lines, span)
        if self._moment is None:
            return rows
        return rows.where(self._layout.keys(rows, self._moment[0]) == self._moment[1])

    def _ids_of(self, rows: Rows) -> NDArray:
        if self._ids is None:
            return np.empty(0)
        if self._layout.is_table:
            return self._layout.keys(rows, self._ids)
        return self._layout.values(rows, [self._ids])[:, 0]

    def _note_the_order(self, keys: list[NDArray]) -> None:
        ids = np.concatenate(keys)
        # Names have no order, and LAMMPS writes 0 for every atom if ids are turned off.
        if (ids[1:] > ids[:-1]).all() or ids.max() >= TEXT_KEYS or not ids.any():
            return
        ids.sort()
        for index in np.flatnonzero(ids[1:] == ids[:-1])[:1]:
            raise self._repeated(ids[index], keys)
        self._marks = np.append(ids[::_AGENTS_PER_MARK], np.inf)
        self._id_ranges = np.array([(part.min(), part.max()) for part in keys])

    def _repeated(self, key: float, keys: list[NDArray]) -> InputError:
        numbers: list[int] = []
        with self._open() as lines:
            for span, part in zip(self._spans, keys, strict=True):
                if len(numbers) < 2 and key in part:
                    numbers += self._rows(lines, span).numbers[part == key].tolist()
        return InputError(
            f"{self._layout.place(numbers[1])} repeats the id {key:.16g} of line {numbers[0]}. "
            f"Give each agent of a frame its own id."
        )

    def _doubt_the_last_number(self, above: Rows, rows: Rows) -> tuple[str, ...]:
        """A file with no last line end may be cut within a number. Compare it with those above."""
        last = len(self._layout.names) - 1
        # A lone row that has lost its last cell can pass for a whole one without a row name.
        is_closed = rows.texts[-1][-1] in ' \t",;|' and len(above) + len(rows) > 1
        if is_closed or last not in (*self._columns.used, self._ids):
            return ()
        numbered = [*zip(above.texts + rows.texts, [*above.numbers, *rows.numbers], strict=True)]
        cells = (self._layout.cells(*row)[last] for row in numbered[-100:])
        *others, digits = (sum(map(str.isdigit, cell)) for cell in cells)
        doubt = (
            f"{self._layout.place(rows.numbers[-1])} has no line end, and its last number may be "
            f"cut short. Copy the file again, or end the line if it is whole."
        )
        # People type tables, with as few digits as they like. Programs write the other formats.
        if self._layout.is_table:
            return () if others and digits >= max(others) else (doubt,)
        if others and digits < min(others) - _DROPPED_ZEROS:
            raise InputError(doubt)
        return (doubt,)

    def _read_unchecked(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        if first >= stop:
            return iter(())
        if len(self._marks):
            return self._read_shuffled(first, stop, length)
        return _in_batches(self._read_in_order(first, stop), length)

    def _read_in_order(self, first: int, stop: int) -> Iterator[NDArray]:
        with self._open() as lines:
            for index in np.flatnonzero((self._ends[1:] > first) & (self._ends[:-1] < stop)):
                rows = self._rows(lines, self._spans[index])
                agents = self._ends[index] + np.arange(len(rows))
                yield self._agents(rows.where((agents >= first) & (agents < stop)))

    def _read_shuffled(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        below, above = first // _AGENTS_PER_MARK, -(-stop // _AGENTS_PER_MARK)
        low, high, skipped = self._marks[below], self._marks[above], below * _AGENTS_PER_MARK
        count = min(above * _AGENTS_PER_MARK, self.count) - skipped
        agents, ids, filled = np.empty((count, 7)), np.empty(count), 0
        lowest, highest = self._id_ranges.T
        with self._open() as lines:
            for index in np.flatnonzero((highest >= low) & (lowest < high)):
                rows = self._rows(lines, self._spans[index])
                keys = self._ids_of(rows)
                wanted = (keys >= low) & (keys < high)
                part = slice(filled, filled := filled + int(wanted.sum()))
                if filled <= count:
                    agents[part], ids[part] = self._agents(rows.where(wanted)), keys[wanted]
        if filled != count:
            raise InputError(f"{self.path} changed while it was read. Start from a copy of it.")
        order = np.argsort(ids)[first - skipped : stop - skipped]
        for start in range(0, len(order), length):
            yield agents[order[start : start + length]]

    def _agents(self, rows: Rows) -> NDArray:
        def place(row: int) -> str:
            return self._layout.place(rows.numbers[row])

        values = self._layout.values(rows, self._columns.used)
        return self._checked(self._columns.agents(values, place), place)


def _in_batches(tables: Iterable[NDArray], length: int) -> Iterator[NDArray]:
    """Yield the rows of the tables `length` at a time, and then the rest."""
    waiting = np.empty((0, 7))
    for table in tables:
        waiting = np.concatenate([waiting, table])
        while len(waiting) >= length:
            yield waiting[:length]
            waiting = waiting[length:]
    if len(waiting):
        yield waiting
