"""Summing a pair term over each agent's neighbours.

Consecutive agents of one pencil form a group, and share the lanes. Each source on their shortlist
is broadcast to all lanes, and its term is added. A source out of reach adds zero, and so changes
no bit.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sohb_mpi.ibm.engine.columns import POSITION, position_of
from sohb_mpi.ibm.engine.pair_term import PairTerm
from sohb_mpi.ibm.engine.pencils import Sorted, find_windows, pencil_at, room_for_windows
from sohb_mpi.ibm.engine.regions import Points, Region
from sohb_mpi.ibm.engine.shortlist import box_around, shortlist
from sohb_mpi.ibm.engine.sources import SHOWN, Sources, tile_of
from sohb_mpi.ibm.engine.subdomain import Subdomain
from sohb_mpi.ibm.engine.tiles import reaches_one_tile, seen_from
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.compiler import Indices, IntegerTable, Row, Table, inline, kernel, named
from sohb_mpi.simd.lanes import (
    WIDTH,
    Span,
    load,
    load_entries,
    load_wide,
    narrow_each,
    repeated,
    splat,
    store_span,
)

BATCH = 4096  # agents whose sums stay in the cache until they are used


def room_for_sums(width: int, agents: int) -> Table:
    """Return a table with a row for each of `width` sums, and a column for each agent.

    It has columns to spare, so that the last agents can fill all lanes too.
    """
    return np.zeros((width, agents + 3 * WIDTH))


class PairSums:
    """The sums of one term over the agents of a subdomain that was made for the term's sources."""

    def __init__(self, subdomain: Subdomain, term: PairTerm, parameters: Any) -> None:
        self._subdomain, self._sum = subdomain, sum_kernel(term, subdomain.is_single)
        is_scaled = subdomain.is_single
        self._parameters = parameters.scaled(1 / subdomain.reach) if is_scaled else parameters
        self._sums, self._windows = room_for_sums(term.width, BATCH), room_for_windows()

    def batches(self, timers: Timers) -> Iterator[tuple[Table, Table]]:
        """Exchange and sort the agents. Then yield their rows in batches, each with its sums.

        sums[n, k] is the nth sum of the batch's kth agent, and lasts until the next batch. The
        caller may change a batch's rows, which affects no later sum of this pass. It is collective.
        """
        subdomain, pairs = self._subdomain, 0
        near, sources, room = subdomain.refresh(timers)
        agents = subdomain.agents
        for first in range(0, len(agents), BATCH):
            rows = first, min(first + BATCH, len(agents))
            with timers.phase("neighbours"):
                pairs += self._sum(
                    agents, rows, near, sources, subdomain.reach, self._parameters,
                    self._windows, room, self._sums,
                )  # fmt: skip
            yield agents[first : rows[1]], self._sums
        subdomain.account(timers, pairs)


@functools.cache
def sum_kernel(term: PairTerm, is_single: bool) -> Callable:
    """Return the kernel that sums this term, for a span of the sorted agents."""
    sum_group = _in_singles(term) if is_single else _in_doubles(term)
    lanes, width = WIDTH * (2 if is_single else 1), term.width

    def sum_all(
        agents: Table,
        rows: Span,
        near: Sorted,
        sources: Sources,
        reach: float,
        parameters: Any,
        windows: IntegerTable,
        room: Indices,
        sums: Table,
    ) -> int:
        """Fill `sums`, and return the number of pairs looked at, in full or empty lanes."""
        pairs, first, end = 0, rows[0], rows[1]
        while first < end:
            point = position_of(agents, first)
            group = first, min(first + lanes, near.pencil_stops[pencil_at(near.bins, point)], end)
            find_windows(near, point, agents[group[1] - 1, POSITION], reach, False, windows)
            box = box_around(agents, group, sources.per_reach)
            listed = room[: shortlist(sources.rough, windows, box, room)]
            total = sum_group(agents, group, sources, listed, box, parameters)
            for entry in range(width):
                store_span(sums, entry, first - rows[0], total[entry])
            first, pairs = group[1], pairs + len(listed) * WIDTH
        return pairs

    return kernel(named(sum_all, f"{term.name}_{lanes}"), parameters=term.parameters)


def _adder(term: PairTerm) -> Callable:
    add, shown = term.add, term.source.width

    def add_source(
        parameters: Any, total: tuple, own: tuple, at: Points, table: Any, row: Row
    ) -> Any:
        x, y, z = position_of(table, row)
        offset = at[0] - x, at[1] - y, at[2] - z
        return add(parameters, total, own, offset, load_entries(table, row, SHOWN, shown))

    return inline(named(add_source, term.name))


def _in_doubles(term: PairTerm) -> Callable:
    (column, count, convert), add_source, width = term.receiver, _adder(term), term.width

    def sum_doubles(
        agents: Table, rows: Span, sources: Sources, listed: Indices, box: Region, parameters: Any
    ) -> tuple:
        at, own = load(agents, rows, POSITION, 3), convert(load(agents, rows, column, count))
        total = repeated(splat(0.0), width)
        for slot in listed:
            total = add_source(parameters, total, own, at, sources.doubles, np.uint32(slot))
        return total

    return inline(named(sum_doubles, term.name))


def _in_singles(term: PairTerm) -> Callable:
    (column, count, convert), add_source, width = term.receiver, _adder(term), term.width

    def sum_singles(
        agents: Table, rows: Span, sources: Sources, listed: Indices, box: Region, parameters: Any
    ) -> tuple:
        (x, y, z), factor = load_wide(agents, rows, POSITION, 3), sources.per_reach
        points, table = (x * factor, y * factor, z * factor), sources.singles
        own = narrow_each(convert(load_wide(agents, rows, column, count)))
        tile = tile_of(table, listed[0])
        total, at = narrow_each(repeated(x - x, width)), narrow_each(seen_from(tile, points))
        if reaches_one_tile(box):  # most groups, which need not look at each source's tile
            for slot in listed:
                total = add_source(parameters, total, own, at, table, np.uint32(slot))
            return total
        for slot in listed:
            row = np.uint32(slot)
            if tile_of(table, row) != tile:
                tile = tile_of(table, row)
                at = narrow_each(seen_from(tile, points))
            total = add_source(parameters, total, own, at, table, row)
        return total

    return inline(named(sum_singles, term.name))
