"""Which rows of a rank's tables each cell beside a curved wall reads, and with what weights.

Every list is in an order that is the same in any block, and so is every sum over one.
"""

import itertools

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from sohb_mpi.mean_field.cut_geometry import CutGeometry, beside, face_of
from sohb_mpi.parallel.grid import Grid
from sohb_mpi.so3.arrays import facing

_STEPS = np.eye(3, dtype=int)

Terms = tuple[NDArray, NDArray, NDArray]  # of sums: to which each adds, what it reads, its weight


class Groups:
    """A rank's cut cells and hosts, each together with its guests, which may be ghosts.

    `rows` are those of the hosts in the rank's own table. All other rows are in that with ghosts.
    """

    def __init__(self, geometry: CutGeometry, grid: Grid) -> None:
        self._geometry, self._grid = geometry, grid
        places = geometry.places(geometry.is_cut() | geometry.has_guests(), 1)
        self._members = places[geometry.is_own(geometry.hosts_of(places))]
        self._hosts = geometry.hosts_of(self._members)
        self.rows, first, self.group_of = np.unique(
            own_rows(geometry, grid, self._hosts), return_index=True, return_inverse=True
        )
        self.host_rows = ghosted_rows(geometry, grid, self._hosts[first])
        self.member_rows = ghosted_rows(geometry, grid, self._members)
        self.member_shares = geometry.shares[*self._members.T]
        self._volumes = np.bincount(self.group_of, self.member_shares)
        count = len(self._members)
        #: Takes amounts in the members, each over a whole cell's volume, to densities in groups.
        self.pooling = self._matrix([(self.group_of, np.arange(count), np.ones(count))], count)
        #: By axis, the rows (n, 4) of the two cells on each side of the faces between groups.
        self.face_rows: dict[int, NDArray] = {}
        terms, count = [], 0
        for axis in geometry.axes:
            self.face_rows[axis], (groups, faces, weights) = self._faces(axis)
            terms.append((groups, count + faces, weights))
            count += len(self.face_rows[axis])
        groups, areas = self._walls()
        sizes = np.sqrt((areas * areas).sum(axis=1))
        #: For each piece of wall, the row of its host, and a rotation from e1 to its normal.
        self.wall_rows, self.wall_frames = self.host_rows[groups], facing(areas / sizes[:, None])
        terms.append((groups, count + np.arange(len(groups)), -sizes))
        #: Takes the fluxes through the faces, and then into the walls, to the groups' rates.
        self.divergence = self._matrix(terms, count + len(groups))

    def _faces(self, axis: int) -> tuple[NDArray, Terms]:
        geometry, sides = self._geometry, []
        for direction in (-1, 1):
            face = face_of(self._members, axis, direction)
            others = geometry.hosts_of(self._members + direction * _STEPS[axis])
            weights = -direction * geometry.apertures[axis][face] / geometry.width[axis]
            kept = np.flatnonzero((weights != 0) & (others != self._hosts).any(axis=1))
            above = ghosted_rows(geometry, self._grid, np.column_stack(face)[kept])
            sides.append((self.group_of[kept], above, weights[kept]))
        groups, above, weights = map(np.concatenate, zip(*sides, strict=True))
        above, faces = np.unique(above, return_inverse=True)
        rows = above[:, None] + self._grid.strides[axis] * np.arange(-2, 2)
        return rows, (groups, faces, weights)

    def _walls(self) -> tuple[NDArray, NDArray]:
        """Return the group and the area vector of each piece of a curved or flat wall.

        A group has one piece of curved wall. Two would trap a heading between their normals, since
        each turns it away from its own.
        """
        geometry = self._geometry
        pieces = [geometry.wall_areas(self._members)]
        for axis, direction in geometry.sides():
            share = geometry.on_flat_wall[axis][face_of(self._members, axis, direction)]
            pieces.append(np.outer(direction * share / geometry.width[axis], _STEPS[axis]))
        areas = np.stack([self.pooling @ piece for piece in pieces]) * self._volumes[:, None]
        kind, groups = np.nonzero(areas.any(axis=2))
        return groups, areas[kind, groups]

    def _matrix(self, terms: list[Terms], width: int) -> csr_matrix:
        """Built from its own three arrays, a matrix adds up each row in the order given."""
        groups, columns, weights = map(np.concatenate, zip(*terms, strict=True))
        order = np.argsort(groups, kind="stable")
        starts = np.searchsorted(groups[order], np.arange(len(self.rows) + 1))
        entries = (weights / self._volumes[groups])[order]
        return csr_matrix((entries, columns[order], starts), shape=(len(self.rows), width))


class Followers:
    """A rank's cells that have no state of their own: guests, and closed cells.

    A closed cell that touches an open one is an *image*: it shows the reflection of a *donor* on
    the wall's other side, as a ghost beyond a flat wall does. Slopes and viscous terms read it.
    The rows of hosts and donors are in the table with ghosts, and the others in the rank's own.
    """

    def __init__(self, geometry: CutGeometry, grid: Grid) -> None:
        guests = geometry.places(geometry.to_host.any(axis=-1))
        self.guest_rows = own_rows(geometry, grid, guests)
        self.host_rows = ghosted_rows(geometry, grid, geometry.hosts_of(guests))
        self.closed_rows = np.sort(own_rows(geometry, grid, geometry.places(~geometry.is_open)))
        is_near = geometry.is_open
        for axis in geometry.axes:
            is_near = is_near | beside(is_near, axis, -1) | beside(is_near, axis, 1)
        images = geometry.places(is_near & ~geometry.is_open)
        donors = geometry.hosts_of(_across_the_wall(geometry, images))
        self.image_rows = own_rows(geometry, grid, images)
        self.donor_rows = ghosted_rows(geometry, grid, donors)
        # Halfway, where the reflection of a flock that follows the wall still follows it.
        apart = (donors - images) * geometry.width
        normals = geometry.uphill(geometry.centres(images) + apart / 2)
        normals = np.where(normals.any(axis=1, keepdims=True), normals, apart)
        self.normals = normals / np.sqrt((normals * normals).sum(axis=1, keepdims=True))


def clear_of_walls(geometry: CutGeometry) -> NDArray:
    """Return a mask of the cells that are whole and unmerged, and have only such neighbours."""
    is_plain = ((geometry.shares == 1) & ~geometry.has_guests()) | ~geometry.in_box
    return np.all([is_plain, *(beside(is_plain, *side) for side in geometry.sides())], axis=0)


def own_rows(geometry: CutGeometry, grid: Grid, places: NDArray) -> NDArray:
    """Return the rows of these places in the rank's own table."""
    return (places - geometry.margin) @ np.cumprod([1, *grid.shape[:2]])


def ghosted_rows(geometry: CutGeometry, grid: Grid, places: NDArray) -> NDArray:
    """Return the rows of these places in the table with ghosts."""
    return (places - geometry.margin + grid.halo) @ np.array(grid.strides)


def _across_the_wall(geometry: CutGeometry, closed: NDArray) -> NDArray:
    """Return for each closed cell the open neighbour that lies most nearly along the normal."""
    choices = ((-1, 0, 1) if axis in geometry.axes else (0,) for axis in range(3))
    steps = np.array([step for step in itertools.product(*choices) if any(step)], int)
    uphill = geometry.uphill(geometry.centres(closed))
    best, chosen = np.full(len(closed), -np.inf), closed.copy()
    for step in steps:
        way, others = step * geometry.width, closed + step
        merit = (uphill * (way / np.linalg.norm(way))).sum(axis=1)
        is_better = geometry.is_open[*others.T] & (merit > best)
        best[is_better], chosen[is_better] = merit[is_better], others[is_better]
    return chosen
