"""Rerun the evidence that the solvers follow the theory and each other."""

import argparse
import sys
import time

from sohb_mpi.cli.common import (
    add_set_argument,
    default_jobs,
    path,
    read_assignments,
    refuse_launcher,
    within,
)
from sohb_mpi.errors import InputError, SohbError

STUDIES = (
    "order",
    "patterns",
    "waves",
    "fronts",
    "convergence",
    "variants",
    "hysteresis",
    "homogeneous",
    "limit",
    "coupling",
    "mesh",
    "precision",
    "vicsek",
    "steering",
    "bands",
    "jumps_and_walls",
    "viscous",
    "vision",
    "jump_conditions",
    "references",
    "normalisation",
    "discrete",
    "nematic",
    "species",
    "enclosures",
    "ring",
    "bundled_terms",
    "stability",
    "kinetic_terms",
    "kinetic_walls",
    "fitting",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of `sohb-mpi validate`."""
    add = parser.add_argument
    add(
        "--level",
        choices=["quick", "full"],
        default="quick",
        help="on two fast cores, some ten minutes, or 45",
    )
    add("--only", nargs="+", choices=STUDIES, default=STUDIES, help="the studies to run")
    add(
        "--jobs",
        type=within(int, 1, 1024),
        metavar="N",
        help="processes (default: one a core, up to 12)",
    )
    add("--output", type=path, metavar="DIR", help="a new folder (default: one under results/)")
    add_set_argument(parser)


def execute(options: argparse.Namespace) -> None:
    """Run the studies, print each row as it is found, and raise `SohbError` if any fails."""
    refuse_launcher()
    from sohb_mpi.storage.folder import new_numbered_folder
    from sohb_mpi.studies.validation.overrides import checked_overrides
    from sohb_mpi.studies.validation.suite import HEADER, line_of, run_studies

    names = [name for name in STUDIES if name in options.only]
    overrides = checked_overrides(read_assignments(options.set), names)
    if options.output and (options.output / "runs").exists():
        raise InputError(f"{options.output} already holds runs. Choose another --output.")
    folder, start = options.output or new_numbered_folder("validation"), time.monotonic()
    jobs, verdicts = options.jobs or default_jobs(), []
    print(HEADER, flush=True)
    for row in run_studies(names, folder, options.level == "full", jobs, overrides, _warn):
        print(line_of(row), flush=True)
        verdicts.append(row.verdict)
    print(
        f"{verdicts.count('pass')} rows passed in {time.monotonic() - start:.0f} s. The table, "
        f"the figures and the runs are in {folder}"
    )
    if failures := verdicts.count("FAIL"):
        raise SohbError(f"{failures} row(s) failed. Their runs are in {folder / 'runs'}.")


def _warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr, flush=True)
