"""How curved walls cut a block of cells: what is left of each cell and face, and which are merged.

A cell that is less than half open would need a tiny step. So it is the *guest* of a neighbour, its
*host*, and the two count as one cell. A cell that finds no host is closed.

Everything follows from the walls and from a cell's place in the whole grid. So each rank works it
out for its own block and a margin, and all agree without a message.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.case.schema import Case

#: The least open share of a host.
LEAST_HOST = 0.5

_MARGIN = 3  # a guest's neighbours lie two cells from its host, and their own hosts one further
_NUDGE = 0.05  # of a cell, for the slope of the distance


class CutGeometry:
    """A block of cells and a margin around it, in arrays (x, y, z).

    A *place* is a row of three indices into those arrays. Values are true up to two cells from
    the block.
    """

    def __init__(self, case: Case, lower: ArrayLike, shape: tuple[int, ...]) -> None:
        self._space, self._cells, self._walls = case.space, np.array(case.cells), case.box.walls
        self.axes = np.flatnonzero(self._cells > 1).tolist()
        self.width = np.divide(case.box.sides, case.cells)
        self.margin, self._shape = _MARGIN * (self._cells > 1), np.array(shape)
        self._origin = np.subtract(lower, self.margin)
        padded = self._shape + 2 * self.margin
        index = np.ix_(*map(np.arange, self._origin, self._origin + padded))
        #: Whether a cell lies in the box, and not beyond one of its flat walls.
        self.in_box = np.ones(padded, bool)
        for axis in np.flatnonzero(self._walls):
            self.in_box &= (index[axis] >= 0) & (index[axis] < self._cells[axis])
        #: The open share of each cell, before any is closed for want of a host.
        self.true_shares = self._shares_of(self.in_box, self.width)
        faces = {axis: self._lower_faces(axis) for axis in self.axes}
        #: Whether a cell is open, and the step from it to its host, which is 0 if it is no guest.
        self.is_open, self.to_host = self._merged(faces)
        self.shares = self.true_shares * self.is_open
        #: By axis, the open share of each cell's lower face: to another cell, or to a flat wall.
        self.apertures, self.on_flat_wall = {}, {}
        for axis, face in faces.items():
            here, below = self.is_open, beside(self.is_open, axis, -1)
            is_flat = self.in_box != beside(self.in_box, axis, -1)
            self.apertures[axis] = face * (here & below)
            self.on_flat_wall[axis] = face * (is_flat & (here | below))

    def sides(self) -> Iterator[tuple[int, int]]:
        """Yield the axis and the direction, −1 or 1, of each face of a cell."""
        return itertools.product(self.axes, (-1, 1))

    def within(self, cells: int = 0) -> tuple[slice, ...]:
        """Return the slices of the block and of so many cells around it."""
        first = np.maximum(self.margin - cells, 0)
        return tuple(map(slice, first, self._shape + 2 * self.margin - first))

    def places(self, mask: NDArray, cells: int = 0) -> NDArray:
        """Return the places of a mask, in the block and up to so many cells from it."""
        region = self.within(cells)
        return np.argwhere(mask[region]) + [part.start for part in region]

    def is_own(self, places: NDArray) -> NDArray:
        """Return whether each place is in the block."""
        return ((places >= self.margin) & (places < self.margin + self._shape)).all(axis=1)

    def hosts_of(self, places: NDArray) -> NDArray:
        """Return the place of each cell's host. A cell that is no guest is its own."""
        return places + self.to_host[*places.T]

    def has_guests(self) -> NDArray:
        """Return a mask of the hosts that have guests, which holds up to a cell from the block."""
        mask = np.zeros_like(self.is_open)
        mask[*self.hosts_of(self.places(self.to_host.any(axis=-1), 2)).T] = True
        return mask

    def is_cut(self) -> NDArray:
        """Return a mask of the open cells that have lost a part of their volume or of a face."""
        mask = self.shares < 1
        for axis in self.axes:
            is_narrowed = self.apertures[axis] + self.on_flat_wall[axis] < 1
            mask |= is_narrowed | beside(is_narrowed, axis, 1)
        return mask & self.is_open

    def wall_areas(self, places: NDArray) -> NDArray:
        """Return the curved wall's area in each cell times its outward normal, over dx dy dz.

        It is what the open faces lack to be a closed surface, so a uniform pressure moves nothing.
        """
        areas = np.zeros(places.shape)
        for axis, direction in self.sides():
            face = face_of(places, axis, direction)
            share = self.apertures[axis][face] + self.on_flat_wall[axis][face]
            areas[:, axis] -= direction * share / self.width[axis]
        return areas

    def centres(self, places: NDArray) -> NDArray:
        """Return the centres (n, 3) of these cells."""
        return self._corners(places) + self.width / 2

    def uphill(self, points: NDArray) -> NDArray:
        """Return at each point a vector away from the nearest wall, or 0 where there is none."""
        rises = np.zeros(points.shape)
        for axis in self._space.varies_along if len(points) else ():
            step = _NUDGE * self.width.min() * np.eye(3)[axis]
            ahead, behind = (self._space.distance(points + sign * step) for sign in (1, -1))
            rises[:, axis] = ahead - behind
        return rises

    def _corners(self, places: NDArray) -> NDArray:
        index = places + self._origin
        return np.where(self._walls, index, index % self._cells) * self.width

    def _shares_of(self, mask: NDArray, extent: NDArray) -> NDArray:
        shares, finest = np.zeros(mask.shape), self._space.finest_for(self.width)
        shares[mask] = self._space.shares(self._corners(np.argwhere(mask)), extent, finest)
        return shares

    def _lower_faces(self, axis: int) -> NDArray:
        """Only a face beside a cell that is partly open needs a look at the walls."""
        here, below = self.true_shares, beside(self.true_shares, axis, -1)
        below = np.where(beside(self.in_box, axis, -1), below, here)
        least = np.minimum(np.where(self.in_box, here, below), below)
        extent = self.width * (np.arange(3) != axis)
        return self._shares_of((least > 0) & (least < 1), extent) + (least >= 1)

    def _merged(self, faces: dict[int, NDArray]) -> tuple[NDArray, NDArray]:
        """Give each small cell the host to which it is most open, across the fewest faces."""
        shares = self.true_shares
        can_host = shares >= LEAST_HOST
        is_open, to_host = can_host.copy(), np.zeros((*shares.shape, 3), np.int8)
        for count in range(1, len(self.axes) + 1):
            waiting = self.places(~is_open & (shares > 0), _MARGIN - 1)
            best, chosen = np.zeros(len(waiting)), np.zeros_like(waiting)
            for way in self._ways(count):
                reached, merit = waiting.copy(), np.ones(len(waiting))
                for axis, direction in way:
                    merit *= faces[axis][face_of(reached, axis, direction)]
                    reached[:, axis] += direction
                merit *= shares[*reached.T] * can_host[*reached.T]
                chosen[merit > best] = (reached - waiting)[merit > best]
                best = np.maximum(merit, best)
            is_open[*waiting.T], to_host[*waiting.T] = best > 0, chosen
        return is_open, to_host

    def _ways(self, count: int) -> Iterator[tuple[tuple[int, int], ...]]:
        """Yield each way to a neighbour across so many faces, as their axes and directions."""
        for axes in itertools.permutations(self.axes, count):
            yield from itertools.product(*(((axis, -1), (axis, 1)) for axis in axes))


def beside(values: NDArray, axis: int, direction: int) -> NDArray:
    """Return for each cell the value of its neighbour. The outermost layer gets no true one."""
    return np.roll(values, -direction, axis)


def face_of(places: NDArray, axis: int, direction: int) -> tuple[NDArray, ...]:
    """Return the index of these cells' lower (−1) or upper (1) faces, in arrays of lower faces."""
    return tuple((places + (direction > 0) * np.eye(3, dtype=int)[axis]).T)
