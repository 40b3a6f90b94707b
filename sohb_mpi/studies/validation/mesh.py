"""Agents with thousands of neighbours on a mesh, against the kinetic equation with the same kernel.

The midpoint coupling with a short step takes away the step's bias, and the many neighbours take
away that of a noisy target.

The full level has 215,000 agents.
"""

from collections.abc import Iterator

from sohb_mpi.analysis.estimates import Estimate
from sohb_mpi.case.settings import Settings
from sohb_mpi.studies.validation.lab import Lab, alignment, along, tube
from sohb_mpi.studies.validation.patterns import NAMES, mirrored_mean, motion_of
from sohb_mpi.studies.validation.rows import Row, within_error_bars, within_percent
from sohb_mpi.theory.exact import WINDING_AXIS

_SINCE = 0.3  # three times 1/ν, after which the start has adjusted to its gradients
_LONGER_STEPS = (("midpoint", 0.1), ("midpoint", 0.2), ("frozen", 0.1), ("frozen", 0.2))


def study(lab: Lab) -> Iterator[Row]:
    """Yield the mill's rate and the helix's speed, at ν = 10, R = 0.1 and ν·dt = 0.05.

    The full level also has the mill with longer steps, for each coupling.
    """
    neighbours = lab.pick(2000, 10_000)
    for state, name in NAMES.items():
        axis, is_noisy = WINDING_AXIS[state], state == "mill"
        settings = alignment(10, 5) | tube(axis, 1.0, 0.1, neighbours, width=3)
        settings["time.end"] = lab.pick(0.6, 1.5 if is_noisy else 0.8)
        settings |= {"grid.cells": along(axis, 64, 1), "output.frames_every": 0.1}
        (kinetic,) = lab.runs(f"mesh-{state}", state, [settings | {"solver": "kinetic"}])
        measured = _agents(lab, state, settings, "midpoint", 0.05, seeds=8 if is_noisy else 4)
        quantity, theory = f"{name} as kinetic, {neighbours} neighbours", motion_of(kinetic, _SINCE)
        if not lab.is_full:
            yield within_error_bars(quantity, theory, measured)
            continue
        yield within_percent(quantity, theory, measured, 0.3)
        for coupling, nu_dt in _LONGER_STEPS if is_noisy else ():
            measured = _agents(lab, state, settings, coupling, nu_dt, seeds=4)
            yield Row(f"{name}, {coupling}, nu dt {nu_dt:g}", theory, measured)


def _agents(
    lab: Lab, state: str, settings: Settings, coupling: str, nu_dt: float, seeds: int
) -> Estimate:
    step = {"method": "mesh", "coupling": coupling, "dt": nu_dt / settings["model.nu"]}
    label = f"mesh-{state}-{coupling}-{nu_dt:g}"
    return mirrored_mean(lab, label, state, settings | {"ibm": step}, _SINCE, seeds)
