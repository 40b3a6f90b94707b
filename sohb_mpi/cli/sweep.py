"""Run a case over lists of values and seeds, and end in one table and a plot."""

import argparse
import time
from pathlib import Path
from typing import TYPE_CHECKING

from sohb_mpi.cli import run
from sohb_mpi.cli.common import add_threads_argument, path, print_table, warn, within
from sohb_mpi.errors import InputError, SohbError, Stopped
from sohb_mpi.optional import require
from sohb_mpi.signals import noting_signals

if TYPE_CHECKING:
    from sohb_mpi.parallel.communicator import Communicator
    from sohb_mpi.studies.sweep.points import Sweep


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of `sohb-mpi sweep`."""
    run.add_case_arguments(parser)
    add = parser.add_argument
    add(
        "--vary",
        action="append",
        required=True,
        metavar="KEY=A,B,...",
        help="a key and its values in TOML, or KEY=A:B:N for N evenly spaced values; "
        "repeat the flag for more keys, of which the first is the plot's axis",
    )
    add(
        "--together",
        action="append",
        nargs="+",
        default=[],
        metavar="KEY",
        help="these varied keys take their values side by side, as ibm.agents and box.size; "
        "repeat the flag for another group",
    )
    add(
        "--seeds",
        type=within(int, 1),
        default=1,
        metavar="N",
        help="run each point with the case's seed and the N - 1 seeds after it",
    )
    add(
        "--continuation",
        choices=["up", "up-down"],
        help="start each value of the first key from the one before; up-down then goes back",
    )
    add(
        "--output",
        type=path,
        required=True,
        metavar="DIR",
        help="the sweep's folder, in which the same command goes on after a stop",
    )
    add(
        "--ranks-per-run",
        type=within(int, 1),
        default=1,
        metavar="N",
        help="under mpirun, groups of N ranks share out the runs (default: 1)",
    )
    add_threads_argument(parser)
    add(
        "--part",
        type=within(int, 0),
        nargs=2,
        default=[0, 1],
        metavar=("K", "N"),
        help="do only share K, from 0, of N, as a task of a job array; "
        "the last share to end writes the table",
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
        help="the share of each run, up to its end, to average over (default: 0.5)",
    )
    add("--plot", default="order", metavar="COLUMN", help="the observable to draw (default: order)")


def execute(options: argparse.Namespace) -> None:
    """Check the sweep, do this part's runs, and write the results if no run is left."""
    started = time.monotonic()
    with noting_signals():
        from sohb_mpi.parallel.cores import thread_count, with_team
        from sohb_mpi.parallel.threads import Team
        from sohb_mpi.parallel.world import abort_on_failure, connect

        world = connect()
        with abort_on_failure(world):
            walltime = run.read_walltime(options)
            _check_sharing(options, world.size)
            # Over all ranks, since the groups share their nodes.
            world = with_team(world, Team(thread_count(world, options.threads)))
            group = with_team(world.split(world.rank // options.ranks_per_run), world.team)
            sweep, warned = _prepare(options, world, group)
            from sohb_mpi.studies.sweep.running import run_chains

            chains = sweep.chains[options.part[0] :: options.part[1]]
            deadline = None if walltime is None else started + walltime
            try:
                run_chains(chains, options.output, world, group, deadline, _announce)
            except Stopped:
                if world.is_root:
                    print("Stopped early, with checkpoints. The same command goes on from here.")
                    _note_older_table(options.output)
                raise
            world.on_root(lambda: _conclude(options, sweep, warned))


def _check_sharing(options: argparse.Namespace, ranks: int) -> None:
    if ranks % options.ranks_per_run:
        raise InputError(f"--ranks-per-run must divide the {ranks} rank(s) that were started.")
    if options.part[0] >= options.part[1]:
        raise InputError("--part K N counts K from 0 to N - 1.")


def _prepare(
    options: argparse.Namespace, world: "Communicator", group: "Communicator"
) -> tuple["Sweep", list[str]]:
    from sohb_mpi.parallel.cores import thread_warnings
    from sohb_mpi.studies.sweep.preparing import SweepRequest, prepare_sweep
    from sohb_mpi.studies.sweep.values import read_values

    world.on_root(lambda: bool(require("matplotlib", "A sweep's plot")))
    fixed, varied = run.read_overrides(options), read_values(options.vary)
    together = [[key.lower() for key in keys] for keys in options.together]
    request = SweepRequest(
        options.case, fixed, varied, options.seeds, options.continuation, options.output, together
    )
    sweep, warnings = prepare_sweep(request, world, group)
    warnings += [text for text in thread_warnings(world) if text not in warnings]
    if world.is_root:
        for key, values in varied.items():
            print(f"{key} takes {len(values)} value(s): {'; '.join(map(str, values))}")
        for warning in warnings:
            warn(warning)
        print(f"{len(sweep.runs)} run(s) in {len(sweep.chains)} independent chain(s)", flush=True)
    return sweep, warnings


def _announce(folder: Path) -> None:
    print(f"Finished {folder}", flush=True)


def _note_older_table(folder: Path) -> None:
    if (folder / "sweep.csv").exists():
        print(f"Until then, {folder / 'sweep.csv'} and its figure are an earlier command's.")


def _repeat_warnings(warnings: dict[str, list[Path]]) -> None:
    """Print the warnings that the runs stored, since they ran quietly or in other commands."""
    for message, (first, *others) in warnings.items():
        where = f"{first}" + f" and {len(others)} more run(s)" * bool(others)
        warn(f"In {where}: {message}")


def _conclude(options: argparse.Namespace, sweep: "Sweep", warned: list[str]) -> None:
    from sohb_mpi.figures.style import save
    from sohb_mpi.storage.products import write_table
    from sohb_mpi.studies.sweep.figure import sweep_figure
    from sohb_mpi.studies.sweep.table import fluctuation_rows, point_means, sweep_table
    from sohb_mpi.studies.time_series import ENOUGH_SAMPLES, NAMES

    folder, name = options.output, options.plot
    rows, unfinished, warnings, _ = table = sweep_table(sweep, folder, options.last)
    _repeat_warnings({text: runs for text, runs in warnings.items() if text not in warned})
    if unfinished and options.part[1] == 1:
        raise SohbError(f"{unfinished[0]} has changed since it finished. Repeat the command.")
    if unfinished:
        print(
            f"{len(unfinished)} run(s) of other parts are left. The last part to end writes the "
            f"table."
        )
        _note_older_table(folder)
        return
    write_table(rows, folder / "sweep.csv")
    columns = dict.fromkeys(column for row in rows for column in row if f"{column}_error" in row)
    if name not in columns:
        raise InputError(f"--plot must be one of {', '.join(columns)}. The table is written.")
    means = point_means(table, name)
    print_table(
        [
            {"point": point.number}
            | {key: str(value) for key, value in point.labels.items()}  # with all their digits
            | {name: means[point.number].value, "error": means[point.number].error}
            for point in sweep.points
        ]
    )
    save(sweep_figure(sweep, table, name), folder / "sweep")
    print(f"Wrote {folder / 'sweep.csv'}, .png and .pdf")
    if fluctuations := fluctuation_rows(sweep, table):
        write_table(fluctuations, folder / "fluctuations.csv")
        save(sweep_figure(sweep, table, "order", *NAMES), folder / "fluctuations")
        print(f"Wrote {folder / 'fluctuations.csv'}, .png and .pdf")
        if few := sum(not row["independent_samples"] >= ENOUGH_SAMPLES for row in fluctuations):
            print(
                f"note: At {few} point(s) the order has under {ENOUGH_SAMPLES} independent "
                f"samples, so the susceptibility and its error may be too small. Raise time.end, "
                f"and lower output.observe_every if there are few rows."
            )
