"""The neighbour sums of a few scattered agents, each with its neighbours in the lanes."""

import functools
import math
from collections.abc import Callable

from sohb_mpi.ibm.influence import Influence
from sohb_mpi.ibm.pencils import (
    Bins,
    gap_to_pencil,
    pencil_at,
    pencil_beside,
    sources_between,
)
from sohb_mpi.ibm.tracks import ROWS, block_at, track_at
from sohb_mpi.simd.compiler import Indices, Point, Table, inline, kernel, named
from sohb_mpi.simd.lanes import (
    WIDTH,
    Real,
    Word,
    as_word,
    fma,
    lane_numbers,
    prefetch,
    splat,
    sum_of_lanes,
    where,
)
from sohb_mpi.so3.quaternions import Matrix, Quaternion, heading, scale, to_matrix

# A term that is added to the pivot keeps its multiples of the quantum in the last bits. Those add
# up as integers, so a sum is the same whichever lanes its terms fall in.
_QUANTUM = 2.0**-38
_PIVOT = 1.5 * 2.0**52 * _QUANTUM


@functools.cache
def track_sum(weight: Callable) -> Callable:
    def sum_few(
        slots: Indices,
        bins: Bins,
        starts: Indices,
        tracks: Table,
        flown: float,
        influence: Influence,
        sums: Table,
    ) -> int:
        """Fill `sums` with M/peak for these tracks. Returns how many pairs it looked at."""
        pairs, reach, pivot = 0, influence.reach + 1.001 * flown, as_word(splat(_PIVOT))
        for row, slot in enumerate(slots):
            at, own = track_at(tracks, slot, flown)
            following = track_at(tracks, slots[min(row + 1, len(slots) - 1)], flown)[0]
            omega, zero, blocks = heading(to_matrix(own)), pivot & 0, 0
            ahead = splat(omega[0]), splat(omega[1]), splat(omega[2])
            totals = (zero, zero, zero, zero, zero, zero, zero, zero, zero, zero)
            for side in range(9):
                first, stop = _span(bins, starts, at, reach, side)
                # Spans are too short for the processor to see them coming.
                lower, upper = _span(bins, starts, following, reach, side)
                for line in range(lower // WIDTH * ROWS, (upper + WIDTH - 1) // WIDTH * ROWS):
                    prefetch(tracks, line)
                for block in range(first // WIDTH, (stop + WIDTH - 1) // WIDTH):
                    (x, y, z), q = block_at(tracks, block, flown)
                    source = lane_numbers() + block * WIDTH
                    w = weight(influence, ahead, (at[0] - x, at[1] - y, at[2] - z))
                    totals = _add_products(
                        totals, where((source < first) | (source >= stop), 0.0, w), q
                    )
                    blocks += 1
            for entry, value in enumerate(_matrix_of(totals, pivot * blocks)):
                sums[entry, row] = value * _QUANTUM
            pairs += blocks * WIDTH
        return pairs

    return kernel(named(sum_few, weight.__name__))


@inline
def _span(bins: Bins, starts: Indices, at: Point, reach: float, side: int) -> tuple[int, int]:
    """Of the pencil on one side, as much as the ball about a point cuts."""
    chord_squared = reach * reach - gap_to_pencil(bins, at, side)
    if chord_squared < 0.0:
        return 0, 0
    chord, pencil = math.sqrt(chord_squared), pencil_beside(bins, pencil_at(bins, at), side)
    return sources_between(bins, starts, pencil, at[0] - chord, at[0] + chord)


@inline
def _add_products(t: tuple, weight: Real, q: Quaternion) -> tuple:
    """The ten entries of q ⊗ q, in which the attitude matrix is linear."""
    (w, x, y, z), (a, b, c, d) = q, scale(weight, q)
    return (
        _add(t[0], a, w), _add(t[1], b, x), _add(t[2], c, y), _add(t[3], d, z), _add(t[4], a, x),
        _add(t[5], a, y), _add(t[6], a, z), _add(t[7], b, y), _add(t[8], b, z), _add(t[9], c, z),
    )  # fmt: skip


@inline
def _add(total: Word, a: Real, b: Real) -> Word:
    return total + as_word(fma(a, b, _PIVOT))


@inline
def _matrix_of(t: tuple, pivots: Word) -> Matrix:
    ww, xx, yy, zz, wx, wy, wz, xy, xz, yz = t
    return (
        sum_of_lanes(ww + xx - yy - zz),
        2 * sum_of_lanes(xy - wz),
        2 * sum_of_lanes(xz + wy - pivots * 2),
        2 * sum_of_lanes(xy + wz - pivots * 2),
        sum_of_lanes(ww - xx + yy - zz),
        2 * sum_of_lanes(yz - wx),
        2 * sum_of_lanes(xz - wy),
        2 * sum_of_lanes(yz + wx - pivots * 2),
        sum_of_lanes(ww - xx - yy + zz),
    )
