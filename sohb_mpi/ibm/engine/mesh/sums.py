"""Passes over a rank's agents by way of the mesh: sort, deposit, spread, gather, and act."""

import functools
from collections.abc import Sequence

from sohb_mpi.ibm.engine.batches import LARGE_BATCH, Batch, spans_of_batches
from sohb_mpi.ibm.engine.mesh.convolution import Convolution
from sohb_mpi.ibm.engine.subdomain import Subdomain
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.compiler import Table
from sohb_mpi.simd.lanes import Span
from sohb_mpi.simd.tracing.program import Program


class MeshSums:
    """The sums of some convolutions. Each comes with its first row of sums.

    The rows from `added` on begin as zeros, for gradients that add to them. There are `width` rows.
    """

    def __init__(self, parts: Sequence[tuple[int, Convolution]], added: int, width: int) -> None:
        self._parts, self._added, self._width = parts, added, width

    def start(self, subdomain: Subdomain) -> None:
        """Take a subdomain that has no ghosts, and fit the stencils."""
        self._subdomain, width = subdomain, subdomain.system.columns.width
        #: Each thread's batch.
        self.batches = [
            Batch(n, LARGE_BATCH, width, self._width) for n in range(subdomain.team.size)
        ]
        for _, convolution in self._parts:
            convolution.start(subdomain)

    def run(self, action: Program, timers: Timers, count: int, tick: Program) -> None:
        """Do as `Subdomain.run`, with these sums."""
        subdomain, work = self._subdomain, functools.partial(self._work, action, timers)
        for _ in range(count):
            self.refresh(timers)
            subdomain.team.map(work, spans_of_batches(len(subdomain.agents), subdomain.team))
            tick()
            subdomain.account(timers)

    def refresh(self, timers: Timers) -> None:
        """Sort the agents, and make the mesh hold their sums. It is collective.

        Whoever calls it in place of `run` ends the pass with `Subdomain.account`.
        """
        self._subdomain.sort(timers)
        for _, convolution in self._parts:
            convolution.update(timers)

    def sums_of(self, agents: Table, thread: int = 0) -> Table:
        """Return the sums of up to a large batch of this rank's agents, as `refresh` left them.

        There is a column for each agent, which is valid until this thread's next call.
        """
        sums = self.batches[thread].sums
        sums[self._added :, : len(agents)] = 0.0
        for row, convolution in self._parts:
            convolution.fill(sums[row:], agents, thread)
        return sums

    def _work(self, action: Program, timers: Timers, thread: int, rows: Span) -> None:
        agents, timers = self._subdomain.agents[rows[0] : rows[1]], timers.of_thread(thread)
        with timers.phase("neighbours"):
            self.sums_of(agents, thread)
        with timers.phase("turn"):
            self.batches[thread].change(agents, action)
