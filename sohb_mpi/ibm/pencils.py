"""Sorting agents into pencils: columns along x, at least one radius wide in y and z.

Pencils belong to the whole box, and agents within one are ordered by x and then id. So every
agent meets its neighbours in the same order, and sums them to the same bits, on any ranks. Bins
along each pencil only serve to find an x quickly.
"""

import math
from typing import NamedTuple

import numpy as np

from sohb_mpi.buffers import Buffer
from sohb_mpi.ibm.table import COLUMNS, ID, POSITION, Region, attitude_of, contains, position_of
from sohb_mpi.simd.compiler import Indices, Point, Table, Triple, inline, kernel
from sohb_mpi.so3.quaternions import to_matrix

# A source is an agent as its neighbours see it: a position, then an attitude matrix.
SOURCE_MATRIX, SOURCE_COLUMNS = 3, 12

_FEWEST_PER_PENCIL = 16


class Bins(NamedTuple):
    """The part of the global lattice of bins that one rank needs; x runs fastest."""

    per_length: Point
    first: Triple
    shape: Triple


class Sorted(NamedTuple):
    """One rank's agents and ghosts, ready for the neighbour sum."""

    bins: Bins
    sources: Table  # agents and ghosts
    bin_starts: Indices  # each bin's first source, and then the number of sources
    pencil_stops: Indices  # for each pencil, the row after its last owned agent


class PencilSorter:
    """Sorts what lies in `visible`, and tells the agents in `owned` from the ghosts."""

    def __init__(self, box: Point, agents: int, reach: float, owned: Region, visible: Region):
        self._owned, self._visible = owned, visible
        self._bins = _cover(visible, _bins_per_length(box, agents, reach))
        self._bin_starts = np.empty(math.prod(self._bins.shape) + 2, np.int32)
        self._pencil_stops = np.empty(math.prod(self._bins.shape[1:]), np.int32)
        self._keys, self._order = Buffer(dtype=np.int32), Buffer(dtype=np.int32)
        self._sources = Buffer(SOURCE_COLUMNS)

    def sort(self, rows: Table, agents: Buffer) -> Sorted:
        """Fill `agents` with the owned rows, in order."""
        keys, order = self._keys.fresh(len(rows)), self._order.fresh(len(rows))
        count = _order_by_bin(rows, self._visible, self._bins, keys, self._bin_starts, order)
        result = Sorted(
            self._bins, self._sources.fresh(count), self._bin_starts, self._pencil_stops
        )
        agents.resize(_gather(rows, order, self._owned, result, agents.fresh(count)))
        return result


def _bins_per_length(box: Point, agents: int, reach: float) -> Point:
    """Pencils as thin as the radius allows unless they would be nearly empty; an agent per bin."""

    def pencils(width: float) -> int:
        return math.ceil(box[1] / width) * math.ceil(box[2] / width)

    width = reach
    while pencils(width) > max(1, agents // _FEWEST_PER_PENCIL):
        width *= 1.25
    return math.ceil(agents / pencils(width)) / box[0], 1 / width, 1 / width


def _cover(region: Region, per_length: Point) -> Bins:
    """The bins over a region, and one more on each side so that every pencil has neighbours."""
    first, last = (np.floor(np.multiply(corner, per_length)).astype(int) for corner in region)
    return Bins(per_length, tuple((first - 1).tolist()), tuple((last - first + 3).tolist()))


@inline
def bin_along(bins: Bins, axis: int, coordinate: float) -> int:
    return math.floor(coordinate * bins.per_length[axis]) - bins.first[axis]


@inline
def pencil_at(bins: Bins, point: Point) -> int:
    return bin_along(bins, 2, point[2]) * bins.shape[1] + bin_along(bins, 1, point[1])


@kernel
def _order_by_bin(
    rows: Table, visible: Region, bins: Bins, keys: Indices, starts: Indices, order: Indices
) -> int:
    """A counting sort that drops the rows outside `visible`. Returns how many it kept."""
    for key in range(len(starts)):
        starts[key] = 0
    for row in range(len(rows)):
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


@kernel
def _gather(rows: Table, order: Indices, owned: Region, result: Sorted, agents: Table) -> int:
    """Copy every row to the sources, and the owned ones to `agents`. Returns how many those are."""
    sources, starts, length = result.sources, result.bin_starts, result.bins.shape[0]
    count = 0
    for pencil in range(len(result.pencil_stops)):
        first, stop = starts[pencil * length], starts[(pencil + 1) * length]
        _insertion_sort(rows, order, first, stop)
        for slot in range(first, stop):
            row = order[slot]
            point = position_of(rows, row)
            source = point + to_matrix(attitude_of(rows, row))
            for column in range(SOURCE_COLUMNS):
                sources[slot, column] = source[column]
            if contains(owned, point):
                for column in range(COLUMNS):
                    agents[count, column] = rows[row, column]
                count += 1
        result.pencil_stops[pencil] = count
    return count
