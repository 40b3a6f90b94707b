"""The helix and the mill of agents with a cone of vision, against SOHB's coefficients for it.

The flocks fill a column that is two radii wide. They have 400 neighbours within the cone and ν·R =
2.5, so cones of 240°, 180° and 120° have the leads 0.47, 0.94 and 1.41. The helix has ν = 40 and
ν·dt = 0.05, and the mill ν = 20 and ν·dt = 0.04, both with the midpoint coupling. The jumps have
ν·dt = 0.005, since they fall short of their lead by the share ν·dt/2.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from sohb_mpi.case.limit import lead_of, model_coefficients
from sohb_mpi.case.settings import Settings
from sohb_mpi.figures import style
from sohb_mpi.studies.validation.lab import Lab, alignment, along, tube
from sohb_mpi.studies.validation.patterns import NAMES, mirrored_mean, predicted
from sohb_mpi.studies.validation.rows import Row, within_percent
from sohb_mpi.theory import coefficients
from sohb_mpi.theory.exact import WINDING_AXIS

_STATES, _KAPPAS, _CONES = ("helix", "mill"), (2, 5), (240, 180, 120)
_QUICK = (("helix", 5, 240), ("helix", 5, 120), ("mill", 5, 180))
_OTHER_MODELS: dict[str, Settings] = {
    "jumps": {"model.dynamics": "jump", "ibm.dt": 1.25e-4},  # their bias is of first order in dt
    "nu = 22 + 12 mu": {"model.nu": [22, 12]},
}
_IN_SIGHT = 400  # neighbours within the cone
_NU_TIMES_RADIUS = 2.5  # so the three cones have the leads 0.47, 0.94 and 1.41
# For each state: ν, ν·dt, and the time over which it is fitted. The helix needs the smaller radius.
_PACES = {"helix": (40, 0.05, 0.075), "mill": (20, 0.04, 0.4)}
_NOISY_SEEDS = {"helix": 12, "mill": 16}  # at κ = 2, where pairs scatter ten times as much
_SETTLING = 3.0  # times 1/ν


def study(lab: Lab) -> Iterator[Row]:
    """Yield a row for each state, κ and cone. The full level adds jumps, and a ν(μ)."""
    found = {}
    for state, kappa, cone in lab.pick(_QUICK, (*itertools.product(_STATES, _KAPPAS, _CONES),)):
        settings = _settings(state, kappa, cone)
        seeds = lab.pick(2, _NOISY_SEEDS[state] if kappa == 2 else 3)
        row = _row(lab, state, f"kappa {kappa}, cone {cone}", settings, seeds)
        found[state, kappa, cone] = (lead_of(lab.case(state, settings)), *row.measured)
        yield row
    if lab.is_full:
        for name, model in _OTHER_MODELS.items():
            yield _row(lab, "helix", f"{name}, cone 180", _settings("helix", 5, 180) | model, 3)
        _draw(lab, found)


def _settings(state: str, kappa: float, cone: float) -> Settings:
    (nu, nu_dt, duration), axis = _PACES[state], WINDING_AXIS[state]
    share_in_sight, end = (1 - math.cos(math.radians(cone / 2))) / 2, _SETTLING / nu + duration
    return (
        alignment(nu, kappa)
        | tube(axis, 1.0, _NU_TIMES_RADIUS / nu, _IN_SIGHT / share_in_sight, width=2)
        | {"model.vision": cone, "grid.cells": along(axis, 32, 1)}
        | {"ibm.dt": nu_dt / nu, "ibm.coupling": "midpoint", "ibm.precision": "single"}
        | {"time.end": end, "output.frames_every": end / 8}
    )


def _row(lab: Lab, state: str, name: str, settings: Settings, seeds: int) -> Row:
    label = "-".join(["vision", state, *filter(str.isalnum, name.replace(",", "").split())])
    measured = mirrored_mean(lab, label, state, settings, _SETTLING / _PACES[state][0], seeds)
    theory = predicted(state, model_coefficients(lab.case(state, settings)))
    quantity = f"{NAMES[state]}, {name}"
    if state == "helix":
        holds = abs(measured.value - theory) <= 0.02 and measured.error < 0.01
        return Row(quantity, theory, measured, "within 0.02, error under 0.01", holds)
    return within_percent(quantity, theory, measured, 3)


def _draw(lab: Lab, found: dict[tuple[str, int, int], tuple[float, float, float]]) -> None:
    figure, axes = style.panels(2)
    ends = [0.0, 1.6]
    for state, panel in zip(_STATES, axes, strict=True):
        for kappa, colour, marker in zip(_KAPPAS, style.COLOURS, "os", strict=False):
            line = [predicted(state, coefficients(kappa, 1, lead=lead)) for lead in ends]
            panel.plot(ends, line, label="SOHB" if kappa == _KAPPAS[0] else None, **style.THEORY)
            points = np.transpose([found[state, kappa, cone] for cone in _CONES])
            panel.errorbar(*points, color=colour, fmt=marker, label=f"agents, κ = {kappa}")
        panel.set(xlabel="lead", ylabel=NAMES[state], xlim=ends)
    axes[0].axhline(0, color=style.UNDEFINED, linewidth=0.5)
    style.legend_above(figure, axes[0])
    lab.save(figure, "vision")
