"""A source is an agent as its neighbours see it: a position, then an attitude matrix.

In single precision a position is an offset from the centre of its tile, in units of the reach, and
the tile's three indices follow the matrix. Tiles belong to the whole box and are small, so a
larger box costs no digit. The origin is a tile's centre, so that a small box lies in one tile.
"""

import numpy as np

from sohb_mpi.ibm.table import ATTITUDE, POSITION, Region
from sohb_mpi.simd.compiler import Point, Row, SingleTable, Table, inline
from sohb_mpi.simd.lanes import Real, floor, load, store, store_span
from sohb_mpi.so3.quaternions import to_matrix

MATRIX, COLUMNS = 3, 12
TILE, SINGLE_COLUMNS = 12, 16  # one cache line
SINGLE_ROUNDING = 3e-6  # of the reach; it bounds the error of a distance

_TILE_SIDE = 32.0  # a power of two, so that the tiles' edges are also the pencils'


@inline
def write_sources(rows: Table, sources: Table, slots: tuple[int, int]) -> None:
    """From the first rows."""
    first = (0, slots[1] - slots[0])
    matrix = to_matrix(load(rows, first, ATTITUDE, 4))
    store(sources, slots, POSITION, load(rows, first, POSITION, 3) + matrix)


@inline
def write_singles(
    rows: Table, singles: SingleTable, slots: tuple[int, int], per_reach: float
) -> None:
    first = (0, slots[1] - slots[0])
    x, y, z = load(rows, first, POSITION, 3)
    i, j, k = _tile(x, per_reach), _tile(y, per_reach), _tile(z, per_reach)
    at = (
        offset_in_tile(x, i, per_reach),
        offset_in_tile(y, j, per_reach),
        offset_in_tile(z, k, per_reach),
    )
    store(singles, slots, POSITION, at + to_matrix(load(rows, first, ATTITUDE, 4)) + (i, j, k, k))


@inline
def write_rough(rows: Table, rough: SingleTable, slots: tuple[int, int], per_reach: float) -> None:
    for axis, coordinate in enumerate(load(rows, (0, slots[1] - slots[0]), POSITION, 3)):
        store_span(rough, axis, slots[0], coordinate * per_reach)


@inline
def _tile(x: Real, per_reach: float) -> Real:
    return floor(x * per_reach / _TILE_SIDE + 0.5)


@inline
def offset_in_tile(x: Real, tile: Real, per_reach: float) -> Real:
    return x * per_reach - tile * _TILE_SIDE


@inline
def tile_of(singles: SingleTable, slot: Row) -> Point:
    return singles[slot, TILE], singles[slot, TILE + 1], singles[slot, TILE + 2]


@inline
def reaches_one_tile(box: Region) -> bool:
    """Whether all that is within reach of a box, in units of the reach, lies in one tile."""
    is_one = True
    for axis in range(3):
        lowest, highest = box[0][axis] - 1.001, box[1][axis] + 1.001
        is_one &= np.floor(lowest / _TILE_SIDE + 0.5) == np.floor(highest / _TILE_SIDE + 0.5)
    return is_one
