"""Run a case, alone or under mpirun."""

import argparse
import contextlib
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from sohb_mpi.cli import report
from sohb_mpi.cli.common import add_set_argument, add_threads_argument, read_assignments
from sohb_mpi.errors import InputError
from sohb_mpi.signals import noting_signals

if TYPE_CHECKING:
    from sohb_mpi.case.schema import Case
    from sohb_mpi.parallel.communicator import Communicator


def add_case_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that choose a case and override its keys."""
    add = parser.add_argument
    add("case", nargs="?", help="a TOML file or a bundled case (default: the demonstration)")
    add("--solver", help="the same as --set solver=SOLVER")
    add_set_argument(parser)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `sohb-mpi run`."""
    add_case_arguments(parser)
    add = parser.add_argument
    add("--output", metavar="DIR", help="the run's folder (default: a new one under results/)")
    add(
        "--resume",
        action="store_true",
        help="go on with the run in the folder; with a case, start it if there is none",
    )
    add("--overwrite", action="store_true", help="replace the run that the folder holds")
    add(
        "--walltime",
        metavar="HH:MM:SS",
        help="stop with a checkpoint before this much time has passed",
    )
    add_threads_argument(parser)
    add("--report", action="store_true", help="end by making the run's report.html")
    add("--dry-run", action="store_true", help="check the case and print what it would take")


def execute(options: argparse.Namespace) -> None:
    """Run the case on all ranks of the job, or with --dry-run only check and describe it."""
    started = time.monotonic()
    with noting_signals():  # from the start: one that comes during the set-up must not kill
        from sohb_mpi.parallel.cores import thread_count, with_team
        from sohb_mpi.parallel.threads import Team
        from sohb_mpi.parallel.world import abort_on_failure, connect

        comm = connect()
        with abort_on_failure(comm):
            _run(options, with_team(comm, Team(thread_count(comm, options.threads))), started)


def _run(options: argparse.Namespace, comm: "Communicator", started: float) -> None:
    if options.output == "":
        raise InputError("--output is empty. Give a folder, or leave the flag out.")
    output = None if options.output is None else Path(options.output).expanduser()
    walltime = read_walltime(options)
    case = comm.on_root(lambda: _load(options, output))

    # Only now, so that a bad case is refused without waiting for numba.
    from sohb_mpi.simulation.console import Console
    from sohb_mpi.simulation.preflight import Request, preflight
    from sohb_mpi.simulation.simulation import Simulation
    from sohb_mpi.storage.lock import FolderLock

    overwrite, resume = options.overwrite, options.resume
    if options.dry_run:
        with contextlib.closing(FolderLock()) as lock:
            preflight(Request(case, output, overwrite, resume), comm, lock, Console(comm.is_root))
        return
    left = None if walltime is None else walltime - (time.monotonic() - started)
    if options.report:
        comm.on_root(report.check_libraries)  # before the run, and not after it
    run = Simulation(case, output, comm=comm, overwrite=overwrite, resume=resume, walltime=left)
    run.run()
    if options.report:
        comm.on_root(lambda: report.make_report(cast(Path, run.output)))


def _load(options: argparse.Namespace, output: Path | None) -> "Case | None":
    """Return the case to run. With --resume and no case, overrides apply to the folder's own."""
    from sohb_mpi.loading import load_case

    if options.case is not None or not options.resume:
        return load_case(options.case, read_overrides(options))
    from sohb_mpi.storage.folder import CASE, read_record

    if output is None or read_record(output) is None or not read_overrides(options):
        return None  # the simulation finds the stored case, or says that there is none
    return load_case(output / CASE, read_overrides(options))


def read_overrides(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keys that --set and --solver give, with their values."""
    overrides = read_assignments(options.set)
    if options.solver is not None:
        overrides["solver"] = options.solver
    return overrides


def read_walltime(options: argparse.Namespace) -> float | None:
    """Return --walltime in seconds, or None if it was not given."""
    from sohb_mpi.simulation.watch import parse_duration

    walltime = None if options.walltime is None else parse_duration(options.walltime)
    if options.walltime is not None and (not walltime or options.walltime.count(":") != 2):
        raise InputError(f"--walltime {options.walltime} is not a time. Write it as in 23:30:00.")
    return walltime
