"""Each agent's periodic image: its laps of the box along each axis, which unwrap its path.

Three more columns in every row would slow the sort and the exchange, by up to a tenth of a step.
But few agents cross a side in a step. So a flight only notes those, and now and then the notes go
to the rank whose even share of the ids has them.
"""

import contextlib
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.ibm.engine.batches import Group
from sohb_mpi.ibm.engine.store import copy_row
from sohb_mpi.ibm.steps import moves_freely
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Block, own_share
from sohb_mpi.parallel.redistribution import redistribute_by_id
from sohb_mpi.simd.compiler import Table
from sohb_mpi.simd.lanes import FLOATS, Real, where
from sohb_mpi.simd.tracing.loops import Variable, each, when
from sohb_mpi.simd.tracing.memory import Array, Rows
from sohb_mpi.simd.tracing.program import Callback, call
from sohb_mpi.simd.tracing.symbols import INDEX, as_kind, is_number
from sohb_mpi.storage.checkpoints import Checkpoint
from sohb_mpi.storage.frames import IMAGE

_CHECKS_IN_A_LAP = 16
_FEW_NOTES = 4096


def lap_type(case: Case) -> np.dtype:
    """Return the smallest type of integer that holds as many laps as an agent can fly."""
    if moves_freely(case):
        return np.dtype(np.int64)
    return np.min_scalar_type(-3 - int(min(_laps_in_unit_time(case) * case.time.end, 2**62)))


def _laps_in_unit_time(case: Case) -> float:
    return case.top_speed / min(case.box.periods)


class Crossings:
    """The notes that compiled flights keep for each thread: rows of an id and its laps."""

    def __init__(self, threads: int) -> None:
        self._notes, self._counts = (
            np.zeros((threads, _FEW_NOTES + 2 * FLOATS, 4)),
            np.zeros((threads, 8), np.int64),
        )
        self._when_full = Callback(self._hand_on, 1)
        #: Gets the notes, on any thread.
        self.reader: Callable[[Table], None] = lambda _: None

    def noting(self, group: Group) -> Callable[[Real, list], None]:
        """Return the function that traces a note of this group's ids and laps."""

        def note(ids: Real, laps: list) -> None:
            if all(is_number(lap, 0) for lap in laps):
                return
            thread, lanes = group.batch.thread, ids.kind.lanes
            notes, count = (
                Array(self._notes, thread * self._notes[0].size),
                Array(self._counts, 8 * thread),
            )
            first, length = count[0], Variable(count[0])
            Rows(notes, 4, first, None, lanes).write(
                [ids, *(where(group.is_agent, x, 0.0) for x in laps)]
            )
            for row in each(first, first + lanes):
                copy_row(notes, row, notes, length.value, 4)
                length.value += as_kind(
                    sum(abs(notes[4 * row + n]) for n in (1, 2, 3)) > 0.0, INDEX
                )
            count[0] = length.value
            with when(length.value >= _FEW_NOTES, is_rare=True):
                call(self._when_full, thread)
                count[0] = 0  # even if that has failed, and the run with it

        return note

    def hand_on(self) -> None:
        """Give the reader all the notes so far."""
        self._when_full.raise_failure()
        for thread, count in enumerate(self._counts[:, 0].tolist()):
            if count:
                self._hand_on(thread)

    def _hand_on(self, thread: int) -> None:
        count, self._counts[thread, 0] = self._counts[thread, 0], 0
        self.reader(self._notes[thread, :count].copy())


class Images:
    """The images of this rank's share of the ids. Every method but `note` is collective."""

    def __init__(self, case: Case, comm: Communicator) -> None:
        self._comm, self._count = comm, case.ibm.agents
        self._first, stop = own_share(self._count, comm)
        self._tidied = 0
        self._laps = np.zeros((stop - self._first, 3), lap_type(case))
        self._notes: list[Table] = []
        self._laps_in_unit_time, self._checked = _laps_in_unit_time(case), 0.0
        self._wanders = moves_freely(case)

    def note(self, crossings: Table) -> None:
        """Keep rows of an id and its laps along x, y and z. Any thread may call this."""
        self._notes.append(crossings)

    def restore(self, checkpoint: Checkpoint) -> None:
        """Take a checkpoint's images. One of release 0.2 has none, and the count begins there."""
        with contextlib.suppress(KeyError):
            stored = checkpoint.read(IMAGE, (self._first,), (len(self._laps),))
            self._widen_for(stored)
            self._laps[:] = stored

    def tidy(self, steps: int, time: float) -> None:
        """Hand the notes over if any rank has many. Call it after each call that takes steps."""
        laps = (time - self._checked) * self._laps_in_unit_time
        if laps * _CHECKS_IN_A_LAP >= 1 or (
            self._wanders and steps - self._tidied >= _CHECKS_IN_A_LAP
        ):
            self._checked, self._tidied = time, steps
            most = _FEW_NOTES + self._count // (32 * self._comm.size)
            if self._comm.maximum(sum(map(len, self._notes)) + 8 * len(self._notes)) > most:
                self._hand_over()

    def block(self) -> Block:
        """Return the images (n, 3) as they are now."""
        self._hand_over()
        return Block(self._laps, (self._first,), (self._count,))

    def _hand_over(self) -> None:
        notes, self._notes = np.concatenate([np.empty((0, 4)), *self._notes]), []
        for rows in redistribute_by_id(self._comm, notes, 0, self._count):
            which = rows[:, 0].astype(np.int64) - self._first
            if len(rows) < len(self._laps):
                places, which = np.unique(which, return_inverse=True)
            else:  # a small flock laps often, and would spend a tenth of its time in that sort
                places = np.arange(len(self._laps))
            gains = [np.bincount(which, column, len(places)) for column in rows[:, 1:].T]
            laps = self._laps[places] + np.column_stack(gains).astype(np.int64)
            self._widen_for(laps)
            self._laps[places] = laps

    def _widen_for(self, laps: NDArray) -> None:
        """A script may step beyond time.end or change the speed, and so outgrow `lap_type`."""
        limits = np.iinfo(self._laps.dtype)
        if laps.max(initial=0) > limits.max or laps.min(initial=0) < limits.min:
            self._laps = self._laps.astype(np.int64)
