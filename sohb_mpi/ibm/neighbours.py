"""The neighbour sum M_k = (1/N) Σ_i K(|x_i − x_k|) A_i, which includes agent k itself.

Consecutive agents of one pencil share the lanes. Each source near them, in their own and the
eight adjacent pencils, is broadcast to all lanes and added with its weight. A source out of
range has weight zero, and so changes no bit.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from sohb_mpi.ibm.influence import Influence
from sohb_mpi.ibm.pencils import Sorted, pencil_at, pencil_beside, sources_between
from sohb_mpi.ibm.sources import MATRIX, end_of_tile, offset_in_tile, tile_of
from sohb_mpi.ibm.sums import store_sums
from sohb_mpi.ibm.table import ATTITUDE, POSITION, position_of
from sohb_mpi.simd.compiler import Table, inline, kernel, named
from sohb_mpi.simd.lanes import WIDTH, Real, fma, load, load_wide, narrow, prefetch, splat
from sohb_mpi.so3.quaternions import Matrix, heading, to_matrix
from sohb_mpi.so3.vectors import Vector

Span = tuple[int, int]


@functools.cache
def neighbour_sum(weight: Callable, is_single: bool) -> Callable:
    sum_group, width = (_sum_singles, 2 * WIDTH) if is_single else (_sum_doubles, WIDTH)

    def sum_all(agents: Table, rows: Span, near: Sorted, influence: Influence, sums: Table) -> int:
        """Fill `sums` with M/peak for these rows of the sorted agents.

        Returns the number of pairs that it looked at, in full or empty lanes.
        """
        pairs, first, end = 0, rows[0], rows[1]
        while first < end:
            pencil = pencil_at(near.bins, position_of(agents, first))
            stop = min(first + width, near.pencil_stops[pencil], end)
            lowest = agents[first, POSITION] - influence.reach
            window = (pencil, lowest, agents[stop - 1, POSITION] + influence.reach)
            total, count = sum_group(agents, (first, stop), near, window, influence, weight)
            store_sums(sums, first - rows[0], total)
            first, pairs = stop, pairs + count * WIDTH
        return pairs

    return kernel(named(sum_all, f"{weight.__name__}_{width}"))


@inline
def _span(near: Sorted, window: tuple[int, float, float], side: int) -> Span:
    return sources_between(
        near.bins, near.bin_starts, pencil_beside(near.bins, window[0], side), window[1], window[2]
    )


@inline
def _sum_doubles(
    agents: Table, rows: Span, near: Sorted, window: tuple, influence: Influence, weight: Callable
) -> tuple[Matrix, int]:
    at, ahead = load(agents, rows, POSITION, 3), heading(to_matrix(load(agents, rows, ATTITUDE, 4)))
    total, count = _nine(splat(0.0)), 0
    for side in range(9):
        span = _span(near, window, side)
        total = _add_sources(total, near.sources, span, at, ahead, influence, weight)
        count += span[1] - span[0]
    return total, count


@inline
def _sum_singles(
    agents: Table, rows: Span, near: Sorted, window: tuple, influence: Influence, weight: Callable
) -> tuple[Matrix, int]:
    (x, y, z), scale = load_wide(agents, rows, POSITION, 3), near.per_reach
    omega = heading(to_matrix(load_wide(agents, rows, ATTITUDE, 4)))
    ahead = narrow(omega[0]), narrow(omega[1]), narrow(omega[2])
    scaled = Influence(
        influence.radius * scale, 1.0, influence.peak, influence.cone, influence.table
    )
    total, count, is_thin = _nine(narrow(x - x)), 0, near.bins.per_length[1] == scale
    for side in range(9):
        first, stop = _span(near, window, side)
        count += stop - first
        if side % 3 == 2:  # the pencils that earlier agents have not yet brought into the cache
            for row in range(stop + 16, stop + 32):
                prefetch(near.singles, row)
        while first < stop:
            run, tile = (
                end_of_tile(near.singles, first, stop, is_thin),
                tile_of(near.singles, first),
            )
            at = (
                narrow(offset_in_tile(x, tile[0], scale)),
                narrow(offset_in_tile(y, tile[1], scale)),
                narrow(offset_in_tile(z, tile[2], scale)),
            )
            total = _add_sources(total, near.singles, (first, run), at, ahead, scaled, weight)
            first = run
    return total, count


@inline
def _add_sources(
    total: Matrix,
    sources: Any,
    span: Span,
    at: Vector,
    ahead: Vector,
    influence: Influence,
    weight: Callable,
) -> Matrix:
    # An unsigned index spares the loop numba's check for negative ones.
    for row in range(np.uint64(span[0]), np.uint64(span[1])):
        x, y, z = position_of(sources, row)
        w = weight(influence, ahead, (x - at[0], y - at[1], z - at[2]))
        total = (
            fma(w, sources[row, MATRIX + 0], total[0]),
            fma(w, sources[row, MATRIX + 1], total[1]),
            fma(w, sources[row, MATRIX + 2], total[2]),
            fma(w, sources[row, MATRIX + 3], total[3]),
            fma(w, sources[row, MATRIX + 4], total[4]),
            fma(w, sources[row, MATRIX + 5], total[5]),
            fma(w, sources[row, MATRIX + 6], total[6]),
            fma(w, sources[row, MATRIX + 7], total[7]),
            fma(w, sources[row, MATRIX + 8], total[8]),
        )
    return total


@inline
def _nine(x: Real) -> Matrix:
    return x, x, x, x, x, x, x, x, x
