"""A small cell beside a curved wall would need a tiny step, so it shares one f with its host."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sohb_mpi.buffers import Buffer
from sohb_mpi.mean_field.cut_geometry import CutGeometry
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.grid import Grid


class MergedCells:
    """The groups of a host and its guests that have a member among a rank's cells.

    Each rank that has a member gets all the others, and adds them up in the same order. The grid
    has corners and one column. Making this and pooling are collective.
    """

    def __init__(self, geometry: CutGeometry, comm: Communicator, grid: Grid, size: int) -> None:
        self._comm, self._arrived, most = comm, Buffer(size), math.prod(grid.cells)
        labels = comm.rank * most + np.arange(math.prod(grid.shape), dtype=float)
        labels = grid.with_ghosts(labels[:, None])[:, 0].astype(np.int64)
        places, groups = _members(geometry, grid)
        labels = labels[(places - geometry.margin + grid.halo) @ np.array(grid.strides)]
        owners, rows = np.divmod(labels, most)
        is_own, shares = owners == comm.rank, geometry.shares[*places.T]
        self._rows, self._groups = rows[is_own], groups[is_own]
        self._portions = (shares / np.bincount(groups, shares)[groups])[is_own, None]
        self._sent = {
            rank: np.sort(self._rows[np.isin(self._groups, groups[owners == rank])])
            for rank in np.unique(owners[~is_own]).tolist()
        }
        # The rank's own members come first, and then those that arrive, by rank and by row.
        columns = np.cumsum(is_own) - 1
        columns[~is_own] = len(self._rows) + np.unique(labels[~is_own], return_inverse=True)[1]
        starts = np.append(0, np.cumsum(np.bincount(groups)))
        shape = len(starts) - 1, len(places)
        self._sums = sparse.csr_matrix((np.ones(len(places)), columns, starts), shape=shape)

    def pool(self, cells: NDArray) -> None:
        """Share out each group's coefficients among its members, by their open volumes."""
        members = cells[self._rows]
        if self._sent:
            self._arrived.fresh(0)
            self._comm.swap({rank: cells[rows] for rank, rows in self._sent.items()}, self._arrived)
            members = np.vstack([members, self._arrived.rows])
        cells[self._rows] = (self._sums @ members)[self._groups] * self._portions


def _members(geometry: CutGeometry, grid: Grid) -> tuple[NDArray, NDArray]:
    """Return the places of all members, in the same order on any ranks, and the group of each."""

    def numbers(places: NDArray) -> NDArray:
        """Return each cell's number in the whole grid, which its periodic images share."""
        index = places - geometry.margin + grid.lower
        return np.asarray(np.ravel_multi_index(tuple(index.T), grid.cells, mode="wrap"))

    is_member = geometry.to_host.any(axis=-1) | geometry.has_guests()
    wanted = numbers(geometry.hosts_of(geometry.places(is_member)))
    places = geometry.places(is_member, 2)
    places = places[np.isin(numbers(geometry.hosts_of(places)), wanted)]
    places = places[np.unique(numbers(places), return_index=True)[1]]
    groups = np.unique(numbers(geometry.hosts_of(places)), return_inverse=True)[1]
    order = np.argsort(groups, kind="stable")
    return places[order], groups[order]
