"""A source is an agent as its neighbours see it: a position, then an attitude matrix.

In single precision a position is an offset from the centre of its tile, in units of the reach.
Tiles belong to the whole box and are small, so a larger box costs no digit.
"""

import numpy as np

from sohb_mpi.ibm.table import POSITION, attitude_of, position_of
from sohb_mpi.simd.compiler import Point, SingleTable, Table, inline
from sohb_mpi.simd.lanes import Real
from sohb_mpi.so3.quaternions import to_matrix

MATRIX, COLUMNS = 3, 12
# Single precision adds the tile's three indices, and how many sources from here on share them.
TILE, RUN, SINGLE_COLUMNS = 12, 15, 16
SINGLE_ROUNDING = 3e-6  # of the reach; it bounds the error of a distance

_TILE_SIDE = 32.0  # a power of two, so that the tiles' edges are also the pencils'
_LONGEST_RUN = 2.0**20


@inline
def write_source(rows: Table, row: int, sources: Table, slot: int) -> None:
    values = position_of(rows, row) + to_matrix(attitude_of(rows, row))
    for column in range(COLUMNS):
        sources[slot, column] = values[column]


@inline
def write_single(rows: Table, row: int, singles: SingleTable, slot: int, per_reach: float) -> None:
    for axis in range(3):
        x = rows[row, POSITION + axis]
        singles[slot, TILE + axis] = tile = np.float32(np.floor(x * per_reach / _TILE_SIDE))
        singles[slot, POSITION + axis] = offset_in_tile(x, tile, per_reach)
    matrix = to_matrix(attitude_of(rows, row))
    for entry in range(9):
        singles[slot, MATRIX + entry] = matrix[entry]


@inline
def offset_in_tile(x: Real, tile: Real, per_reach: float) -> Real:
    return x * per_reach - (tile + 0.5) * _TILE_SIDE


@inline
def tile_of(singles: SingleTable, slot: int) -> Point:
    return singles[slot, TILE], singles[slot, TILE + 1], singles[slot, TILE + 2]


@inline
def count_runs(singles: SingleTable, first: int, stop: int) -> None:
    run = 0.0
    for slot in range(stop - 1, first - 1, -1):
        goes_on = 0 < run < _LONGEST_RUN and tile_of(singles, slot) == tile_of(singles, slot + 1)
        run = run + 1.0 if goes_on else 1.0
        singles[slot, RUN] = run
