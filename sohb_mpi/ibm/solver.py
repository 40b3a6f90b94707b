"""The agents of one rank, and the step that advances them."""

from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from sohb_mpi.case.schema import Case
from sohb_mpi.errors import SohbError
from sohb_mpi.ibm.averages import cell_averages, mean_attitude
from sohb_mpi.ibm.balance import AGENT_WORK, GHOST_WORK
from sohb_mpi.ibm.motion import Turning, fly, turn
from sohb_mpi.ibm.neighbours import count_nonpositive_determinants, make_influence, sum_neighbours
from sohb_mpi.ibm.subdomain import Subdomain
from sohb_mpi.ibm.table import ATTITUDE, ID, POSITION
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Block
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
        model = case.model
        self.time, self.steps = 0.0, 0
        self._influence = make_influence(model.kernel, model.radius, case.box.size, case.ibm.agents)
        self._turning = Turning(
            np.array(model.nu),
            model.diffusion,
            model.target == "polar",
            self._influence.peak,
            case.seed,
        )
        self._subdomain = Subdomain(case, comm, self._influence.reach, start)
        self._sums = np.empty((_BATCH, 9))
        self._nonpositive_determinants = 0
        for _ in self._neighbour_sums(Timers()):  # to observe det M, and to weigh the agents
            pass

    def restore(self, time: float, steps: int, scalars: dict[str, float]) -> None:
        """The rest of a checkpoint, after its agents."""
        self.time, self.steps = time, steps
        self._nonpositive_determinants = int(scalars["nonpositive_det"]) * self._comm.is_root

    def next_time(self, limit: float) -> float:
        """Agents pass `limit`, so that output cannot change their path."""
        return float(Decimal(repr(self._case.ibm.dt)) * (self.steps + 1))

    def step(self, time: float) -> None:
        case, timers = self._case, self._timers
        is_whole = time >= self.next_time(time) * (1 - 1e-13)
        dt = case.ibm.dt if is_whole else time - self.time
        half_way = 0.5 * dt * case.model.speed
        with timers.phase("fly"):
            fly(self._subdomain.agents, half_way, case.box.size)
        for batch, sums in self._neighbour_sums(timers):
            with timers.phase("turn"):
                turn(batch, sums, self._turning, self.steps, dt)
            with timers.phase("fly"):
                fly(batch, half_way, case.box.size)
        self.time, self.steps = time, self.steps + 1

    def observables(self) -> dict[str, float]:
        expected = self._case.ibm.agents
        count, mean = mean_attitude(self._comm, self._case, self._subdomain.agents)
        if count != expected:
            raise SohbError(
                f"By t = {self.time:g}, {count:,} of {expected:,} agents are left with a finite "
                f"state. Shorten ibm.dt, or lower model.nu. Earlier output is whole."
            )
        return bulk_observables(count / expected, mean, self._total_nonpositive() / count)

    def fields(self) -> dict[str, Block]:
        return cell_averages(self._comm, self._case, self._subdomain.agents, self._subdomain.extent)

    def particles(self) -> dict[str, Block]:
        first, rows = self._subdomain.in_id_order()
        columns = {"position": rows[:, POSITION:ATTITUDE], "orientation": rows[:, ATTITUDE:ID]}
        return {
            name: Block(data, (first,), (self._case.ibm.agents,)) for name, data in columns.items()
        }

    def state(self) -> tuple[dict[str, Block], dict[str, float]]:
        return self.particles(), {"nonpositive_det": self._total_nonpositive()}

    def _total_nonpositive(self) -> int:
        return int(self._comm.sum(np.array([self._nonpositive_determinants]))[0])

    def _neighbour_sums(self, timers: Timers) -> Iterator[tuple[Table, Table]]:
        """Yield the agents in batches, with their sums. Changing a batch affects no later sum."""
        near = self._subdomain.refresh(timers)
        with timers.phase("balance"):
            sample = self._subdomain.sample_if_due(near)
        agents = self._subdomain.agents
        ghosts = len(near.sources) - len(agents)
        work = AGENT_WORK * len(agents) + GHOST_WORK * ghosts
        self._nonpositive_determinants = 0
        for first in range(0, len(agents), _BATCH):
            batch = agents[first : first + _BATCH]
            sums = self._sums[: len(batch)]
            with timers.phase("neighbours"):
                work += sum_neighbours(agents, first, near, self._influence, sums)
                self._nonpositive_determinants += count_nonpositive_determinants(sums)
            yield batch, sums
        timers.count(agents=len(agents), ghosts=ghosts, work=work)
        if sample is not None:
            with timers.phase("balance"):
                self._subdomain.rebalance(*sample, work)
