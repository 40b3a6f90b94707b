"""Pencils: columns of agents along x, at least one radius wide in y and z.

Pencils belong to the whole box, and agents within one are ordered by x and then id. So every
agent meets its neighbours in the same order, and sums them to the same bits, on any ranks. Bins
along each pencil only serve to find an x quickly.
"""

import math
from typing import NamedTuple

from sohb_mpi.simd.compiler import Indices, Point, SingleTable, Table, Triple, inline
from sohb_mpi.simd.lanes import prefetch


class Bins(NamedTuple):
    """The pencils that one rank needs, and its bins along them; x runs fastest."""

    per_length: Point
    first: Triple
    shape: Triple


class Sorted(NamedTuple):
    """One rank's agents and ghosts, ready for the neighbour sum."""

    bins: Bins
    sources: Table  # agents and ghosts
    singles: SingleTable  # the same as floats; one of the two is empty, and for jumps both
    rough: SingleTable  # their positions in units of the reach, with a row for each axis
    shortlist: Indices  # room for a list of sources
    per_reach: float
    rows: Table  # as they were before the sort
    order: Indices  # each source's row
    bin_starts: Indices  # each bin's first source, and then the number of sources
    pencil_stops: Indices  # for each pencil, the row after its last owned agent


@inline
def bin_along(bins: Bins, axis: int, coordinate: float) -> int:
    return math.floor(coordinate * bins.per_length[axis]) - bins.first[axis]


@inline
def pencil_at(bins: Bins, point: Point) -> int:
    return bin_along(bins, 2, point[2]) * bins.shape[1] + bin_along(bins, 1, point[1])


@inline
def pencil_beside(bins: Bins, pencil: int, side: int) -> int:
    """The nine sides are a pencil itself and those around it, in the order of the sources."""
    return pencil + (side // 3 - 1) * bins.shape[1] + side % 3 - 1


@inline
def gap_to_pencil(bins: Bins, point: Point, side: int) -> float:
    """The squared distance from a point to the pencil on one side of its own."""
    total = 0.0
    for axis, step in ((1, side % 3 - 1), (2, side // 3 - 1)):
        place = point[axis] * bins.per_length[axis]
        within = place - math.floor(place)
        gap = (step < 0) * within + (step > 0) * (1.0 - within)
        total += (gap / bins.per_length[axis]) ** 2
    return total


@inline
def sources_between(
    bins: Bins, starts: Indices, pencil: int, lowest: float, highest: float
) -> tuple[int, int]:
    """The span of a pencil's sources whose bins reach into this range of x."""
    origin = pencil * bins.shape[0]
    first, last = origin + bin_along(bins, 0, lowest), origin + bin_along(bins, 0, highest)
    prefetch(starts, last + 48)  # for the groups further along the pencil
    return starts[first], starts[last + 1]
