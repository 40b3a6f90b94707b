"""Measure a run's rates and twists, and the statistics of its flock, as tables and figures."""

import argparse
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from sohb_mpi.cli.common import (
    add_species_argument,
    add_tracks_arguments,
    default_output,
    path,
    print_table,
    read_run_or_tracks,
    refuse_launcher,
    species_suffix,
    within,
)
from sohb_mpi.errors import InputError

if TYPE_CHECKING:
    from sohb_mpi.analysis.run import Run
    from sohb_mpi.analysis.statistics.tables import Request

_PAIRS_TO_AVERAGE = 2 * 10**7  # beyond them, a mean takes only some of the frames


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add(
        "runs", type=path, nargs="+", metavar="RUN", help="several seeds give the mean of the rates"
    )
    add("--since", type=within(float, 0), default=0.0, metavar="T", help="fit from this time on")
    add("--axis", choices=["x", "y", "z"], help="of the turning, the wave and the roll's profile")
    add(
        "--statistics",
        nargs="*",
        metavar="NAME",
        help="only these, as in structure_factor clusters; without a name, none",
    )
    add("--frame", type=int, metavar="K", help="of the statistics (default: last with agents or f)")
    add("--average", action="store_true", help="over the frames from --since on, as for tracks")
    add("--bins", type=within(int, 1, 100_000), metavar="N", help="of distance, wave number or lag")
    add("--distance", type=float, help="of the links in a cluster (default: the model's radius)")
    add_species_argument(parser)
    add_tracks_arguments(parser)
    add("--output", type=path, metavar="DIR", help="default: diagnostics in the first run's folder")


def execute(options: argparse.Namespace) -> None:
    """Write the tables and the figures, and print the rates, the twists and why any is missing."""
    refuse_launcher()
    from sohb_mpi.analysis.tracks import Tracks

    if len(options.runs) > 1 and any(source.is_file() for source in options.runs):
        raise InputError("Only runs can be averaged as seeds. Give one file of tracks at a time.")
    runs = [read_run_or_tracks(source, options) for source in options.runs]
    name = f"diagnostics{species_suffix(runs[0])}"
    folder = options.output or default_output(options.runs[0], name)
    names, asked = _statistics_asked_for(runs[0], options)
    if isinstance(runs[0], Tracks):
        _write_flock(runs[0], options, folder)
    else:
        _write_rates(runs, options, folder)
        if len(runs) > 1:
            from sohb_mpi.figures.ensemble import write_mean_curves

            write_mean_curves(runs, folder)
            print(
                f"Those and mean_observables are means over {len(runs)} seeds. The rest is of "
                f"{options.runs[0]} alone."
            )
        _write_twists(runs[0], options.since, folder)
        _write_correlation(runs[0], folder)
    written = _write_statistics(names, asked, folder, must_exist=bool(options.statistics))
    if asked.averaged:
        _say_which_frames(written, asked)
    for note in _notes(runs[0], written):
        print(f"note: {note}")
    print(f"Wrote the tables and the figures to {folder}")


def _say_which_frames(statistics: list[str], asked: "Request") -> None:
    from sohb_mpi.analysis.statistics.tables import STATISTICS

    if any(STATISTICS[name].over == "frames" for name in statistics):
        print(f"Means are over {len(asked.averaged):,} of the {len(asked.run.frames):,} frame(s).")
    if single := [name for name in statistics if STATISTICS[name].over == "frame"]:
        time = asked.run.times[asked.frame]
        print(f"note: Only the frame at t = {time:g} counts in {', '.join(single)}. See --frame.")


def _notes(run: "Run", statistics: list[str]) -> Iterator[str]:
    if run.case.was_changed:
        yield (
            f"A script changed this run, last at t = {run.record['changes'][-1]['time']:g}. "
            f"run.json says how. Give --since a later time, or the rates and the displacement "
            f"mix what came before and after."
        )
    if len(names := vars(run.case.species)) > 1:
        yield f"All species count as one flock here. --species takes one of {', '.join(names)}."
    allow_for_walls = {"structure_factor", "number_fluctuations"} & {*statistics}
    if run.case.python.walls and allow_for_walls:
        yield (
            "A stored run knows python.walls only by the field open_share, so the statistics "
            "allow for them only as well as grid.cells shows them."
        )


def _statistics_asked_for(run: "Run", options: argparse.Namespace) -> tuple[list[str], "Request"]:
    from sohb_mpi.analysis.run import frame_of, require_frames
    from sohb_mpi.analysis.statistics.clusters import check_distance
    from sohb_mpi.analysis.statistics.tables import STATISTICS, Request
    from sohb_mpi.analysis.tracks import Tracks
    from sohb_mpi.theory.exact import WINDING_AXIS

    is_tracked = isinstance(run, Tracks)
    usual = [
        name for name, x in STATISTICS.items() if (x.suits_tracks if is_tracked else x.is_usual)
    ]
    usual = [name for name in usual if name != "roll_profile" or run.case.alignment.has_roll]
    names = usual if options.statistics is None else options.statistics
    if unknown := [name for name in names if name not in STATISTICS]:
        raise InputError(f"--statistics takes {', '.join(STATISTICS)}, and not {unknown[0]}.")
    if options.distance is not None:
        check_distance(options.distance)
        if "clusters" not in names:
            raise InputError("--distance is for clusters. Add them to --statistics, or drop it.")
    full = [n for n, x in enumerate(require_frames(run)) if x.agent_count or x.has_distribution]
    number = max(full, default=-1) if options.frame is None else options.frame
    frame_of(run, number)
    axis = options.axis or "xyz"[WINDING_AXIS.get(run.case.initial.state, 2)]
    if options.bins and not any(STATISTICS[name].takes_bins for name in names):
        raise InputError("None of these --statistics takes --bins. Drop it.")
    if options.average and options.frame is not None:
        raise InputError("--frame takes one frame, and --average many. Give only one of them.")
    averages = options.average or (is_tracked and options.frame is None)
    averaged = _frames_to_average(run, options.since) if averages else ()
    return names, Request(
        run, number, options.since, axis, options.distance, options.bins, averaged
    )


def _frames_to_average(run: "Run", since: float) -> tuple[int, ...]:
    from sohb_mpi.analysis.run import is_from

    later = [n for n, frame in enumerate(run.frames) if is_from(frame.time, since)]
    if not later:
        raise InputError(f"--since is {since:g}, and the last frame is at {run.times[-1]:g}.")
    later = [n for n in later if run.frames[n].agent_count] or later
    most = min(max(_PAIRS_TO_AVERAGE // run.case.ibm.agents**2, 10), 500)
    return tuple(later[:: math.ceil(len(later) / most)])


def _write_flock(tracks: "Run", options: argparse.Namespace, folder: Path) -> None:
    """Write the tracks' observables, and print their turning rate."""
    from sohb_mpi.analysis.rates import turning_rate
    from sohb_mpi.figures.charts import flock_figure
    from sohb_mpi.figures.style import save
    from sohb_mpi.storage.products import write_table

    table, axis = tracks.observables, options.axis or "z"
    rows = zip(*(column.tolist() for column in table.values()), strict=True)
    write_table([dict(zip(table, row, strict=True)) for row in rows], folder / "flock.csv")
    save(flock_figure(table), folder / "flock")
    try:
        rate = str(turning_rate(tracks, axis, options.since)).replace("±", "+-")
        print(f"turning rate about {axis}: {rate}")
    except InputError as reason:
        print(f"note: no turning rate: {reason}")


def _write_rates(runs: Sequence["Run"], options: argparse.Namespace, folder: Path) -> None:
    from sohb_mpi.analysis.summary import fitted_rates
    from sohb_mpi.storage.products import write_table

    rates = []
    for quantity, measured, theory in fitted_rates(runs, options.since, options.axis):
        expected = "" if theory is None else f" (continuum theory: {theory:.6g})"
        print(f"{quantity}: {str(measured).replace('±', '+-')}{expected}")
        fit = (math.nan, math.nan, measured) if isinstance(measured, str) else (*measured, "")
        row = dict(zip(("measured", "error", "note"), fit, strict=True))
        rates.append({"quantity": quantity, "theory": theory, **row})
    write_table(rates, folder / "rates.csv")


def _write_twists(run: "Run", since: float, folder: Path) -> None:
    from sohb_mpi.analysis.summary import topology_changes, twist_of
    from sohb_mpi.figures.charts import twist_figure
    from sohb_mpi.figures.style import save
    from sohb_mpi.storage.products import write_table

    twists, reasons = zip(*(twist_of(run.case, frame) for frame in run.frames), strict=True)
    write_table(twists, folder / "twist.csv")  # even if all NaN, since scripts may read it
    if not run.case.alignment.has_roll:
        print("note: This flock has no roll, and so no winding, delta, r or roll_profile.")
        return
    print_table(twists)
    for name, reason in dict.fromkeys(item for found in reasons for item in found.items()):
        print(f"note: nan for {name}: {reason}")
    for change in topology_changes(twists, since):
        print(f"note: {change}")
    save(twist_figure(twists), folder / "twist")


def _write_correlation(run: "Run", folder: Path) -> None:
    from sohb_mpi.analysis.correlation import attitude_correlation
    from sohb_mpi.figures.charts import correlation_figure
    from sohb_mpi.figures.style import save
    from sohb_mpi.storage.products import write_table

    if axes := "".join(a for a, n in zip("xyz", run.case.cells, strict=True) if n > 1):
        frames = sorted({0, len(run.frames) // 2, len(run.frames) - 1})
        curves = {run.frames[n].time: attitude_correlation(run, n) for n in frames}
        rows = [
            {"time": time, "distance": distance, "correlation": value}
            for time, (distances, values) in curves.items()
            for distance, value in zip(distances.tolist(), values.tolist(), strict=True)
        ]
        write_table(rows, folder / "correlation.csv")
        save(correlation_figure(curves, axes, run.case.alignment), folder / "correlation")


def _write_statistics(
    names: list[str], asked: "Request", folder: Path, must_exist: bool
) -> list[str]:
    """Write those of the statistics that the run can give, and return their names."""
    from sohb_mpi.analysis.correlation import first_zero
    from sohb_mpi.analysis.entropy import notes_on
    from sohb_mpi.analysis.frame import DamagedFrame
    from sohb_mpi.analysis.statistics.tables import STATISTICS
    from sohb_mpi.figures.statistics import statistic_figure
    from sohb_mpi.figures.style import save
    from sohb_mpi.storage.products import write_table

    missing: dict[str, list[str]] = {}
    for name in names:
        columns, measure, *_ = STATISTICS[name]
        try:
            table = measure(asked)
        except InputError as reason:
            if must_exist or isinstance(reason, DamagedFrame):
                raise
            missing.setdefault(str(reason), []).append(name)
            continue
        rows = zip(*(column.tolist() for column in table), strict=True)
        write_table([dict(zip(columns, row, strict=True)) for row in rows], folder / f"{name}.csv")
        save(statistic_figure(name, asked, *table), folder / name)
        if name == "clusters":
            sizes, counts = table
            print(f"clusters: {counts.sum():,}, of which the largest has {sizes[-1]:,} agent(s)")
        if name == "heading_correlation":
            with suppress(InputError):  # the figure shows why it has none
                print(f"correlation length, where it first falls to 0: {first_zero(*table):.4g}")
        for note in notes_on(asked.run.case, table[-1]) if name == "entropy" else ():
            print(f"note: {note}")
    for why, lacking in missing.items():
        print(f"note: no {', '.join(lacking)}: {why}")
    return [name for name in names if not any(name in lacking for lacking in missing.values())]
