"""Curved walls for the kinetic equation: the cells beside them get a transport of their own.

Throughout, a cell's coefficients are those of its mass over its whole volume, which is f times its
open share. All that turns the bodies is linear in them, and the neighbours' sums want just that
mass. So the fast pass needs no change, but for leaving out the transport of these cells.

They are finite volumes with the true open faces. A face among four whole cells has the flux of
`kinetic.transport`, so that both of its sides agree. Any other has Lax and Friedrichs's, and so has
the wall, beyond which lies the mirror image of f. That flux is only of first order. It keeps the
mass, and a uniform gas with no order, to rounding. Where disorder is unstable, that rounding grows.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sohb_mpi.case.schema import Case
from sohb_mpi.kinetic.basis import Basis
from sohb_mpi.kinetic.blocks import padded
from sohb_mpi.kinetic.ghosts import Ghosts
from sohb_mpi.kinetic.merging import MergedCells
from sohb_mpi.kinetic.tilted_mirrors import TiltedMirrors
from sohb_mpi.kinetic.walls import Reflection
from sohb_mpi.mean_field.cut_geometry import CutGeometry
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.grid import Grid
from sohb_mpi.simd.compiler import Table

# The flux through a face is v0 (Ω times a mean of f, less a jump of f). These are the weights of
# the two cells on each side in that mean and in that jump.
_THIRD_ORDER = np.array([[-1, 7, 7, -1], [1, -3, 3, -1]]) / 12
_FIRST_ORDER = np.array([[0, 1, 1, 0], [0, -1, 1, 0]]) / 2


class CutCells:
    """The curved walls in one rank's block. `reflection` is that of a wall across x.

    The grid has corners. Making this is collective.
    """

    def __init__(
        self,
        case: Case,
        basis: Basis,
        reflection: Reflection,
        comm: Communicator,
        grid: Grid,
        ghosts: Ghosts,
    ) -> None:
        with comm.together():
            geometry = CutGeometry(case, grid.lower, grid.shape)
        places = np.indices(grid.shape[::-1]).reshape(3, -1)[::-1].T + geometry.margin
        #: The open share of each of the rank's cells.
        self.shares = geometry.shares[*places.T]
        self.merged = MergedCells(geometry, comm, grid, basis.size)
        is_plain = np.ones(len(places), bool)
        for axis in geometry.axes:
            is_plain &= _among_whole_cells(*_line(case, geometry, grid, places, axis)).all(axis=1)
        #: The neighbours for the fast pass. A cell that is its own gets no transport from it.
        own = np.arange(len(places), dtype=np.int32)
        self.neighbours = np.where(is_plain[:, None], ghosts.neighbours, own[:, None])
        self._rows = rows = own[~is_plain & (self.shares > 0)]
        areas = geometry.wall_areas(places[rows])
        sizes = np.sqrt((areas * areas).sum(axis=1))
        walled = np.flatnonzero(sizes)
        self._wall_rows = rows[walled]
        self._mirrors = TiltedMirrors(basis, reflection, areas[walled] / sizes[walled, None])
        # A cell's rate is a sum of parts: one that is taken as it is, and one times each Ω_axis.
        stencils = np.zeros((1 + len(geometry.axes), len(rows), len(geometry.axes), 5))
        for number, axis in enumerate(geometry.axes):
            means, jumps = _differences(*_line(case, geometry, grid, places[rows], axis))
            stencils[0, :, number] = jumps / geometry.width[axis]
            stencils[1 + number, :, number] = -means / geometry.width[axis]
        of_image = np.vstack([sizes, -areas.T[geometry.axes]]) / (2 * self.shares[rows])
        stencils[0, :, 0, 2] -= of_image[0]
        stencils[1:, :, 0, 2] += of_image[1:]
        read = np.insert(ghosts.neighbours[rows].reshape(-1, 3, 4), 2, rows[:, None], axis=2)
        self._from_cells = _matrix(stencils, read[:, geometry.axes], ghosts.rows)
        images = np.cumsum(sizes > 0) - 1
        self._from_images = _matrix(of_image, images, len(walled))
        headings = [basis.times_entry[3 * axis] for axis in geometry.axes]
        self._sum_of_parts = sparse.hstack([sparse.identity(basis.size), *headings], "csr")
        self._size, self._parts = basis.size, len(stencils)
        self._images = np.zeros((len(walled), padded(basis.size)))

    def add_transport(self, ghosted: Table, weights: NDArray, goal: NDArray) -> None:
        """Add to `goal` the weights times −Ω·∇x f, in the cells that the fast pass leaves out."""
        if not len(self._rows):
            return
        self._mirrors.reflect(ghosted, self._wall_rows, self._images)
        parts = self._from_cells @ ghosted
        parts += self._from_images @ self._images
        parts = parts.reshape(self._parts, len(self._rows), -1)[..., : self._size]
        rates = self._sum_of_parts @ parts.swapaxes(1, 2).reshape(-1, len(self._rows))
        goal[self._rows] += rates.T * weights

    def over_open_volumes(self, density: NDArray) -> NDArray:
        """Return each cell's mass over its open volume, given that over its whole volume."""
        return density / np.where(self.shares > 0, self.shares, np.inf)


def _line(
    case: Case, geometry: CutGeometry, grid: Grid, places: NDArray, axis: int
) -> tuple[NDArray, NDArray]:
    """Return the open shares of five cells along an axis about each place, and of four faces.

    Beyond a flat wall they are mirrored, as the ghosts are.
    """
    shift, count = grid.lower[axis] - geometry.margin[axis], case.cells[axis]
    cells = places[:, axis, None] + shift + np.arange(-2, 3)
    faces = cells[:, 1:]
    if case.box.walls[axis]:
        faces = count - abs(count - abs(faces))
        cells = np.minimum(np.maximum(cells, -1 - cells), 2 * count - 1 - cells)

    def at(values: NDArray, along: NDArray) -> NDArray:
        return values[*(along - shift if n == axis else places[:, n, None] for n in range(3))]

    apertures = geometry.apertures[axis] + geometry.on_flat_wall[axis]
    return at(geometry.shares, cells), at(apertures, faces)


def _among_whole_cells(shares: NDArray, apertures: NDArray) -> NDArray:
    """Return whether no wall cuts the stencil of each cell's lower face, and of its upper face."""
    is_whole = (shares[:, :-1] == 1) & (apertures == 1) & (shares[:, 1:] == 1)
    return np.column_stack([is_whole[:, :3].all(axis=1), is_whole[:, 1:].all(axis=1)])


def _differences(shares: NDArray, apertures: NDArray) -> NDArray:
    """Return the weights (2, n, 5) of the five cells in the upper face's flux less the lower's.

    The first are for the mean, and the second for the jump.
    """
    is_smooth, weights = _among_whole_cells(shares, apertures), np.zeros((2, *shares.shape))
    for face, sign in enumerate((-1, 1)):
        flux = np.where(is_smooth[:, face, None], _THIRD_ORDER[:, None], _FIRST_ORDER[:, None])
        weights[..., face : face + 4] += sign * apertures[:, face + 1, None] * flux
    return weights / np.where(shares > 0, shares, np.inf)


def _matrix(weights: NDArray, columns: NDArray, width: int) -> sparse.csr_matrix:
    """Return a row for each part and cell, which are the first two axes of the weights.

    Built from its own three arrays, it adds up a row in the order given, and so on any ranks alike.
    """
    is_kept = weights != 0
    starts = np.append(0, np.cumsum(is_kept.sum(axis=tuple(range(2, weights.ndim)))))
    entries = weights[is_kept], np.broadcast_to(columns, weights.shape)[is_kept], starts
    return sparse.csr_matrix(entries, shape=(len(starts) - 1, width))
