"""Run a case, alone or under mpirun."""

import argparse
from pathlib import Path
from typing import Any

from sohb_mpi.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", nargs="?", help="a TOML file or a bundled case (default: the demonstration)")
    add("--solver", help="the same as --set solver=SOLVER")
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override one key, as in model.nu=40",
    )
    add("--output", metavar="DIR", help="the run's folder (default: a new one under results/)")
    add("--overwrite", action="store_true", help="replace the run that the folder holds")
    add("--dry-run", action="store_true", help="check the case and print what it would take")


def execute(options: argparse.Namespace) -> None:
    from sohb_mpi.case.loading import load_case
    from sohb_mpi.parallel.world import abort_on_failure, connect

    comm = connect()
    with abort_on_failure(comm):
        case = comm.on_root(lambda: load_case(options.case, _overrides(options)))
        if options.output == "":
            raise InputError("--output is empty. Give a folder, or leave the flag out.")
        output = None if options.output is None else Path(options.output).expanduser()

        # Only now, so that a bad case is refused without waiting for numba.
        from sohb_mpi.simulation.console import Console
        from sohb_mpi.simulation.preflight import preflight
        from sohb_mpi.simulation.simulation import Simulation

        if options.dry_run:
            preflight(case, comm, output, options.overwrite, Console(audible=comm.is_root))
        else:
            Simulation(case, output, comm=comm, overwrite=options.overwrite).run()


def _overrides(options: argparse.Namespace) -> dict[str, Any]:
    from sohb_mpi.case.toml_text import read_value

    overrides = {}
    for assignment in options.set:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment} has no value. Write it as in --set model.nu=40.")
        overrides[key.strip().lower()] = read_value(value)
    if options.solver is not None:
        overrides["solver"] = options.solver
    return overrides
