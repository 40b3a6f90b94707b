"""A sweep's tidy table: a row for each run, with the mean of each observable."""

import math
from pathlib import Path
from typing import Any, NamedTuple

from sohb_mpi.analysis.estimates import Estimate, mean_of
from sohb_mpi.analysis.species import OWN_COLUMNS
from sohb_mpi.case.schema import Case
from sohb_mpi.solvers import solver_of
from sohb_mpi.studies.sweep.points import Sweep, SweepRun
from sohb_mpi.studies.sweep.stored import Columns, StoredRun
from sohb_mpi.studies.time_series import NAMES, OrderSeries, order_statistics, time_mean

Row = dict[str, Any]


class SweepTable(NamedTuple):
    """The results of a sweep so far."""

    rows: list[Row]  # of the finished runs
    unfinished: list[Path]
    warnings: dict[str, list[Path]]  # each with the finished runs that recorded it
    orders: dict[int, list[OrderSeries]]  # by point, for each seed, if the solver has agents


def sweep_table(sweep: Sweep, folder: Path, last: float) -> SweepTable:
    """Return the rows of sweep.csv, with means over the `last` share of each run's time."""
    table = SweepTable([], [], {}, {})
    for run in sweep.runs:
        stored, point = StoredRun(run, folder), run.point
        if not (columns := stored.observables()):
            table.unfinished.append(stored.output)
            continue
        row, series = row_of(run, stored.case or point.case, columns, last)
        if series is not None:
            table.orders.setdefault(point.number, []).append(series)
        table.rows.append(row)
        for warning in stored.warnings:
            table.warnings.setdefault(warning, []).append(stored.output)
    return table


def row_of(
    run: SweepRun, case: Case, columns: Columns, last: float
) -> tuple[Row, OrderSeries | None]:
    """Return the row of a run that had this case and these observables, and any agents' order."""
    point, times = run.point, columns["time"]
    row = {"point": point.number, **point.labels, "seed": point.case.seed + run.sample}
    if point.direction:
        row["run_seed"] = run.seed
    for name in (name for name in columns if name != "time"):
        row[name], row[f"{name}_error"] = time_mean(times, columns[name], last)
    for species in vars(point.case.species):
        if row.get(f"mass_{species}") == 0:  # its order would pass for disorder
            for name in (f"{column}_{species}" for column in OWN_COLUMNS if column != "mass"):
                row[name] = row[f"{name}_error"] = math.nan
    if not (solver_of(case).has_agents and "order" in columns):
        return row, None
    series = OrderSeries.of(times, columns["order"], last, case.ibm.agents)
    return row | _with_errors(order_statistics([series])), series


def fluctuation_rows(sweep: Sweep, table: SweepTable) -> list[Row]:
    """Return the rows of fluctuations.csv: one for each point with agents, over all its seeds."""
    return [
        {"point": point.number, **point.labels, "agents": runs[0].agents}
        | _with_errors(order_statistics(runs))
        | {"independent_samples": sum(run.independent_samples for run in runs)}
        for point in sweep.points
        if (runs := table.orders.get(point.number))
    ]


def _with_errors(estimates: dict[str, Estimate]) -> Row:
    row: Row = {}
    for name, estimate in estimates.items():
        row[name], row[f"{name}_error"] = estimate
    return row


def point_means(table: SweepTable, name: str) -> dict[int, Estimate]:
    """Return, by point number, an observable's mean over the seeds and its standard error.

    Seeds that all give the same number are one sample, which keeps the error of its own run.
    """
    by_point: dict[int, list[Estimate]] = {}
    for row in table.rows:
        estimate = Estimate(row.get(name, math.nan), row.get(f"{name}_error", math.nan))
        by_point.setdefault(row["point"], []).append(estimate)
    if name in NAMES and table.orders:  # which are not means of each seed's own
        pooled = {number: order_statistics(runs)[name] for number, runs in table.orders.items()}
        return {number: pooled.get(number, found[0]) for number, found in by_point.items()}
    samples = {number: [value for value, _ in found] for number, found in by_point.items()}
    return {
        number: mean_of(values) if len(set(values)) > 1 else by_point[number][0]
        for number, values in samples.items()
    }
