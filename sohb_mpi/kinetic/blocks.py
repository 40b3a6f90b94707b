"""Blocks: every coefficient of WIDTH cells, coefficient by coefficient, with a cell in each lane.

In a block, an operator on the attitudes acts on all its cells at once.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sohb_mpi.simd.compiler import Indices, Reals, Table, inline, subroutine, unsigned
from sohb_mpi.simd.lanes import WIDTH, Real, Span, fma, load, load_span, splat, store, store_span

CACHE_LINE = 8  # numbers
TOGETHER = 4  # coefficients that pass between rows and a block at once


class Matrix(NamedTuple):
    """A sparse matrix that is the same in all cells, row by row."""

    starts: Indices
    columns: Indices
    values: Reals


def as_matrix(matrix: sparse.csr_matrix) -> Matrix:
    """Return a SciPy matrix in the form that a kernel takes."""
    return Matrix(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data)


def padded(size: int) -> int:
    """Return the length of a row of `size` coefficients, which zeros fill to whole cache lines."""
    return -(-size // CACHE_LINE) * CACHE_LINE


def make_blocks(count: int, size: int) -> Table:
    """Return so many blocks of `size` coefficients, each as a row."""
    return aligned_zeros(count, padded(size) * WIDTH)


def aligned_zeros(*shape: int) -> NDArray:
    """Return an array that starts a line of the cache. Lanes across two lines are slow to load."""
    room = np.full(math.prod(shape) + CACHE_LINE, 0.0)  # np.zeros would not get large pages
    return room[-room.ctypes.data // 8 % CACHE_LINE :][: math.prod(shape)].reshape(shape)


@inline
def lanes_at(block: Reals, number: int) -> Real:
    """Return one coefficient of a block's cells."""
    return load_span(block, 0, number * WIDTH)


@inline
def set_lanes(block: Reals, number: int, value: Real) -> None:
    """Set one coefficient of a block's cells."""
    store_span(block, 0, number * WIDTH, value)


@inline
def into_block(piece: Table, first_row: int, columns: Span, block: Reals) -> None:
    """Copy some coefficients into a block, from the first columns of WIDTH rows."""
    for n in range(columns[0], columns[1], TOGETHER):
        found = load(piece, (first_row, first_row + WIDTH), n - columns[0], TOGETHER)
        for offset, lanes in enumerate(found):
            set_lanes(block, n + offset, lanes)


@inline
def out_of_block(block: Reals, columns: Span, piece: Table) -> None:
    """Copy some of a block's coefficients into the first columns of the first WIDTH rows."""
    for n in range(columns[0], columns[1], TOGETHER):
        a, b = lanes_at(block, n), lanes_at(block, n + 1)
        c, d = lanes_at(block, n + 2), lanes_at(block, n + 3)
        store(piece, (0, WIDTH), n - columns[0], (a, b, c, d))


@subroutine
def add_matrix_product(matrix: Matrix, block: Reals, result: Reals) -> None:
    """Add the matrix times a block to another block."""
    for row in range(len(matrix.starts) - 1):
        total = lanes_at(result, row)
        for entry in range(unsigned(matrix.starts[row]), unsigned(matrix.starts[row + 1])):
            total = fma(splat(matrix.values[entry]), lanes_at(block, matrix.columns[entry]), total)
        set_lanes(result, row, total)
