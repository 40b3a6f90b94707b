"""Smooth, nonlinear waves with a varying density: the agents against SOHB.

The density of the bundled case varies by a factor of 2.7, and SOHB has 512 cells. The scales
separate as R = 1.6/ν, with 2.5 ν neighbours. A row is the mean |Δρ| or the mean angle, for the mean
of six runs of 100,000 agents. It includes the noise left in that mean, which is most of the
difference at ν = 160.
"""

import math
from collections.abc import Iterator

import numpy as np

from sohb_mpi.analysis.run import Run
from sohb_mpi.case.settings import Settings
from sohb_mpi.storage.folder import VTKHDF
from sohb_mpi.studies.validation.ensembles import differences, last_profile, profiles_figure
from sohb_mpi.studies.validation.lab import Lab, alignment, seeded, tube
from sohb_mpi.studies.validation.rows import Row, falling

_BINS = 32


def start_of(run: Run) -> Settings:
    """Return the settings that start from the fields in a run's first frame.

    The seed also shapes a perturbation, so this is how runs with other seeds get the same one.
    """
    path = run.folder / VTKHDF
    return {"initial": {"state": "file", "path": path, "frame": 0, "perturbation": 0}}


def study(lab: Lab) -> Iterator[Row]:
    """Yield the differences in density and in attitude, which must fall as ν doubles."""
    (continuum,) = lab.runs("waves", "waves", [{"solver": "sohb", "grid.cells": [512, 1, 1]}])
    reference, curves, gaps = last_profile(continuum, _BINS), {}, {}
    for nu in lab.pick([10, 20, 40], [10, 20, 40, 80, 160]):
        # The free path, the radius and the noise of the targets all shrink together.
        radius, neighbours, agents = 1.6 / nu, 2.5 * nu, lab.pick(40_000, 100_000)
        width = math.sqrt(agents * 4 / 3 * math.pi * radius / neighbours)
        settings = alignment(nu, 5) | tube(0, 1.0, radius, neighbours, width) | {"ibm.dt": 0.2 / nu}
        variants = seeded(settings | start_of(continuum), lab.pick(4, 6))
        profiles = [last_profile(run, _BINS) for run in lab.runs(f"waves-{nu}", "waves", variants)]
        gaps[nu] = differences(profiles, reference)
        if nu in (10, 40, 160):
            curves[f"agents, ν = {nu}"] = np.mean(profiles, axis=0)
    for norm in ("density", "angle"):
        for nu, gap in gaps.items():
            before = gaps.get(nu // 2, {}).get(norm)
            yield falling(f"waves, {norm} difference, nu {nu}", gap[norm], before)
    lab.save(profiles_figure(1.0, curves, last_profile(continuum, 512)), "waves")
