"""The time loop. It decides when things happen, and a solver decides what a step is."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError, SohbError
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.parallel.world import abort_on_failure, connect, describe_failure
from sohb_mpi.simd.compiler import compile_kernels
from sohb_mpi.simulation import report
from sohb_mpi.simulation.console import Console, Progress
from sohb_mpi.simulation.preflight import preflight, writer_name
from sohb_mpi.simulation.schedule import Schedule, reached
from sohb_mpi.storage.folder import check_folder, make_folder
from sohb_mpi.storage.writer import RunWriter


class Simulation:
    """One run of a case. Under MPI, every rank of `comm` makes each call.

    Creating it checks the case, builds the initial state and writes it to `output`, by default a
    new numbered folder under results/. Bad input raises `InputError` on every rank, with nothing
    written. `comm` is an mpi4py communicator, by default that of the whole job.
    """

    def __init__(
        self,
        case: Case,
        output: str | os.PathLike[str] | None = None,
        *,
        comm: Any = None,
        overwrite: bool = False,
        quiet: bool = False,
    ) -> None:
        self._comm = connect(comm)
        self._timers = Timers()
        self._console = Console(audible=self._comm.is_root and not quiet)
        self._status = "running"
        with abort_on_failure(self._comm):
            wanted = None if output is None else Path(output)
            self._plan = preflight(case, self._comm, wanted, overwrite, self._console)
            self._compile()
            with self._timers.phase(report.SET_UP):
                self._solver = self._plan.build(self._timers)
            self._open_folder(wanted, overwrite)
        end = self.case.time.end
        self._observations = Schedule(self.case.output.observe_every, end)
        self._frames = Schedule(self.case.output.frames_every, end)
        self._progress = Progress(self._console, end)
        with self._guarded():
            self._write_what_is_due()

    @property
    def case(self) -> Case:
        """The case as it runs, with what an initial file decides."""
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
        """Step until the time reaches `until`, or time.end. The folder can then be read."""
        if math.isnan(until):
            raise InputError(f"advance needs a time, but got {until!r}.")
        if self._status == "failed":
            raise SohbError(
                "This simulation failed or was interrupted within a step. Start a new one."
            )
        if self._status == "finished":
            return
        end = self.case.time.end
        until = min(float(until), end)
        with self._guarded():
            self._writer.update_record(status="running")
            while not reached(self.time, until):
                with self._timers.phase(report.STEPS):
                    self._solver.step(
                        min(until, self._observations.deadline, self._frames.deadline)
                    )
                self._write_what_is_due()
                self._progress.update(self.time, self._solver.steps, self._order)
            self._come_to_rest("finished" if reached(self.time, end) else "paused")

    def observables(self) -> dict[str, float]:
        """The present values of the columns of observables.csv."""
        with abort_on_failure(self._comm):
            return {"time": self.time, **self._solver.observables()}

    def _compile(self) -> None:
        """The root goes first, so that the others find its work in the cache."""
        with self._timers.phase(report.COMPILE):
            self._comm.on_root(compile_kernels)
            compile_kernels()
            self._comm.barrier()

    def _open_folder(self, wanted: Path | None, overwrite: bool) -> None:
        comm = self._comm
        # Again, since another job may have taken the folder during the set-up.
        comm.on_root(lambda: check_folder(wanted, overwrite, []))
        self._folder = comm.on_root(lambda: make_folder(wanted).absolute())
        record = {
            "status": self._status,
            "solver": self.case.solver,
            "ranks": comm.size,
            "process_grid": self._plan.process_grid,
            "writer": writer_name(comm),
            "versions": report.library_versions(),
        }
        self._writer = RunWriter(comm, self._folder, self.case, record)
        self._console.start_log(self._writer.log)
        self._console.say(f"Writing to {self._folder}")

    def _write_what_is_due(self) -> None:
        solver = self._solver
        observe, write = self._observations.is_due(self.time), self._frames.is_due(self.time)
        if observe or write:  # observing also proves the state whole, before a frame stores it
            with self._timers.phase(report.OBSERVE):
                row = self.observables()
                self._order = row["order"]
                if observe:
                    self._writer.write_observables(row)
        if write:
            with self._timers.phase(report.WRITE):
                particles = solver.particles() if self.case.output.particles else {}
                self._writer.write_frame((solver.time, solver.steps), particles, solver.fields())

    def _come_to_rest(self, status: str) -> None:
        with self._timers.phase(report.WRITE):
            self._writer.write_indexes()
        steps, seconds = self._solver.steps, self._timers.spread(self._comm)
        speed = report.speed(self._plan, steps, seconds)
        self._status = status
        self._writer.update_record(
            status=status, time=self.time, steps=steps, **speed, seconds=seconds
        )
        if status == "finished":
            self._progress.close()
            for line in report.closing_lines(self._plan, steps, seconds):
                self._console.say(line)
            self._console.say(f"Finished. The results are in {self._folder}")
        self._comm.barrier()  # so that any rank may read the folder at once

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        with abort_on_failure(self._comm):
            try:
                yield
            except (Exception, KeyboardInterrupt) as error:
                self._status = "failed"
                self._progress.close()
                if self._comm.is_root or not isinstance(error, SohbError):
                    self._writer.record_failure(describe_failure(error))
                raise
