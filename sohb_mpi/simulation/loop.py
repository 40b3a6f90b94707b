"""The time loop. It decides when things happen, and a solver decides what a step is."""

import math
import time
from collections.abc import Iterator

from sohb_mpi.contract.plan import Leaps, Plan, Solver, distribution_of
from sohb_mpi.errors import SohbError
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.timers import CHECKPOINT, OBSERVE, STEPS, WRITE, Timers
from sohb_mpi.simulation.console import Progress
from sohb_mpi.simulation.extremes import Extremes
from sohb_mpi.simulation.observer import Observer
from sohb_mpi.simulation.schedule import Schedule, reached
from sohb_mpi.simulation.watch import Verdict, Watch
from sohb_mpi.solvers import solver_of
from sohb_mpi.storage.writer import MemoryWriter, RunWriter


class Loop:
    """Steps a solver, and writes rows, frames and checkpoints when they are due.

    Checkpoints hold only states that an endless run would pass through, and count only the output
    that it would have written. So a run whose time.end is changed has the bits of an unbroken one.
    A run in memory takes the same steps, and makes only the rows.
    """

    def __init__(
        self,
        plan: Plan,
        comm: Communicator,
        solver: Solver,
        writer: RunWriter | MemoryWriter,
        timers: Timers,
        watch: Watch,
        extremes: Extremes,
    ) -> None:
        case, self._extremes = plan.case, extremes
        self._case, self._comm, self._solver, self._writer = case, comm, solver, writer
        self._timers, self._watch = timers, watch
        self._progress: Progress | None = None
        self.observer = Observer(case, comm, solver)
        self._observations = Schedule(case.output.observe_every)
        self._frames = Schedule(case.output.frames_every)
        self._checkpoints = Schedule(case.output.checkpoint_every)
        self._saved_step, self._full_until = -1, -1.0
        self._order, self.end = float("nan"), case.time.end
        # The steps of a field that the user's code gives are watched one by one.
        self._leaper = solver if isinstance(solver, Leaps) and not case.python.steering else None

    @property
    def last_output(self) -> tuple[float, float, float]:
        """What another loop needs to `pick_up` from this one."""
        return self._observations.last_due, self._frames.last_due, self._full_until

    def write_start(self) -> None:
        """Write the row, the frame and the checkpoint of t = 0."""
        self._write(self._observations.is_due(0.0), self._frames.is_due(0.0))
        self._save_if(self._checkpoints.is_due(0.0))

    def pick_up(self, last_observed: float, last_frame: float, full_until: float) -> None:
        """Go on from a checkpoint, given the times of the last row and frame before it.

        Frames up to `full_until` replace ones that held agents or f, and so hold them in any case.
        """
        self._full_until = full_until
        for schedule in (self._observations, self._frames, self._checkpoints):
            schedule.is_due(self._solver.time)
        self._observations.last_due, self._frames.last_due = last_observed, last_frame
        self._saved_step = self._solver.steps
        self._order = self._solver.observables()["order"]

    def take(self, count: int) -> str:
        """Take so many whole steps, whatever time.end is. Return what `advance` does."""
        solver, leaper, goal = self._solver, self._leaper, self._solver.steps + count
        self._watch.restart()
        self._progress = None
        while solver.steps < goal:
            verdict = None
            if leaper and goal - solver.steps > 1:
                verdict = self._leap(leaper.time_after(goal), leaper.time_after(goal + 1))
            if verdict is None:
                before = solver.steps
                with self._timers.phase(STEPS):
                    target = self._next_time(math.inf)
                self._step(target)
                self._write_what_is_due()
                verdict = self._verdict(solver.steps - before)
            if verdict.stop_reason:
                self._save()
                return verdict.stop_reason
            self._save_if(self._checkpoints.is_due(solver.time) or verdict.checkpoint_is_due)
        self._extremes.update(solver, flush=True)
        return ""

    def save_change(self) -> None:
        """Write a checkpoint of a state that has just been changed, even if this step has one."""
        self._saved_step = -1
        self._save()

    def advance(self, until: float, progress: Progress | None) -> str:
        """Step to `until` and return "". Or stop early, save the state, and return the reason."""
        solver, end = self._solver, self.end
        self._watch.restart()
        self._progress = progress
        self._save_if(solver.time == end)  # if `take` has come here
        while solver.time < end if until == end else not reached(solver.time, until):
            verdict = self._leap(until, end)
            if verdict is None:
                before = solver.steps
                with self._timers.phase(STEPS):  # choosing a step's length is part of its cost
                    target = self._next_time(until)
                if reached(target, end) and target != end:
                    self._save_if(True)  # before the step is cut short
                    self._step(end)
                    if solver.time == end:
                        break
                else:
                    self._step(target)
                self._write_what_is_due()
                verdict = self._verdict(solver.steps - before)
            if verdict.stop_reason and solver.time != end:
                self._save()
                return verdict.stop_reason
            self._save_if(
                self._checkpoints.is_due(solver.time)
                or verdict.checkpoint_is_due
                or solver.time == end
            )
            if solver.time != end:
                self._show_progress()
        if solver.time == end:
            self._write(self._observations.last_due != end, self._frames.last_due != end)
            self._show_progress()
        self._extremes.update(solver, flush=True)
        if solver.time == end:
            self._extremes.repeat_outdated(end)
        return ""

    def _show_progress(self) -> None:
        if self._progress:
            self._progress.update(self._solver.time, self._solver.steps, self._order)

    def _leap(self, until: float, end: float) -> Verdict | None:
        """Leap until something is due, and write it. Return None if no step could be taken."""
        solver, leaper = self._solver, self._leaper
        # A user's observer needs the agents themselves, and so the solver at rest.
        rows = None if self._case.python.observer else self._observations
        schedules = [self._frames, self._checkpoints] + [self._observations] * (not rows)
        next_line = self._progress.next_line if self._progress else math.inf
        due, verdict = min(until, next_line, *[each.deadline for each in schedules]), Verdict()
        while leaper:
            before = solver.steps
            if any(verdict) or not self._watch.can_wait:
                due = solver.time  # so that one step brings the state to rest
            with self._timers.phase(STEPS):
                if not leaper.leap(due, self._watch.steps_to_poll, rows, end):
                    break
            self._write_rows(leaper.rows_passed())
            if not leaper.is_under_way:
                self._write_what_is_due()
                return verdict if any(verdict) else self._verdict(solver.steps - before)
            verdict = self._verdict(solver.steps - before)
            self._show_progress()
        return None

    def _write_rows(self, passed: Iterator[dict[str, float]]) -> None:
        rows: list[dict[str, float]] = []
        with self._timers.phase(OBSERVE):
            try:
                rows += passed
            except SohbError:
                self._writer.write_observables(*rows)  # those before the failure
                raise
            if rows:
                self._order = rows[-1]["order"]
                self._extremes.update(self._solver, *rows)
                self._writer.write_observables(*rows)

    def _verdict(self, steps: int) -> Verdict:
        return self._watch.after_steps(steps, 60 * self._case.output.checkpoint_minutes)

    def _write_what_is_due(self) -> None:
        self._write(
            self._observations.is_due(self._solver.time), self._frames.is_due(self._solver.time)
        )

    def _next_time(self, until: float) -> float:
        pause = [] if until == self.end else [until]
        return self._solver.next_time(
            min(self._observations.deadline, self._frames.deadline, *pause)
        )

    def _step(self, target: float) -> None:
        start = self._solver.time
        with self._timers.phase(STEPS):
            self._solver.step(target)
        if self._case.python.steering:
            with self._timers.phase(OBSERVE):
                self._extremes.note_step(start, self._solver.time)

    def _write(self, observe: bool, frame: bool) -> None:
        solver = self._solver
        if observe or frame:  # observing also proves the state whole, before a frame stores it
            with self._timers.phase(OBSERVE):
                row = self.observer.row() if observe else solver.observables()
                self._order = row["order"]
                self._extremes.update(solver, row)
                if observe:
                    self._writer.write_observables(row)
        if frame and isinstance(self._writer, RunWriter):
            with self._timers.phase(WRITE):
                self._write_frame(self._writer)

    def _write_frame(self, writer: RunWriter) -> None:
        case, solver = self._case, self._solver
        was_full = solver.time <= self._full_until
        particles = solver.particles() if case.output.particles or was_full else {}
        with_f = solver_of(case).has_distribution and (case.output.distribution or was_full)
        f = distribution_of(case, solver) if with_f else None
        writer.write_frame((solver.time, solver.steps), particles, solver.fields(), f)

    def _save_if(self, is_due: bool) -> None:
        if is_due and self._case.output.checkpoints:
            self._save()

    def _save(self) -> None:
        solver, start = self._solver, time.monotonic()
        if solver.steps == self._saved_step or not isinstance(self._writer, RunWriter):
            return
        with self._timers.phase(CHECKPOINT):
            solver.observables()  # a broken state must not displace a good checkpoint
            self._extremes.update(solver, flush=True)
            self._writer.write_checkpoint((solver.time, solver.steps), *solver.state())
        self._saved_step = solver.steps
        self._watch.note_checkpoint(time.monotonic() - start)
