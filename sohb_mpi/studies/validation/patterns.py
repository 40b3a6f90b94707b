"""The mill's turning rate and the helix's speed: the agents against c4 ξ and c2 + c4.

The flocks have ν = 50, R = 0.05, ν·dt = 0.1 and 400 neighbours. Each seed runs with both windings.
The noise turns those two flocks nearly alike, so a pair has a tenth of one run's error.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sohb_mpi.analysis.estimates import Estimate, mean_of
from sohb_mpi.analysis.rates import turning_rate, wave_speed
from sohb_mpi.analysis.run import Run
from sohb_mpi.case.settings import Settings
from sohb_mpi.figures import style
from sohb_mpi.studies.validation.lab import Lab, alignment, along, seeded, tube
from sohb_mpi.studies.validation.rows import Row, within_percent
from sohb_mpi.theory import Coefficients, coefficients
from sohb_mpi.theory.exact import WINDING_AXIS

NAMES = {"mill": "mill's rate", "helix": "helix's speed"}

_SETTLING = 3.0  # times 1/ν, in which the start's local equilibrium adjusts to the gradients


class Setting(NamedTuple):
    """The parameters of one measurement: κ, ν, the neighbours of an agent, ν·dt and the radius."""

    kappa: float = 5
    nu: float = 50
    neighbours: float = 400
    nu_dt: float = 0.1
    radius: float = 0.05


_VARIED: dict[str, tuple[str, list[float]]] = {
    "nu": ("ν", [12.5, 25, 50, 100]),
    "neighbours": ("neighbours", [50, 100, 200, 400]),
    "nu_dt": ("ν·dt", [0.05, 0.1, 0.2, 0.4]),
}


def predicted(state: str, c: Coefficients) -> float:
    """Return the mill's turning rate 2π c4 or the helix's speed c2 + c4, for ξ = 2π."""
    return math.tau * c.c4 if state == "mill" else c.c2 + c.c4


def motion_of(run: Run, since: float) -> float:
    """Return a mill's rate per winding, or a helix's speed, fitted from the time `since` on.

    Its sign is that of `predicted`.
    """
    if run.case.initial.state == "mill":
        return -turning_rate(run, since=since).value / run.case.initial.winding
    return wave_speed(run, since=since).value


def mirrored_mean(
    lab: Lab, label: str, state: str, settings: Settings, since: float, seeds: int | None = None
) -> Estimate:
    """Return the mean of `motion_of` over seeds, each of which runs with the windings 1 and −1.

    The noise turns the two flocks nearly alike, and the winding turns them opposite ways. So a
    pair's mean has a tenth of one run's error.
    """
    variants = seeded(settings, seeds or lab.pick(4, 5))
    pairs = [variant | {"initial.winding": sign} for variant in variants for sign in (1, -1)]
    values = [motion_of(run, since) for run in lab.runs(label, state, pairs)]
    return mean_of(np.reshape(values, (-1, 2)).mean(axis=1))


def study(lab: Lab) -> Iterator[Row]:
    """Yield a row for each state and κ. The full level also varies ν, the neighbours and dt."""
    usual = lab.pick(Setting(nu=25, radius=0.09), Setting())
    found: dict[tuple[str, Setting], Estimate] = {}
    for state, name in NAMES.items():
        for kappa in (2.5, 5, 10):
            setting = usual._replace(kappa=kappa)
            found[state, setting] = measured = _measure(lab, state, setting)
            theory = predicted(state, coefficients(kappa, 1))
            yield within_percent(f"{name}, kappa {kappa:g}", theory, measured, 3)
    if lab.is_full:
        yield from _trends(lab, usual, found)


def _trends(lab: Lab, usual: Setting, found: dict[tuple[str, Setting], Estimate]) -> Iterator[Row]:
    figure, axes = style.panels(3, sharey=True)
    for (state, name), colour, marker in zip(NAMES.items(), style.COLOURS, "os", strict=False):
        theory = predicted(state, coefficients(usual.kappa, 1))
        for panel, (key, (label, values)) in zip(axes, _VARIED.items(), strict=True):
            points = []
            for value in values:
                setting = usual._replace(**{key: value})
                points.append(found.get((state, setting)) or _measure(lab, state, setting))
                if setting != usual:
                    yield Row(f"{name}, {key.replace('_', ' ')} {value:g}", theory, points[-1])
            means, errors = 100 * np.transpose(points) / theory
            panel.errorbar(values, means - 100, errors, color=colour, marker=marker, label=name)
            panel.axhline(0, **style.THEORY)
            panel.set(xlabel=label, xscale="log", xlim=(values[0] / 1.2, values[-1] * 1.2))
            panel.set_xticks(values, [f"{value:g}" for value in values])
            panel.minorticks_off()
    axes[0].set_ylabel("difference from SOHB (%)")
    style.legend_above(figure, axes[0])
    lab.save(figure, "patterns")


def _measure(lab: Lab, state: str, setting: Setting) -> Estimate:
    axis, since = WINDING_AXIS[state], _SETTLING / setting.nu
    end = since + (lab.pick(0.25, 0.5) if state == "mill" else lab.pick(0.1, 0.2))
    settings = (
        alignment(setting.nu, setting.kappa)
        | tube(axis, 1.0, setting.radius, setting.neighbours, width=3)
        | {"grid.cells": along(axis, 32, 1), "ibm.dt": setting.nu_dt / setting.nu}
        | {"time.end": end, "output.frames_every": end / 12}
    )
    label = "-".join([state, *(f"{value:g}" for value in setting)])
    # Pairs of these scatter by 3 %, so the usual four would leave no room under 1.5 %.
    is_noisy = state == "mill" and setting.kappa < 5 and not lab.is_full
    return mirrored_mean(lab, label, state, settings, since, seeds=16 if is_noisy else None)
