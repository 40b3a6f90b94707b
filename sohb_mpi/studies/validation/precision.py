"""Single precision against double, over a million steps. The quick level takes 20,000.

Both draw the same noise. So where a flock is not chaotic, the two agree far within their errors.

The flocks have 200 agents in space and 500 in a plane. The lone agents and the mill of 900 agents
take their steps within a unit of time. Each step then turns them very little, which is the hardest
case for floats.
"""

import math
from collections.abc import Iterator

import numpy as np

from sohb_mpi.analysis.estimates import Estimate, mean_of
from sohb_mpi.analysis.rates import turning_rate
from sohb_mpi.analysis.run import Run
from sohb_mpi.case.settings import Settings
from sohb_mpi.so3.arrays import angle_between, matrices
from sohb_mpi.studies.validation.lab import Lab, alignment, along, tube
from sohb_mpi.studies.validation.rows import Row, exactly, within, within_error_bars

_BLOCKS = 20  # of a run's time, whose means count as independent
_FLOCKS = {
    "space": {"ibm.agents": 200, "model.radius": 0.3, "grid.cells": [1, 1, 1]},
    "a plane": {"ibm.agents": 500, "model.radius": 0.1, "box.size": [1, 1], "grid.cells": [1, 1]},
}
_ALONE = {"ibm.agents": 256, "model.nu": 0, "grid.cells": [1, 1, 1], "initial.concentration": 1}


def study(lab: Lab) -> Iterator[Row]:
    """Yield rows for the attitudes, the order, a lone agent's noise and flight, and the mill."""
    steps = lab.pick(20_000, 1_000_000)
    for where, flock in _FLOCKS.items():
        double, single = _both(
            lab, where.split()[-1], "flock", flock | alignment(50, 5), steps, 0.002
        )
        lengths = np.linalg.norm(single.frames[-1].orientation, axis=1)
        yield within(
            f"|q| - 1 in {where}, the largest", 0.0, exactly(abs(lengths - 1).max()), 1e-12
        )
        orders = (run.observables["order"][1:].reshape(_BLOCKS, -1) for run in (double, single))
        expected, found = (mean_of(blocks.mean(axis=1)) for blocks in orders)
        found = Estimate(found.value, math.hypot(found.error, expected.error))
        yield within_error_bars(f"order in {where}, as in double", expected.value, found)
    yield from _alone(lab, steps)
    mill = alignment(25, 5) | tube(2, 1.0, 0.1, 60, width=2.5) | {"grid.cells": along(2, 16, 1)}
    runs = _both(lab, "mill", "mill", mill, steps, 1 / steps, frames=20)
    expected, found = (turning_rate(run, since=0.15) for run in runs)
    yield within_error_bars("mill's rate, as in double", expected.value, found)


def _alone(lab: Lab, steps: int) -> Iterator[Row]:
    """With D = 1, the mean of tr(A(0)ᵀA(t))/3 falls as exp(−2t)."""
    end, runs = (
        0.25,
        _both(lab, "alone", "flock", _ALONE | {"model.diffusion": 1}, steps, 0.25 / steps),
    )
    for name, run in zip(("double", "single"), runs, strict=True):
        angles = angle_between(run.frames[0].orientation, run.frames[-1].orientation)
        kept = mean_of((1 + 2 * np.cos(angles)) / 3)
        found = Estimate(-math.log(kept.value) / (2 * end), kept.error / kept.value / (2 * end))
        yield within_error_bars(f"a lone agent's D, in {name}", 1.0, found)
    apart = angle_between(*(run.frames[-1].orientation for run in runs)).max()
    yield within("the largest angle between the two", 0.0, exactly(apart), 1e-3)

    flight = _ALONE | {"model.diffusion": 0, "box.size": [1000, 700, 300], "model.speed": 0.05}
    first, last = _both(lab, "flight", "flock", flight, steps, 1.0)[1].frames
    flown = last.unwrapped_position - first.unwrapped_position
    error = abs(flown - 0.05 * steps * matrices(first.orientation)[:, ::3]).max()
    yield within("a flight's error, in a box of 1,000", 0.0, exactly(error), 1e-6)


def _both(
    lab: Lab, label: str, case: str, settings: Settings, steps: int, dt: float, frames: int = 1
) -> list[Run]:
    """Return the same run in double and in single precision."""
    end = round(steps * dt, 12)
    output = {"observe_every": end / 1000, "frames_every": end / frames, "particles": True}
    settings = {**settings, "ibm.dt": dt, "time.end": end, "output": output}
    variants = [settings | {"ibm.precision": precision} for precision in ("double", "single")]
    return lab.runs(f"precision-{label}", case, variants)
