"""A flock that circles in a ring, whose density is a power of the distance from the axis.

With level wings, Λ = R(φ + π/2, e3), the pressure c3 ∇ρ bends each path into its circle if
ρ ∝ r^p, where p = (c2 − c4)/c3.

At κ = 4, SOHB starts on that law and flies for over a lap. The agents start with a uniform density,
and have to find it. What keeps them from it is the noise of few neighbours.
"""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.estimates import Estimate, mean_of
from sohb_mpi.analysis.frame import Frame
from sohb_mpi.case.settings import Settings
from sohb_mpi.figures import style
from sohb_mpi.storage.frames import OPEN_SHARE
from sohb_mpi.studies.validation.lab import Lab, alignment, seeded
from sohb_mpi.studies.validation.rows import Row, exactly, falling, within, within_percent
from sohb_mpi.theory import coefficients

_KAPPA, _INNER, _OUTER = 4, 0.15, 0.45
_RULES = {"attitude": "body attitude", "heading": "Vicsek"}
_RADIUS = 0.1
_LAYER = 0.05  # beside each wall, where agents are not in local equilibrium
_SETTLED = 1.0  # the time that agents get to leave a uniform density


def study(lab: Lab) -> Iterator[Row]:
    """Yield for both alignments how well SOHB keeps the power law, and how agents approach it."""
    figure, panels = style.panels(2)
    for panel, (rule, name) in zip(panels, _RULES.items(), strict=True):
        c = coefficients(_KAPPA, 1, alignment=rule)
        power, r = (c.c2 - c.c4) / c.c3, np.linspace(_INNER, _OUTER)
        yield from _continuum(lab, rule, power, panel)
        yield from _agents(lab, rule, power, panel)
        panel.plot(r, _law(r, power), label=f"power {power:.3f}", **style.THEORY)
        panel.set(xlabel="distance from the axis", ylabel="density over its mean", title=name)
        panel.legend(frameon=False)
    lab.save(figure, "ring")


def _continuum(lab: Lab, rule: str, power: float, panel: style.Axes) -> Iterator[Row]:
    """Start on the power law, and fly for over one lap."""
    start = {"python.density": functools.partial(_power_of_r, power), "solver": "sohb"}
    settings, name = alignment(50, _KAPPA) | start | {"time.end": 4}, f"ring, {_RULES[rule]}"
    sizes = lab.pick((32, 64), (32, 64, 128))
    runs = lab.runs(f"ring-{rule}-limit", "flock", [_ring(rule, n, 1) | settings for n in sizes])
    drift = max(abs(run.observables["mass"] - 1).max() for run in runs)
    yield within(f"{name}, SOHB's change of mass", 0, exactly(drift), 1e-13)
    before = None
    for cells, run in zip(sizes, runs, strict=True):
        r, density = _whole_cells(run.frames[-1:])
        worst = exactly(abs(density / _law(r, power) - 1).max())
        yield falling(f"{name}, worst cell of {cells}x{cells}", worst, before)
        before = worst
    found = mean_of([_fitted(*_whole_cells([frame])) for frame in runs[-1].frames[1:]])
    yield within_percent(f"{name}, SOHB's power", power, found, 2)
    panel.plot(*_profile(*_whole_cells(runs[-1].frames[-1:])), "s", color="grey", label="SOHB")


def _agents(lab: Lab, rule: str, power: float, panel: style.Axes) -> Iterator[Row]:
    """Start with a uniform density, so that the agents have to find the power.

    What keeps them from it is the noise of few neighbours, far more than a finite ν.
    """
    name, before = f"ring, {_RULES[rule]}", None
    flock = _ring(rule, 40, 2.01 * _RADIUS) | alignment(25, _KAPPA) | {"model.radius": _RADIUS}
    flock |= {"ibm.method": "mesh", "ibm.dt": 0.008, "output.frames_every": 0.096}
    counts = lab.pick((1_000, 8_000), (1_000, 8_000, 48_000))
    for count, colour in zip(counts, (style.ORANGE, style.GREEN, style.BLUE), strict=False):
        variants = seeded(flock | {"ibm.agents": count, "time.end": lab.pick(3.6, 4.8)}, 4)
        runs = lab.runs(f"ring-{rule}-{count}", "flock", variants)
        late = [[frame for frame in run.frames if frame.time > _SETTLED] for run in runs]
        found = mean_of([_fitted(*_whole_cells(frames), _LAYER) for frames in late])
        gap = Estimate(abs(found.value - power), found.error)
        yield falling(f"{name}, gap to the power, N {count}", gap, before)
        before = gap
        profile = _profile(*_whole_cells([frame for frames in late for frame in frames]))
        panel.plot(*profile, "o-", color=colour, markersize=3, label=f"{count:,} agents")
    yield within_percent(f"{name}, agents' power", power, found, lab.pick(10, 5))


def _ring(rule: str, cells: int, height: float) -> Settings:
    return {
        "model.alignment": rule,
        "box.size": [1, 1, height],
        "grid.cells": [cells, cells, 1],
        "walls.inner": {"shape": "cylinder", "radius": _INNER},
        "walls.outer": {"shape": "cylinder", "radius": _OUTER, "keep": "inside"},
        "python.attitude": _circling,
        "output.frames_every": 0.5,
    }


def _circling(x: NDArray, y: NDArray, z: NDArray) -> NDArray:
    half = (np.arctan2(y - 0.5, x - 0.5) + np.pi / 2) / 2
    return np.column_stack([np.cos(half), 0 * half, 0 * half, np.sin(half)])


def _power_of_r(power: float, x: NDArray, y: NDArray, z: NDArray) -> NDArray:
    return np.hypot(x - 0.5, y - 0.5) ** power


def _law(r: NDArray, power: float) -> NDArray:
    """Return r^p over its mean in the ring."""
    integral = 2 * (_OUTER ** (power + 2) - _INNER ** (power + 2)) / (power + 2)
    return r**power * (_OUTER**2 - _INNER**2) / integral


def _whole_cells(frames: Sequence[Frame]) -> tuple[NDArray, NDArray]:
    """Return r, and the density over its mean, in the cells that no wall cuts."""
    shares = frames[0].field(OPEN_SHARE)[..., 0]
    density = np.mean([frame.field("density")[..., 0] for frame in frames], axis=0)
    r = np.hypot(*((np.indices(shares.shape) + 0.5) / len(shares) - 0.5))
    return r[shares == 1], density[shares == 1] * shares.sum() / density.sum()


def _fitted(r: NDArray, density: NDArray, layer: float = 0.0) -> float:
    inside = (r > _INNER + layer) & (r < _OUTER - layer)
    radii, means = _profile(r[inside], density[inside])
    return float(np.polyfit(np.log(radii), np.log(means), 1)[0])


def _profile(r: NDArray, density: NDArray) -> tuple[NDArray, NDArray]:
    """Return the means of r and of the density in ten rings of equal width."""
    counts = np.histogram(r, 10)[0]
    radii, means = (np.histogram(r, 10, weights=values)[0] / counts for values in (r, density))
    return radii, means
