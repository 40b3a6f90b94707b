"""Migration and halo exchange, in one round of messages.

A rank sends each periodic image of each agent to every rank that can see it, which means within
reach of that rank's subdomain. The receiver owns what lies inside its subdomain, and the rest are
its ghosts. An image is always a wrapped position plus a multiple of the box, so it has the same
bits whichever rank made it.
"""

import itertools

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.buffers import Buffer
from sohb_mpi.ibm.engine.columns import POSITION, copy_row, position_of
from sohb_mpi.ibm.engine.regions import Region, any_beyond, any_within, as_region, contains
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Tiling
from sohb_mpi.simd.compiler import Flags, Indices, Point, Table, kernel
from sohb_mpi.simd.lanes import WIDTH, load

# A route is a row of a table: the region whose agents take it, and the shift of their images.
_LOWER, _UPPER, _SHIFT = 0, 3, 6
_IMAGES = np.array(list(itertools.product((-1.0, 0.0, 1.0), repeat=3)))


class Exchange:
    """Exchanges rows of `width` columns, in a box that is periodic where it has no walls.

    Agents interact within `reach`, and move at most `travel` from one exchange to the next.
    """

    def __init__(
        self, comm: Communicator, box: Point, walls: Flags, reach: float, travel: float, width: int
    ) -> None:
        self._comm, self._box, self._reach, self._travel = comm, np.array(box), reach, travel
        self._shifts = _IMAGES[~_IMAGES[:, walls].any(axis=1)] * self._box
        self._rows, self._taken = Buffer(dtype=np.int32), Buffer(dtype=np.int32)
        self._messages = Buffer(width)

    def plan(self, before: Tiling, tiling: Tiling) -> None:
        """Prepare for agents that the last exchange left in `before`, and that go to `tiling`."""
        comm, box, reach = self._comm, self._box, self._reach
        lower, upper = tiling.lower[comm.rank], tiling.upper[comm.rank]
        self.owned = as_region(lower, upper)
        self.visible = as_region(lower - reach, upper + reach)
        self._unseen_by_others = as_region(lower + reach, upper - reach)
        near = _near(before, comm.rank, tiling, box, reach + self._travel)
        near |= _near(tiling, comm.rank, before, box, reach + self._travel)
        near[comm.rank] = True
        self._partners = np.flatnonzero(near).tolist()
        routes = [_routes_to(tiling, rank, box, self._shifts, reach) for rank in self._partners]
        # Agents stay in this rank's own table, so only their other images need a route to it.
        own = self._partners.index(comm.rank)
        routes[own] = routes[own][routes[own][:, _SHIFT:].any(axis=1)]
        self._routes = np.concatenate(routes)
        self._first_routes = np.cumsum([0, *map(len, routes)])
        self._starts = np.empty(len(self._routes) + 1, np.int32)

    def __call__(self, agents: Buffer) -> dict[str, int]:
        """Append all that this rank can see. Agents that left remain, for the sort to drop.

        Returns how many messages and bytes went to other ranks.
        """
        while True:
            rows, taken = self._rows.rows, self._taken.rows
            count = _find_routes(agents.rows, self._unseen_by_others, self._routes, rows, taken)
            if count <= len(rows):
                break
            self._rows.fresh(count + count // 4)
            self._taken.fresh(count + count // 4)
        messages = self._messages.fresh(count)
        _pack(agents.rows, self._routes, rows[:count], taken[:count], self._starts, messages)
        by_partner = np.split(messages, self._starts[self._first_routes[1:-1]])
        outgoing = dict(zip(self._partners, by_partner, strict=True))
        self._comm.swap(outgoing, agents)
        del outgoing[self._comm.rank]
        sizes = [rows.nbytes for rows in outgoing.values()]
        return {"messages": len(sizes) + sum(map(bool, sizes)), "bytes": sum(sizes)}


def _near(own: Tiling, rank: int, others: Tiling, box: NDArray, distance: float) -> NDArray:
    """Mark the boxes of `others` within a distance of this rank's in `own`, along every axis.

    Two ranks do the same arithmetic about each other, so they always agree.
    """
    gaps = others.lower - own.upper[rank], own.lower[rank] - others.upper
    shortest = np.minimum(np.maximum(*gaps), np.minimum(*gaps) + box)  # direct, or around the box
    return np.asarray((shortest <= distance * (1 + 1e-9) + 8 * np.spacing(box)).all(axis=1))


def _routes_to(tiling: Tiling, rank: int, box: NDArray, shifts: NDArray, reach: float) -> Table:
    lower, upper = tiling.lower[rank] - reach - shifts, tiling.upper[rank] + reach - shifts
    return np.hstack([lower, upper, shifts])[((lower < box) & (upper > 0)).all(axis=1)]


@kernel
def _find_routes(
    agents: Table, unseen: Region, routes: Table, rows: Indices, taken: Indices
) -> int:
    """List each agent's row with each route that it takes. Returns the count, even if too many."""
    count = 0
    for first in range(0, len(agents), WIDTH):
        points = load(agents, (first, len(agents)), POSITION, 3)
        if not any_beyond(unseen, points):
            continue
        for route in range(len(routes)):
            lower = routes[route, _LOWER], routes[route, _LOWER + 1], routes[route, _LOWER + 2]
            upper = routes[route, _UPPER], routes[route, _UPPER + 1], routes[route, _UPPER + 2]
            if not any_within((lower, upper), points):
                continue
            for row in range(first, min(first + WIDTH, len(agents))):
                if contains((lower, upper), position_of(agents, row)):
                    if count < len(rows):
                        rows[count], taken[count] = row, route
                    count += 1
    return count


@kernel
def _pack(
    agents: Table, routes: Table, rows: Indices, taken: Indices, starts: Indices, messages: Table
) -> None:
    """Write the images, grouped by route, and leave each route's first message in `starts`."""
    for route in range(len(starts)):
        starts[route] = 0
    for route in taken:
        starts[route] += 1
    for route in range(1, len(starts)):
        starts[route] += starts[route - 1]
    for entry in range(len(rows) - 1, -1, -1):
        route = taken[entry]
        starts[route] -= 1
        copy_row(agents, rows[entry], messages, starts[route], agents.shape[1])
        for axis in range(3):
            messages[starts[route], POSITION + axis] += routes[route, _SHIFT + axis]
