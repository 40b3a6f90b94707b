"""A rank's part of the box: which agents it owns, what it sees, and how that changes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sohb_mpi.buffers import Buffer
from sohb_mpi.ibm.engine import balance
from sohb_mpi.ibm.engine.columns import ID, Columns
from sohb_mpi.ibm.engine.exchange import Exchange
from sohb_mpi.ibm.engine.pair_term import Reading
from sohb_mpi.ibm.engine.pencils import Sorted
from sohb_mpi.ibm.engine.regions import Region, as_region, wrap
from sohb_mpi.ibm.engine.sorting import PencilSorter
from sohb_mpi.ibm.engine.sources import Sources
from sohb_mpi.parallel.balancing import balanced, imbalance
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import ProcessGrid, Tiling, own_share, shares
from sohb_mpi.parallel.redistribution import redistribute
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.compiler import Flags, Indices, Point, Reals, Table


@dataclass(frozen=True)
class System:
    """All that the engine knows of what it simulates. It is the same on every rank."""

    #: The box's sides, and for each axis whether it has walls. Otherwise it is periodic.
    box: Point
    walls: Flags
    #: The number of agents on all ranks together, and what each carries.
    count: int
    columns: Columns
    #: No agent needs another that is this far away.
    reach: float
    #: No agent moves further between two calls of `Subdomain.refresh`.
    travel: float
    #: How many ranks stand along each axis, and whether their boundaries follow the work.
    process_grid: ProcessGrid
    balances: bool = True
    #: What a pair term reads of a source, if sums are taken with `PairSums`, and in what precision.
    source: Reading | None = None
    is_single: bool = False


class Subdomain:
    """One rank's agents. Every method is collective.

    `start` yields tables of this rank's share of the initial agents, wherever in the box they are.
    The caller moves the agents by changing `agents`, and keeps them inside the box.
    """

    def __init__(self, system: System, comm: Communicator, start: Iterator[Table]) -> None:
        self._system, self._comm = system, comm
        self.reach, self.is_single, width = system.reach, system.is_single, system.columns.width
        self._sample: tuple[Table, Reals] | None = None
        self._balances = system.balances and comm.size > 1
        room = 3 * system.count // (2 * comm.size)  # outgrown tables would linger in the heap
        self._owned, self._spare = Buffer(width, room=room), Buffer(width, room=room)
        self._tiling = Tiling.of_box(system.box, system.process_grid)
        self._take_agents(start)
        self._next_tiling, self._steps_to_check = self._tiling, 0
        self._exchange = Exchange(comm, system.box, system.walls, self.reach, system.travel, width)
        self._exchange.plan(self._tiling, self._tiling)
        self._sorter = PencilSorter(
            system.box, system.count, self.reach, width, system.source, self.is_single
        )

    @property
    def agents(self) -> Table:
        """Return the rows of the agents that this rank owns, valid until the next `refresh`."""
        return self._owned.rows

    @property
    def extent(self) -> Region:
        """Return a region that holds every agent of this rank, or a periodic image of it."""
        lower, upper = self._tiling.lower[self._comm.rank], self._tiling.upper[self._comm.rank]
        return as_region(lower - self._system.travel, upper + self._system.travel)

    def refresh(self, timers: Timers) -> tuple[Sorted, Sources, Indices]:
        """Bring each agent to its owner and to the ranks that see it, and return the sort."""
        exchange, moves = self._exchange, self._next_tiling is not self._tiling
        with timers.phase("exchange"):
            if moves:
                exchange.plan(self._tiling, self._next_tiling)
            timers.count(**exchange(self._owned))
            if moves:
                self._tiling = self._next_tiling
                exchange.plan(self._tiling, self._tiling)
        with timers.phase("sort"):
            near, sources, room = self._sorter.sort(
                self.agents, exchange.owned, exchange.visible, self._spare
            )
            self._owned, self._spare = self._spare, self._owned
        self._ghosts = len(near.order) - len(self.agents)
        self._steps_to_check -= 1
        if self._balances and self._steps_to_check <= 0:
            with timers.phase("balance"):  # while the agents are still where the sort found them
                self._sample = balance.weighted_sample(self.agents, near, self.reach)
        return near, sources, room

    def with_images(self, agents: Buffer, timers: Timers) -> Table:
        """Return these agents, and after them what this rank sees of those that all ranks give.

        The agents must have the positions that `refresh` left them with.
        """
        with timers.phase("exchange"):
            timers.count(**self._exchange(agents))
        return agents.rows

    def account(self, timers: Timers, pairs: int, steps: int = 1) -> None:
        """Count the work since `refresh`. If a rank had too much, move the boundaries for the next.

        `pairs` is the number of pairs that this rank looked at, in so many steps.
        """
        comm, count = self._comm, len(self.agents)
        work = pairs + balance.AGENT_WORK * count + balance.GHOST_WORK * self._ghosts
        timers.count(agents=count * steps, ghosts=self._ghosts * steps, pairs=pairs, work=work)
        if self._sample is None:
            return
        (sample, weights), self._sample = self._sample, None
        with timers.phase("balance"):
            if comm.maximum(work) > balance.TOLERATED * comm.sum(np.array([work]))[0] / comm.size:
                weights *= work / max(weights.sum(), 1)
                self._next_tiling = balanced(comm, self._tiling, sample, weights)
        self._steps_to_check = balance.steps_between_checks(self._next_tiling, self._system.travel)

    def in_id_order(self) -> tuple[int, Table]:
        """Return the first id of this rank's even share, and the rows, valid until `refresh`."""
        comm, count = self._comm, self._system.count
        (first, stop), boundaries = own_share(count, comm), shares(count, comm.size)[1:-1]
        ordered = self._spare.fresh(stop - first)
        for rows in redistribute(
            comm,
            self.agents,
            lambda rows: np.searchsorted(boundaries, rows[:, ID], side="right"),
        ):
            ordered[rows[:, ID].astype(np.int64) - first] = rows
        return first, ordered

    def _take_agents(self, start: Iterator[Table]) -> None:
        """Cut the box by the agents first, or a clump would land on one rank."""
        comm, box = self._comm, np.array(self._system.box)
        highest = np.where(self._system.walls, np.nextafter(box, 0), np.inf)
        with comm.together():
            for rows in start:
                rows[:, :ID] = wrap(np.minimum(rows[:, :ID], highest), box)
                self._spare.extend(len(rows))[:] = rows
        share = self._spare.rows
        sample, stride = balance.sample_of(share)
        weights = np.full(len(sample), float(stride))
        if self._balances and imbalance(comm, self._tiling, sample, weights) > balance.TOLERATED:
            self._tiling = balanced(comm, self._tiling, sample, weights)
        for rows in redistribute(comm, share, self._tiling.owner_of):
            self._owned.extend(len(rows))[:] = rows
