"""A sweep's tidy table: a row for each run, with the mean of each observable."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.estimates import Estimate, mean_of
from sohb_mpi.analysis.run import open_run
from sohb_mpi.studies.sweep.folder import run_folder
from sohb_mpi.studies.sweep.points import Sweep

_BLOCKS = 5


def sweep_table(sweep: Sweep, folder: Path, last: float) -> list[dict[str, Any]]:
    """Means are over the `last` share of each run's time."""
    rows = []
    for number, point in enumerate(sweep.points):
        for seed in range(sweep.seeds):
            run = open_run(run_folder(folder, seed, number))
            row = {"point": number, **point.labels, "seed": point.case.seed + seed}
            times = run.observables.pop("time")
            for name, values in run.observables.items():
                row[name], row[f"{name}_error"] = _time_mean(
                    values[times >= (1 - last) * times[-1]]
                )
            rows.append(row)
    return rows


def point_means(rows: list[dict[str, Any]], name: str) -> dict[int, Estimate]:
    """Over the seeds; with one seed, that run's own."""
    by_point: dict[int, list[Estimate]] = {}
    for row in rows:
        estimate = Estimate(row.get(name, math.nan), row.get(f"{name}_error", math.nan))
        by_point.setdefault(row["point"], []).append(estimate)
    return {
        n: mean_of([e.value for e in found]) if found[1:] else found[0]
        for n, found in by_point.items()
    }


def _time_mean(values: NDArray) -> Estimate:
    """Successive rows are alike, so the error comes from the means of a few long blocks."""
    blocks = np.array_split(values, min(_BLOCKS, len(values)))
    return Estimate(float(values.mean()), mean_of([block.mean() for block in blocks]).error)
