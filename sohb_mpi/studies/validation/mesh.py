"""Agents with thousands of neighbours on a mesh, against the kinetic equation with the same kernel.

The midpoint coupling takes away the step's bias, and the many neighbours that of a noisy target.
"""

from collections.abc import Iterator

from sohb_mpi.studies.validation.lab import Lab, alignment, along, tube
from sohb_mpi.studies.validation.patterns import NAMES, mirrored_mean, motion_of
from sohb_mpi.studies.validation.rows import Row, within_error_bars, within_percent
from sohb_mpi.theory.exact import WINDING_AXIS

_SINCE = 0.3  # three times 1/ν, after which the start has adjusted to its gradients


def study(lab: Lab) -> Iterator[Row]:
    """Yield the mill's rate and the helix's speed, at ν = 10 and R = 0.1."""
    neighbours = lab.pick(2000, 10_000)
    for state, name in NAMES.items():
        axis, is_noisy = WINDING_AXIS[state], state == "mill"
        settings = alignment(10, 5) | tube(axis, 1.0, 0.1, neighbours, width=3)
        settings["time.end"] = lab.pick(0.6, 1.5 if is_noisy else 0.8)
        settings |= {"grid.cells": along(axis, 64, 1), "output.frames_every": 0.1}
        (kinetic,) = lab.runs(f"mesh-{state}", state, [settings | {"solver": "kinetic"}])
        settings |= {"ibm": {"method": "mesh", "coupling": "midpoint", "dt": 0.01}}
        seeds = lab.pick(4, 12 if is_noisy else 4)
        measured = mirrored_mean(lab, f"mesh-{state}-agents", state, settings, _SINCE, seeds)
        quantity, theory = f"{name} as kinetic, {neighbours} neighbours", motion_of(kinetic, _SINCE)
        if lab.is_full:
            yield within_percent(quantity, theory, measured, 0.3)
        else:
            yield within_error_bars(quantity, theory, measured)
