"""The step of agents that turn all the time, as in the paper's Section 3.1:

dX = v0 A e1 dt,    dA = P_A ∘ [ν(T·A) T dt + 2√D dW].
"""

from sohb_mpi.ibm.carried import has_forecast
from sohb_mpi.ibm.engine.passes import Sums
from sohb_mpi.ibm.methods import neighbour_sums
from sohb_mpi.ibm.neighbours import count_nonpositive_determinants
from sohb_mpi.ibm.solver import AgentSolver
from sohb_mpi.ibm.turning.alignment import alignment
from sohb_mpi.ibm.turning.midpoint import MidpointTurn
from sohb_mpi.ibm.turning.noise import noise
from sohb_mpi.ibm.turning.splitting import Turn
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.compiler import Table


class DiffusionSolver(AgentSolver):
    """Agents whose attitudes drift toward their targets and diffuse."""

    def step(self, time: float) -> None:
        """Fly for dt/2, sum the neighbours, turn for dt, and fly for dt/2."""
        dt = self._case.ibm.dt if self._is_whole(time) else time - self.time
        half_way = self._flight(dt)

        def turn_and_fly(batch: Table, sums: Table, timers: Timers) -> int:
            with timers.phase("turn"):
                self._turn(batch, sums, self.steps, dt)
            with timers.phase("fly"):
                half_way(batch)
            return _count_breaks(batch, sums, timers)

        move = self._turn.before_sum(half_way, dt / self._case.ibm.dt)
        self._note(self._sums.visit(move, turn_and_fly, self._timers, next_move=move))
        self.time, self.steps = time, self.steps + 1

    def _compose(self) -> Sums:
        case = self._case
        terms = [
            alignment(case, self._neighbourhood),
            noise(case),
        ]
        self._turn = MidpointTurn(terms) if has_forecast(case) else Turn(terms)
        self._sums = neighbour_sums(case, self._neighbourhood)
        return self._sums

    def _prepare(self) -> None:
        def prepare(batch: Table, sums: Table, timers: Timers) -> int:
            self._turn.prepare(batch, sums, self._case.ibm.dt)
            return _count_breaks(batch, sums, timers)

        self._sums.start(self._subdomain)
        self._note(self._sums.visit(None, prepare, Timers()))

    def _note(self, breaks: list[int]) -> None:
        self._determinants[:] = sum(breaks), len(self._subdomain.agents)


def _count_breaks(batch: Table, sums: Table, timers: Timers) -> int:
    with timers.phase("neighbours"):
        return count_nonpositive_determinants(sums, len(batch))
