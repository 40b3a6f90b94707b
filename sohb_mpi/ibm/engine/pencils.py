"""Pencils: long thin boxes along x, at least one reach wide in y and in z.

An agent's neighbours all lie in its own pencil and the eight around it. Pencils belong to the whole
box, and agents within one are ordered by x and then by id. So every agent meets its neighbours in
the same order, and sums them to the same bits, on any ranks. Bins along each pencil only serve to
find an x quickly.
"""

import math
from typing import NamedTuple

import numpy as np

from sohb_mpi.simd.compiler import Indices, IntegerTable, Point, Table, Triple, inline
from sohb_mpi.simd.lanes import prefetch

WINDOWS = 9  # one in a pencil itself, and one in each pencil around it


class Bins(NamedTuple):
    """The pencils that one rank needs, and its bins along them. Bins along x are adjacent."""

    #: The number of bins in a unit of length, along each axis.
    per_length: Point
    #: The indices of this rank's first bin, counted from the box's corner.
    first: Triple
    shape: Triple


class Sorted(NamedTuple):
    """One rank's agents and ghosts in the order of the pencils. A slot is a place in that order."""

    bins: Bins
    #: The agents and ghosts as they stood before the sort.
    rows: Table
    #: Each slot's row.
    order: Indices
    #: Each bin's first slot, and then the number of slots.
    bin_starts: Indices
    #: For each pencil, where its agents end in the sorted table of those that this rank owns.
    pencil_stops: Indices


@inline
def bin_along(bins: Bins, axis: int, coordinate: float) -> int:
    """Return the index along one axis of the bin that holds a coordinate."""
    return math.floor(coordinate * bins.per_length[axis]) - bins.first[axis]


@inline
def pencil_at(bins: Bins, point: Point) -> int:
    """Return the number of the pencil that holds a point."""
    return bin_along(bins, 2, point[2]) * bins.shape[1] + bin_along(bins, 1, point[1])


@inline
def slots_between(near: Sorted, pencil: int, lowest: float, highest: float) -> tuple[int, int]:
    """Return (first, stop) of a pencil's slots whose bins reach into this range of x."""
    bins, origin = near.bins, pencil * near.bins.shape[0]
    first, last = origin + bin_along(bins, 0, lowest), origin + bin_along(bins, 0, highest)
    prefetch(near.bin_starts, last + 48)  # for the agents further along the pencil
    return near.bin_starts[first], near.bin_starts[last + 1]


def room_for_windows(count: int = 1) -> IntegerTable:
    """Return a table in which `find_windows` can keep the windows of `count` searches."""
    return np.empty((count * WINDOWS, 2), np.int64)


@inline
def find_windows(
    near: Sorted, point: Point, last_x: float, reach: float, trims: bool, windows: IntegerTable
) -> None:
    """Write (first, stop) of the nine runs of slots that can hold a point's neighbours.

    The windows also serve every other point of the same pencil, up to x = `last_x`. With `trims`
    they serve only those with the same y and z, and are cut to what is within reach of those.
    """
    own = pencil_at(near.bins, point)
    for side in range(WINDOWS):
        up, across = side // 3 - 1, side % 3 - 1
        first, stop, extent = 0, 0, reach
        if trims:
            gap_y, gap_z = _gap(near.bins, point, 1, across), _gap(near.bins, point, 2, up)
            left = reach * reach - (gap_y * gap_y + gap_z * gap_z)
            extent = math.sqrt(left) if left >= 0.0 else -1.0
        if extent >= 0.0:
            pencil = own + up * near.bins.shape[1] + across
            first, stop = slots_between(near, pencil, point[0] - extent, last_x + extent)
        windows[side, 0], windows[side, 1] = first, stop


@inline
def _gap(bins: Bins, point: Point, axis: int, step: int) -> float:
    """Return the distance along one axis to the pencil that is `step` away from the point's."""
    place = point[axis] * bins.per_length[axis]
    within = place - math.floor(place)
    return ((step < 0) * within + (step > 0) * (1.0 - within)) / bins.per_length[axis]
