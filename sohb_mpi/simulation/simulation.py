"""A run from beginning to end: checks, set-up, the folder, the loop and the report."""

import math
import os
import shlex
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, cast

from sohb_mpi.case.schema import Case
from sohb_mpi.contract.plan import Plan
from sohb_mpi.errors import InputError, SohbError, Stopped
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.cores import RunTeam, thread_count, with_team
from sohb_mpi.parallel.dmda import free_unused_grids
from sohb_mpi.parallel.timers import COMPILE, SET_UP, WRITE, Timers, spread_over_ranks
from sohb_mpi.parallel.world import abort_on_failure, connect, describe_failure
from sohb_mpi.signals import forget_signals, noting_signals
from sohb_mpi.simd.compiler import compile_kernels
from sohb_mpi.simulation import record
from sohb_mpi.simulation.console import Console, Progress
from sohb_mpi.simulation.extremes import Extremes
from sohb_mpi.simulation.loop import Loop
from sohb_mpi.simulation.preflight import Request, claim_folder, preflight
from sohb_mpi.simulation.resuming import Resumption
from sohb_mpi.simulation.schedule import reached
from sohb_mpi.simulation.watch import Watch, agreed_signal
from sohb_mpi.storage.lock import FolderLock
from sohb_mpi.storage.run_folder import RunFolder
from sohb_mpi.storage.writer import RunWriter


class Simulation:
    """One run of a case. Under MPI, every rank of `comm` makes each call.

    Creating it checks the case, builds the initial state and writes it. Bad input raises
    `InputError` on every rank, with nothing written.

    :param case: from `load_case`. With `resume` it may be None, for the stored one.
    :param output: the run's folder, by default a new numbered one under results/.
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
        output: str | os.PathLike[str] | None = None,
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
        self._status = "running"
        self._signals: list[int] = []  # that came too late for one call, and will stop the next
        self._last_row: dict[str, float] = {}  # all that is left of a finished run's state
        folder = None if output is None else Path(os.path.expanduser(output))  # noqa: PTH111
        request, comm = Request(case, folder, overwrite, resume), self._comm
        with closing(FolderLock()) as lock, noting_signals(self._signals), self._working():
            watch = Watch(comm, walltime)
            plan, resumption = preflight(request, comm, lock, self._console)
            if plan:
                self._set_up(plan, request, lock, watch, resumption)
            else:
                self._take_as_finished(cast(Path, folder), cast(Resumption, resumption))

    @property
    def case(self) -> Case:
        """The case as it runs, with what an initial file or a stored run decides."""
        return self._case

    @property
    def output(self) -> Path:
        """The run's folder, as an absolute path."""
        return self._folder

    @property
    def time(self) -> float:
        """The simulated time that the run has reached."""
        return self.case.time.end if self._status == "finished" else self._solver.time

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
            self._console.warn_of_call(
                f"advance({until:g}) stops at time.end = {end:g}. To go further, resume the run "
                f"with a later time.end."
            )
        if self._status == "finished":
            return
        with noting_signals(self._signals) as is_outermost, self._working():
            self._writer.proceed()
            with self._recording_failure():
                reason = self._loop.advance(end if reached(until, end) else float(until))
                self._come_to_rest(reason)
            if self._status == "finished":
                self._let_go()
                # A command goes on to its next run with the signal. A script must hear of it.
                if is_outermost and (late := agreed_signal(self._comm)):
                    raise Stopped(f"Stopped by {late}, as the run in {self._folder} finished.")
            elif reason:
                forget_signals()
        if reason:
            raise Stopped(
                f"Stopped by {reason} at t = {self.time:g}, with a checkpoint in {self._folder}."
            )

    def observables(self) -> dict[str, float]:
        """Return the present values of the columns of observables.csv."""
        self._refuse_if_failed()
        if self._status == "finished":
            if not self._last_row:
                raise InputError(f"The finished run in {self._folder} has lost its observables.")
            return dict(self._last_row)
        with self._working():
            return self._loop.observer.row()

    def _refuse_if_failed(self) -> None:
        if self._status == "failed":
            raise SohbError(
                "This simulation failed within a step. Make a new one with resume=True."
            )

    def _set_up(
        self,
        plan: Plan,
        request: Request,
        lock: FolderLock,
        watch: Watch,
        resumption: Resumption | None,
    ) -> None:
        comm, console, self._plan, self._case = self._comm, self._console, plan, plan.case
        with self._timers.phase(COMPILE):
            plan.compile()
            compile_kernels(comm.rank, comm.size)  # each finds the others' work in the cache
            comm.barrier()
            compile_kernels()
            comm.barrier()
        with self._timers.phase(SET_UP):
            self._solver = self._plan.build(self._timers)
        self._first_step = self._solver.steps
        self._folder = claim_folder(request, comm, lock, console)
        self._progress = Progress(console, self.time, self.case.time.end)
        entries = record.first_record(plan, comm) | (resumption.record if resumption else {})
        self._writer = RunWriter(comm, self._folder, lock, self.case, entries, self._progress.warn)
        extremes = Extremes(plan, self._writer, self._progress.warn, entries["extremes"])
        self._loop = Loop(
            plan, comm, self._solver, self._writer, self._timers, watch, self._progress, extremes
        )
        with self._recording_failure():
            if resumption and resumption.checkpoint:
                watch.note_checkpoint(self._timers.seconds[SET_UP])  # as slow as reading one
                last_output = self._writer.go_back_to(resumption.checkpoint, resumption.kept)
                self._loop.pick_up(*last_output, resumption.kept.full_until)
                console.start_log(self._writer.log, self._writer.note_warning)
                console.say(f"Resuming {self._folder} from t = {self.time:g}")
            else:
                shelf = self._writer.start()
                console.start_log(self._writer.log, self._writer.note_warning)
                if shelf:
                    console.say(f"What was made from the earlier run is now in {shelf}")
                console.say(f"Writing to {self._folder}")
                self._loop.write_start()

    def _take_as_finished(self, folder: Path, stored: Resumption) -> None:
        """Build no solver, and change nothing but an index that no longer fits the frames."""
        self._case, self._folder, self._status = stored.case, folder.absolute(), "finished"
        if self._comm.is_root:
            run = stored.record.get("run")
            RunFolder(folder).write_indexes(self.case, stored.kept.frames, run, only_stale=True)
        self._last_row = self._comm.broadcast(stored.kept.table.last_row())

    def _let_go(self) -> None:
        """Give the state's memory back now, while all ranks are here to free what they share."""
        self._last_row = self._writer.last_row()
        del self._solver, self._loop, self._plan
        free_unused_grids(self._comm)

    def _come_to_rest(self, stop_reason: str) -> None:
        with self._timers.phase(WRITE):
            self._writer.write_indexes()
        at_end = self.time == self.case.time.end
        self._status = "finished" if at_end else "stopped" if stop_reason else "paused"
        steps = self._solver.steps - self._first_step
        seconds = spread_over_ranks(self._comm, self._timers.seconds)
        counts = spread_over_ranks(self._comm, self._timers.counts)
        self._writer.update_record(
            status=self._status,
            time=self.time,
            steps=self._solver.steps,
            **record.measurements(self._plan, steps, seconds, counts),
        )
        if self._status != "paused":
            self._progress.close()
            for line in record.closing_lines(self._plan, steps, seconds):
                self._console.say(line)
        if at_end:
            self._console.say(f"Finished. The results are in {self._folder}")
        elif stop_reason:
            self._console.say(
                f"Stopped by {stop_reason} at t = {self.time:g}, with a checkpoint. "
                f"Go on with --resume --output {shlex.quote(str(self._folder))}"
            )
        self._writer.pause()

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
            if self._comm.is_root or not isinstance(error, SohbError):
                self._writer.record_failure(describe_failure(error))
            raise
