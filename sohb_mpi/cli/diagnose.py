"""Measure turning rate, wave speed, winding numbers, delta and r, and attitude correlation."""

import argparse
import math

from sohb_mpi.cli.common import path, print_table, refuse_launcher, within


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "runs", type=path, nargs="+", metavar="RUN", help="several seeds give the mean of the rates"
    )
    add("--since", type=within(float, 0), default=0.0, metavar="T", help="fit from this time on")
    add("--axis", choices=["x", "y", "z"], help="of the turning and of the wave")
    add("--output", type=path, metavar="DIR", help="default: diagnostics in the first run's folder")


def execute(options: argparse.Namespace) -> None:
    refuse_launcher()
    from sohb_mpi.analysis.correlation import attitude_correlation
    from sohb_mpi.analysis.run import open_run, require_frames
    from sohb_mpi.analysis.summary import fitted_rates, twist_of
    from sohb_mpi.figures.charts import correlation_figure, twist_figure
    from sohb_mpi.figures.style import save
    from sohb_mpi.storage.products import write_table

    runs = [open_run(folder) for folder in options.runs]
    run, folder = runs[0], options.output or options.runs[0] / "diagnostics"
    count, rates = len(require_frames(run)), []
    for quantity, measured, theory in fitted_rates(runs, options.since, options.axis):
        expected = "" if theory is None else f" (continuum theory: {theory:.6g})"
        print(f"{quantity}: {str(measured).replace('±', '+-')}{expected}")
        value, error = (math.nan, math.nan) if isinstance(measured, str) else measured
        rates.append({"quantity": quantity, "theory": theory, "measured": value, "error": error})
    write_table(rates, folder / "rates.csv")

    twists = [twist_of(run, frame) for frame in range(count)]
    print_table(twists)
    write_table(twists, folder / "twist.csv")
    save(twist_figure(twists), folder / "twist")

    if max(run.case.grid.cells) > 1:
        frames = sorted({0, count // 2, count - 1})
        curves = {run.frames[n].time: attitude_correlation(run, n) for n in frames}
        rows = [
            {"time": time, "distance": distance, "correlation": value}
            for time, (distances, values) in curves.items()
            for distance, value in zip(distances.tolist(), values.tolist(), strict=True)
        ]
        write_table(rows, folder / "correlation.csv")
        save(correlation_figure(curves), folder / "correlation")
    print(f"Wrote the tables and the figures to {folder}")
