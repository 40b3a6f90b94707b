"""A rank's part of the flock: which agents it owns, what it sees, and how that changes."""

from collections.abc import Iterator

import numpy as np

from sohb_mpi.buffers import Buffer
from sohb_mpi.case.schema import Case
from sohb_mpi.ibm import balance
from sohb_mpi.ibm.costs import process_grid
from sohb_mpi.ibm.exchange import Exchange
from sohb_mpi.ibm.flight import wrap
from sohb_mpi.ibm.pencils import Sorted
from sohb_mpi.ibm.sorting import PencilSorter
from sohb_mpi.ibm.steps import steps_per_round
from sohb_mpi.ibm.table import ATTITUDE, COLUMNS, ID, POSITION, Region, as_region
from sohb_mpi.parallel.balancing import balanced, imbalance
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Tiling, own_share, shares
from sohb_mpi.parallel.redistribution import redistribute
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.compiler import Reals, Table


class Subdomain:
    """`start` yields this rank's share of the initial agents, wherever in the box they are."""

    def __init__(
        self, case: Case, comm: Communicator, reach: float, start: Iterator[Table]
    ) -> None:
        self._case, self._comm, self._steps = case, comm, steps_per_round(case)
        self._travel = case.model.speed * case.ibm.dt * self._steps
        # Within a round, an agent and its neighbour may each drift from where they were sorted.
        self._reach = reach = reach + 2.002 * case.model.speed * case.ibm.dt * (self._steps - 1)
        self._sample: tuple[Table, Reals] | None = None
        self._balances = case.ibm.balance and comm.size > 1
        room = 3 * case.ibm.agents // (2 * comm.size)  # outgrown tables would linger in the heap
        self._owned, self._spare = Buffer(COLUMNS, room=room), Buffer(COLUMNS, room=room)
        self._tiling = Tiling.of_box(case.box.size, process_grid(case, comm.size))
        self._take_agents(start)
        self._next_tiling, self._steps_to_check = self._tiling, 0
        self._exchange = Exchange(comm, case.box, reach, self._travel)
        self._exchange.plan(self._tiling, self._tiling)
        precision = case.ibm.precision if case.model.dynamics == "diffusion" else None
        self._sorter = PencilSorter(case.box.size, case.ibm.agents, reach, precision)

    @property
    def agents(self) -> Table:
        return self._owned.rows

    @property
    def extent(self) -> Region:
        """Holds every agent of this rank between steps, or a periodic image of it."""
        lower, upper = self._tiling.lower[self._comm.rank], self._tiling.upper[self._comm.rank]
        return as_region(lower - self._travel, upper + self._travel)

    def refresh(self, timers: Timers) -> Sorted:
        """Bring each agent to its owner and its neighbours' ranks, and sort."""
        exchange, moves = self._exchange, self._next_tiling is not self._tiling
        with timers.phase("exchange"):
            if moves:
                exchange.plan(self._tiling, self._next_tiling)
            timers.count(**exchange(self._owned))
            if moves:
                self._tiling = self._next_tiling
                exchange.plan(self._tiling, self._tiling)
        with timers.phase("sort"):
            near = self._sorter.sort(self.agents, exchange.owned, exchange.visible, self._spare)
            self._owned, self._spare = self._spare, self._owned
        self._ghosts = len(near.order) - len(self.agents)
        self._steps_to_check -= 1
        if self._balances and self._steps_to_check <= 0:
            with timers.phase("balance"):  # while the agents are still where the sort found them
                self._sample = balance.weighted_sample(self.agents, near, self._reach)
        return near

    def with_images(self, agents: Buffer, timers: Timers) -> Table:
        """These agents, as `refresh` left them, and then what this rank sees of every rank's."""
        with timers.phase("exchange"):
            timers.count(**self._exchange(agents))
        return agents.rows

    def account(self, timers: Timers, pairs: int) -> None:
        """End a step. If some rank worked too much in it, move the boundaries for the next."""
        comm, count = self._comm, len(self.agents)
        work = pairs + balance.AGENT_WORK * count + balance.GHOST_WORK * self._ghosts
        timers.count(
            agents=count * self._steps, ghosts=self._ghosts * self._steps, pairs=pairs, work=work
        )
        if self._sample is None:
            return
        (sample, weights), self._sample = self._sample, None
        with timers.phase("balance"):
            if comm.maximum(work) > balance.TOLERATED * comm.sum(np.array([work]))[0] / comm.size:
                weights *= work / max(weights.sum(), 1)
                self._next_tiling = balanced(comm, self._tiling, sample, weights)
        self._steps_to_check = balance.steps_between_checks(self._next_tiling, self._travel)

    def in_id_order(self) -> tuple[int, Table]:
        """This rank's share of the ids: the first, and their rows, valid until the next step."""
        comm, count = self._comm, self._case.ibm.agents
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
        comm, box = self._comm, np.array(self._case.box.size)
        highest = np.where(self._case.box.walls, np.nextafter(box, 0), np.inf)
        with comm.together():
            for rows in start:
                rows[:, POSITION:ATTITUDE] = wrap(
                    np.minimum(rows[:, POSITION:ATTITUDE], highest), box
                )
                self._spare.extend(len(rows))[:] = rows
        share = self._spare.rows
        sample, stride = balance.sample_of(share)
        weights = np.full(len(sample), float(stride))
        if self._balances and imbalance(comm, self._tiling, sample, weights) > balance.TOLERATED:
            self._tiling = balanced(comm, self._tiling, sample, weights)
        for rows in redistribute(comm, share, self._tiling.owner_of):
            self._owned.extend(len(rows))[:] = rows
