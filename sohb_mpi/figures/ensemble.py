"""The mean observables of several seeds with their error bands, as a table and a figure."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sohb_mpi.analysis.ensemble import mean_curves
from sohb_mpi.analysis.run import Run
from sohb_mpi.figures import style
from sohb_mpi.figures.charts import further_columns
from sohb_mpi.solvers import solver_of
from sohb_mpi.storage.products import write_table


def write_mean_curves(runs: Sequence[Run], folder: Path, other: Run | None = None) -> None:
    """Write mean_observables.csv and its figure, which also shows any `other` run."""
    curves, case = mean_curves(runs), runs[0].case
    rows = np.column_stack(list(curves.values())).tolist()
    write_table(
        [dict(zip(curves, row, strict=True)) for row in rows], folder / "mean_observables.csv"
    )
    headings = (f"heading_{axis}" for axis in "xyz"[: case.box.dimension])
    wanted = ("order", *headings, *(f"order_{name}" for name in vars(case.species)))
    names = [name for name in (*wanted, *further_columns(runs[0])) if name in curves]
    figure, axes = style.panels(2, math.ceil(len(names) / 2))
    times, label = curves["time"], f"mean of {len(runs)} seeds ± its standard error"
    for panel, name in zip(axes, names, strict=False):
        mean, error = curves[name], curves[f"{name}_error"]
        panel.fill_between(times, mean - error, mean + error, color=style.BLUE, alpha=0.3, lw=0)
        panel.plot(times, mean, color=style.BLUE, label=label)
        if other and name in other.observables:
            theirs = other.observables["time"], other.observables[name]
            panel.plot(*theirs, label=solver_of(other.case).title, **style.THEORY)
        panel.set(xlabel="time", ylabel=style.plain(name))
    for panel in axes[len(names) :]:
        panel.remove()
    style.legend_above(figure, axes[0])
    style.save(figure, folder / "mean_observables")
