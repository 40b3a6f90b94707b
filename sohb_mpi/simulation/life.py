"""The life of a run: its set-up, its calls to the loop, its pauses and its end.

Between two calls a run rests. Its status is then "paused", "stopped", "finished" or "failed", its
folder is whole and unlocked, and no thread is left. A stored run that finishes lets go of its
solver. `simulation.Simulation` is what a script sees of all this.
"""

import dataclasses
import math
import shlex
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, cast

from sohb_mpi.case.identity import term_records
from sohb_mpi.case.schema import MOST_STEPS, Case
from sohb_mpi.case.settings import replace
from sohb_mpi.contract.plan import Leaps, Plan, Solver
from sohb_mpi.errors import InputError, SohbError, Stopped
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.cores import RunTeam, thread_count, with_team
from sohb_mpi.parallel.decomposition import Block
from sohb_mpi.parallel.dmda import free_unused_grids
from sohb_mpi.parallel.timers import COMPILE, SET_UP, WRITE, Timers, spread_over_ranks
from sohb_mpi.parallel.world import abort_on_failure, connect, describe_failure
from sohb_mpi.signals import forget_signals, noting_signals
from sohb_mpi.simd.compiler import compile_kernels
from sohb_mpi.simulation import quenches, record
from sohb_mpi.simulation.console import Console, Progress
from sohb_mpi.simulation.extremes import Extremes
from sohb_mpi.simulation.loop import Loop
from sohb_mpi.simulation.observer import Observer
from sohb_mpi.simulation.planning import make_plan
from sohb_mpi.simulation.preflight import Request, claim_folder, preflight
from sohb_mpi.simulation.resuming import Resumption
from sohb_mpi.simulation.schedule import reached
from sohb_mpi.simulation.watch import Watch, agreed_signal
from sohb_mpi.storage.checkpoints import HeldState
from sohb_mpi.storage.lock import FolderLock
from sohb_mpi.storage.run_folder import RunFolder
from sohb_mpi.storage.writer import MemoryWriter, RunWriter

_SMALL_STATE = 2**25  # bytes


class Life:
    """A run's solver, loop and writer, from the checks to the last frame. All calls are collective.

    `comm`, `walltime`, `quiet` and `threads` are those of `Simulation`.
    """

    #: As it runs, with what an initial file, a stored run or a change has decided.
    case: Case

    def __init__(
        self, request: Request, comm: Any, walltime: float | None, quiet: bool, threads: int | None
    ) -> None:
        ranks = connect(comm)
        # A study has shared out the cores among its runs, and prints their warnings in one place.
        in_a_study = isinstance(comm, Communicator)
        if threads is None and in_a_study:
            threads = comm.team.size
        self._team = RunTeam(thread_count(ranks, threads))
        self.comm, self._timers = with_team(ranks, self._team), Timers()
        self.console = Console(self.comm.is_root and not (quiet and in_a_study), quiet)
        self.status, self._is_quiet, self._is_in_memory = "running", quiet, request.in_memory
        self.folder: Path | None = None
        self._changes: list[quenches.Change] = []
        self._changed_at = math.nan  # the time of this script's last change
        self._owed = 0  # steps that `step` has counted, and that wait for the rest of their round
        self._signals: list[int] = []  # that came too late for one call, and will stop the next
        # A stored run gives up its solver once it has finished. These two are all that is left.
        self._has_let_go = False
        self._last_row: dict[str, float] = {}
        self._end_state: tuple[HeldState, tuple[float, float, float]] | None = None
        with closing(FolderLock()) as lock, noting_signals(self._signals), self.working():
            self._watch = Watch(self.comm, walltime)
            plan, resumption = preflight(request, self.comm, lock, self.console)
            if plan:
                self._set_up(plan, request, lock, resumption)
            else:
                self._take_as_finished(cast(Path, request.folder), cast(Resumption, resumption))

    @property
    def time(self) -> float:
        """The simulated time that the run has reached, with any steps that it still owes."""
        if self.status == "finished":
            return self.case.time.end
        solver = self.solver
        return cast(Leaps, solver).time_after(self._steps) if self._owed else solver.time

    def advance(self, until: float) -> None:
        """Step until the time reaches `until`, or else finish at time.end."""
        self._refuse_if_failed()
        end = self.case.time.end
        if until < math.inf and not reached(end, until):
            cure = "resume the run with" if self.folder else "use step, or change it to"
            self.console.warn_of_call(
                f"advance({until:g}) stops at time.end = {end:g}. To go further, {cure} a later "
                f"time.end."
            )
        elif self.time > end or self.time == end == self._changed_at:
            self.console.warn_of_call(
                f"The run is at t = {self.time:g}, and time.end is {end:g}, so it takes no step. "
                f"Change time.end to a later time, or use step."
            )
        if self.status == "finished" or (self._owed and self.time > min(until, end)):
            return
        self._owed, goal = 0, end if reached(until, end) else float(until)
        progress = self._progress if self.folder or not self._is_quiet else None
        self._go(lambda: self._loop.advance(goal, progress), may_finish=True)

    def step(self, n: int) -> None:
        """Count n more steps, and take those that fill whole rounds of the solver."""
        self.wake()
        if self._steps + n > MOST_STEPS:
            raise InputError(f"A run can take at most {MOST_STEPS:,} steps. Take fewer.")
        count = self._owed + n
        owed, self._owed = count % getattr(self.solver, "steps_per_round", 1), 0
        self._go(lambda: self._loop.take(count - owed), may_finish=False)
        self._owed = owed

    def row(self) -> dict[str, float]:
        """Return the present row of observables, which a finished run remembers."""
        self._refuse_if_failed()
        if self._has_let_go:
            if not self._last_row:
                raise InputError(f"The finished run in {self.folder} has lost its observables.")
            return dict(self._last_row)
        with self.working():
            if self._owed:
                return Observer(self.case, self.comm, self.present()).row()
            return self._loop.observer.row()

    def _refuse_if_failed(self) -> None:
        if self.status == "failed":
            how = " with resume=True" * bool(self.folder)
            raise SohbError(f"This simulation failed within a step. Make a new one{how}.")

    @property
    def _steps(self) -> int:
        return self.solver.steps + self._owed

    def _set_up(
        self, plan: Plan, request: Request, lock: FolderLock, resumption: Resumption | None
    ) -> None:
        comm, console, self._plan, self.case = self.comm, self.console, plan, plan.case
        self.solver = self._built(plan)
        self._first_step = self.solver.steps
        self._progress = Progress(console, self.time, self.case.time.end)
        self.writer: RunWriter | MemoryWriter = MemoryWriter()
        if request.in_memory:
            self._extremes = Extremes(plan, self.writer, self._progress.warn, {})
            self._loop = self._new_loop()
            self._loop.write_start()
            return
        self.folder = claim_folder(request, comm, lock, console)
        entries = record.first_record(plan, comm) | (resumption.record if resumption else {})
        writer = self.writer = RunWriter(
            comm, self.folder, lock, self.case, entries, self._progress.warn
        )
        self._extremes = Extremes(plan, writer, self._progress.warn, entries["extremes"])
        self._changes, self._loop = entries["changes"], self._new_loop()
        with self._recording_failure():
            if resumption and resumption.checkpoint:
                self._watch.note_checkpoint(self._timers.seconds[SET_UP])  # as slow as reading one
                last_output = writer.go_back_to(resumption.checkpoint, resumption.kept)
                self._loop.pick_up(*last_output, resumption.kept.full_until)
                console.start_log(writer.log, writer.note_warning)
                console.say(f"Resuming {self.folder} from t = {self.time:g}")
            else:
                shelf = writer.start()
                console.start_log(writer.log, writer.note_warning)
                if shelf:
                    console.say(f"What was made from the earlier run is now in {shelf}")
                console.say(f"Writing to {self.folder}")
                self._loop.write_start()

    def _built(self, plan: Plan) -> Solver:
        comm = self.comm
        with self._timers.phase(COMPILE):
            plan.compile(self._is_in_memory)
            compile_kernels(comm.rank, comm.size)  # each finds the others' work in the cache
            comm.barrier()
            compile_kernels()
            comm.barrier()
        with self._timers.phase(SET_UP):
            return plan.build(self._timers)

    def _new_loop(self) -> Loop:
        parts = self.solver, self.writer, self._timers, self._watch, self._extremes
        return Loop(self._plan, self.comm, *parts)

    def _go(self, steps: Callable[[], str], may_finish: bool) -> None:
        """Let the loop take `steps`, which returns why it has stopped early, if it has."""
        with noting_signals(self._signals) as is_outermost, self.working():
            if isinstance(self.writer, RunWriter):
                self.writer.proceed()
            with self._recording_failure():
                reason = steps()
                self._come_to_rest(reason, may_finish)
            if self.status == "finished":
                self._let_go()
                # A command goes on to its next run with the signal. A script must hear of it.
                if is_outermost and (late := agreed_signal(self.comm)):
                    where = f"in {self.folder}" if self.folder else "in memory"
                    raise Stopped(f"Stopped by {late}, as the run {where} finished.")
            elif reason:
                forget_signals()
        if reason:
            saved = f", with a checkpoint in {self.folder}" * bool(self.folder)
            raise Stopped(f"Stopped by {reason} at t = {self.time:g}{saved}.")

    def present(self) -> Solver:
        """Return a solver at the present time, once it has proved its state whole."""
        self._restore_solver()
        solver = self.solver
        if self._owed:  # the run itself must take its round whole, so a copy goes ahead
            solver = self._built(make_plan(self.case, self.comm, state_of(solver)))
            solver.step(self.time)
        solver.observables()
        return solver

    def wake(self) -> None:
        """Be ready to go on from the present state, even if the run has finished."""
        self._restore_solver()
        solver = self.solver
        is_cut = self.status == "finished" and isinstance(solver, Leaps)
        if is_cut and not reached(solver.time, cast(Leaps, solver).time_after(solver.steps)):
            raise InputError(
                f"The last step was cut short at time.end = {self.time:g}, so no whole steps can "
                f"follow it. Choose a multiple of ibm.dt = {self.case.ibm.dt:g} as time.end"
                + ", or resume the run with a later one" * bool(self.folder)
                + "."
            )

    def _restore_solver(self) -> None:
        self._refuse_if_failed()
        if not self._has_let_go:
            return
        if self._end_state is None:
            raise InputError(
                f"The run in {self.folder} has finished, and its state is not in memory. Read it "
                f"with open_run, or resume it with a later time.end."
            )
        with self.working():
            self._plan = make_plan(self.case, self.comm, self._end_state[0])
            self._go_on_with(self._built(self._plan), self._end_state[1])
        self._has_let_go, self._end_state = False, None

    def _go_on_with(self, solver: Solver, last_output: tuple[float, float, float]) -> None:
        self.solver, self._owed = solver, 0
        self._loop = self._new_loop()
        self._loop.pick_up(*last_output)

    def take_change(
        self, case: Case, state: HeldState, change: quenches.Change, warnings: list[str]
    ) -> None:
        """Go on with this case from this state, just as a run that resumed from them would."""
        plan, writer, now = make_plan(case, self.comm, state), self.writer, state.position
        if (plan.state_bytes, case.carried) != (self._plan.state_bytes, self.case.carried):
            raise InputError(
                f"{' and '.join(change['keys'])} cannot take this value in mid-run, since the "
                f"state would need other arrays. Give the case a small such value from the start."
            )
        solver = self._built(plan)
        solver.observables()  # nothing has changed up to here, so a refusal leaves the run whole
        with noting_signals(self._signals):
            if isinstance(writer, RunWriter):
                writer.proceed()
            with self._recording_failure():
                if "keys" in change:
                    self._extremes = Extremes(
                        plan, writer, self._progress.warn, self._extremes.largest
                    )
                self._plan, self.case, self.status = plan, plan.case, "paused"
                self._go_on_with(solver, self._loop.last_output)
                self._progress.restart(now.time, case.time.end)
                self._changed_at = now.time
                if isinstance(writer, RunWriter):
                    self._record_change(writer, change)
                for warning in warnings:
                    self._progress.warn(warning)
                self._come_to_rest("", may_finish=False)

    def _record_change(self, writer: RunWriter, change: quenches.Change) -> None:
        text = f"At t = {self.time:g}, {change['text']}."
        self._changes.append({"time": self.time, "step": self._steps, **change, "text": text})
        with writer.revising(self.case, changes=self._changes, terms=term_records(self.case)):
            self._loop.save_change()
        self.console.say(text, log_only=True)

    def _take_as_finished(self, folder: Path, stored: Resumption) -> None:
        """Build no solver, and change nothing but an index that no longer fits the frames."""
        self.case, self.folder, self.status = stored.case, folder.absolute(), "finished"
        self._has_let_go = True
        if self.comm.is_root:
            run = stored.record.get("run")
            RunFolder(folder).write_indexes(self.case, stored.kept.frames, run, only_stale=True)
        self._last_row = self.comm.broadcast(stored.kept.table.last_row())

    def _let_go(self) -> None:
        """Give a stored run's memory back now, while all ranks are here to free what they share.

        A copy of a small state stays, from which a script can read or go on.
        """
        if not isinstance(self.writer, RunWriter):
            return
        self._last_row, self._has_let_go = self.writer.last_row(), True
        if self._plan.state_bytes <= _SMALL_STATE:
            self._end_state = state_of(self.solver), self._loop.last_output
        del self.solver, self._loop, self._plan
        free_unused_grids(self.comm)

    def _come_to_rest(self, stop_reason: str, may_finish: bool) -> None:
        writer, now = self.writer, self.solver.time
        at_end = may_finish and now == self.case.time.end
        self.status = "finished" if at_end else "stopped" if stop_reason else "paused"
        if self.status != "paused":
            self._progress.close()
        if not isinstance(writer, RunWriter):
            return
        if now > self.case.time.end:  # `step` has passed it, and the stored case must be true
            self.case = replace(self.case, {"time.end": now})
            self._plan = dataclasses.replace(self._plan, case=self.case)
            self._loop.end = now
            with writer.revising(self.case):
                self._progress.restart(now, now)
        if may_finish or stop_reason or writer.has_unindexed_frames:  # single steps must be cheap
            with self._timers.phase(WRITE):
                writer.write_indexes()
        steps = self.solver.steps - self._first_step
        seconds = spread_over_ranks(self.comm, self._timers.seconds)
        counts = spread_over_ranks(self.comm, self._timers.counts)
        writer.update_record(
            status=self.status,
            time=now,
            steps=self.solver.steps,
            **record.measurements(self._plan, steps, seconds, counts),
        )
        if self.status != "paused":
            for line in record.closing_lines(self._plan, steps, seconds):
                self.console.say(line)
        if at_end:
            self.console.say(f"Finished. The results are in {self.folder}")
        elif stop_reason:
            self.console.say(
                f"Stopped by {stop_reason} at t = {now:g}, with a checkpoint. "
                f"Go on with --resume --output {shlex.quote(str(self.folder))}"
            )
        writer.pause()

    @contextmanager
    def working(self) -> Iterator[None]:
        """Leave no thread behind after a call, and no rank waiting after a failure."""
        try:
            with abort_on_failure(self.comm):
                yield
        finally:
            self._team.rest()

    @contextmanager
    def _recording_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.status = "failed"
            self._progress.close()
            is_witness = self.comm.is_root or not isinstance(error, SohbError)
            if is_witness and isinstance(self.writer, RunWriter):
                self.writer.record_failure(describe_failure(error))
            raise


def state_of(solver: Solver, blocks: Mapping[str, Block] | None = None) -> HeldState:
    """Return a copy of a solver's state, from which another can start. `blocks` replace its own."""
    own, scalars = solver.state()
    return HeldState.of((solver.time, solver.steps), blocks or own, scalars)
