"""Sorting a rank's agents and ghosts into pencils, and making sources of them on the way."""

import functools
import math
from collections.abc import Callable

import numpy as np

from sohb_mpi.buffers import Buffer
from sohb_mpi.ibm.engine.columns import ID, POSITION, copy_row, position_of
from sohb_mpi.ibm.engine.pair_term import Reading
from sohb_mpi.ibm.engine.pencils import Bins, Sorted, bin_along, pencil_at
from sohb_mpi.ibm.engine.regions import Region, contains
from sohb_mpi.ibm.engine.sources import Sources, SourceTables, source_writer
from sohb_mpi.simd.compiler import Indices, Point, Table, inline, kernel, named
from sohb_mpi.simd.lanes import WIDTH, prefetch

_FEWEST_PER_PENCIL = 16
_AHEAD = 48  # rows; a branch that waits for memory would keep the processor from looking ahead


class PencilSorter:
    """Sorts rows of `width` columns, of which the whole box has `agents`.

    `reading` says what the sources show. With None, the sort makes no sources.
    """

    def __init__(
        self,
        box: Point,
        agents: int,
        reach: float,
        width: int,
        reading: Reading | None,
        is_single: bool,
    ) -> None:
        self._pencils_per_length = 1 / _pencil_width(box, agents, reach)
        self._bin_starts, self._pencil_stops = Buffer(dtype=np.int32), Buffer(dtype=np.int32)
        self._keys, self._order = Buffer(dtype=np.int32), Buffer(dtype=np.int32)
        self._sources, self._scratch = SourceTables(reading, is_single, reach), Buffer(width)
        self._gather = gather_kernel(width, reading, is_single)

    def sort(
        self, rows: Table, owned: Region, visible: Region, agents: Buffer
    ) -> tuple[Sorted, Sources, Indices]:
        """Sort the rows that lie in `visible`, and fill `agents` with those in `owned`.

        Returns the order, the sources, and room for a list of all the sources.
        """
        bins = self._bins_for(visible, len(rows))
        starts = self._bin_starts.fresh(math.prod(bins.shape) + 2)
        stops = self._pencil_stops.fresh(math.prod(bins.shape[1:]))
        keys, order = self._keys.fresh(len(rows)), self._order.fresh(len(rows))
        count = _order_by_bin(rows, visible, bins, keys, starts, order)
        near, sources = Sorted(bins, rows, order[:count], starts, stops), self._sources.fresh(count)
        scratch = self._scratch.fresh(WIDTH)
        agents.resize(self._gather(owned, near, sources, agents.fresh(count), scratch))
        return near, sources, self._keys.fresh(sources.rough.shape[1])  # the keys are done with

    def _bins_for(self, region: Region, rows: int) -> Bins:
        """Return about a bin for each row, so that memory follows the agents and not the volume."""
        across = self._pencils_per_length
        length, width, height = (upper - lower for lower, upper in zip(*region, strict=True))
        per_pencil = 1 + rows / ((width * across + 1) * (height * across + 1))
        return _cover(region, (per_pencil / length, across, across))


def _pencil_width(box: Point, agents: int, reach: float) -> float:
    """Return the reach, or more if pencils so thin would be nearly empty."""
    width = reach
    while math.ceil(box[1] / width) * math.ceil(box[2] / width) > max(
        1, agents // _FEWEST_PER_PENCIL
    ):
        width *= 1.25
    return width


def _cover(region: Region, per_length: Point) -> Bins:
    """Return the bins over a region and one more on each side, so every pencil has neighbours."""
    first, last = (np.floor(np.multiply(corner, per_length)).astype(int) for corner in region)
    return Bins(per_length, tuple((first - 1).tolist()), tuple((last - first + 3).tolist()))


@kernel
def _order_by_bin(
    rows: Table, visible: Region, bins: Bins, keys: Indices, starts: Indices, order: Indices
) -> int:
    """Sort by counting, drop the rows outside `visible`, and return how many are left."""
    for key in range(len(starts)):
        starts[key] = 0
    for row in range(len(rows)):
        prefetch(rows, row + _AHEAD)
        point = position_of(rows, row)
        keys[row] = -1
        if contains(visible, point):
            keys[row] = pencil_at(bins, point) * bins.shape[0] + bin_along(bins, 0, point[0])
            starts[keys[row] + 2] += 1
    for key in range(1, len(starts)):
        starts[key] += starts[key - 1]
    # starts[key + 1] is now the bin's first slot. Filling the bin moves it to the next bin's.
    for row in range(len(rows)):
        if keys[row] >= 0:
            order[starts[keys[row] + 1]] = row
            starts[keys[row] + 1] += 1
    return starts[len(starts) - 1]


@inline
def _insertion_sort(rows: Table, order: Indices, first: int, stop: int) -> None:
    """Order one pencil's slots by x and then id. The bins have left little to do."""
    for unsorted in range(first + 1, stop):
        prefetch(rows, order[min(unsorted + _AHEAD, len(order) - 1)])
        row, slot = order[unsorted], unsorted
        x = rows[row, POSITION]
        while slot > first:
            other = order[slot - 1]
            other_x = rows[other, POSITION]
            if other_x < x or (other_x == x and rows[other, ID] < rows[row, ID]):
                break
            order[slot] = other
            slot -= 1
        order[slot] = row


@functools.cache
def gather_kernel(width: int, reading: Reading | None, is_single: bool) -> Callable:
    """Return the kernel that ends the sort. It visits each row once, while it is in the cache."""
    write_sources = source_writer(reading, is_single)

    def gather(owned: Region, near: Sorted, sources: Sources, agents: Table, scratch: Table) -> int:
        """Make a source of every row, copy the owned ones to `agents`, and return their number."""
        rows, order, starts, length = near.rows, near.order, near.bin_starts, near.bins.shape[0]
        count = 0
        for pencil in range(len(near.pencil_stops)):
            first, stop = starts[pencil * length], starts[(pencil + 1) * length]
            _insertion_sort(rows, order, first, stop)
            for group in range(first, stop, WIDTH):
                slots = (group, min(group + WIDTH, stop))
                for slot in range(slots[0], slots[1]):
                    copy_row(rows, order[slot], scratch, slot - group, width)
                    if contains(owned, position_of(rows, order[slot])):
                        copy_row(rows, order[slot], agents, count, width)
                        count += 1
                        prefetch(agents, count + _AHEAD)
                    if is_single:
                        prefetch(sources.singles, slot + _AHEAD)
                    else:
                        prefetch(sources.doubles, slot + _AHEAD)
                write_sources(scratch, slots, sources)
            near.pencil_stops[pencil] = count
        return count

    return kernel(named(gather, f"{width}_{write_sources.__name__}"))
