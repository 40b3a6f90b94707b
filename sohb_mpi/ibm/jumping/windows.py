"""The engine's pencils as the kernels of jumps see them: all in order at once, in space."""

from typing import NamedTuple

import numpy as np

from sohb_mpi.ibm.carried import ORIENTATION, PLAIN
from sohb_mpi.ibm.engine.passes import Passes
from sohb_mpi.ibm.engine.pencils import HALF_WINDOW, bin_on_ruler, closed_up, pencil_beside
from sohb_mpi.simd.compiler import IndexTable, Indices, Point, Row, Table, inline, unsigned32
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import WIDTH, Real, Span, floor, splat, sqrt, store_span, where

WINDOWS = 9  # one in a pencil itself, and one in each pencil around it
#: The columns of a row's attitude and of its id.
ATTITUDE, ID = PLAIN.places[ORIENTATION].start, PLAIN.width - 1


class Sorted(NamedTuple):
    """One rank's agents and ghosts in the order of the pencils. A slot is a place in that order.

    The fields are those of the engine's `Pencils` and `Ring`.
    """

    per_length: float
    lowest_y: float
    lowest_z: float
    across: int
    gap_start: float
    gap_stop: float
    #: The agents and ghosts as they stood before the sort, and each slot's row.
    rows: Table
    order: Indices
    starts: Indices
    rulers: Table
    bin_starts: Indices

    @classmethod
    def after(cls, passes: Passes) -> "Sorted":
        """Return what the last pass has left, for a system that `keeps_all`."""
        pencils, ring, slots = passes.pencils, passes.rings[0], passes.pencils.starts[-1]
        numbers = (getattr(pencils, name) for name in cls._fields[:6])
        arrays = ring.order[:slots], pencils.starts, ring.rulers, ring.bin_starts
        return cls._make((*numbers, passes.store.next_rows, *arrays))


@inline
def position_of(table: Table, row: Row) -> Point:
    """Return the x, y and z of one row."""
    return table[row, 0], table[row, 1], table[row, 2]


@inline
def attitude_of(table: Table, row: Row) -> tuple[float, float, float, float]:
    """Return the quaternion of one row."""
    w, x = table[row, ATTITUDE], table[row, ATTITUDE + 1]
    return w, x, table[row, ATTITUDE + 2], table[row, ATTITUDE + 3]


@inline
def pencil_at(near: Sorted, point: Point) -> int:
    """Return the number of the pencil that holds a point."""
    across = int(np.floor(point[1] * near.per_length) - near.lowest_y) & (near.across - 1)
    up = int(np.floor(point[2] * near.per_length) - near.lowest_z)
    return (up * near.across + across) & (len(near.rulers) - 1)


@inline
def bins_at(near: Sorted, pencil: int, along: Real) -> Real:
    """Return the bin of a pencil for each lane's `closed_up` x. The end bins reach to infinity."""
    index = np.uint64(pencil)
    first, stop = float(near.starts[index]), float(near.starts[index + np.uint64(1)])
    return bin_on_ruler(along, near.rulers[index, 0], near.rulers[index, 1], first, stop)


def room_for_windows() -> IndexTable:
    """Return a table in which `find_windows` can keep the windows of 2·WIDTH points."""
    return np.empty((2 * WINDOWS, 2 * WIDTH), np.int32)


@inline
def find_windows(
    near: Sorted, pencil: int, points: tuple, reach: float, windows: IndexTable, column: int
) -> None:
    """For each lane's point of one pencil, find the nine runs of slots that can hold neighbours.

    Each is the part of a pencil that the ball about the point cuts. They go into the table from
    `column` on, and `window_of` reads them.
    """
    along = closed_up(near, points[0])
    gaps_y, gaps_z = _gaps(near, points[1]), _gaps(near, points[2])
    for step_z in range(3):
        room = (HALF_WINDOW * reach) ** 2 - gaps_z[step_z]
        for step_y in range(3):
            beside, left = (
                pencil_beside(pencil, near.across, len(near.rulers), step_y - 1, step_z - 1),
                room - gaps_y[step_y],
            )
            half = sqrt(maximum(left, 0.0))
            first, last = bins_at(near, beside, along - half), bins_at(near, beside, along + half)
            stop = minimum(last + 1.0, float(near.starts[np.uint64(beside + 1)]))
            store_span(windows, 6 * step_z + 2 * step_y, column, first)
            store_span(windows, 6 * step_z + 2 * step_y + 1, column, where(left < 0.0, first, stop))


@inline
def _gaps(near: Sorted, coordinate: Real) -> tuple[Real, Real, Real]:
    """Return the squared distances along one axis to the pencil below, its own, and the next."""
    place, width = coordinate * near.per_length, 1.0 / near.per_length
    below = (place - floor(place)) * width
    return below * below, splat(0.0), (width - below) * (width - below)


@inline
def window_of(near: Sorted, windows: IndexTable, window: int, columns: Span) -> Span:
    """Return (first, stop) of the slots in one window, for the points in a span of columns."""
    starts, stops = np.uint64(2 * window), np.uint64(2 * window + 1)
    first, stop = windows[starts, np.uint64(columns[0])], windows[stops, np.uint64(columns[0])]
    for column in range(columns[0] + 1, columns[1]):
        first = min(first, windows[starts, np.uint64(column)])
        stop = max(stop, windows[stops, np.uint64(column)])
    return near.bin_starts[unsigned32(first)], near.bin_starts[unsigned32(stop)]
