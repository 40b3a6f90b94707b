"""Two Riemann problems, in all three solvers.

A front is as wide as v0/ν and the radius R make it, and its speed depends on their ratio however
small both are. So the agents must follow the kinetic equation that has their own radius, and SOHB
the one with R = 0. What is left between the agents and SOHB is the effect of the radius.

The cases riemann and twist run to t = 0.6, with ν = 200, R = 1.25/ν, ν·dt = 0.2, 200 neighbours and
eight seeds. SOHB has 1,600 cells, and the kinetic solver 800. A row's theory is the solver that it
names last. At R = 5/ν the slow shock of riemann is wider, and about 0.1 further from SOHB's.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.estimates import mean_of
from sohb_mpi.analysis.moments import DENSITY
from sohb_mpi.studies.validation.ensembles import differences, last_profile, profiles_figure
from sohb_mpi.studies.validation.lab import Lab, alignment, seeded, tube
from sohb_mpi.studies.validation.rows import Row, exactly, within

_LENGTH, _END, _BINS = 2.0, 0.6, 200
_COLLISIONS = {"riemann": 0.0, "twist": 1.0}  # where the two states run into each other
_WINDOW = 12  # bins on either side of a shock


def study(lab: Lab) -> Iterator[Row]:
    """Yield, for each problem, the speeds of its two shocks and the differences of the profiles."""
    nu, neighbours = lab.pick((100, 100), (200, 200))
    flock = alignment(nu, 5) | tube(0, _LENGTH, 1.25 / nu, neighbours, width=3) | {"time.end": _END}
    kinetic = flock | {"solver": "kinetic", "grid.cells": [4 * nu, 1, 1]}
    continuum = {"solver": "sohb", "grid.cells": [1600, 1, 1], "time.end": _END}
    variants = [kinetic, kinetic | {"model.radius": 0}, continuum]
    variants += seeded(flock | {"ibm.dt": 0.2 / nu}, lab.pick(16, 8))  # small flocks scatter more
    for name, origin in _COLLISIONS.items():
        found = [last_profile(run, _BINS) for run in lab.runs(name, name, variants)]
        centring = round(_BINS * (0.5 - origin / _LENGTH))
        yield from _rows(name, *(np.roll(profile[:, DENSITY], centring) for profile in found))
        with_radius, _, reference, *profiles = found
        for norm, gap in differences(profiles, with_radius).items():
            yield Row(f"{name}, {norm} difference, agents from kinetic", 0.0, gap)
        curves = {f"agents, ν = {nu}": np.mean(profiles, axis=0), "kinetic, same R": with_radius}
        lab.save(profiles_figure(_LENGTH, curves, reference), name)


def _rows(
    name: str, kinetic: NDArray, local: NDArray, sohb: NDArray, *agents: NDArray
) -> Iterator[Row]:
    """Yield the rows for these profiles of the density, whose shocks started in the middle."""
    packed = np.flatnonzero(sohb > 0.75 * sohb.max())
    for which, edge in (("slow", packed[0]), ("fast", packed[-1] + 1)):
        with_radius, without, limit, *speeds = (
            _shock_speed(density, sohb, edge) for density in (kinetic, local, sohb, *agents)
        )
        shock = f"{name}, {which} shock"
        yield within(f"{shock}, SOHB as kinetic at R 0", without, exactly(limit), 0.01)
        yield within(f"{shock}, agents as kinetic", with_radius, mean_of(speeds), 0.03)
        yield within(f"{shock}, agents beside SOHB", limit, mean_of(speeds), 0.05)
    with_radius, without, limit, *plateaus = (
        density[packed[4:-4]].mean() for density in (kinetic, local, sohb, *agents)
    )
    yield Row(f"{name}, plateau, SOHB as kinetic at R 0", without, exactly(limit))
    yield Row(f"{name}, plateau, agents as kinetic", with_radius, mean_of(plateaus))


def _shock_speed(density: NDArray, expected: NDArray, edge: int) -> float:
    """Return the speed of the shock near the bin `edge`, which started in the middle of the bins.

    A shock lies where the density passes the middle of the reference's jump.
    """
    window = slice(edge - _WINDOW, edge + _WINDOW)
    before, after = expected[window][[0, -1]]
    # A ramp over the middle half of the jump places it within a bin.
    passed = np.clip(2 * (density[window] - before) / (after - before) - 0.5, 0, 1)
    return float((window.stop - passed.sum()) / _BINS - 0.5) * _LENGTH / _END
