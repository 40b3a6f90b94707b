"""The agents' solver: starting, stepping, observing and saving one rank's agents."""

import functools
import math
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.bounds import as_agents
from sohb_mpi.case.schema import Case
from sohb_mpi.contract.extremes import SharedExtremes
from sohb_mpi.contract.plan import Deadlines
from sohb_mpi.errors import SohbError
from sohb_mpi.ibm.averages import COUNT, TOTALS, Averages, mean_attitudes
from sohb_mpi.ibm.carried import FORECAST, as_arrays, columns_of
from sohb_mpi.ibm.checking import check_terms
from sohb_mpi.ibm.clock import MOST_STEPS_AT_ONCE
from sohb_mpi.ibm.images import Images
from sohb_mpi.ibm.reuse import Compiled, compiled_or_copied
from sohb_mpi.ibm.stepping import LARGEST_SUM, STRONGEST_FIELD, Stepping
from sohb_mpi.ibm.steps import has_plain_jumps, steps_per_round, steps_to
from sohb_mpi.ibm.tallies import COUNTS, FEWER, NONPOSITIVE, SUMS
from sohb_mpi.ibm.watch import fault_in_step
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Block, own_share
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.compiler import Table
from sohb_mpi.storage.checkpoints import Checkpoint
from sohb_mpi.storage.frames import IMAGE

_STEPS_BETWEEN_CHECKS = 16  # for a NaN


class AgentSolver:
    """One rank's agents, as a `contract.plan.Solver` that `Leaps`.

    Making one compiles the case's step, and names any kernels that it needs so that they can be
    compiled ahead. If it `may_copy`, an earlier solver's step may serve. Call `start` first.
    """

    def __init__(self, case: Case, comm: Communicator, may_copy: bool = False) -> None:
        self._case, self._comm, self._dt = case, comm, Decimal(repr(case.ibm.dt))
        self.time, self.steps, self.steps_per_round = 0.0, 0, steps_per_round(case)
        self._shared = SharedExtremes(case, as_agents(case), case.top_speed)
        self._counted = [SUMS, NONPOSITIVE, *[FEWER] * (case.model.nearest > 0)]
        self.is_under_way, self._can_leap = False, not has_plain_jumps(case)
        self._passed: dict[int, float] = {}  # the time after each step of a leap that has a row
        self._checked = 0
        make = functools.partial(_compiled, case, comm)
        self._stepping, self._averages = (
            compiled_or_copied(case, comm, make) if may_copy else make()
        )
        self._subdomain = self._stepping.subdomain

    def start(self, agents: Iterator[Table], timers: Timers, are_new: bool = True) -> None:
        """Take this rank's share of the initial agents, wherever in the box they are.

        Agents that `are_new` get the first values of what they carry, where their rows have NaN.
        """

        def prepared(rows: Table) -> Table:
            if are_new:
                self._stepping.give_first_values(rows)
            return rows

        self._subdomain.start(map(prepared, agents))
        self._timers, self._images = timers, Images(self._case, self._comm)
        self._stepping.start(timers, are_new)
        self._stepping.crossings.reader = self._images.note

    def restore(self, checkpoint: Checkpoint) -> None:
        """Take the rest of a checkpoint, after `start` has taken its agents."""
        self.time, self.steps = checkpoint.position.time, checkpoint.position.steps
        stored = {SUMS: self._case.ibm.agents} | checkpoint.position.scalars  # the oldest lack it
        self._stepping.counts = {n: int(stored[n]) * self._comm.is_root for n in self._counted}
        self._images.restore(checkpoint)

    def next_time(self, limit: float) -> float:
        """Return where the next step ends. It may pass `limit`, so output cannot change a path."""
        return self.time_after(self.steps + self.steps_per_round)

    def leap(self, due: float, most: int, rows: Deadlines | None, end: float) -> bool:
        """Take steps up to the first that reaches `due`, or `most` of them. See `Leaps`."""
        first, last = self.steps, self._first_to_reach(end) - 1
        if first >= last or not self._can_leap:
            return False
        wanted = max(min(self._first_to_reach(min(due, end)), last), first + 1)
        stop = min(wanted, first + min(most, MOST_STEPS_AT_ONCE))
        self.is_under_way = stop < wanted
        # Where the agents come to rest, the loop takes the row itself.
        self._passed = self._rows_due(rows, stop if self.is_under_way else stop - 1) if rows else {}
        steps = range(first, stop)
        self._tallies = self._stepping.advance(
            steps, self._case.ibm.dt, [*self._passed], self.is_under_way
        )
        self._arrive(self.time_after(stop), stop)
        return True

    def _rows_due(self, rows: Deadlines, most: int) -> dict[int, float]:
        """Return the time of each step that ends with a row, until `most` steps have been taken."""
        due, taken = {}, self.steps
        while (taken := max(self._first_to_reach(rows.deadline), taken + 1)) <= most:
            if rows.is_due(time := self.time_after(taken)):
                due[taken - 1] = time
        return due

    def rows_passed(self) -> Iterator[dict[str, float]]:
        """Yield the observables that fell due within the last leap, up to any failure."""
        fault = self._first_fault(is_needed=bool(self._passed))
        if times := [time for step, time in self._passed.items() if not fault or step < fault[1]]:
            tallies = self._comm.sum(self._tallies[: len(times)])
            for time, row in zip(times, self._rows_of(tallies, times), strict=True):
                yield {"time": time, **row}
        if fault:
            raise fault_in_step(fault, self._case.ibm.dt)

    def step(self, time: float) -> None:
        """Advance the agents to `time`, which is `next_time` or, in the last step, earlier."""
        dt, first = self._case.ibm.dt, self.steps
        is_cut = time < self.next_time(time) * (1 - 1e-13)
        if is_cut:  # only plain jumps may have whole steps left of their round
            stop = steps_to(time, dt) - 1 if self.steps_per_round > 1 else first
        else:
            stop = first + self.steps_per_round
        if stop > first:
            self._stepping.advance(range(first, stop), dt)
        if is_cut:
            self._stepping.advance(range(stop, stop + 1), time - self.time - (stop - first) * dt)
        self._arrive(time, stop + is_cut)
        if fault := self._first_fault(is_needed=False):
            raise fault_in_step(fault, dt)

    def _first_fault(self, is_needed: bool) -> tuple[str, int, int, str] | None:
        """Unless it `is_needed`, look only now and then: that takes a message to all ranks."""
        if not is_needed and self.steps - self._checked < _STEPS_BETWEEN_CHECKS:
            return None
        self._checked = self.steps
        return self._stepping.watch.first_fault()

    def _arrive(self, time: float, steps: int) -> None:
        self.time, self.steps = time, steps
        with self._timers.phase("exchange"):
            self._images.tidy(self.steps, time)

    def observables(self) -> dict[str, float]:
        """Return the whole flock's mass, order and heading, and check that no agent is lost."""
        if fault := self._first_fault(is_needed=True):
            raise fault_in_step(fault, self._case.ibm.dt)
        counts = [self._stepping.counts.get(name, 0) for name in COUNTS]
        tally = np.append(self._averages.totals(self._agents_at_rest), counts)
        return next(self._rows_of(self._comm.sum(tally[None]), [self.time]))

    def _rows_of(self, tallies: NDArray, times: list[float]) -> Iterator[dict[str, float]]:
        case, expected = self._case, self._case.ibm.agents
        totals = tallies[:, : -len(COUNTS)].reshape(len(times), -1, TOTALS)
        whole = totals.sum(axis=1)
        columns = case.alignment.observables_of(mean_attitudes(whole, case))
        counts = np.column_stack([whole[:, COUNT], tallies[:, -len(COUNTS) :]]).tolist()
        of_species = self._columns_of_species(totals)
        for time, row, tally, own in zip(times, columns, counts, of_species, strict=True):
            count, sums, nonpositive, fewer = tally
            if count != expected:
                raise SohbError(
                    f"By t = {time:g}, {count:,} of {expected:,} agents are left with a finite "
                    f"state. Shorten ibm.dt, or lower model.nu. Earlier output is whole."
                )
            row = {"mass": count / expected, **row, NONPOSITIVE: nonpositive / max(sums, 1)}
            yield row | ({FEWER: fewer / max(sums, 1)} if case.model.nearest else {}) | own

    def _columns_of_species(self, totals: NDArray) -> list[dict[str, float]]:
        """Return the mass, order and heading of each, from totals (rows, species, TOTALS)."""
        case, rows = self._case, [dict[str, float]() for _ in range(len(totals))]
        for species, own in zip(vars(case.species), totals.swapaxes(0, 1), strict=False):
            columns = case.alignment.observables_of(mean_attitudes(own, case))
            for row, count, found in zip(rows, own[:, COUNT].tolist(), columns, strict=True):
                named = {"mass": count / case.ibm.agents, **found}.items()
                row.update((f"{name}_{species}", value) for name, value in named)
        return rows

    def extremes(self) -> dict[str, float]:
        """Return the strongest field and the fastest rates of any agent, with each term's own."""
        peaks = {name: float(np.sqrt(x)) for name, x in self._stepping.watch.peaks().items()}
        density = peaks.pop(LARGEST_SUM, 0.0 if self._case.aligns else 1 / self._case.volume)
        return self._shared.at(density, peaks.pop(STRONGEST_FIELD, 0.0)) | peaks

    def fields(self) -> dict[str, Block]:
        """Return this rank's block of the agents' averages over the cells of grid.cells."""
        return self._averages.in_cells(self._agents_at_rest, self._subdomain.extent)

    def particles(self) -> dict[str, Block]:
        """Return what frames hold of the agents, for this rank's even share of the ids."""
        return {name: block for name, block in self._blocks().items() if name != FORECAST}

    def state(self) -> tuple[dict[str, Block], dict[str, float]]:
        """Return all that the agents carry, and the counts behind `nonpositive_det`."""
        return self._blocks(), self._counts()

    def state_with(self, arrays: Mapping[str, NDArray]) -> dict[str, Block]:
        """Return the arrays of `state`, with these values for this rank's share of the ids."""
        blocks = self._blocks()
        if FORECAST in blocks and not self.steps:  # the start will make the first one anew
            blocks[FORECAST].data[:] = 0
        return blocks | {name: blocks[name]._replace(data=x) for name, x in arrays.items()}

    @property
    def _agents_at_rest(self) -> Table:
        assert not self.is_under_way, "the agents are in the middle of a step"
        return self._subdomain.agents

    def _counts(self) -> dict[str, float]:
        own = np.array([self._stepping.counts.get(name, 0) for name in self._counted], np.int64)
        return dict(zip(self._counted, self._comm.sum(own).tolist(), strict=True))

    def _first_to_reach(self, time: float) -> int:
        """Return after how many steps the run reaches a time. Where rounding decides, the fewer."""
        return math.ceil(time / self._case.ibm.dt * (1 - 1e-11))

    def time_after(self, steps: int) -> float:
        """Return the time at which a run has taken so many whole steps."""
        return float(self._dt * steps)  # in decimal, to give 0.3 and not 0.30000000000000004

    def _blocks(self) -> dict[str, Block]:
        assert not self.is_under_way, "the agents are in the middle of a step"
        count = self._case.ibm.agents
        ids = range(*own_share(count, self._comm))
        arrays = as_arrays(self._subdomain.by_id(), ids, columns_of(self._case))
        blocks = {name: Block(x, (ids.start,), (count,)) for name, x in arrays.items()}
        return blocks | {IMAGE: self._images.block()}


def _compiled(case: Case, comm: Communicator) -> Compiled:
    check_terms(case, comm)
    for is_turn in (comm.is_root, not comm.is_root):  # the others find the root's work in the cache
        with comm.together():
            if is_turn:
                compiled = _stepping_for(case)(case, comm), Averages(case, comm)
    return compiled


def _stepping_for(case: Case) -> Any:
    """Return the class of the fastest step that can take the case."""
    if not has_plain_jumps(case):
        return Stepping
    from sohb_mpi.ibm.jumping import stepping  # every imported kernel gets compiled

    return stepping.JumpsOnMesh if case.ibm.has_mesh else stepping.JumpsOnTracks
