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
from sohb_mpi.ibm.sources import MATRIX, offset_in_tile, reaches_one_tile, tile_of
from sohb_mpi.ibm.sums import store_sums
from sohb_mpi.ibm.table import ATTITUDE, POSITION, Region, position_of
from sohb_mpi.simd.compiler import Indices, Point, Row, Table, inline, kernel, named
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
    total = _nine(splat(0.0))
    for row in listed:
        total = _add_source(total, near.sources, np.uint32(row), at, ahead, influence, weight)
    return total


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
    tile = tile_of(near.singles, listed[0])
    total, at = _nine(narrow(x - x)), _seen_from(tile, (x, y, z), scale)
    if reaches_one_tile(box):  # most groups, which need not look at each source's tile
        for signed in listed:
            total = _add_source(total, near.singles, np.uint32(signed), at, ahead, scaled, weight)
        return total
    for signed in listed:
        row = np.uint32(signed)
        if tile_of(near.singles, row) != tile:
            tile = tile_of(near.singles, row)
            at = _seen_from(tile, (x, y, z), scale)
        total = _add_source(total, near.singles, row, at, ahead, scaled, weight)
    return total


@inline
def _seen_from(tile: Point, position: Vector, per_reach: float) -> Vector:
    return (
        narrow(offset_in_tile(position[0], tile[0], per_reach)),
        narrow(offset_in_tile(position[1], tile[1], per_reach)),
        narrow(offset_in_tile(position[2], tile[2], per_reach)),
    )


@inline
def _add_source(
    total: Matrix,
    sources: Any,
    row: Row,
    at: Vector,
    ahead: Vector,
    influence: Influence,
    weight: Callable,
) -> Matrix:
    x, y, z = position_of(sources, row)
    w = weight(influence, ahead, (at[0] - x, at[1] - y, at[2] - z))
    # Where the weight is a mask, the adders take five entries and the multipliers four.
    factor = as_factor(w)
    return (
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


@inline
def _nine(x: Real) -> Matrix:
    return x, x, x, x, x, x, x, x, x
