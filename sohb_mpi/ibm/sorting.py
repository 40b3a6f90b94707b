"""Sorting a rank's agents and ghosts into pencils."""

import math

import numpy as np

from sohb_mpi.buffers import Buffer
from sohb_mpi.ibm import sources
from sohb_mpi.ibm.pencils import Bins, Sorted, bin_along, pencil_at
from sohb_mpi.ibm.table import COLUMNS, ID, POSITION, Region, contains, position_of
from sohb_mpi.simd.compiler import Indices, Point, Table, inline, kernel
from sohb_mpi.simd.lanes import WIDTH, load_span, prefetch, store_span

_FEWEST_PER_PENCIL = 16
_AHEAD = 48  # rows; a branch that waits for memory would keep the processor from looking ahead


class PencilSorter:
    def __init__(self, box: Point, agents: int, reach: float, precision: str | None) -> None:
        self._pencils_per_length = 1 / _pencil_width(box, agents, reach)
        self._bin_starts, self._pencil_stops = Buffer(dtype=np.int32), Buffer(dtype=np.int32)
        self._keys, self._order = Buffer(dtype=np.int32), Buffer(dtype=np.int32)
        self._sources, self._singles = (
            Buffer(sources.COLUMNS),
            Buffer(sources.SINGLE_COLUMNS, np.float32),
        )
        self._rough = Buffer(dtype=np.float32)
        self._scratch = Buffer(COLUMNS)
        self._per_reach, self._precision = 1 / reach, precision

    def sort(self, rows: Table, owned: Region, visible: Region, agents: Buffer) -> Sorted:
        """Sort the rows that lie in `visible`, and fill `agents` with those in `owned`."""
        bins = self._bins_for(visible, len(rows))
        starts = self._bin_starts.fresh(math.prod(bins.shape) + 2)
        stops = self._pencil_stops.fresh(math.prod(bins.shape[1:]))
        keys, order = self._keys.fresh(len(rows)), self._order.fresh(len(rows))
        count = _order_by_bin(rows, visible, bins, keys, starts, order)
        doubles = self._sources.fresh(count * (self._precision == "double"))
        singles = self._singles.fresh(count * (self._precision == "single"))
        room = len(doubles) + len(singles) + 2 * WIDTH  # so that the last sources fill all lanes
        tables = doubles, singles, self._rough.fresh(3 * room).reshape(3, room)
        result = Sorted(
            bins,
            *tables,
            self._keys.fresh(room),  # the keys have done their work, and make room for shortlists
            self._per_reach,
            rows,
            order[:count],
            starts,
            stops,
        )
        agents.resize(_gather(owned, result, agents.fresh(count), self._scratch.fresh(WIDTH)))
        return result

    def _bins_for(self, region: Region, rows: int) -> Bins:
        """About a row to a bin, so that a rank's memory follows its agents and not its volume."""
        across = self._pencils_per_length
        length, width, height = (upper - lower for lower, upper in zip(*region, strict=True))
        per_pencil = 1 + rows / ((width * across + 1) * (height * across + 1))
        return _cover(region, (per_pencil / length, across, across))


def _pencil_width(box: Point, agents: int, reach: float) -> float:
    """As thin as the radius allows, unless the pencils would be nearly empty."""
    width = reach
    while math.ceil(box[1] / width) * math.ceil(box[2] / width) > max(
        1, agents // _FEWEST_PER_PENCIL
    ):
        width *= 1.25
    return width


def _cover(region: Region, per_length: Point) -> Bins:
    """The bins over a region, and one more on each side so that every pencil has neighbours."""
    first, last = (np.floor(np.multiply(corner, per_length)).astype(int) for corner in region)
    return Bins(per_length, tuple((first - 1).tolist()), tuple((last - first + 3).tolist()))


@kernel
def _order_by_bin(
    rows: Table, visible: Region, bins: Bins, keys: Indices, starts: Indices, order: Indices
) -> int:
    """A counting sort that drops the rows outside `visible`. Returns how many it kept."""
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
    """Order by (x, id). The bins have left little to do."""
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


@inline
def _copy_row(origin: Table, row: int, target: Table, slot: int) -> None:
    for column in range(0, COLUMNS, WIDTH):
        store_span(target, slot, column, load_span(origin, row, column))


@kernel
def _gather(owned: Region, result: Sorted, agents: Table, scratch: Table) -> int:
    """Make a source of every row, and copy the owned ones to `agents`. Returns their number."""
    rows, order, starts, length = result.rows, result.order, result.bin_starts, result.bins.shape[0]
    count = 0
    for pencil in range(len(result.pencil_stops)):
        first, stop = starts[pencil * length], starts[(pencil + 1) * length]
        _insertion_sort(rows, order, first, stop)
        for group in range(first, stop, WIDTH):
            slots = (group, min(group + WIDTH, stop))
            for slot in range(slots[0], slots[1]):
                _copy_row(rows, order[slot], scratch, slot - group)
                if contains(owned, position_of(rows, order[slot])):
                    _copy_row(rows, order[slot], agents, count)
                    count += 1
                    prefetch(agents, count + _AHEAD)
                if len(result.singles):
                    prefetch(result.singles, slot + _AHEAD)
                else:
                    prefetch(result.sources, slot + _AHEAD)
            if len(result.singles):
                sources.write_singles(scratch, result.singles, slots, result.per_reach)
            elif len(result.sources):
                sources.write_sources(scratch, result.sources, slots)
            else:
                continue
            sources.write_rough(scratch, result.rough, slots, result.per_reach)
        result.pencil_stops[pencil] = count
    return count
