"""Batches: the agents that the engine hands to a step at one time, with their sums.

An action is a `Callee` that takes a `Batch`. It reads the listed rows, and writes what becomes of
them as consecutive rows of the target. It may run on any thread, and must treat each agent by
itself. No change affects a sum of the same pass.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sohb_mpi.ibm.engine.store import SPARE, copy_row
from sohb_mpi.parallel.threads import Team
from sohb_mpi.simd.compiler import Indices, Table
from sohb_mpi.simd.lanes import Mask, Span
from sohb_mpi.simd.tracing.across import lanes_below
from sohb_mpi.simd.tracing.loops import each, when
from sohb_mpi.simd.tracing.memory import Rows, prefetch, span
from sohb_mpi.simd.tracing.program import Program
from sohb_mpi.simd.tracing.structs import Struct
from sohb_mpi.simd.tracing.symbols import Symbol, as_kind

#: The agents of a batch. The small one stays in the fastest caches between the sum and the action.
#: The large one is for whatever calls Python for each batch.
SMALL_BATCH, LARGE_BATCH = 512, 16384


class Batch(Struct):
    """One thread's batch, for rows of `width` columns and so many `sums`."""

    #: The agents are the first `count` rows whose numbers are `listed`. The list then repeats the
    #: last.
    rows: Table
    listed: Indices
    count: int
    #: They go to the rows of `target` from `first` on.
    target: Table
    first: int
    #: The rows that will be needed soon are about so much further on than these in the target.
    lead: int
    #: Room for the last few on their way there.
    last_rows: Table
    #: A row for each sum, of the length `stride`, with a column for each agent.
    sums: Table
    stride: int
    thread: int
    #: A sweep hands the batch over once it has so many agents. It then has under twice as many.
    size: int

    def __init__(self, thread: int, size: int, width: int, sums: int = 0) -> None:
        stride = 2 * size + 2 * SPARE + 8  # and so no power of two, which would crowd the cache
        super().__init__(thread=thread, size=size, stride=stride, sums=np.zeros((sums, stride)))
        self.last_rows = np.zeros((SPARE, width))
        self.listed, self._numbers = np.zeros(stride, np.int32), np.arange(stride, dtype=np.int32)

    def change(self, rows: Table, action: Program) -> None:
        """Let an action change up to `size` rows where they stand."""
        count = self.count = len(rows)
        self.rows = self.target = rows
        self.first, self.lead = 0, 4 * SPARE
        np.minimum(self._numbers[: count + SPARE], count - 1, out=self.listed[: count + SPARE])
        action(self)
        self.rows = self.target = self.last_rows  # or the table could never be freed


class Group(NamedTuple):
    """The agents of a batch that share the lanes, as a trace sees them."""

    #: The columns of their rows.
    row: list
    #: Which lanes have an agent of their own. The others repeat the last.
    is_agent: Mask
    #: The batch, and the first one's place in it.
    batch: Any
    first: Any

    def sum(self, number: int) -> Symbol:
        """Return each agent's entry in one row of the batch's sums."""
        return span(
            self.batch.sums, number * self.batch.stride + self.first, self.row[0].kind.lanes
        )


def action_of(
    change: Callable[[Group], list], width: int, lanes: int, begin: Callable | None = None
) -> Program:
    """Return the action that gives each row the columns that `change` traces for its `Group`.

    Before that, `begin(batch)` may trace some work on the whole batch.
    """

    def act(batch: Any) -> None:
        if begin:
            begin(batch)
        count, target = batch.count, batch.target.at(batch.first * width)
        lead = batch.first + batch.lead
        for first in each(0, count, lanes):
            row = Rows(batch.rows, width, first, None, lanes, batch.listed).read()
            # Memory is slow, and has nothing else to do while the lanes calculate.
            for line in range(0, lanes * width, 8):
                prefetch(target, (first + 2 * lanes) * width + line)
                prefetch(batch.rows, (lead + first) * width + line, is_soon=False)
            is_agent = lanes_below(count - first, lanes)
            changed = change(Group(row, is_agent, batch, first))
            changed = [as_kind(column, row[0].kind) for column in changed]
            with when(first + lanes <= count):
                Rows(target, width, first, None, lanes).write(changed)
            with when(first + lanes > count, is_rare=True):  # the next rows may be another thread's
                Rows(batch.last_rows, width, 0, None, lanes).write(changed)
                for n in each(0, count - first):
                    copy_row(batch.last_rows, n, target, first + n, width)

    return Program(act, Batch)


@functools.cache
def copying(width: int) -> Program:
    """Return the action that changes nothing."""

    def copy(batch: Any) -> None:
        first = batch.first
        for n in each(0, batch.count):
            copy_row(batch.rows, batch.listed[n], batch.target, first + n, width)

    return Program(copy, Batch)


def spans_of_batches(count: int, team: Team) -> list[Span]:
    """Cut so many rows into even, large batches, as many for each thread."""
    rounds = -(-count // (LARGE_BATCH * team.size))
    parts = min(rounds * team.size, -(-count // SMALL_BATCH))
    return [(count * n // parts, count * (n + 1) // parts) for n in range(parts)]
