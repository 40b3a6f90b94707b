"""What the step notes about its agents as it goes: largest values, and users' NaNs."""

import functools
import math
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np

from sohb_mpi.errors import SohbError
from sohb_mpi.ibm.clock import MOST_STEPS_AT_ONCE, Moment
from sohb_mpi.ibm.engine.batches import Group
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.simd.compiler import Stack
from sohb_mpi.simd.elementary import maximum
from sohb_mpi.simd.lanes import Mask, Real, any_lane, where
from sohb_mpi.simd.tracing.loops import when
from sohb_mpi.simd.tracing.structs import Struct
from sohb_mpi.simd.tracing.symbols import Symbol

_ALL_IDS = 2.0**40  # more than there are
_GUARD = "Keep each function within its domain, by np.where or np.clip, or shorten ibm.dt."


class Watch(Struct):
    """Notes of two kinds, which traced programs keep for so many `lanes`.

    While a program is traced, `peak` and `require` add the notes, between `begin` and `end`.
    """

    #: For each thread, a row for each note and a column for each lane. And the size of that table.
    tables: Stack
    size: int

    def __init__(self, comm: Communicator, lanes: int = 1) -> None:
        super().__init__()
        self._comm, self._lanes = comm, lanes
        self._rows: dict[tuple[str, str], int] = {}
        self._cures: dict[str, str] = {}
        self._first_fault = (math.inf, 0, 0)  # its step, its row and its agent

    def begin(self, group: Group, ids: Real, moment: Moment) -> None:
        """Begin the notes on a group of agents in one step."""
        self._group, self._ids, self._moment = group, ids, moment
        self._values: dict[tuple[str, str], list] = {}

    def peak(self, name: str, value: Real) -> None:
        """Keep the largest of a value that is not negative."""
        self._add("peak", name, value)

    def require(self, holds: Mask, fault: str, cure: str) -> None:
        """Keep the first step in which something fails, and then the lowest such id."""
        self._cures[fault] = cure
        if isinstance(holds, Symbol) or not holds:
            self._add("fault", fault, holds)

    def require_finite(self, values: Iterable[Real], fault: str) -> None:
        """Do as `require`, for values that must be neither infinite nor NaN."""
        self.require(abs(sum(values)) < math.inf, fault, _GUARD)

    def _add(self, kind: str, name: str, value: Any) -> None:
        self._rows.setdefault((kind, name), len(self._rows))
        self._values.setdefault((kind, name), []).append(value)

    def end(self) -> None:
        """Write the group's notes. Faults cost next to nothing until there is one."""
        own, is_agent, lanes = self.traced(), self._group.is_agent, self._lanes
        table = own.tables.at(self._group.batch.thread * own.size)

        def notes_of(kind: str) -> dict[int, list]:
            return {lanes * self._rows[key]: x for key, x in self._values.items() if key[0] == kind}

        for place, values in notes_of("peak").items():
            largest = functools.reduce(lambda most, x: maximum(x, most), values, 0.0)
            table[place] = maximum(where(is_agent, largest, 0.0), table.lanes(place, lanes))
        failing = {
            place: is_agent & ~functools.reduce(operator.and_, values, is_agent)
            for place, values in notes_of("fault").items()
        }
        if failing:
            with when(any_lane(functools.reduce(operator.or_, failing.values())), is_rare=True):
                for place, fails in failing.items():
                    before = table.lanes(place, lanes)
                    mark = (MOST_STEPS_AT_ONCE + 1.0 - self._moment.done) * _ALL_IDS - self._ids
                    table[place] = where(fails, maximum(mark, before), before)

    def start(self) -> None:
        """Begin with no notes, once all programs have been traced."""
        self.tables = np.zeros((self._comm.team.size, len(self._rows) + 1, self._lanes))
        self.size = self.tables[0].size
        self._of_kind = {
            kind: {name: row for (other, name), row in self._rows.items() if other == kind}
            for kind in ("peak", "fault")
        }
        self._fault_rows = list(self._of_kind["fault"].values())

    def peaks(self) -> dict[str, float]:
        """Return the largest values of all ranks so far. It is collective."""
        if not (rows := self._of_kind["peak"]):
            return {}
        largest = self._comm.maxima(self.tables.max(axis=(0, 2)))
        return {name: float(largest[row]) for name, row in rows.items()}

    def note_faults(self, first_step: int) -> None:
        """Remember this rank's first fault, after a call that began with this step."""
        if self._fault_rows and self._first_fault[0] == math.inf:
            marks = self.tables.max(axis=(0, 2))
            for row in self._fault_rows:
                if marks[row]:
                    left = math.ceil(marks[row] / _ALL_IDS)
                    step, agent = MOST_STEPS_AT_ONCE + 1 - left, int(left * _ALL_IDS - marks[row])
                    self._first_fault = min(self._first_fault, (first_step + step, row, agent))

    def first_fault(self) -> tuple[str, int, int, str] | None:
        """Return the text, step, agent and cure of any rank's first fault. It is collective."""
        if not self._fault_rows or not self._comm.maximum(self._first_fault[0] < math.inf):
            return None
        step, row, agent = min(self._comm.gather_all(self._first_fault))
        text = next(name for (_, name), own in self._rows.items() if own == row)
        return text, int(step), agent, self._cures[text]


def fault_in_step(fault: tuple[str, int, int, str], dt: float) -> SohbError:
    """Return the error for a `Watch.first_fault`."""
    text, step, agent, cure = fault
    return SohbError(
        f"{text} for agent {agent:,} in step {step + 1:,}, at t = {step * dt:g}. {cure} "
        f"Earlier output and the last checkpoint are whole."
    )
