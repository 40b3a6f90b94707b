"""Dealing a rank's rows to their pencils, by a counting sort of which threads take parts.

It moves no row, and only lists them. `ordering` then orders one pencil at a time.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sohb_mpi.ibm.engine.columns import Columns
from sohb_mpi.ibm.engine.pencils import CORE, EDGE, GHOST, KINDS, STREAMS, Pencils
from sohb_mpi.ibm.engine.ring import room_needed
from sohb_mpi.ibm.engine.store import Store
from sohb_mpi.simd.elementary import maximum
from sohb_mpi.simd.lanes import FLOATS, floor, where
from sohb_mpi.simd.tracing.loops import Variable, each
from sohb_mpi.simd.tracing.memory import Rows, entry
from sohb_mpi.simd.tracing.program import Program
from sohb_mpi.simd.tracing.symbols import Kind, as_kind, converted


class Sorting(NamedTuple):
    """The programs of the sort, in the order of their use."""

    #: (pencils, rows, keys, first, stop) gives a span of rows their keys.
    give_keys: Program
    #: (pencils, store, thread, first, stop) counts the keys of a span.
    count: Program
    #: (pencils, threads) adds up the counts of so many threads.
    find_starts: Program
    #: (pencils, store, thread, first, stop) lists each row of the same span in a slot of its
    #: pencil. An entry is twice the row's number, plus 1 if the rank owns it.
    deal: Program


@functools.cache
def sorting_of(columns: Columns) -> Sorting:
    """Return the programs for rows of this layout."""

    def give_keys(pencils: Any, rows: Any, keys: Any, start: Any, stop: Any) -> None:
        whole, table = stop - ((stop - start) & (FLOATS - 1)), (pencils.across, pencils.count)
        for span, lanes in (((start, whole), FLOATS), ((whole, stop), 1)):
            for first in each(*span, lanes):
                point = Rows(rows, columns.width, first, None, lanes).read()[: columns.dimension]
                keys[first] = _key_of(pencils, *table, point)

    def find_starts(pencils: Any, threads: Any) -> None:
        _find_starts(pencils, threads)
        pencils.needed = room_needed(pencils, columns.dimension)

    return Sorting(
        Program(give_keys, Pencils, float, np.int32, int, int),
        Program(_count, Pencils, Store, int, int, int),
        Program(find_starts, Pencils, int),
        Program(_deal, Pencils, Store, int, int, int),
    )


def _key_of(pencils: Any, across: Any, count: Any, point: list) -> Any:
    def lies_in(zone: int) -> Any:
        inside = [
            (x >= entry(pencils.zones, 6 * zone + axis))
            & (x < entry(pencils.zones, 6 * zone + 3 + axis))
            for axis, x in enumerate(point)
        ]
        return functools.reduce(lambda a, b: a & b, inside)

    def index_of(x: Any, lowest: Any) -> Any:
        return converted(floor(x * pencils.per_length) - lowest, "int32")

    pencil = index_of(point[1], pencils.lowest_y) & (across - 1)
    if len(point) == 3:
        pencil = (pencil + index_of(point[2], pencils.lowest_z) * across) & (count - 1)
    key = where(lies_in(0), KINDS * pencil + GHOST, KINDS * count)
    return where(lies_in(2), KINDS * pencil + CORE, where(lies_in(1), KINDS * pencil + EDGE, key))


def _counts_of(pencils: Any, stream: Any) -> Any:
    return pencils.counts.at(stream * KINDS * (pencils.count + 1))


def _each_row(pencils: Any, thread: Any, first: Any, stop: Any) -> Iterator[tuple[Any, Any]]:
    """Trace a loop over a thread's rows, each with its stream's counts.

    Rows that follow each other mostly have one key, and each would wait for the count of the one
    before. So the span is cut into streams that take turns.
    """
    counts = [_counts_of(pencils, STREAMS * thread + stream) for stream in range(STREAMS)]
    length = (stop - first) >> (STREAMS.bit_length() - 1)
    for row in each(first, first + length):
        for stream in range(STREAMS):
            yield row + stream * length, counts[stream]
    for row in each(first + STREAMS * length, stop):
        yield row, counts[-1]


def _count(pencils: Any, store: Any, thread: Any, first: Any, stop: Any) -> None:
    zeros, counts = (
        as_kind(0, Kind("int32", KINDS * STREAMS)),
        _counts_of(pencils, STREAMS * thread),
    )
    for pencil in each(0, pencils.count + 1):
        counts[pencil * KINDS * STREAMS] = zeros
    for row, counts in _each_row(pencils, thread, first, stop):
        counts[store.keys[row]] += 1


def _find_starts(pencils: Any, threads: Any) -> None:
    """Each stream's count of a pencil's ghosts becomes the slot where its rows will go."""
    slot, agents, longest = Variable(0), Variable(0), Variable(0)
    for pencil in each(0, pencils.count + 1):
        pencils.starts[pencil], pencils.agent_starts[pencil] = slot.value, agents.value
        longest.value = maximum(longest.value, slot.value - pencils.starts[maximum(pencil - 1, 0)])
        for stream in each(0, STREAMS * threads):
            counts = _counts_of(pencils, stream).at(KINDS * pencil)
            ghosts, owned = counts[GHOST], counts[EDGE] + counts[CORE]
            counts[GHOST] = slot.value
            slot.value += ghosts + owned
            agents.value += owned
    pencils.longest = longest.value


def _deal(pencils: Any, store: Any, thread: Any, first: Any, stop: Any) -> None:
    for row, next_slots in _each_row(pencils, thread, first, stop):
        key = store.keys[row]
        slot = next_slots[key & -KINDS]
        store.listed[slot], next_slots[key & -KINDS] = 2 * row + (key & 1), slot + 1
