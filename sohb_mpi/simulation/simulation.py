"""A run from beginning to end: checks, set-up, the folder, the loop and the report."""

import math
import os
import shlex
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError, SohbError, Stopped
from sohb_mpi.parallel.timers import COMPILE, SET_UP, WRITE, Timers, spread_over_ranks
from sohb_mpi.parallel.world import abort_on_failure, connect, describe_failure
from sohb_mpi.signals import noting_signals
from sohb_mpi.simd.compiler import compile_kernels
from sohb_mpi.simulation import record
from sohb_mpi.simulation.console import Console, Progress
from sohb_mpi.simulation.loop import Loop
from sohb_mpi.simulation.observer import observed_row
from sohb_mpi.simulation.preflight import Request, claim_folder, preflight
from sohb_mpi.simulation.schedule import reached
from sohb_mpi.simulation.watch import Watch
from sohb_mpi.storage.lock import FolderLock
from sohb_mpi.storage.writer import RunWriter


class Simulation:
    """One run of a case. Under MPI, every rank of `comm` makes each call.

    Creating it checks the case, builds the initial state and writes it to `output`, by default a
    new numbered folder under results/. With `resume`, a run in that folder goes on from its last
    checkpoint instead, and `case` may be None. Bad input raises `InputError` on every rank, with
    nothing written. `comm` is an mpi4py communicator, by default that of the whole job, and
    `walltime` is in seconds from now.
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
    ) -> None:
        self._comm, self._timers = connect(comm), Timers()
        self._console = Console(audible=self._comm.is_root and not quiet)
        self._status = "running"
        request = Request(case, None if output is None else Path(output), overwrite, resume)
        with closing(FolderLock()) as lock, noting_signals(), abort_on_failure(self._comm):
            self._set_up(request, lock, Watch(self._comm, walltime))

    @property
    def case(self) -> Case:
        """The case as it runs, with what an initial file or a stored run decides."""
        return self._plan.case

    @property
    def output(self) -> Path:
        return self._folder

    @property
    def time(self) -> float:
        return self._solver.time

    def run(self) -> None:
        """Advance to time.end."""
        self.advance(self.case.time.end)

    def advance(self, until: float) -> None:
        """Step until the time reaches `until`, or time.end. The folder can then be read.

        Raises `Stopped`, after a checkpoint, on SIGTERM, SIGUSR1 or Ctrl-C, and near a time limit.
        """
        if math.isnan(until):
            raise InputError(f"advance needs a time, but got {until!r}.")
        if self._status == "failed":
            raise SohbError(
                "This simulation failed within a step. Make a new one with resume=True."
            )
        if self._status == "finished":
            return
        end = self.case.time.end
        with noting_signals(), abort_on_failure(self._comm):
            self._writer.proceed()
            with self._recording_failure():
                reason = self._loop.advance(end if reached(until, end) else float(until))
                self._come_to_rest(reason)
        if reason:
            raise Stopped(
                f"Stopped by {reason} at t = {self.time:g}, with a checkpoint in {self._folder}."
            )

    def observables(self) -> dict[str, float]:
        """The present values of the columns of observables.csv."""
        with abort_on_failure(self._comm):
            return observed_row(self.case, self._comm, self._solver)

    def _set_up(self, request: Request, lock: FolderLock, watch: Watch) -> None:
        comm, console = self._comm, self._console
        self._plan, resumption = preflight(request, comm, lock, console)
        with self._timers.phase(COMPILE):
            comm.on_root(compile_kernels)  # first, so that the others find its work in the cache
            compile_kernels()
            comm.barrier()
        with self._timers.phase(SET_UP):
            self._solver = self._plan.build(self._timers)
        self._first_step = self._solver.steps
        self._folder = claim_folder(request, comm, lock, console)
        self._writer = RunWriter(
            comm, self._folder, lock, self.case, record.first_record(self._plan, comm)
        )
        self._progress = Progress(console, self.time, self.case.time.end)
        self._loop = Loop(
            self._plan, comm, self._solver, self._writer, self._timers, watch, self._progress
        )
        if resumption and resumption.is_finished:
            while self.time < self.case.time.end:  # the short last step, which no checkpoint holds
                self._solver.step(self.case.time.end)
            self._status = "finished"
            console.say(f"The run in {self._folder} has already finished.")
            return
        with self._recording_failure():
            if resumption and resumption.checkpoint:
                watch.note_checkpoint(self._timers.seconds[SET_UP])  # as slow as reading one
                self._loop.pick_up(*self._writer.go_back_to(resumption.checkpoint))
                console.start_log(self._writer.log)
                console.say(f"Resuming {self._folder} from t = {self.time:g}")
            else:
                self._writer.start()
                console.start_log(self._writer.log)
                console.say(f"Writing to {self._folder}")
                self._loop.write_start()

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
    def _recording_failure(self) -> Iterator[None]:
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            self._status = "failed"
            self._progress.close()
            if self._comm.is_root or not isinstance(error, SohbError):
                self._writer.record_failure(describe_failure(error))
            raise
