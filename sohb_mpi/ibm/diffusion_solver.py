"""The step of agents that turn all the time."""

from collections.abc import Iterator

from sohb_mpi.ibm.influence import is_single, weighting
from sohb_mpi.ibm.neighbours import neighbour_sum
from sohb_mpi.ibm.relaxation import make_rate
from sohb_mpi.ibm.solver import BATCH, AgentSolver
from sohb_mpi.ibm.sums import count_nonpositive_determinants, room_for_sums
from sohb_mpi.ibm.turning import Turning, turn
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.compiler import Table


class DiffusionSolver(AgentSolver):
    def step(self, time: float) -> None:
        """Fly for dt/2, sum the neighbours, turn for dt, and fly for dt/2."""
        dt = self._case.ibm.dt if self._is_whole(time) else time - self.time
        half_way = 0.5 * dt * self._case.model.speed
        self._fly(self._subdomain.agents, half_way)
        for batch, sums in self._neighbour_sums(self._timers):
            with self._timers.phase("turn"):
                turn(batch, sums, self._turning, self.steps, dt)
            self._fly(batch, half_way)
        self.time, self.steps = time, self.steps + 1

    def _prepare(self) -> None:
        case, model = self._case, self._case.model
        with self._comm.together():
            nu, is_polar = make_rate(case), model.target == "polar"
        self._turning = Turning(nu, model.diffusion, is_polar, self._influence.peak, case.seed)
        self._sum_all = neighbour_sum(weighting(case), is_single(case))
        self._sums = room_for_sums(BATCH)
        for _ in self._neighbour_sums(Timers()):
            pass

    def _neighbour_sums(self, timers: Timers) -> Iterator[tuple[Table, Table]]:
        """Yield the agents in batches, with their sums. Changing a batch affects no later sum."""
        near, pairs = self._subdomain.refresh(timers), 0
        agents = self._subdomain.agents
        self._determinants[:] = 0, len(agents)
        for first in range(0, len(agents), BATCH):
            batch = agents[first : first + BATCH]
            with timers.phase("neighbours"):
                pairs += self._sum_all(
                    agents, (first, first + len(batch)), near, self._influence, self._sums
                )
                self._determinants[0] += count_nonpositive_determinants(self._sums, len(batch))
            yield batch, self._sums
        self._subdomain.account(timers, pairs)
