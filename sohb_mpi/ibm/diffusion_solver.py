"""The step of agents that turn all the time, as in the paper's Section 3.1:

dX = v0 A e1 dt,    dA = P_A ∘ [ν(T·A) T dt + 2√D dW].
"""

from collections.abc import Iterator

from sohb_mpi.ibm.engine.pair_sums import PairSums, sum_kernel
from sohb_mpi.ibm.engine.pair_term import Reading
from sohb_mpi.ibm.neighbours import attitude_sum, count_nonpositive_determinants, weight_of
from sohb_mpi.ibm.solver import AgentSolver
from sohb_mpi.ibm.steps import is_single
from sohb_mpi.ibm.turning.alignment import alignment
from sohb_mpi.ibm.turning.noise import noise
from sohb_mpi.ibm.turning.splitting import Turn
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.compiler import Table
from sohb_mpi.simd.lanes import ADDS_UNDER_MASKS


class DiffusionSolver(AgentSolver):
    """Agents whose attitudes drift toward their targets and diffuse."""

    def step(self, time: float) -> None:
        """Fly for dt/2, sum the neighbours, turn for dt, and fly for dt/2."""
        dt = self._case.ibm.dt if self._is_whole(time) else time - self.time
        half_way = 0.5 * dt * self._case.model.speed
        self._fly(self._subdomain.agents, half_way)
        for batch, sums in self._neighbour_sums(self._timers):
            with self._timers.phase("turn"):
                self._turn(batch, sums, self.steps, dt)
            self._fly(batch, half_way)
        self.time, self.steps = time, self.steps + 1

    def _compose(self) -> Reading:
        case = self._case
        terms = [
            alignment(case, self._neighbourhood),
            noise(case),
        ]
        self._turn, self._term = Turn(terms), attitude_sum(weight_of(case, ADDS_UNDER_MASKS))
        sum_kernel(self._term, is_single(case))
        return self._term.source

    def _prepare(self) -> None:
        self._sums = PairSums(self._subdomain, self._term, self._neighbourhood.influence)
        for _ in self._neighbour_sums(Timers()):
            pass

    def _neighbour_sums(self, timers: Timers) -> Iterator[tuple[Table, Table]]:
        """Yield the agents in batches with their sums, and count those with det M ≤ 0."""
        nonpositive = 0
        for batch, sums in self._sums.batches(timers):
            with timers.phase("neighbours"):
                nonpositive += count_nonpositive_determinants(sums, len(batch))
            yield batch, sums
        self._determinants[:] = nonpositive, len(self._subdomain.agents)
