"""The agents of one rank, and the step that advances them."""

from collections.abc import Iterator
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.buffers import Buffer
from sohb_mpi.case.rates import agent_steps
from sohb_mpi.case.schema import Case
from sohb_mpi.errors import SohbError
from sohb_mpi.ibm.averages import cell_averages, mean_attitude
from sohb_mpi.ibm.costs import process_grid
from sohb_mpi.ibm.exchange import Exchange
from sohb_mpi.ibm.motion import Turning, fly, turn, wrap
from sohb_mpi.ibm.neighbours import count_nonpositive_determinants, make_influence, sum_neighbours
from sohb_mpi.ibm.pencils import PencilSorter
from sohb_mpi.ibm.table import ATTITUDE, COLUMNS, ID, POSITION, as_region
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Block, Tiling, shares
from sohb_mpi.parallel.redistribution import chunks_of, redistribute
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.compiler import Table
from sohb_mpi.theory.order import bulk_observables

_BATCH = 4096  # agents whose neighbour sums stay in the cache until they are used


class AgentSolver:
    """`start` yields this rank's share of the initial agents, wherever in the box they are."""

    def __init__(
        self, case: Case, comm: Communicator, timers: Timers, start: Iterator[Table]
    ) -> None:
        self._case, self._comm, self._timers = case, comm, timers
        model, box, count = case.model, case.box.size, case.ibm.agents
        self.time, self.steps = 0.0, 0
        self._influence = make_influence(model.kernel, model.radius, box, count)
        self._turning = Turning(
            np.array(model.nu),
            model.diffusion,
            model.target == "polar",
            self._influence.peak,
            case.seed,
        )
        reach, self._travel = self._influence.reach, model.speed * case.ibm.dt
        self._tiling = Tiling.of_box(box, process_grid(case, comm.size))
        self._exchange = Exchange(comm, self._tiling, box, reach, self._travel)
        self._sorter = PencilSorter(box, count, reach, self._exchange.owned, self._exchange.visible)
        self._agents, self._spare = Buffer(COLUMNS), Buffer(COLUMNS)
        self._sums = np.empty((_BATCH, 9))
        self._id_shares = shares(count, comm.size)
        self._nonpositive_determinants = 0
        self._take_agents(start)
        for _ in self._neighbour_sums(Timers()):  # for the first observation of det M
            pass

    def step(self, limit: float) -> None:
        """Take one step of ibm.dt. Agents pass `limit`, so that output cannot change their path."""
        case, timers = self._case, self._timers
        dt, time = case.ibm.dt, float(Decimal(repr(case.ibm.dt)) * (self.steps + 1))
        if self.steps + 1 == agent_steps(case):
            if time > case.time.end * (1 + 1e-13):
                dt = case.time.end - self.time
            time = case.time.end
        half_way = 0.5 * dt * case.model.speed
        with timers.phase("fly"):
            fly(self._agents.rows, half_way, case.box.size)
        for batch, sums in self._neighbour_sums(timers):
            with timers.phase("turn"):
                turn(batch, sums, self._turning, self.steps, dt)
            with timers.phase("fly"):
                fly(batch, half_way, case.box.size)
        self.time, self.steps = time, self.steps + 1

    def observables(self) -> dict[str, float]:
        expected = self._case.ibm.agents
        count, mean = mean_attitude(self._comm, self._case, self._agents.rows)
        if count != expected:
            raise SohbError(
                f"By t = {self.time:g}, {count:,} of {expected:,} agents are left with a finite "
                f"state. Shorten ibm.dt, or lower model.nu. Earlier output is whole."
            )
        nonpositive = self._comm.sum(np.array([self._nonpositive_determinants]))[0]
        return bulk_observables(count / expected, mean, int(nonpositive) / count)

    def fields(self) -> dict[str, Block]:
        lower, upper = np.array(self._exchange.owned)
        within = as_region(lower - self._travel, upper + self._travel)
        return cell_averages(self._comm, self._case, self._agents.rows, within)

    def particles(self) -> dict[str, Block]:
        """A run of consecutive ids on each rank, valid until the next step."""
        first, stop = self._id_shares[self._comm.rank : self._comm.rank + 2].tolist()
        ordered, agents = self._spare.fresh(stop - first), self._agents.rows

        def owner_of(rows: Table) -> NDArray:
            return np.searchsorted(self._id_shares[1:-1], rows[:, ID], side="right")

        for rows in redistribute(self._comm, chunks_of(self._comm, agents), owner_of, agents[:0]):
            ordered[rows[:, ID].astype(np.int64) - first] = rows
        columns = {
            "position": ordered[:, POSITION:ATTITUDE],
            "orientation": ordered[:, ATTITUDE:ID],
        }
        return {
            name: Block(data, (first,), (self._case.ibm.agents,)) for name, data in columns.items()
        }

    def _take_agents(self, start: Iterator[Table]) -> None:
        """Send each agent to the owner of its position."""

        def wrapped(rows: Table) -> Table:
            rows[:, POSITION:ATTITUDE] = wrap(
                rows[:, POSITION:ATTITUDE], np.array(self._case.box.size)
            )
            return rows

        nothing = self._agents.rows
        for rows in redistribute(self._comm, map(wrapped, start), self._tiling.owner_of, nothing):
            self._agents.extend(len(rows))[:] = rows

    def _neighbour_sums(self, timers: Timers) -> Iterator[tuple[Table, Table]]:
        """Yield the agents in batches, with their sums. Changing a batch affects no later sum."""
        with timers.phase("exchange"):
            self._exchange(self._agents)
        with timers.phase("sort"):
            near = self._sorter.sort(self._agents.rows, self._spare)
            self._agents, self._spare = self._spare, self._agents
        agents = self._agents.rows
        self._nonpositive_determinants = 0
        for first in range(0, len(agents), _BATCH):
            batch = agents[first : first + _BATCH]
            sums = self._sums[: len(batch)]
            with timers.phase("neighbours"):
                sum_neighbours(agents, first, near, self._influence, sums)
                self._nonpositive_determinants += count_nonpositive_determinants(sums)
            yield batch, sums
