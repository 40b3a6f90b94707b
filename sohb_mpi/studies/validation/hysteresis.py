"""The mean target's first-order transition: a sweep up and down, against the branches.

Disorder between s = 4.58 and 6 is only metastable for a finite flock: with 6,000 agents, one run in
four ordered at s = 5.6.
"""

import math
from collections.abc import Iterator
from pathlib import Path

from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.studies.sweep.figure import sweep_figure
from sohb_mpi.studies.sweep.points import Chain, make_sweep
from sohb_mpi.studies.sweep.running import run_chain
from sohb_mpi.studies.sweep.table import point_means, sweep_table
from sohb_mpi.studies.validation.lab import Lab
from sohb_mpi.studies.validation.rows import Row, within
from sohb_mpi.theory.transition import DISORDER_ENDS, stable_order

_SMALL = {"ibm.agents": 3000, "model.radius": 0.3, "time.end": 14}


def study(lab: Lab) -> Iterator[Row]:
    """Yield a row for each s = ν/(D·V), going up and then down, against its branch."""
    values = {"model.nu": lab.pick([4.0, 5, 8], [4.0, 4.4, 4.8, 5.2, 5.6, 6.5, 7, 8])}
    size = {"output.particles": True} | lab.pick(_SMALL, {})
    sweep = make_sweep(lambda given: lab.case("transition", size | given), values, 2, "up-down")
    folder = lab.folder / "runs" / "transition"
    for job in [lab.workers.submit(_run_chain, chain, folder) for chain in sweep.chains]:
        job.result()
    table = sweep_table(sweep, folder, last=0.4)
    for point, order in zip(sweep.points, point_means(table, "order").values(), strict=True):
        s = point.values["model.nu"]
        quantity = f"hysteresis, order going {point.direction}, s {s:g}"
        ordered = stable_order(s) if point.direction == "down" or s > DISORDER_ENDS else math.nan
        # A finite flock's order is never 0, and near the threshold it strays far from it.
        yield (
            within(quantity, 0, order, 0.1)
            if math.isnan(ordered)
            else within(quantity, ordered, order, 0.03)
        )
    lab.save(sweep_figure(sweep, table, "order"), "hysteresis")


def _run_chain(chain: Chain, folder: Path) -> list[Path]:
    return list(run_chain(chain, folder, Communicator()))
