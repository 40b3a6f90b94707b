"""Curved walls in the continuum: the cells that they cut get an update of their own.

The stage's kernel treats every cell as whole. Its results beside the walls are then replaced by
those of finite volumes that have the true open volumes and faces. Throughout, a cell's density is
its mass over its open volume.

A staircase of whole cells would be simpler, but it sends out steady Mach waves. The area and normal
of a cell's piece of wall are what its open faces lack to be a closed surface.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import IDENTITY, Case
from sohb_mpi.mean_field.cut_geometry import CutGeometry, beside
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.grid import Grid
from sohb_mpi.simd.compiler import Table
from sohb_mpi.sohb.cells import ATTITUDE, COLUMNS, DENSITY
from sohb_mpi.sohb.cut_formulas import cut_formulas
from sohb_mpi.sohb.cut_stencils import Followers, Groups, clear_of_walls
from sohb_mpi.sohb.update import HALO
from sohb_mpi.theory.continuum import Coefficients

#: A host's rank also works out the fluxes of its guests, which lie one cell further.
CUT_HALO = HALO + 1

_EMPTY = np.array([0.0, *IDENTITY])


class CutCells:
    """The curved walls in one rank's block. `c` is for the agents' speed.

    Making one is collective, and so are the methods that say so.
    """

    def __init__(self, case: Case, c: Coefficients, comm: Communicator, grid: Grid) -> None:
        with comm.together():
            geometry = CutGeometry(case, grid.lower, grid.shape)
            self._groups, self._followers = Groups(geometry, grid), Followers(geometry, grid)
        self._grid = grid
        self._formulas = cut_formulas(c, case.alignment.equations, tuple(geometry.axes))
        own, wide = geometry.within(), geometry.within(CUT_HALO)
        #: The open share of each of the rank's cells.
        self.shares = geometry.shares[own].T.ravel()
        #: Two columns of 1 or 0: whether each cell is open, and whether its slopes are undisturbed.
        masks = geometry.is_open, clear_of_walls(geometry)
        self.walled = np.column_stack([mask[own].T.ravel() for mask in masks]).astype(float)
        #: By axis, the open share (z, y, x) of the upper face of each cell and ghost.
        self.apertures = {
            axis: beside(lower, axis, 1)[wide].T.copy()
            for axis, lower in geometry.apertures.items()
        }

    def advance(
        self, ghosted: Table, viscous: Table, dt: float, start: Table | None, result: Table
    ) -> None:
        """Finish a stage in `result`, where the kernel has left its own. Collective.

        It is an Euler step from `ghosted`, and then the mean with any `start`. `viscous` has the
        cells' viscous rates, or no rows.
        """
        groups, formulas = self._groups, self._formulas
        fluxes = [
            formulas.through_face[axis](ghosted.take(rows, axis=0).reshape(-1, 4 * COLUMNS))
            for axis, rows in groups.face_rows.items()
        ]
        at_walls = np.hstack([ghosted.take(groups.wall_rows, axis=0), groups.wall_frames])
        rates = groups.divergence @ np.concatenate([*fluxes, formulas.into_wall(at_walls)])
        if len(viscous):
            own = self._rate_grid.with_ghosts(viscous).take(groups.member_rows, axis=0)
            own[:, 1:] *= groups.member_shares[:, None]  # the mass has come through the apertures
            rates[:, [0, -3, -2, -1]] += groups.pooling @ own
        cells = formulas.gained(np.hstack([ghosted.take(groups.host_rows, axis=0), dt * rates]))
        if start is not None:
            cells = formulas.mean(np.hstack([start.take(groups.rows, axis=0), cells]))
        result[groups.rows] = cells
        self.settle(result)

    def settle(self, cells: Table) -> None:
        """Give the guests their hosts' states, and the closed cells their images. Collective."""
        ghosted, followers = self._grid.with_ghosts(cells), self._followers
        donors = np.hstack([ghosted.take(followers.donor_rows, axis=0), followers.normals])
        cells[followers.guest_rows] = ghosted.take(followers.host_rows, axis=0)
        cells[followers.closed_rows] = _EMPTY
        cells[followers.image_rows] = self._formulas.image(donors)

    def pool(self, cells: Table) -> None:
        """Give each host the mass of its group, and its heaviest cell's attitude. Collective."""
        groups = self._groups
        members = self._grid.with_ghosts(cells).take(groups.member_rows, axis=0)
        masses = members[:, DENSITY] * groups.member_shares
        order = np.lexsort((-masses, groups.group_of))
        heaviest = order[np.unique(groups.group_of[order], return_index=True)[1]]
        cells[groups.rows, DENSITY] = groups.pooling @ masses
        cells[groups.rows, ATTITUDE:] = members[heaviest, ATTITUDE:]

    def without_images(self, cells: Table) -> Table:
        """Return a copy in which the closed cells are empty."""
        copy = cells.copy()
        copy[self._followers.closed_rows] = _EMPTY
        return copy

    def over_whole_cells(self, cells: Table) -> Table:
        """Return a copy in which each cell's density is its mass over its whole volume."""
        copy = self.without_images(cells)
        copy[:, DENSITY] *= self.shares
        return copy

    def over_open_volumes(self, density: NDArray) -> NDArray:
        """Return the densities that `over_whole_cells` would turn into these."""
        return density / np.where(self.shares > 0, self.shares, np.inf)

    @functools.cached_property
    def _rate_grid(self) -> Grid:
        return self._grid.alike(4)
