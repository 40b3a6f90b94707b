"""The neighbours of a rank's cells, and the ghosts that stand for those it does not own.

A cell has up to thousands of coefficients, and copying them all into a padded block would be slow.
So a table has the rank's own cells and then only its ghosts, and each cell lists the rows of its
neighbours.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.buffers import Buffer
from sohb_mpi.kinetic.walls import Mirror, Reflection
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import ProcessGrid
from sohb_mpi.parallel.grid import Grid, Triple
from sohb_mpi.simd.compiler import Flags, Table

HALO = 2
OFFSETS = (-2, -1, 1, 2)  # of a cell's neighbours along each axis


class Ghosts:
    """Fills the rows after a rank's own cells, from other ranks and from the mirrors of walls.

    The grid has one column. Making this and filling a table are collective.
    """

    def __init__(
        self, comm: Communicator, grid: Grid, size: int, walls: dict[int, Reflection]
    ) -> None:
        count, most = math.prod(grid.shape), math.prod(grid.cells)
        self._comm, self._count, self._arrived = comm, count, Buffer(size)
        own = np.arange(count)
        # The grid's own ghosts tell who has each neighbour, and in which row.
        labels = grid.with_ghosts((comm.rank * most + own)[:, None].astype(float))[:, 0]
        steps = np.outer(np.multiply(grid.strides, np.sign(grid.halo)), OFFSETS)
        labels = labels[grid.own_rows()[:, None, None] + steps].astype(np.int64)
        mirrored = {axis: _mirrored_rows(grid, axis) for axis in walls}
        for axis, sources in mirrored.items():
            labels[:, axis][sources >= 0] = comm.rank * most
        owners, rows = np.divmod(labels, most)
        is_foreign = owners != comm.rank
        # A neighbour's neighbour is the cell itself, so both ranks list the same rows.
        partners = np.unique(owners[is_foreign]).tolist()
        self._sent = {rank: own[(owners == rank).any(axis=(1, 2))] for rank in partners}
        wanted, places = np.unique(labels[is_foreign], return_inverse=True)
        rows[is_foreign] = count + places
        #: How many rows a table needs.
        self.rows, self._mirrors = count + len(wanted), []
        for axis, sources in mirrored.items():
            inside, places = np.unique(sources[sources >= 0], return_inverse=True)
            rows[:, axis][sources >= 0] = self.rows + places
            beyond = slice(self.rows, self.rows + len(inside))
            self._mirrors.append((Mirror(walls[axis]), inside.astype(np.int32), beyond))
            self.rows += len(inside)
        #: For each cell, the rows of its neighbours at OFFSETS along x, then along y, then along z.
        self.neighbours = rows.reshape(count, -1).astype(np.int32)

    def fill(self, table: Table) -> None:
        """Bring the ghosts of a table up to date with the cells of all ranks."""
        if self._sent:
            self._arrived.fresh(0)
            self._comm.swap({rank: table[rows] for rank, rows in self._sent.items()}, self._arrived)
            table[self._count : self._count + len(self._arrived.rows)] = self._arrived.rows
        for mirror, inside, beyond in self._mirrors:
            mirror.reflect(table, inside, table[beyond])


def most_rows(cells: Triple, parts: ProcessGrid, walls: Flags) -> tuple[int, int]:
    """Return how many cells the largest block has, and how many ghosts at most."""
    shape = [-(-count // part) for count, part in zip(cells, parts, strict=True)]
    has_ghosts = (part > 1 or wall for part, wall in zip(parts, walls, strict=True))
    faces = (math.prod(shape) // side for side, has in zip(shape, has_ghosts, strict=True) if has)
    return math.prod(shape), 2 * HALO * sum(faces)


def _mirrored_rows(grid: Grid, axis: int) -> NDArray:
    """Return the row whose image each neighbour (cells, 4) is, or −1 if it is within the walls."""
    own, stride = np.arange(math.prod(grid.shape))[:, None], math.prod(grid.shape[:axis])
    place = own // stride % grid.shape[axis] + grid.lower[axis]
    beside = place + OFFSETS
    image = np.where(beside < 0, -1 - beside, 2 * grid.cells[axis] - 1 - beside)
    return np.where((beside < 0) | (beside >= grid.cells[axis]), own + (image - place) * stride, -1)
