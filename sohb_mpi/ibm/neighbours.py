"""The neighbour sum M_k = (1/N) Σ_i K(|x_i − x_k|) A_i, which includes agent k itself.

Consecutive agents of one pencil share the lanes. Each source on their shortlist is broadcast to all
lanes and added with its weight. A source out of range has weight zero, and so changes no bit.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from sohb_mpi.ibm.influence import Influence
from sohb_mpi.ibm.pencils import Sorted, pencil_at
from sohb_mpi.ibm.shortlist import Span, shortlist
from sohb_mpi.ibm.sources import MATRIX, count_in_tile, offset_in_tile, reaches_one_tile, tile_of
from sohb_mpi.ibm.sums import store_sums
from sohb_mpi.ibm.table import ATTITUDE, POSITION, Region, position_of
from sohb_mpi.simd.compiler import Indices, Table, inline, kernel, named
from sohb_mpi.simd.lanes import WIDTH, Real, as_factor, fma, load, load_wide, narrow, splat
from sohb_mpi.so3.quaternions import Matrix, heading, to_matrix
from sohb_mpi.so3.vectors import Vector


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
            group = first, min(first + width, near.pencil_stops[pencil], end)
            listed, box = shortlist(agents, group, near, pencil, influence.reach)
            total = sum_group(agents, group, near, listed, box, influence, weight)
            store_sums(sums, first - rows[0], total)
            first, pairs = group[1], pairs + len(listed) * WIDTH
        return pairs

    return kernel(named(sum_all, f"{weight.__name__}_{width}"))


@inline
def _sum_doubles(
    agents: Table,
    rows: Span,
    near: Sorted,
    listed: Indices,
    box: Region,
    influence: Influence,
    weight: Callable,
) -> Matrix:
    at, ahead = load(agents, rows, POSITION, 3), heading(to_matrix(load(agents, rows, ATTITUDE, 4)))
    return _add_sources(_nine(splat(0.0)), near.sources, listed, at, ahead, influence, weight)


@inline
def _sum_singles(
    agents: Table,
    rows: Span,
    near: Sorted,
    listed: Indices,
    box: Region,
    influence: Influence,
    weight: Callable,
) -> Matrix:
    (x, y, z), scale = load_wide(agents, rows, POSITION, 3), near.per_reach
    omega = heading(to_matrix(load_wide(agents, rows, ATTITUDE, 4)))
    ahead = narrow(omega[0]), narrow(omega[1]), narrow(omega[2])
    scaled = Influence(
        influence.radius * scale, 1.0, influence.peak, influence.cone, influence.table
    )
    total, is_whole = _nine(narrow(x - x)), reaches_one_tile(box)
    while len(listed):
        tile = tile_of(near.singles, listed[0])
        run = len(listed) if is_whole else count_in_tile(near.singles, listed, tile)
        at = (
            narrow(offset_in_tile(x, tile[0], scale)),
            narrow(offset_in_tile(y, tile[1], scale)),
            narrow(offset_in_tile(z, tile[2], scale)),
        )
        total = _add_sources(total, near.singles, listed[:run], at, ahead, scaled, weight)
        listed = listed[run:]
    return total


@inline
def _add_sources(
    total: Matrix,
    sources: Any,
    listed: Indices,
    at: Vector,
    ahead: Vector,
    influence: Influence,
    weight: Callable,
) -> Matrix:
    for entry in range(np.uint64(len(listed))):
        row = np.uint32(listed[entry])
        x, y, z = position_of(sources, row)
        w = weight(influence, ahead, (at[0] - x, at[1] - y, at[2] - z))
        # Where the weight is a mask, the adders take five entries and the multipliers four.
        factor = as_factor(w)
        total = (
            fma(w, sources[row, MATRIX + 0], total[0]),
            fma(factor, sources[row, MATRIX + 1], total[1]),
            fma(w, sources[row, MATRIX + 2], total[2]),
            fma(factor, sources[row, MATRIX + 3], total[3]),
            fma(w, sources[row, MATRIX + 4], total[4]),
            fma(factor, sources[row, MATRIX + 5], total[5]),
            fma(w, sources[row, MATRIX + 6], total[6]),
            fma(factor, sources[row, MATRIX + 7], total[7]),
            fma(w, sources[row, MATRIX + 8], total[8]),
        )
    return total


@inline
def _nine(x: Real) -> Matrix:
    return x, x, x, x, x, x, x, x, x
