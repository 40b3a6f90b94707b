"""Jumps about the mean target, and the kinetic equation with jumps and with walls.

The wall is that of the case channel, at ν = 12.5 and with 1,500 neighbours.
"""

from collections.abc import Iterator

import numpy as np

from sohb_mpi.analysis.estimates import mean_of
from sohb_mpi.analysis.moments import DENSITY
from sohb_mpi.studies.validation.ensembles import differences, last_profile
from sohb_mpi.studies.validation.lab import Lab, alignment, along, seeded, tube
from sohb_mpi.studies.validation.patterns import motion_of, predicted
from sohb_mpi.studies.validation.rows import Row, exactly, within, within_percent
from sohb_mpi.theory import coefficients
from sohb_mpi.theory.transition import stable_order


def study(lab: Lab) -> Iterator[Row]:
    """Yield the jumps' ordered branch, the kinetic mill's rate, and the flock at a wall."""
    for s, end in ((5.0, 12), (8.0, 3)):
        variants = seeded({"model.nu": s, "time.end": end, "ibm.dt": 0.1 / s}, lab.pick(4, 8))
        runs = lab.runs(f"jump-transition-{s:g}", "jump_transition", variants)
        order = mean_of([run.observables["order"][30:].mean() for run in runs])
        yield within(f"jumps, mean target, order at s {s:g}", stable_order(s), order, 0.02)
    yield _kinetic_mill(lab)
    yield from _wall(lab)


def _kinetic_mill(lab: Lab) -> Row:
    epsilon = 0.01
    settings = alignment(1 / epsilon, 5) | {"model.dynamics": "jump", "time.end": 16 * epsilon}
    (run,) = lab.runs("kinetic-jump-mill", "kinetic", [settings | {"grid.cells": along(2, 32, 1)}])
    rate, theory = motion_of(run, 12 * epsilon), predicted("mill", coefficients(5, 1, "jump"))
    return within_percent(f"kinetic mill with jumps, eps {epsilon:g}", theory, exactly(rate), 0.5)


def _wall(lab: Lab) -> Iterator[Row]:
    settings = alignment(12.5, 5) | tube(1, 1.0, 0.1, 1500, width=6) | {"ibm.method": "mesh"}
    settings |= {"model.kernel": "smooth", "ibm.dt": 0.004}
    grid = {"solver": "kinetic", "grid.cells": along(1, 100, 1)}
    (kinetic,) = lab.runs("wall", "channel", [settings | grid])
    runs = lab.runs("wall-agents", "channel", seeded(settings, lab.pick(4, 8)))
    reference, profiles = last_profile(kinetic, 20, 1), [last_profile(r, 20, 1) for r in runs]
    for norm, gap in differences(profiles, reference).items():
        yield within(f"wall, agents against kinetic, {norm}", 0, gap, 0.02)
    at_wall = mean_of(np.array(profiles)[:, -1, DENSITY])
    yield within_percent("wall, density beside it, agents", reference[-1, DENSITY], at_wall, 2)
