"""Tallies: all that a row of the observables needs, counted within the compiled step.

So a run need not stop for a row, and the ranks add up the rows of many steps in one message.
"""

import operator
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.ibm.averages import TOTALS, for_each_species, terms_of_totals
from sohb_mpi.ibm.clock import MOST_STEPS_AT_ONCE, Moment
from sohb_mpi.ibm.engine.batches import Group
from sohb_mpi.model.terms.term import Agent
from sohb_mpi.simd.lanes import Mask, where
from sohb_mpi.simd.tracing.across import over_lanes
from sohb_mpi.simd.tracing.loops import here, when
from sohb_mpi.simd.tracing.memory import Array, entry
from sohb_mpi.simd.tracing.symbols import INDEX, Kind, as_kind

#: A tally is each species' `averages.TOTALS`, and then these counts of agents: all whose neighbours
#: were summed in the step, and those of them that had det M ≤ 0, or fewer than model.nearest.
COUNTS = SUMS, NONPOSITIVE, FEWER = "sums", "nonpositive_det", "fewer_neighbours"


class Tallies:
    """The tallies at the ends of some of a call's steps, for so many threads."""

    def __init__(self, case: Case, threads: int) -> None:
        self._case, self._wanted = case, 0
        width = len(case.shares) * TOTALS + len(COUNTS)
        self._tables = np.zeros((threads, MOST_STEPS_AT_ONCE + 1, width), np.int64)
        self._rows = np.zeros(MOST_STEPS_AT_ONCE, np.int32)  # of each step; 0 for none

    def ask_for(self, steps: range, wanted: Sequence[int]) -> None:
        """Before a call that takes these steps, name those that are to be tallied."""
        self._rows[: len(steps)], self._wanted = 0, len(wanted)
        for row, step in enumerate(wanted, 1):
            self._rows[step - steps.start] = row
        self._tables[:, 1 : 1 + len(wanted)] = 0

    def taken(self) -> NDArray:
        """Return this rank's tallies of the last call, with a row for each."""
        return self._tables[:, 1 : 1 + self._wanted].sum(axis=0)

    def add(
        self, group: Group, moment: Moment, me: Agent, counted: Callable[[], Mapping[str, Mask]]
    ) -> None:
        """Trace how agents enter their step's tally, if any. `counted` gives masks for COUNTS."""
        row, words = entry(self._rows, as_kind(moment.done, INDEX)), Kind("word", me.id.kind.lanes)
        with when(row > 0, is_rare=True):
            _, rows, width = self._tables.shape
            tally = Array(self._tables, (group.batch.thread * rows + row) * width)
            me = me.with_(
                point=tuple(map(here, me.point)), quaternion=tuple(map(here, me.quaternion))
            )
            terms, is_finite = terms_of_totals(self._case, me)
            masks = {SUMS: True, **counted()}
            pairs = for_each_species(len(self._case.shares), me, terms, is_finite)
            pairs += [(1.0, masks.get(name)) for name in COUNTS]
            for place, (term, counts) in enumerate(pairs):
                if counts is not None:
                    whole = as_kind(where(group.is_agent & counts, as_kind(term, words), 0), words)
                    tally[place] += over_lanes(operator.add, whole)
