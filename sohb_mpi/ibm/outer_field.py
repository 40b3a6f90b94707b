"""python.steering within the compiled step, which calls back into Python once for each batch."""

import threading
from typing import Any

import numpy as np

from sohb_mpi.case.probing import user_steering
from sohb_mpi.case.schema import Case
from sohb_mpi.ibm.carried import columns_of
from sohb_mpi.ibm.clock import Clock
from sohb_mpi.ibm.engine.batches import LARGE_BATCH, Group
from sohb_mpi.ibm.engine.store import SPARE
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.simd.tracing.loops import each
from sohb_mpi.simd.tracing.memory import Array, Rows
from sohb_mpi.simd.tracing.program import Callback, call


class OuterField:
    """The user's field at the agents of each thread's batch."""

    def __init__(self, case: Case, comm: Communicator, clock: Clock) -> None:
        self._case, self._comm, self._clock = case, comm, clock
        self._points, self._fields = np.zeros((2, comm.team.size, 2 * LARGE_BATCH + SPARE, 3))
        self._one_at_a_time = threading.Lock()  # the user's function need not be safe for threads
        self._callback = Callback(self._evaluate, 2)

    def find(self, batch: Any) -> None:
        """Trace the call for a batch."""
        points, width = (
            Array(self._points, batch.thread * self._points[0].size),
            columns_of(self._case).width,
        )
        for n in each(0, batch.count):
            for axis in range(self._case.box.dimension):
                points[3 * n + axis] = batch.rows[batch.listed[n] * width + axis]
        call(self._callback, batch.thread, batch.count)

    def read(self, group: Group) -> list:
        """Trace the field's three components for a group of that batch."""
        fields = Array(self._fields, group.batch.thread * self._fields[0].size)
        found = Rows(fields, 3, group.first, None, group.row[0].kind.lanes).read()
        return [*found[: self._case.box.dimension], 0.0][:3]

    def raise_failure(self) -> None:
        """Raise what the user's function has raised on any rank. It is collective."""
        with self._comm.together():
            self._callback.raise_failure()

    def _evaluate(self, thread: int, count: int) -> None:
        with self._one_at_a_time:
            found = user_steering(self._case, self._points[thread, :count], self._clock.time)
            self._fields[thread, :count] = found
