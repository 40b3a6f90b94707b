"""Pencils: long thin boxes along x, one reach wide in y and in z.

An agent's neighbours all lie in its own pencil and the eight around it. Pencils belong to the whole
box, and agents within one are ordered by x and then by id. So every agent meets its neighbours in
the same order, and sums them to the same bits, on any ranks.

A rank numbers the pencils modulo a table whose size follows its agents, and not its volume. Far
pencils may then share a number. That adds only sources which are out of reach, and changes no bit.
Bins along each pencil serve only to find an x quickly.
"""

from typing import NamedTuple

import numpy as np

from sohb_mpi.ibm.engine.columns import position_of
from sohb_mpi.ibm.engine.regions import Points
from sohb_mpi.simd.compiler import IndexTable, Indices, Table, inline, unsigned32
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import WIDTH, Real, Span, first_lane, floor, splat, sqrt, store_span, where

WINDOWS = 9  # one in a pencil itself, and one in each pencil around it


class Pencils(NamedTuple):
    """How one rank numbers the pencils, and measures along them."""

    #: The number of pencils in a unit of length.
    per_length: float
    #: The size of the table of pencils along y and along z. Each is a power of two, and 4 or more.
    across: int
    up: int
    #: A stretch of x with next to no agents, on which no bins are spent.
    gap: tuple[float, float]


class Sorted(NamedTuple):
    """One rank's agents and ghosts in the order of the pencils. A slot is a place in that order."""

    pencils: Pencils
    #: The agents and ghosts as they stood before the sort.
    rows: Table
    #: Each slot's row.
    order: Indices
    #: Each pencil's first slot, and then the number of slots.
    starts: Indices
    #: For each pencil, where its first bin begins, and its bins in a unit of length.
    rulers: Table
    #: Each bin's first slot. A pencil has as many bins as slots, and they share their numbers.
    bin_starts: Indices
    #: Where each pencil's agents start in the sorted table of those that this rank owns: first for
    #: the agents at the subdomain's edge, then for those in its core, and then their number.
    agent_starts: Indices


@inline
def pencils_at(pencils: Pencils, y: Real, z: Real) -> Real:
    """Return the number of the pencil that holds each lane's point."""
    across, up = floor(y * pencils.per_length), floor(z * pencils.per_length)
    return _modulo(up, pencils.up) * float(pencils.across) + _modulo(across, pencils.across)


@inline
def _modulo(index: Real, size: int) -> Real:
    return index - floor(index * (1.0 / size)) * float(size)


@inline
def pencil_of(near: Sorted, agents: Table, row: int) -> int:
    """Return the number of the pencil that holds one row's position."""
    _, y, z = position_of(agents, row)
    return int(first_lane(pencils_at(near.pencils, splat(y), splat(z))))


@inline
def pencil_beside(near: Sorted, pencil: int, step_y: int, step_z: int) -> int:
    """Return the number of the pencil that lies so many steps away along y and z."""
    across = near.pencils.across
    row = ((pencil & -across) + step_z * across) & (len(near.rulers) - 1)
    return row + ((pencil + step_y) & (across - 1))


@inline
def end_of_run(near: Sorted, pencil: int, row: int) -> int:
    """Return where the sorted agents end that share a row's pencil, and its edge or core."""
    count = len(near.rulers)
    return near.agent_starts[(row >= near.agent_starts[count]) * count + pencil + 1]


@inline
def closed_up(pencils: Pencils, x: Real) -> Real:
    """Return x with the gap taken out. It never falls as x rises, and never rises faster."""
    return minimum(x, pencils.gap[0]) + maximum(x - pencils.gap[1], 0.0)


@inline
def bins_at(near: Sorted, pencil: int, along: Real) -> Real:
    """Return the bin of a pencil for each lane's `closed_up` x. The end bins reach to infinity."""
    index = np.uint64(pencil)
    first, stop = float(near.starts[index]), float(near.starts[index + np.uint64(1)])
    return bin_on_ruler(along, near.rulers[index, 0], near.rulers[index, 1], first, stop)


@inline
def bin_on_ruler(along: Real, offset: Real, scale: Real, first: Real, stop: Real) -> Real:
    """Return the bin from `first` to `stop` − 1 in which a ruler puts `along`."""
    return maximum(minimum(floor((along - offset) * scale) + first, stop - 1.0), first)


def room_for_windows() -> IndexTable:
    """Return a table in which `find_windows` can keep the windows of 2·WIDTH points."""
    return np.empty((2 * WINDOWS, 2 * WIDTH), np.int32)


@inline
def find_windows(
    near: Sorted, pencil: int, points: Points, reach: float, windows: IndexTable, column: int
) -> None:
    """For each lane's point of one pencil, find the nine runs of slots that can hold neighbours.

    Each is the part of a pencil that the ball about the point cuts. They go into the table from
    `column` on, and `window_of` reads them.
    """
    pencils, along = near.pencils, closed_up(near.pencils, points[0])
    gaps_y, gaps_z = _gaps(pencils, points[1]), _gaps(pencils, points[2])
    for step_z in range(3):
        room = half_window(reach) ** 2 - gaps_z[step_z]
        for step_y in range(3):
            beside, left = (
                pencil_beside(near, pencil, step_y - 1, step_z - 1),
                room - gaps_y[step_y],
            )
            half = sqrt(maximum(left, 0.0))
            first, last = bins_at(near, beside, along - half), bins_at(near, beside, along + half)
            stop = minimum(last + 1.0, float(near.starts[np.uint64(beside + 1)]))
            store_span(windows, 6 * step_z + 2 * step_y, column, first)
            store_span(windows, 6 * step_z + 2 * step_y + 1, column, where(left < 0.0, first, stop))


@inline
def half_window(reach: float) -> float:
    """Return how far along x a window extends at most, with room for the rounding of its ends."""
    return 1.000005 * reach


@inline
def _gaps(pencils: Pencils, coordinate: Real) -> tuple[Real, Real, Real]:
    """Return the squared distances along one axis to the pencil below, its own, and the next."""
    place, width = coordinate * pencils.per_length, 1.0 / pencils.per_length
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
