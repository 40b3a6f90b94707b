"""A run from beginning to end: checks, set-up, the folder, the loop and the report."""

import dataclasses
import math
import os
import shlex
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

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
from sohb_mpi.simulation import arrays, quenches, record
from sohb_mpi.simulation.console import Console, Progress
from sohb_mpi.simulation.extremes import Extremes
from sohb_mpi.simulation.loop import Loop
from sohb_mpi.simulation.observer import Observer
from sohb_mpi.simulation.planning import make_plan
from sohb_mpi.simulation.preflight import Request, claim_folder, folder_of, preflight
from sohb_mpi.simulation.resuming import Resumption
from sohb_mpi.simulation.schedule import reached
from sohb_mpi.simulation.watch import Watch, agreed_signal
from sohb_mpi.storage.checkpoints import HeldState
from sohb_mpi.storage.lock import FolderLock
from sohb_mpi.storage.run_folder import RunFolder
from sohb_mpi.storage.writer import MemoryWriter, RunWriter

_SMALL_STATE = 2**25  # bytes


class Simulation:
    """One run of a case. Under MPI, every rank of `comm` makes each call.

    Creating it checks the case, builds the initial state and writes it. Bad input raises
    `InputError` on every rank, with nothing written.

    :param case: from `load_case`. With `resume` it may be None, for the stored one.
    :param output: the run's folder, by default a new numbered one under results/. With False it
        has none, and writes nothing.
    :param comm: an mpi4py communicator, by default that of the whole job.
    :param overwrite: whether to replace a run that is in the folder.
    :param resume: whether a run in the folder goes on from its last checkpoint.
    :param walltime: the seconds from now within which to stop, with a checkpoint.
    :param quiet: whether to print only warnings.
    :param threads: in each rank, by default the cores that are the rank's alone. It does not change
        the result.

    >>> case = sohb_mpi.load_case("mill", {"ibm.agents": 500, "model.radius": 0.2})
    >>> simulation = sohb_mpi.Simulation(case, "out", quiet=True)
    >>> simulation.advance(0.1)
    >>> simulation.time, simulation.observables()["mass"]
    (0.1, 1.0)
    >>> simulation.run()
    """

    def __init__(
        self,
        case: Case | None,
        output: str | os.PathLike[str] | Literal[False] | None = None,
        *,
        comm: Any = None,
        overwrite: bool = False,
        resume: bool = False,
        walltime: float | None = None,
        quiet: bool = False,
        threads: int | None = None,
    ) -> None:
        ranks = connect(comm)
        # A study has shared out the cores among its runs, and prints their warnings in one place.
        in_a_study = isinstance(comm, Communicator)
        if threads is None and in_a_study:
            threads = comm.team.size
        self._team = RunTeam(thread_count(ranks, threads))
        self._comm, self._timers = with_team(ranks, self._team), Timers()
        self._console = Console(self._comm.is_root and not (quiet and in_a_study), quiet)
        self._status, self._is_quiet, self._is_in_memory = "running", quiet, output is False
        self._folder: Path | None = None
        self._changes: list[quenches.Change] = []
        self._owed = 0  # steps that `step` has counted, and that wait for the rest of their round
        self._signals: list[int] = []  # that came too late for one call, and will stop the next
        # A stored run gives up its solver once it has finished. These two are all that is left.
        self._has_let_go = False
        self._last_row: dict[str, float] = {}
        self._end_state: tuple[HeldState, tuple[float, float, float]] | None = None
        folder = folder_of(output)
        request, comm = Request(case, folder, overwrite, resume, output is False), self._comm
        with closing(FolderLock()) as lock, noting_signals(self._signals), self._working():
            self._watch = Watch(comm, walltime)
            plan, resumption = preflight(request, comm, lock, self._console)
            if plan:
                self._set_up(plan, request, lock, resumption)
            else:
                self._take_as_finished(cast(Path, folder), cast(Resumption, resumption))

    @property
    def case(self) -> Case:
        """The case as it runs, with what an initial file, a stored run or `change` decides."""
        return self._case

    @property
    def output(self) -> Path | None:
        """The run's folder as an absolute path, or None if it has none."""
        return self._folder

    @property
    def time(self) -> float:
        """The simulated time that the run has reached."""
        if self._status == "finished":
            return self.case.time.end
        solver = self._solver
        return cast(Leaps, solver).time_after(self._steps) if self._owed else solver.time

    def run(self) -> None:
        """Advance to time.end."""
        self.advance(self.case.time.end)

    def advance(self, until: float) -> None:
        """Step until the time reaches `until`, or time.end. The folder can then be read.

        Raises `Stopped`, after a checkpoint, on SIGTERM, SIGUSR1 or Ctrl-C, and near a time limit.

        :param until: a simulated time, and not a duration.
        """
        if math.isnan(until):
            raise InputError(f"advance needs a time, but got {until!r}.")
        self._refuse_if_failed()
        end = self.case.time.end
        if until < math.inf and not reached(end, until):
            cure = "resume the run with" if self._folder else "use step, or change it to"
            self._console.warn_of_call(
                f"advance({until:g}) stops at time.end = {end:g}. To go further, {cure} a later "
                f"time.end."
            )
        if self._status == "finished" or (self._owed and self.time > min(until, end)):
            return
        self._owed, goal = 0, end if reached(until, end) else float(until)
        progress = self._progress if self._folder or not self._is_quiet else None
        self._go(lambda: self._loop.advance(goal, progress), may_finish=True)

    def step(self, n: int = 1) -> None:
        """Take n steps, whatever time.end is. Any way to divide them gives the same bits.

        The agents' steps are ibm.dt long. The grid solvers choose their own. A run with a folder
        writes what falls due, and raises its time.end if it passes that.

        :param n: the number of steps.

        >>> case = sohb_mpi.load_case("flock", {"ibm.agents": 500, "ibm.dt": 0.001})
        >>> simulation = sohb_mpi.Simulation(case, output=False, quiet=True)
        >>> simulation.step(20)
        >>> simulation.time
        0.02
        """
        if not np.issubdtype(type(n), np.integer) or n < 0:
            raise InputError(f"step needs a whole number of steps from 0 on, but got {n!r}.")
        self._wake()
        if self._steps + n > MOST_STEPS:
            raise InputError(f"A run can take at most {MOST_STEPS:,} steps. Take fewer.")
        count = self._owed + int(n)
        owed, self._owed = count % getattr(self._solver, "steps_per_round", 1), 0
        self._go(lambda: self._loop.take(count - owed), may_finish=False)
        self._owed = owed

    def observables(self) -> dict[str, float]:
        """Return the present values of the columns of observables.csv."""
        self._refuse_if_failed()
        if self._has_let_go:
            if not self._last_row:
                raise InputError(f"The finished run in {self._folder} has lost its observables.")
            return dict(self._last_row)
        with self._working():
            if self._owed:
                return Observer(self.case, self._comm, self._present()).row()
            return self._loop.observer.row()

    def agents(self, name: str) -> NDArray:
        """Return a copy of one array of all agents, by id. Every rank gets all of it.

        :param name: "position" (N, 3), "orientation" (N, 4), "heading" (N, 3), or a carried name.
        """
        with self._working():
            blocks = arrays.blocks_of_agents(self.case, self._present())
            return arrays.whole_array(self._comm, blocks, name)

    def field(self, name: str) -> NDArray:
        """Return a copy of a field as a frame has it, (nx, ny, nz, ...). Every rank gets all of it.

        :param name: such as "density", "orientation", "heading" or "order".
        """
        with self._working():
            return arrays.whole_array(self._comm, self._present().fields(), name)

    def set_agents(self, **values: ArrayLike) -> None:
        """Replace arrays that `agents` returns. A run with a folder records that, in a checkpoint.

        An agent takes a new heading by the shortest turn. One row stands for all agents.

        :param values: whole arrays by name, the same on every rank.

        >>> case = sohb_mpi.load_case("flock", {"ibm.agents": 500})
        >>> simulation = sohb_mpi.Simulation(case, output=False, quiet=True)
        >>> simulation.set_agents(position=simulation.agents("position") / 2, heading=[0, 1, 0])
        >>> round(simulation.observables()["heading_y"], 6)
        1.0
        """
        self._set(arrays.blocks_of_agents, values)

    def set_fields(self, **values: ArrayLike) -> None:
        """Replace a grid solver's "density", "orientation" or "heading", as in `set_agents`.

        The mass is not scaled to 1. In a kinetic run a density alone scales f, and a new direction
        makes f the model's equilibrium about it.

        :param values: whole arrays by name, as `field` returns them, the same on every rank.
        """
        self._set(arrays.blocks_of_fields, values)

    def change(self, overrides: Mapping[str, Any]) -> None:
        """Change parameters from now on. A run with a folder records that, in a checkpoint.

        A key that cannot change in mid-run is refused by name, and the run stays as it was.
        Defaults such as ibm.dt keep their values, with a warning if they no longer serve.

        :param overrides: new values by key, as for `load_case`.

        >>> case = sohb_mpi.load_case("flock", {"ibm.agents": 500})
        >>> simulation = sohb_mpi.Simulation(case, output=False, quiet=True)
        >>> simulation.change({"model.diffusion": 2})
        >>> simulation.case.model.diffusion
        2.0
        """
        self._wake()
        with self._working():
            with self._comm.together():
                case, warnings = quenches.changed_case(self.case, overrides)
            change = quenches.change_of_keys(self.case, case)
            if self._comm.maximum(change != self._comm.broadcast(change)):
                raise InputError("The overrides differ between ranks. Give all of them the same.")
            if "time.end" in change.get("keys", ()) and case.time.end < self.time:
                raise InputError(f"time.end cannot be before the present t = {self.time:g}.")
            if change:
                solver = self._present()
                self._take_change(case, _held(solver, *solver.state()), change, warnings)

    def __repr__(self) -> str:
        place = repr(str(self._folder)) if self._folder else "in memory"
        return f"<simulation {place}: {self.case.solver}, {self._status} at t = {self.time:g}>"

    def _repr_html_(self) -> str | None:
        """Show the present state in a notebook, unless that would need other ranks or fail."""
        if self._comm.size > 1:
            return None
        try:
            from sohb_mpi.figures.notebook import present_html

            solver = self._present()
            blocks = solver.particles() or solver.fields()
            facts = {"status": self._status, "time": self.time, **solver.observables()}
            state = {name: block.data for name, block in blocks.items()}
            return present_html(self.case, str(self._folder or "in memory"), facts, state)
        except SohbError:  # it has no state to show, or a library is missing
            return None

    def _refuse_if_failed(self) -> None:
        if self._status == "failed":
            how = " with resume=True" * bool(self._folder)
            raise SohbError(f"This simulation failed within a step. Make a new one{how}.")

    @property
    def _steps(self) -> int:
        return self._solver.steps + self._owed

    def _set_up(
        self, plan: Plan, request: Request, lock: FolderLock, resumption: Resumption | None
    ) -> None:
        comm, console, self._plan, self._case = self._comm, self._console, plan, plan.case
        self._solver = self._built(plan)
        self._first_step = self._solver.steps
        self._progress = Progress(console, self.time, self.case.time.end)
        self._writer: RunWriter | MemoryWriter = MemoryWriter()
        if request.in_memory:
            self._extremes = Extremes(plan, self._writer, self._progress.warn, {})
            self._loop = self._new_loop()
            self._loop.write_start()
            return
        self._folder = claim_folder(request, comm, lock, console)
        entries = record.first_record(plan, comm) | (resumption.record if resumption else {})
        writer = self._writer = RunWriter(
            comm, self._folder, lock, self.case, entries, self._progress.warn
        )
        self._extremes = Extremes(plan, writer, self._progress.warn, entries["extremes"])
        self._changes, self._loop = entries["changes"], self._new_loop()
        with self._recording_failure():
            if resumption and resumption.checkpoint:
                self._watch.note_checkpoint(self._timers.seconds[SET_UP])  # as slow as reading one
                last_output = writer.go_back_to(resumption.checkpoint, resumption.kept)
                self._loop.pick_up(*last_output, resumption.kept.full_until)
                console.start_log(writer.log, writer.note_warning)
                console.say(f"Resuming {self._folder} from t = {self.time:g}")
            else:
                shelf = writer.start()
                console.start_log(writer.log, writer.note_warning)
                if shelf:
                    console.say(f"What was made from the earlier run is now in {shelf}")
                console.say(f"Writing to {self._folder}")
                self._loop.write_start()

    def _built(self, plan: Plan) -> Solver:
        comm = self._comm
        with self._timers.phase(COMPILE):
            plan.compile(self._is_in_memory)
            compile_kernels(comm.rank, comm.size)  # each finds the others' work in the cache
            comm.barrier()
            compile_kernels()
            comm.barrier()
        with self._timers.phase(SET_UP):
            return plan.build(self._timers)

    def _new_loop(self) -> Loop:
        parts = self._solver, self._writer, self._timers, self._watch, self._extremes
        return Loop(self._plan, self._comm, *parts)

    def _go(self, steps: Callable[[], str], may_finish: bool) -> None:
        """Let the loop take `steps`, which returns why it has stopped early, if it has."""
        with noting_signals(self._signals) as is_outermost, self._working():
            if isinstance(self._writer, RunWriter):
                self._writer.proceed()
            with self._recording_failure():
                reason = steps()
                self._come_to_rest(reason, may_finish)
            if self._status == "finished":
                self._let_go()
                # A command goes on to its next run with the signal. A script must hear of it.
                if is_outermost and (late := agreed_signal(self._comm)):
                    where = f"in {self._folder}" if self._folder else "in memory"
                    raise Stopped(f"Stopped by {late}, as the run {where} finished.")
            elif reason:
                forget_signals()
        if reason:
            saved = f", with a checkpoint in {self._folder}" * bool(self._folder)
            raise Stopped(f"Stopped by {reason} at t = {self.time:g}{saved}.")

    def _present(self) -> Solver:
        """Return a solver at the present time, once it has proved its state whole."""
        self._restore_solver()
        solver = self._solver
        if self._owed:  # the run itself must take its round whole, so a copy goes ahead
            solver = self._built(make_plan(self.case, self._comm, _held(solver, *solver.state())))
            solver.step(self.time)
        solver.observables()
        return solver

    def _wake(self) -> None:
        """Be ready to go on from the present state, even if the run has finished."""
        self._restore_solver()
        solver = self._solver
        is_cut = self._status == "finished" and isinstance(solver, Leaps)
        if is_cut and not reached(solver.time, cast(Leaps, solver).time_after(solver.steps)):
            raise InputError(
                f"The last step was cut short at time.end = {self.time:g}, so no whole steps can "
                f"follow it. Choose a multiple of ibm.dt = {self.case.ibm.dt:g} as time.end"
                + ", or resume the run with a later one" * bool(self._folder)
                + "."
            )

    def _restore_solver(self) -> None:
        self._refuse_if_failed()
        if not self._has_let_go:
            return
        if self._end_state is None:
            raise InputError(
                f"The run in {self._folder} has finished, and its state is not in memory. Read it "
                f"with open_run, or resume it with a later time.end."
            )
        with self._working():
            self._plan = make_plan(self.case, self._comm, self._end_state[0])
            self._go_on_with(self._built(self._plan), self._end_state[1])
        self._has_let_go, self._end_state = False, None

    def _go_on_with(self, solver: Solver, last_output: tuple[float, float, float]) -> None:
        self._solver, self._owed = solver, 0
        self._loop = self._new_loop()
        self._loop.pick_up(*last_output)

    def _set(
        self, blocks_of: Callable[[Case, Solver], dict[str, Block]], values: Mapping[str, ArrayLike]
    ) -> None:
        self._wake()
        with self._working():
            solver = self._present()
            if parts := arrays.own_parts(
                self.case, self._comm, blocks_of(self.case, solver), values
            ):
                state = _held(solver, solver.state_with(parts), solver.state()[1])
                self._take_change(self.case, state, quenches.change_of_arrays([*parts]), [])

    def _take_change(
        self, case: Case, state: HeldState, change: quenches.Change, warnings: list[str]
    ) -> None:
        """Go on with this case from this state, just as a run that resumed from them would."""
        plan, writer, now = make_plan(case, self._comm, state), self._writer, state.position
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
                self._plan, self._case, self._status = plan, plan.case, "paused"
                self._go_on_with(solver, self._loop.last_output)
                self._progress.restart(now.time, case.time.end)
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
        self._console.say(text, log_only=True)

    def _take_as_finished(self, folder: Path, stored: Resumption) -> None:
        """Build no solver, and change nothing but an index that no longer fits the frames."""
        self._case, self._folder, self._status = stored.case, folder.absolute(), "finished"
        self._has_let_go = True
        if self._comm.is_root:
            run = stored.record.get("run")
            RunFolder(folder).write_indexes(self.case, stored.kept.frames, run, only_stale=True)
        self._last_row = self._comm.broadcast(stored.kept.table.last_row())

    def _let_go(self) -> None:
        """Give a stored run's memory back now, while all ranks are here to free what they share.

        A copy of a small state stays, from which a script can read or go on.
        """
        if not isinstance(self._writer, RunWriter):
            return
        self._last_row, self._has_let_go = self._writer.last_row(), True
        if self._plan.state_bytes <= _SMALL_STATE:
            self._end_state = _held(self._solver, *self._solver.state()), self._loop.last_output
        del self._solver, self._loop, self._plan
        free_unused_grids(self._comm)

    def _come_to_rest(self, stop_reason: str, may_finish: bool) -> None:
        writer, now = self._writer, self._solver.time
        at_end = may_finish and now == self.case.time.end
        self._status = "finished" if at_end else "stopped" if stop_reason else "paused"
        if self._status != "paused":
            self._progress.close()
        if not isinstance(writer, RunWriter):
            return
        if now > self.case.time.end:  # `step` has passed it, and the stored case must be true
            self._case = replace(self.case, {"time.end": now})
            self._plan = dataclasses.replace(self._plan, case=self.case)
            self._loop.end = now
            with writer.revising(self.case):
                self._progress.restart(now, now)
        with self._timers.phase(WRITE):
            writer.write_indexes()
        steps = self._solver.steps - self._first_step
        seconds = spread_over_ranks(self._comm, self._timers.seconds)
        counts = spread_over_ranks(self._comm, self._timers.counts)
        writer.update_record(
            status=self._status,
            time=now,
            steps=self._solver.steps,
            **record.measurements(self._plan, steps, seconds, counts),
        )
        if self._status != "paused":
            for line in record.closing_lines(self._plan, steps, seconds):
                self._console.say(line)
        if at_end:
            self._console.say(f"Finished. The results are in {self._folder}")
        elif stop_reason:
            self._console.say(
                f"Stopped by {stop_reason} at t = {now:g}, with a checkpoint. "
                f"Go on with --resume --output {shlex.quote(str(self._folder))}"
            )
        writer.pause()

    @contextmanager
    def _working(self) -> Iterator[None]:
        """Leave no thread behind after a call, and no rank waiting after a failure."""
        try:
            with abort_on_failure(self._comm):
                yield
        finally:
            self._team.rest()

    @contextmanager
    def _recording_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._status = "failed"
            self._progress.close()
            is_witness = self._comm.is_root or not isinstance(error, SohbError)
            if is_witness and isinstance(self._writer, RunWriter):
                self._writer.record_failure(describe_failure(error))
            raise


def results_in_memory(simulation: Simulation) -> tuple[dict[str, NDArray], list[str]]:
    """Return the columns of the observables and the warnings of a run that has no folder."""
    return cast(MemoryWriter, simulation._writer).columns(), simulation._console.warnings


def _held(solver: Solver, blocks: Mapping[str, Block], scalars: dict[str, float]) -> HeldState:
    return HeldState.of((solver.time, solver.steps), blocks, scalars)
