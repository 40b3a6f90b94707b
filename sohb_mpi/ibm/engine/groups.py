"""Cutting the agents of a pencil into groups of up to four, and finding each group's windows.

It is done for many groups ahead of their sums, so that no group waits for another's.
"""

from typing import NamedTuple

import numpy as np

from sohb_mpi.ibm.engine.columns import POSITION
from sohb_mpi.ibm.engine.pencils import (
    WINDOWS,
    Sorted,
    bin_on_ruler,
    closed_up,
    half_window,
    pencil_beside,
)
from sohb_mpi.ibm.engine.sources import Sources, gap_margin, rough_position
from sohb_mpi.simd.compiler import (
    IndexTable,
    Indices,
    SingleTable,
    Table,
    inline,
    unsigned,
    unsigned32,
)
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import (
    WIDTH,
    Span,
    greatest,
    load,
    load_span,
    prefetch,
    splat,
    store_span,
    where,
)

GROUP = 4  # agents

_MOST_GROUPS = 32
_LONGEST_GROUP = 32.0  # bins; the agents at a pencil's two ends follow each other in the table
_COLUMNS = 16  # for nine windows, in whole registers
_OFFSET, _SCALE, _FIRST, _STOP = range(4)
_AHEAD = 32  # rows
_UNTRUSTED = 2.0**21  # a rough coordinate so large that it leaves every distance in doubt


class Groups(NamedTuple):
    """Some groups that follow each other in one pencil."""

    #: Each group's first row, and then the row after the last group.
    starts: Indices
    #: Two rows for each group: the first slots of its nine windows, and their stops.
    windows: IndexTable
    #: A row for each group: the rough x, y and z of its agents, in WIDTH columns for each axis.
    rough: SingleTable
    #: A column for each of the nine pencils, with its ruler and its slots.
    around: Table

    @classmethod
    def empty(cls) -> "Groups":
        """Return the room for them."""
        return cls(
            np.zeros(_MOST_GROUPS + 1, np.int32),
            np.zeros((2 * _MOST_GROUPS, _COLUMNS), np.int32),
            np.zeros((_MOST_GROUPS, 3 * WIDTH), np.float32),
            np.zeros((4, _COLUMNS)),
        )


@inline
def find_groups(
    agents: Table,
    rows: Span,
    near: Sorted,
    pencil: int,
    sources: Sources,
    reach: float,
    groups: Groups,
) -> tuple[int, float]:
    """Fill `groups` from the first of some rows of one pencil, for as long as there is room.

    Return the number of groups, and the size of their largest rough coordinate. One beside a gap
    counts as huge.
    """
    _look_around(near, pencil, groups.around)
    (first, end), longest = rows, _LONGEST_GROUP / near.rulers[pencil, 1]
    count, largest = 0, splat(0.0)
    margins = gap_margin(sources, 0), gap_margin(sources, 1), gap_margin(sources, 2)
    while first < end and count < _MOST_GROUPS:
        stop, lowest = min(first + GROUP, end), agents[unsigned(first), POSITION]
        while agents[unsigned(stop - 1), POSITION] > lowest + longest:
            stop -= 1
        for row in range(GROUP):
            prefetch(agents, first + _AHEAD + row)
        for axis, place in enumerate(
            rough_position(sources, load(agents, (first, stop), POSITION, 3))
        ):
            store_span(groups.rough, count, axis * WIDTH, place)
            largest = maximum(largest, where(abs(place) < margins[axis], _UNTRUSTED, abs(place)))
        highest = agents[unsigned(stop - 1), POSITION]
        low = closed_up(near.pencils, splat(lowest)) - half_window(reach)
        high = closed_up(near.pencils, splat(highest)) + half_window(reach)
        _find_bins(groups, count, low, high)
        groups.starts[unsigned(count)], first, count = first, stop, count + 1
    groups.starts[count] = first
    for row in range(unsigned(2 * count)):
        for window in range(WINDOWS):
            groups.windows[row, window] = near.bin_starts[unsigned32(groups.windows[row, window])]
    return count, greatest(largest)


@inline
def _look_around(near: Sorted, pencil: int, around: Table) -> None:
    for window in range(WINDOWS):
        other = unsigned(pencil_beside(near, pencil, window % 3 - 1, window // 3 - 1))
        around[_OFFSET, window] = near.rulers[other, 0]
        around[_SCALE, window] = near.rulers[other, 1]
        around[_FIRST, window] = near.starts[other]
        around[_STOP, window] = near.starts[other + unsigned(1)]


@inline
def _find_bins(groups: Groups, group: int, low: float, high: float) -> None:
    """Find the bins at both ends of a group's windows, with a window in each lane."""
    around = groups.around
    for column in range(0, WINDOWS, WIDTH):
        offset, scale = load_span(around, _OFFSET, column), load_span(around, _SCALE, column)
        first, stop = load_span(around, _FIRST, column), load_span(around, _STOP, column)
        lowest = bin_on_ruler(low, offset, scale, first, stop)
        highest = bin_on_ruler(high, offset, scale, first, stop)
        store_span(groups.windows, 2 * group, column, lowest)
        store_span(groups.windows, 2 * group + 1, column, minimum(highest + 1.0, stop))
