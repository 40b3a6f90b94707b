"""Two Riemann problems: the agents' shocks against those of the SOHB scheme."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.estimates import mean_of
from sohb_mpi.analysis.moments import DENSITY
from sohb_mpi.studies.validation.ensembles import differences, last_profile, profiles_figure
from sohb_mpi.studies.validation.lab import Lab, alignment, seeded, tube
from sohb_mpi.studies.validation.rows import Row, within

_LENGTH, _END, _BINS = 2.0, 0.6, 200
_COLLISIONS = {"riemann": 0.0, "twist": 1.0}  # where the two states run into each other
_WINDOW = 12  # bins on either side of a shock


def study(lab: Lab) -> Iterator[Row]:
    """Yield, for each problem, the speeds of its two shocks and the differences of the profiles."""
    nu, neighbours = lab.pick((100, 100), (200, 200))
    agents = (
        alignment(nu, 5)
        | tube(0, _LENGTH, 1.25 / nu, neighbours, width=3)
        | {"ibm.dt": 0.2 / nu, "time.end": _END}
    )
    for name, origin in _COLLISIONS.items():
        fine = {"solver": "sohb", "grid.cells": [1600, 1, 1], "time.end": _END}
        reference = last_profile(lab.runs(name, name, [fine])[0], _BINS)
        runs = lab.runs(f"{name}-agents", name, seeded(agents, 4))
        profiles = [last_profile(run, _BINS) for run in runs]

        centring = round(_BINS * (0.5 - origin / _LENGTH))
        expected, *densities = (np.roll(p[:, DENSITY], centring) for p in (reference, *profiles))
        packed = np.flatnonzero(expected > 0.75 * expected.max())
        for which, edge in (("slow", packed[0]), ("fast", packed[-1] + 1)):
            speeds = mean_of([_shock_speed(density, expected, edge) for density in densities])
            theory = _shock_speed(expected, expected, edge)
            yield within(f"{name}, {which} shock's speed", theory, speeds, 0.05)
        between = packed[4:-4]
        plateau = mean_of([density[between].mean() for density in densities])
        yield Row(f"{name}, density between the shocks", expected[between].mean(), plateau)
        for norm, gap in differences(profiles, reference).items():
            yield Row(f"{name}, {norm} difference", 0.0, gap)
        curves = {f"agents, ν = {nu}": np.mean(profiles, axis=0)}
        lab.save(profiles_figure(_LENGTH, curves, reference), name)


def _shock_speed(density: NDArray, expected: NDArray, edge: int) -> float:
    """Return the speed of the shock near the bin `edge`, which started in the middle of the bins.

    A shock lies where the density passes the middle of the reference's jump.
    """
    window = slice(edge - _WINDOW, edge + _WINDOW)
    before, after = expected[window][[0, -1]]
    # A ramp over the middle half of the jump places it within a bin.
    passed = np.clip(2 * (density[window] - before) / (after - before) - 0.5, 0, 1)
    return float((window.stop - passed.sum()) / _BINS - 0.5) * _LENGTH / _END
