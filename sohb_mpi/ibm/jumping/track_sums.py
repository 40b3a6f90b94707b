"""The neighbour sums of the few scattered agents that jump, each with its neighbours in lanes."""

import functools
from collections.abc import Callable

from sohb_mpi.ibm.jumping.tracks import ROWS, block_at, track_at
from sohb_mpi.ibm.jumping.windows import WINDOWS, Sorted, find_windows, pencil_at, window_of
from sohb_mpi.model.influence import Influence
from sohb_mpi.simd.compiler import IndexTable, Indices, Table, inline, kernel, named
from sohb_mpi.simd.lanes import (
    WIDTH,
    Real,
    Span,
    Word,
    as_word,
    fma,
    lane_numbers,
    prefetch,
    repeated,
    splat,
    sum_of_lanes,
    where,
)
from sohb_mpi.so3.quaternions import Matrix, Quaternion, heading_of, scale

# A term that is added to the pivot keeps its multiples of the quantum in the last bits. Those add
# up as integers, so a sum is the same whichever lanes its terms fall in.
_QUANTUM = 2.0**-38
_PIVOT = 1.5 * 2.0**52 * _QUANTUM


@functools.cache
def track_sum(weight: Callable) -> Callable:
    """Return the kernel that finds Σ_i weight·A_i, for a function from `model.influence`."""

    def sum_few(
        slots: Indices,
        near: Sorted,
        tracks: Table,
        flown: float,
        reach: float,
        influence: Influence,
        windows: IndexTable,
        sums: Table,
    ) -> int:
        """Fill a column of `sums` for each slot, and return the number of pairs looked at.

        The two halves of `windows` take turns to hold a jumper's and the next one's.
        """
        pairs, pivot = 0, as_word(splat(_PIVOT))
        reach += 1.001 * flown  # neighbours have moved from where the sort found them
        column, following = 0, WIDTH
        for row in range(-1, len(slots)):
            column, following = following, column
            if row + 1 < len(slots):
                point = track_at(tracks, slots[row + 1], flown)[0]
                points = splat(point[0]), splat(point[1]), splat(point[2])
                find_windows(near, pencil_at(near, point), points, reach, windows, following)
            if row < 0:
                continue
            at, own = track_at(tracks, slots[row], flown)
            omega, totals, blocks = heading_of(own), repeated(pivot & 0, 10), 0
            ahead = splat(omega[0]), splat(omega[1]), splat(omega[2])
            for window in range(WINDOWS):
                if row + 1 < len(slots):  # windows are too short for the processor to foresee
                    _prefetch(tracks, window_of(near, windows, window, (following, following + 1)))
                first, stop = window_of(near, windows, window, (column, column + 1))
                for block in range(first // WIDTH, (stop + WIDTH - 1) // WIDTH):
                    (x, y, z), q = block_at(tracks, block, flown)
                    slot = lane_numbers() + block * WIDTH
                    w = weight(influence, ahead, (x - at[0], y - at[1], z - at[2]))
                    totals = _add_products(
                        totals, where((slot < first) | (slot >= stop), 0.0, w), q
                    )
                    blocks += 1
            for entry, value in enumerate(_matrix_of(totals, pivot * blocks)):
                sums[entry, row] = value * _QUANTUM
            pairs += blocks * WIDTH
        return pairs

    return kernel(named(sum_few, weight.__name__))


@inline
def _prefetch(tracks: Table, slots: Span) -> None:
    for line in range(slots[0] // WIDTH * ROWS, (slots[1] + WIDTH - 1) // WIDTH * ROWS):
        prefetch(tracks, line)


@inline
def _add_products(t: tuple, weight: Real, q: Quaternion) -> tuple:
    """Add the ten entries of weight·q ⊗ q, in which the attitude matrix is linear."""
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
