"""The tables that hold a rank's agents."""

from typing import Any

import numpy as np

from sohb_mpi.buffers import aligned
from sohb_mpi.simd.compiler import Indices, Table
from sohb_mpi.simd.lanes import WIDTH
from sohb_mpi.simd.tracing.structs import Struct

#: Every array has so many entries beyond its room, so that the last agents can fill all lanes too.
SPARE = 64
#: Twice the number of a row must fit into 32 bits.
MOST_ROWS = 2**30


class Store(Struct):
    """Rows of `width` columns. A pass reads `rows`, writes `next_rows`, and swaps the two.

    Between passes, `rows` has the agents that the rank owns. The exchange appends those that have
    come in, and the ghosts. Room that has never been written takes no memory.
    """

    rows: Table
    next_rows: Table
    #: How many rows are in use, and how many fit.
    count: int
    room: int
    #: What `sorting` makes of each row's position. Only the first `keyed` are up to date.
    keys: Indices
    keyed: int
    #: A list of rows: first of those that the exchange looks at, and then of all, pencil by pencil.
    listed: Indices

    def __init__(self, width: int, room: int = 0) -> None:
        super().__init__(rows=np.empty((0, width)), keys=np.empty(0, np.int32))
        self.row_bytes = 8 * width
        self._allocate(min(room, MOST_ROWS))

    @property
    def used(self) -> Table:
        """Return the rows in use. The view is valid until the next pass or `extend`."""
        return self.rows[: self.count]

    def extend(self, count: int) -> Table:
        """Add `count` rows of arbitrary content at the end, and return them."""
        first, stop = self.count, self.count + count
        self.make_room(stop)
        self.count = stop
        return self.rows[first:stop]

    def make_room(self, count: int) -> None:
        """See to it that so many rows fit. That may lose `listed` and `next_rows`."""
        if count > MOST_ROWS:
            raise MemoryError(f"A rank would hold {count:,} agents and ghosts. Use more ranks.")
        if count > self.room:
            self._allocate(min(count + count // 2, MOST_ROWS))

    def swap(self) -> None:
        """Let `next_rows` be the rows."""
        self.rows, self.next_rows = self.next_rows, self.rows

    def note_swaps(self, count: int) -> None:
        """Follow a program that has swapped the two tables so many times."""
        if count % 2:
            self.note_swap("rows", "next_rows")

    def spare_memory(self) -> None:
        """Give back the memory of all but the rows, until the next pass needs it."""
        self.next_rows, self.keyed = aligned(self.rows.shape), 0
        # The list may be read beyond its end, where its zeros name a row too.
        self.keys, self.listed = (aligned((len(self.rows) + SPARE,), np.int32) for _ in range(2))

    def _allocate(self, room: int) -> None:
        rows, keys = self.used, self.keys[: self.keyed]
        self.rows, self.room = aligned((room + SPARE, rows.shape[1])), room
        self.spare_memory()
        self.rows[: len(rows)], self.keys[: len(keys)], self.keyed = rows, keys, len(keys)


def copy_row(origin: Any, row: Any, target: Any, place: Any, width: int) -> None:
    """Trace the copy of one row between two tables, in as few registers as it fits."""
    source, copy, done = origin.at(row * width), target.at(place * width), 0
    while done < width:
        lanes = min(WIDTH, 1 << (width - done).bit_length() - 1)
        copy[done] = source.lanes(done, lanes)
        done += lanes
