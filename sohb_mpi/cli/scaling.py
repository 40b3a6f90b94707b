"""Time a case on several rank counts. Start this command once, and not under mpirun."""

import argparse
import shlex

from sohb_mpi.cli import run
from sohb_mpi.cli.common import add_threads_argument, path, warn
from sohb_mpi.cli.efficiency import report_study
from sohb_mpi.errors import InputError
from sohb_mpi.parallel.launcher import launched_with_others


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of `sohb-mpi scaling`."""
    add = parser.add_argument
    add("kind", choices=["strong", "weak"], help="keep the size, or grow it with the ranks")
    run.add_case_arguments(parser)
    add("--ranks", type=int, nargs="+", required=True, metavar="N", help="the rank counts to time")
    add("--output", type=path, required=True, metavar="DIR", help="the study's folder")
    add_threads_argument(parser, default="SLURM's --cpus-per-task, or else 1")
    add(
        "--launcher",
        type=shlex.split,
        default=["mpiexec"],
        help='what starts each run, as in "srun --mpi=pmix"; -n N is added. For several threads '
        'under Open MPI, give "mpiexec --map-by slot:PE=THREADS"',
    )


def execute(options: argparse.Namespace) -> None:
    """Do the runs that the study still lacks, and print and write its table."""
    from sohb_mpi.loading import load_case
    from sohb_mpi.parallel.communicator import Communicator
    from sohb_mpi.parallel.cores import count_in_environment, thread_count
    from sohb_mpi.studies.scaling.running import run_study, study_warnings

    if launched_with_others():
        raise InputError(
            "A study launches its own runs. Start it as one process, and set --launcher."
        )
    # Never a run's own default, which would give the runs on few ranks more threads.
    threads = options.threads
    if threads is None:
        threads = count_in_environment("SLURM_CPUS_PER_TASK") or 1
    threads = thread_count(Communicator(), threads)
    case = load_case(options.case, run.read_overrides(options))
    for warning in study_warnings(case):
        warn(warning)
    launcher = options.launcher or ["mpiexec"]
    run_study(options.kind, case, options.ranks, threads, launcher, options.output)
    report_study(options.output, with_figure=False)
