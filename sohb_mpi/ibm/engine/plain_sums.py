"""Summing what all sources within a radius show, in two passes.

The first pass lists an agent's neighbours from rough positions, with a source in each lane. Where
rounding leaves a doubt, the list is checked in double precision, so it is exact. The second pass
adds the listed rows in order, for four agents at once so that no addition waits for another.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from sohb_mpi.ibm.engine.columns import POSITION, position_of
from sohb_mpi.ibm.engine.pencils import (
    WINDOWS,
    Sorted,
    end_of_run,
    find_windows,
    pencil_of,
    window_of,
)
from sohb_mpi.ibm.engine.sources import Sources, rough_position
from sohb_mpi.simd.compiler import (
    IndexTable,
    Indices,
    Point,
    Table,
    inline,
    kernel,
    named,
    subroutine,
)
from sohb_mpi.simd.lanes import (
    WIDTH,
    Real,
    Span,
    add_row,
    any_lane,
    append_all_selected,
    append_selected,
    fill_span,
    fma,
    load,
    load_span,
    nearest_below_zero,
    splat,
    store_column,
    zero_row,
)

LISTS = 4  # of neighbours that are added at once
#: The time of looking at one source, in units of a source in a lane of `pair_sums`.
WORK_PER_CANDIDATE = 0.5

_FLOATS = 2 * WIDTH  # in a register
_ROUNDING = 2.0**-24  # of a float


@functools.cache
def plain_kernel(width: int, is_single: bool) -> Callable:
    """Return the kernel that sums sources of `width` numbers, for a span of the sorted agents."""

    def sum_plain(
        agents: Table,
        rows: Span,
        near: Sorted,
        sources: Sources,
        reach: float,
        radius: float,
        windows: IndexTable,
        lists: IndexTable,
        sums: Table,
    ) -> int:
        """Fill `sums`, and return the work as a number of pairs."""
        table = sources.singles if is_single else sources.doubles
        candidates, first, stop, pencil = 0, rows[0], rows[0], 0
        while first < rows[1]:
            if first == stop:
                pencil = pencil_of(near, agents, first)
                stop = min(end_of_run(near, pencil, first), rows[1])
            count = min(WIDTH, stop - first)
            find_windows(near, pencil, load(agents, (first, stop), POSITION, 3), reach, windows, 0)
            for part in range(0, count, LISTS):
                longest = 0
                for own in range(LISTS):
                    lane, length = part + own, 0
                    if lane < count:
                        point, listed = position_of(agents, np.uint64(first + lane)), lists[own]
                        length, seen = _list_neighbours(
                            near, sources, point, radius, windows, lane, listed
                        )
                        candidates, longest = candidates + seen, max(longest, length)
                    windows[own, WIDTH] = length
                for own in range(LISTS):  # shorter lists go on with the row of zeros
                    for place in range(windows[own, WIDTH], longest, _FLOATS):
                        fill_span(lists, own, place, len(near.order))
                _add_lists(
                    table, zero_row(table, width), lists, longest, sums, first + part - rows[0]
                )
            first += count
        return int(WORK_PER_CANDIDATE * candidates)

    return kernel(named(sum_plain, f"{width}_{is_single}"))


@inline
def _list_neighbours(
    near: Sorted,
    sources: Sources,
    point: Point,
    radius: float,
    windows: IndexTable,
    lane: int,
    listed: Indices,
) -> tuple[int, int]:
    """List the slots within the radius of a point. Return how many, and how many were looked at."""
    x, y, z = rough_position(sources, point)
    # A coordinate and its neighbour's are each rounded, and so is every step of the distance.
    doubt = _ROUNDING * (4.1 * max(abs(x), max(abs(y), abs(z))) * 1.733 + 12.0)
    doubt += doubt * doubt
    at, limit = (np.float32(x), np.float32(y), np.float32(z)), (radius * sources.per_reach) ** 2
    shift, length, seen = np.float32(-(limit + doubt)), 0, 0
    closest = load_span(sources.rough, 0, 0) * 0.0 + 1.0
    for window in range(WINDOWS):
        first, stop = window_of(near, windows, window, (lane, lane + 1))
        seen += stop - first
        while first + _FLOATS < stop:
            excess = _excess(sources, first, at, shift)
            closest = nearest_below_zero(closest, excess)
            length = append_all_selected(listed, length, first, excess)
            first += _FLOATS
        excess = _excess(sources, first, at, shift)
        closest = nearest_below_zero(closest, excess)
        length = append_selected(listed, length, (first, stop), excess)
    if any_lane(abs(closest) <= 2.0 * doubt):
        length = _keep_exact(near, point, radius, listed, length)
    return length, seen


@inline
def _excess(sources: Sources, first: int, at: tuple, shift: Any) -> Real:
    """Return the squared rough distances to a register of sources, plus `shift`."""
    rough = sources.rough
    x, y = load_span(rough, 0, first), load_span(rough, 1, first)
    dx, dy, dz = at[0] - x, at[1] - y, at[2] - load_span(rough, 2, first)
    return fma(dx, dx, fma(dy, dy, fma(dz, dz, shift)))


@subroutine
def _keep_exact(near: Sorted, point: Point, radius: float, listed: Indices, length: int) -> int:
    kept = 0
    for place in range(length):
        x, y, z = position_of(near.rows, near.order[listed[place]])
        dx, dy, dz = splat(point[0] - x), splat(point[1] - y), splat(point[2] - z)
        listed[kept] = listed[place]
        kept += any_lane(fma(dx, dx, fma(dy, dy, dz * dz)) < radius * radius)
    return kept


@inline
def _add_lists(
    table: Any, zero: Any, lists: IndexTable, length: int, sums: Table, column: int
) -> None:
    a = b = c = d = zero
    for place in range(np.uint64(length)):
        a, b = add_row(a, table, lists[0, place]), add_row(b, table, lists[1, place])
        c, d = add_row(c, table, lists[2, place]), add_row(d, table, lists[3, place])
    store_column(sums, column, a)
    store_column(sums, column + 1, b)
    store_column(sums, column + 2, c)
    store_column(sums, column + 3, d)
