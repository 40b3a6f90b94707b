"""Migration and halo exchange, in a stage of messages for each axis.

The ranks stand in a grid. In the first stage a rank sends along its line in x: each periodic image
of each agent goes to every slab that can see that x. The next stages pass on what the rank then
holds, along y and along z. So edges and corners need no messages of their own, and a rank usually
has six partners. In the end it owns what lies inside its subdomain, and the rest are its ghosts.

An image is always a wrapped position plus a multiple of the box, so it has the same bits whichever
rank made it.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.buffers import aligned
from sohb_mpi.ibm.engine.columns import Columns
from sohb_mpi.ibm.engine.pencils import CORE, KINDS
from sohb_mpi.ibm.engine.store import Store, copy_row
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import ProcessGrid, Tiling
from sohb_mpi.simd.compiler import Flags, Indices, Point, Table
from sohb_mpi.simd.elementary import minimum
from sohb_mpi.simd.lanes import FLOATS
from sohb_mpi.simd.tracing.across import append_chosen, lanes_below
from sohb_mpi.simd.tracing.loops import Variable, each, when
from sohb_mpi.simd.tracing.program import Program
from sohb_mpi.simd.tracing.structs import Struct

_CHUNK = 1024  # rows


class Exchange(Struct):
    """Exchanges rows in a box that is periodic where it has no walls. Ranks see `reach` far."""

    #: A row for each route: the stretch of the axis whose rows take it, and the shift of their
    #: images.
    routes: Table
    #: For each axis, its first route to this rank itself and its first to a partner. Then the end.
    first_routes: Indices
    #: The rows for the partners, and where those of each route end.
    outbox: Table
    outbox_room: int
    ends: Indices
    #: How many rows the store lists as near enough to a face to travel, and up to which row that
    #: list is complete.
    at_edge: int
    covered: int
    #: Room for those of a chunk of that list that take a route.
    chosen: Indices
    #: How many rows the last stage wanted the store and the outbox to hold.
    wanted_rows: int
    wanted_outbox: int

    def __init__(
        self,
        comm: Communicator,
        columns: Columns,
        box: Point,
        walls: Flags,
        grid: ProcessGrid,
        reach: float,
    ) -> None:
        super().__init__(outbox=np.empty((1, columns.width)), chosen=np.empty(2 * _CHUNK, np.int32))
        self._comm, self._box, self._walls, self._grid, self._reach = comm, box, walls, grid, reach
        self._dimension = columns.dimension
        #: (exchange, store) begins, and (exchange, store, axis) packs a stage. That returns whether
        #: there was room, and otherwise changes nothing.
        self.list_edge, self.pack = _programs(columns.width)
        #: What has left this rank so far.
        self.sent = {"messages": 0, "bytes": 0}

    def plan(self, before: Tiling, tiling: Tiling, travel: float) -> None:
        """Prepare for agents that have come at most `travel` out of `before`, to go to `tiling`."""
        routes, firsts = list[tuple](), list[int]()
        self._stages: list[list[tuple[int, int, int]]] = []  # each partner, and its span of routes
        for axis in range(self._dimension):
            ends, spans = [], []
            for rank in (self._comm.rank, *self._partners(before, tiling, travel, axis)):
                ends.append(len(routes))
                routes += self._routes_to(tiling, rank, axis)
                spans.append((rank, ends[-1], len(routes)))
            firsts += spans[0][1:]
            self._stages.append(spans[1:])
        self.routes = np.array(routes, float).reshape(-1, 3)
        self.first_routes = np.array([*firsts, len(routes)], np.int32)
        self.ends = np.zeros(len(routes) + 1, np.int32)

    def run(self, store: Store) -> None:
        """Append all that this rank can see. Agents that have left remain, for the sort to drop."""
        pack, both = self.pack, (self.address, store.address)
        self.list_edge.bare(self.list_edge.address, *both)
        for axis, stage in enumerate(self._stages):
            while not pack.bare(pack.address, *both, axis):
                self._make_room(store)
            if stage:
                ends, outbox, room = self.ends.tolist(), self.outbox, store.room
                self.sent["messages"] += len(stage)
                self.sent["bytes"] += ends[stage[-1][2]] * store.row_bytes
                self._comm.swap({rank: outbox[ends[a] : ends[b]] for rank, a, b in stage}, store)
                if store.room != room:
                    self.list_edge(self, store)

    def _make_room(self, store: Store) -> None:
        store.make_room(self.wanted_rows)
        if self.wanted_outbox > self.outbox_room:
            self.outbox_room = self.wanted_outbox + self.wanted_outbox // 2
            self.outbox = aligned((self.outbox_room + 1, self.outbox.shape[1]))
        self.list_edge(self, store)

    def _partners(self, before: Tiling, tiling: Tiling, travel: float, axis: int) -> list[int]:
        """Return the other ranks of this one's line that it sends to or hears from.

        All ranks of a line do the same arithmetic, so they always agree.
        """
        ranks, side = np.arange(self._comm.size).reshape(self._grid), self._box[axis]
        place: list[Any] = list(np.unravel_index(self._comm.rank, self._grid))
        own, place[axis] = place[axis], slice(None)
        line = ranks[tuple(place)]
        # Earlier stages have brought rows from any rank that has the same place along this axis.
        layers = np.moveaxis(ranks, axis, 0).reshape(len(line), -1)
        held = before.lower[layers, axis].min(axis=1), before.upper[layers, axis].max(axis=1)
        gaps = (
            tiling.lower[line, axis] - held[1][:, None],
            held[0][:, None] - tiling.upper[line, axis],
        )
        shortest = np.maximum(*gaps)
        if not self._walls[axis]:
            shortest = np.minimum(shortest, np.minimum(*gaps) + side)
        sends: NDArray = shortest <= (self._reach + travel) * (1 + 1e-9) + 8 * np.spacing(side)
        return [
            rank for rank in line[sends[own] | sends[:, own]].tolist() if rank != self._comm.rank
        ]

    def _routes_to(self, tiling: Tiling, rank: int, axis: int) -> list[tuple[float, float, float]]:
        side = self._box[axis]
        lower, upper = (
            tiling.lower[rank, axis] - self._reach,
            tiling.upper[rank, axis] + self._reach,
        )
        # Rows stay in this rank's own table, so only their other images need a route to it.
        shifts = [0.0] * (rank != self._comm.rank) + [-side, side] * (not self._walls[axis])
        routes = [(lower - shift, upper - shift, shift) for shift in shifts]
        return [route for route in routes if route[0] < side and route[1] > 0]


@functools.cache
def _programs(width: int) -> tuple[Program, Program]:
    def list_edge(exchange: Any, store: Any) -> None:
        """Of the rows that have their keys, only those outside the core can take a route."""
        length, keyed = Variable(0), store.keyed
        for first in each(0, keyed, FLOATS):
            exists = lanes_below(keyed - first, FLOATS)
            is_outside = exists & (store.keys.lanes(first, FLOATS) & (KINDS - 1) != CORE)
            length.value = append_chosen(store.listed, length.value, first, is_outside)
        exchange.at_edge, exchange.covered = length.value, keyed

    def pack(exchange: Any, store: Any, axis: Any) -> Any:
        covered, known = exchange.covered, exchange.at_edge
        for row in each(covered, store.count):
            store.listed[known + row - covered] = row
        at_edge = exchange.at_edge = known + store.count - covered
        exchange.covered = store.count

        along = store.next_rows  # which is free until the sweep
        for n in each(0, at_edge):
            along[n] = store.rows[store.listed[n] * width + axis]

        def copy_images(routes: tuple, target: Any, start: Any, room: Any) -> Any:
            """Rows for which there is no room all go to one spare place."""
            length = Variable(start)
            for route in each(*routes):
                lower, upper, shift = (exchange.routes[3 * route + n] for n in range(3))
                for first in each(0, at_edge, _CHUNK):
                    stop = minimum(first + _CHUNK, at_edge)
                    for n in each(
                        0, _list_between(along, (first, stop), lower, upper, exchange.chosen)
                    ):
                        chosen, place = exchange.chosen[n], minimum(length.value, room)
                        copy_row(store.rows, store.listed[chosen], target, place, width)
                        target[place * width + axis] = along[chosen] + shift
                        length.value += 1
                exchange.ends[route + 1] = length.value
            return length.value

        own, others, end = (exchange.first_routes[2 * axis + n] for n in range(3))
        rows = copy_images((own, others), store.rows, store.count, store.room)
        exchange.ends[others] = 0
        sent = copy_images((others, end), exchange.outbox, 0, exchange.outbox_room)
        exchange.wanted_rows, exchange.wanted_outbox = rows, sent
        fits = (rows <= store.room) & (sent <= exchange.outbox_room)
        with when(fits):
            store.count = rows
        return fits

    return Program(list_edge, Exchange, Store), Program(pack, Exchange, Store, int)


def _list_between(values: Any, span: tuple, lower: Any, upper: Any, chosen: Any) -> Any:
    """Trace a list of the places in a span whose values lie in [lower, upper), and its length."""
    length = Variable(0)
    for first in each(span[0], span[1], FLOATS):
        x, exists = (
            values.lanes(first, FLOATS),
            lanes_below(span[1] - first, FLOATS),
        )
        length.value = append_chosen(
            chosen, length.value, first, exists & (x >= lower) & (x < upper)
        )
    return length.value
