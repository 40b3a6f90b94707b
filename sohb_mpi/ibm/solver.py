"""The agents of one rank, whatever their dynamics."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from sohb_mpi.case.schema import Case
from sohb_mpi.errors import SohbError
from sohb_mpi.ibm.averages import cell_averages, mean_attitude
from sohb_mpi.ibm.flight import fly
from sohb_mpi.ibm.influence import make_influence
from sohb_mpi.ibm.steps import steps_per_round
from sohb_mpi.ibm.subdomain import Subdomain
from sohb_mpi.ibm.table import ATTITUDE, ID, POSITION
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Block
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.compiler import Table
from sohb_mpi.theory.order import bulk_observables

BATCH = 4096  # agents whose neighbour sums stay in the cache until they are used


class AgentSolver(ABC):
    """`start` yields this rank's share of the initial agents, wherever in the box they are."""

    def __init__(
        self, case: Case, comm: Communicator, timers: Timers, start: Iterator[Table]
    ) -> None:
        self._case, self._comm, self._timers = case, comm, timers
        self.time, self.steps, self._steps_per_round = 0.0, 0, steps_per_round(case)
        with comm.together():
            self._influence = make_influence(case)
        self._subdomain = Subdomain(case, comm, self._influence.reach, start)
        self._determinants = np.zeros(2, np.int64)  # of the latest sums: those ≤ 0, and all
        self._prepare()

    @abstractmethod
    def _prepare(self) -> None:
        """Set up, and sum all neighbours once: to observe det M, and to weigh the agents."""

    @abstractmethod
    def step(self, time: float) -> None: ...

    def restore(self, time: float, steps: int, scalars: dict[str, float]) -> None:
        """The rest of a checkpoint, after its agents."""
        self.time, self.steps = time, steps
        if self._comm.is_root:
            self._determinants[:] = (
                scalars["nonpositive_det"],
                scalars.get("sums", self._case.ibm.agents),
            )
        else:
            self._determinants[:] = 0

    def next_time(self, limit: float) -> float:
        """Agents pass `limit`, so that output cannot change their path."""
        return float(Decimal(repr(self._case.ibm.dt)) * (self.steps + self._steps_per_round))

    def observables(self) -> dict[str, float]:
        expected = self._case.ibm.agents
        count, mean = mean_attitude(self._comm, self._case, self._subdomain.agents)
        if count != expected:
            raise SohbError(
                f"By t = {self.time:g}, {count:,} of {expected:,} agents are left with a finite "
                f"state. Shorten ibm.dt, or lower model.nu. Earlier output is whole."
            )
        nonpositive, sums = self._comm.sum(self._determinants).tolist()
        return bulk_observables(count / expected, mean, nonpositive / max(sums, 1))

    def fields(self) -> dict[str, Block]:
        return cell_averages(self._comm, self._case, self._subdomain.agents, self._subdomain.extent)

    def particles(self) -> dict[str, Block]:
        first, rows = self._subdomain.in_id_order()
        columns = {"position": rows[:, POSITION:ATTITUDE], "orientation": rows[:, ATTITUDE:ID]}
        return {
            name: Block(data, (first,), (self._case.ibm.agents,)) for name, data in columns.items()
        }

    def state(self) -> tuple[dict[str, Block], dict[str, float]]:
        nonpositive, sums = self._comm.sum(self._determinants).tolist()
        return self.particles(), {"nonpositive_det": nonpositive, "sums": sums}

    def _fly(self, agents: Table, distance: float) -> None:
        with self._timers.phase("fly"):
            fly(agents, distance, self._case.box.size, self._case.box.walls)

    def _is_whole(self, time: float) -> bool:
        """Only the last step may be shorter."""
        return time >= self.next_time(time) * (1 - 1e-13)
