"""The model's variants against SOHB: a mill of agents that jump, and a flock that hits a wall.

The mill has ν = 50 and 400 neighbours. The channel's last difference is mostly noise.
"""

import math
from collections.abc import Iterator

import numpy as np

from sohb_mpi.analysis.estimates import mean_of
from sohb_mpi.analysis.moments import DENSITY
from sohb_mpi.studies.validation.ensembles import differences, last_profile, profiles_figure
from sohb_mpi.studies.validation.lab import Lab, alignment, along, seeded, tube
from sohb_mpi.studies.validation.patterns import mirrored_mean, predicted
from sohb_mpi.studies.validation.rows import Row, falling, within_percent
from sohb_mpi.theory import coefficients


def study(lab: Lab) -> Iterator[Row]:
    """Yield the jump mill's rate, and the channel's difference in density as ν grows."""
    yield _jump_mill(lab)
    yield from _channel(lab)


def _jump_mill(lab: Lab) -> Row:
    nu = 50
    settings = alignment(nu, 10) | tube(2, 1.0, lab.pick(0.07, 0.04), 400, width=3)
    settings |= {
        "grid.cells": along(2, 32, 1),
        "ibm.dt": 0.04 / nu,
        "time.end": lab.pick(0.5, 1.0),
    }
    measured = mirrored_mean(lab, "jump-mill", "jump_mill", settings, 5 / nu)
    return within_percent(
        "jump mill's rate, kappa 10", predicted("mill", coefficients(10, 1, "jump")), measured, 3
    )


def _channel(lab: Lab) -> Iterator[Row]:
    (continuum,) = lab.runs("channel", "channel", [{"solver": "sohb", "grid.cells": [1, 800, 1]}])
    reference, curves, before = last_profile(continuum, 50, axis=1), {}, None
    for nu in lab.pick([12.5, 50], [12.5, 50, 200]):
        width = 3 * math.sqrt(lab.pick(150, 300) / nu)  # so that all have as many agents
        settings = (
            alignment(nu, 5)
            | tube(1, 1.0, 1.25 / nu, lab.pick(100, 200), width)
            | {"ibm.dt": 0.2 / nu}
        )
        runs = lab.runs(f"channel-{nu}", "channel", seeded(settings, 4))
        profiles = [last_profile(run, 50, axis=1) for run in runs]
        gap = differences(profiles, reference)["density"]
        yield falling(f"channel, density difference, nu {nu:g}", gap, before)
        before, curves[f"agents, ν = {nu:g}"] = gap, np.mean(profiles, axis=0)
    at_wall = mean_of([profile[-5:, DENSITY].mean() for profile in profiles])
    yield Row("channel, density at the wall", reference[-5:, DENSITY].mean(), at_wall)
    lab.save(profiles_figure(1.0, curves, last_profile(continuum, 800, axis=1), axis=1), "channel")
