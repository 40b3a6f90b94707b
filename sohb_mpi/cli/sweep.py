"""Run a case over lists of values and seeds, and end in one table and a plot."""

import argparse
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

from sohb_mpi.cli import run
from sohb_mpi.cli.common import path, print_table, within
from sohb_mpi.errors import InputError, Stopped
from sohb_mpi.optional import require
from sohb_mpi.signals import noting_signals

if TYPE_CHECKING:
    from sohb_mpi.studies.sweep.points import Sweep


def add_arguments(parser: argparse.ArgumentParser) -> None:
    run.add_case_arguments(parser)
    add = parser.add_argument
    add(
        "--vary",
        action="append",
        required=True,
        metavar="KEY=A,B,...",
        help="the first is the plot's axis",
    )
    add("--seeds", type=within(int, 1), default=1, metavar="N", help="from the case's own on")
    add(
        "--continuation",
        choices=["up", "up-down"],
        help="start each value of the first key from the one before; up-down then goes back",
    )
    add("--output", type=path, required=True, metavar="DIR", help="the same command goes on there")
    add("--ranks-per-run", type=within(int, 1), default=1, metavar="N", help="under mpirun")
    add(
        "--part",
        type=within(int, 0),
        nargs=2,
        default=[0, 1],
        metavar=("K", "N"),
        help="do only share K, from 0, of N, as a task of a job array",
    )
    add(
        "--walltime",
        metavar="HH:MM:SS",
        help="stop with checkpoints before this much time has passed",
    )
    add(
        "--last",
        type=within(float, 0, 1),
        default=0.5,
        help="the share of each run to average over",
    )
    add("--plot", default="order", metavar="COLUMN", help="the observable to draw")


def execute(options: argparse.Namespace) -> None:
    started = time.monotonic()
    with noting_signals():
        from sohb_mpi.parallel.world import abort_on_failure, connect

        world = connect()
        with abort_on_failure(world):
            walltime = run.read_walltime(options)
            sweep = world.on_root(lambda: _prepare(options, world.size))
            from sohb_mpi.studies.sweep.running import run_chains

            chains = sweep.chains[options.part[0] :: options.part[1]]
            deadline = None if walltime is None else started + walltime
            try:
                run_chains(
                    sweep, chains, options.output, world, options.ranks_per_run, deadline, _announce
                )
            except Stopped:
                if world.is_root:
                    print("Stopped early, with checkpoints. The same command goes on from here.")
                raise
            world.on_root(lambda: _conclude(options, sweep))


def _prepare(options: argparse.Namespace, ranks: int) -> "Sweep":
    from sohb_mpi.loading import load_case
    from sohb_mpi.solvers import warnings_for
    from sohb_mpi.studies.sweep.folder import write_sweep
    from sohb_mpi.studies.sweep.points import make_sweep, read_values

    if ranks % options.ranks_per_run:
        raise InputError(f"--ranks-per-run must divide the {ranks} rank(s) that were started.")
    if options.part[0] >= options.part[1]:
        raise InputError("--part K N counts K from 0 to N - 1.")
    require("matplotlib", "A sweep's plot")
    fixed, varied = run.read_overrides(options), read_values(options.vary)
    sweep = make_sweep(
        lambda values: load_case(options.case, fixed | values),
        varied,
        options.seeds,
        options.continuation,
    )
    write_sweep(options.output, sweep)
    for key, values in varied.items():
        print(f"{key} takes {len(values)} value(s): {'; '.join(map(str, values))}")
    for warning in dict.fromkeys(w for point in sweep.points for w in warnings_for(point.case)):
        print(f"warning: {warning}", file=sys.stderr)
    print(
        f"{len(sweep.points) * sweep.seeds} run(s) in {len(sweep.chains)} independent chain(s)",
        flush=True,
    )
    return sweep


def _announce(folder: Path) -> None:
    from sohb_mpi.storage.folder import read_record

    warnings = (read_record(folder) or {}).get("warnings", [])
    print(f"Finished {folder}", *warnings, sep="\n  warning: ", flush=True)


def _conclude(options: argparse.Namespace, sweep: "Sweep") -> None:
    from sohb_mpi.figures.style import save
    from sohb_mpi.storage.products import write_table
    from sohb_mpi.studies.sweep.figure import sweep_figure
    from sohb_mpi.studies.sweep.folder import is_finished, run_folder
    from sohb_mpi.studies.sweep.table import point_means, sweep_table

    folder, name = options.output, options.plot
    runs = (run_folder(folder, seed, point) for seed, points in sweep.chains for point in points)
    if waiting := sum(not is_finished(output) for output in runs):
        print(f"{waiting} run(s) of other parts are left. The last part to end writes the table.")
        return
    rows = sweep_table(sweep, folder, options.last)
    write_table(rows, folder / "sweep.csv")
    columns = dict.fromkeys(column for row in rows for column in row if f"{column}_error" in row)
    if name not in columns:
        raise InputError(f"--plot must be one of {', '.join(columns)}. The table is written.")
    means = point_means(rows, name)
    print_table(
        [
            point.labels | {name: means[n].value, "error": means[n].error}
            for n, point in enumerate(sweep.points)
        ]
    )
    save(sweep_figure(sweep, rows, name), folder / "sweep")
    print(f"Wrote {folder / 'sweep.csv'}, .png and .pdf")
