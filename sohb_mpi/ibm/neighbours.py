"""The neighbour sum M_k = (1/N) Σ_i K(|x_i − x_k|) A_i, which includes agent k itself.

Consecutive agents of one pencil share the lanes. Each source near them, in their own and the
eight adjacent pencils, is broadcast to all lanes and added with its weight. A source out of
range has weight zero, and so changes no bit.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sohb_mpi.ibm.pencils import SOURCE_MATRIX, Sorted, bin_along, pencil_at
from sohb_mpi.ibm.table import POSITION, position_of
from sohb_mpi.simd.compiler import Point, Table, inline, kernel
from sohb_mpi.simd.elementary import maximum
from sohb_mpi.simd.lanes import WIDTH, Real, fma, load, splat, sqrt, store, where
from sohb_mpi.so3.quaternions import Matrix, determinant
from sohb_mpi.so3.vectors import Vector

_TOPHAT, _TENT, _SMOOTH = range(3)
# Each profile's code, and its integral over the unit ball.
_PROFILES = {
    "tophat": (_TOPHAT, 4 * math.pi / 3),
    "tent": (_TENT, math.pi / 3),
    "smooth": (_SMOOTH, 32 * math.pi / 105),
}


class Influence(NamedTuple):
    """The kernel of influence K."""

    profile: int
    radius: float
    reach: float  # the radius, and a margin that covers any rounding of coordinates
    peak: float  # K(0)/N


def make_influence(name: str, radius: float, box: Point, agents: int) -> Influence:
    profile, integral = _PROFILES[name]
    rounding = 8 * math.ulp(max(box))
    # At exactly half the box, rounding could bring two images of one agent into range.
    radius = min(radius, min(side / 2 - 8 * math.ulp(side) for side in box))
    return Influence(profile, radius, radius + rounding, 1 / (integral * radius**3 * agents))


@inline
def _tophat(distance_squared: Real, radius: float) -> Real:
    return where(distance_squared < radius * radius, 1.0, 0.0)


@inline
def _tent(distance_squared: Real, radius: float) -> Real:
    return maximum(fma(sqrt(distance_squared), -1.0 / radius, 1.0), 0.0)


@inline
def _smooth(distance_squared: Real, radius: float) -> Real:
    root = maximum(fma(distance_squared, -1.0 / (radius * radius), 1.0), 0.0)
    return root * root


@inline
def _add_source(total: Matrix, weight: Real, sources: Table, source: int) -> Matrix:
    return (
        fma(weight, sources[source, SOURCE_MATRIX + 0], total[0]),
        fma(weight, sources[source, SOURCE_MATRIX + 1], total[1]),
        fma(weight, sources[source, SOURCE_MATRIX + 2], total[2]),
        fma(weight, sources[source, SOURCE_MATRIX + 3], total[3]),
        fma(weight, sources[source, SOURCE_MATRIX + 4], total[4]),
        fma(weight, sources[source, SOURCE_MATRIX + 5], total[5]),
        fma(weight, sources[source, SOURCE_MATRIX + 6], total[6]),
        fma(weight, sources[source, SOURCE_MATRIX + 7], total[7]),
        fma(weight, sources[source, SOURCE_MATRIX + 8], total[8]),
    )


@inline
def _sum_window(
    near: Sorted, pencil: int, window: tuple[int, int], at: Vector, profile: Callable, radius: float
) -> tuple[Matrix, int]:
    """Σ profile·A over a range of bins in this pencil and the eight around it, and of how many."""
    zero, visited = splat(0.0), 0
    total = (zero, zero, zero, zero, zero, zero, zero, zero, zero)
    length, pencils_in_y, _ = near.bins.shape
    for step_z in range(-1, 2):
        for step_y in range(-1, 2):
            origin = (pencil + step_z * pencils_in_y + step_y) * length
            first, stop = near.bin_starts[origin + window[0]], near.bin_starts[origin + window[1]]
            visited += stop - first
            # An unsigned index spares the loop numba's check for negative ones.
            for source in range(np.uint64(first), np.uint64(stop)):
                x, y, z = position_of(near.sources, source)
                dx, dy, dz = at[0] - x, at[1] - y, at[2] - z
                weight = profile(fma(dx, dx, fma(dy, dy, dz * dz)), radius)
                total = _add_source(total, weight, near.sources, source)
    return total, visited


@kernel
def sum_neighbours(
    agents: Table, start: int, near: Sorted, influence: Influence, sums: Table
) -> int:
    """Fill `sums` with M/peak, row by row, for the sorted agents from `start` on.

    Returns the number of pairs that it looked at, in full or empty lanes.
    """
    pairs = 0
    bins, radius = near.bins, influence.radius
    first, end = start, start + len(sums)
    while first < end:
        pencil = pencil_at(bins, position_of(agents, first))
        stop = min(first + WIDTH, near.pencil_stops[pencil], end)
        lowest = bin_along(bins, 0, agents[first, POSITION] - influence.reach)
        highest = bin_along(bins, 0, agents[stop - 1, POSITION] + influence.reach)
        window = (lowest, highest + 1)
        at = load(agents, (first, stop), POSITION, 3)
        if influence.profile == _TOPHAT:
            total, visited = _sum_window(near, pencil, window, at, _tophat, radius)
        elif influence.profile == _TENT:
            total, visited = _sum_window(near, pencil, window, at, _tent, radius)
        else:
            total, visited = _sum_window(near, pencil, window, at, _smooth, radius)
        store(sums, (first - start, stop - start), 0, total)
        first, pairs = stop, pairs + visited * WIDTH
    return pairs


@kernel
def count_nonpositive_determinants(sums: Table) -> int:
    """How many of these matrices break the theory's assumption that det M > 0."""
    count = 0
    for row in range(len(sums)):
        count += determinant(sums[row]) <= 0.0
    return count
