"""Steering, spin and repulsion in all three solvers, against the continuum's linear theory."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from sohb_mpi.analysis.estimates import Estimate, mean_of
from sohb_mpi.analysis.rates import turning_rate
from sohb_mpi.analysis.run import Run
from sohb_mpi.case.settings import Settings
from sohb_mpi.so3.quaternions import rotation
from sohb_mpi.solvers import SOLVERS
from sohb_mpi.studies.validation.ensembles import density_speed
from sohb_mpi.studies.validation.lab import Lab, alignment, along, seeded, tube
from sohb_mpi.studies.validation.rows import Row, exactly, within_percent
from sohb_mpi.theory.continuum import coefficients, mobility

_SOLVERS = {name: solver.title for name, solver in SOLVERS.items()}
_C = coefficients(5, 1)
_MIXED = {"grid.cells": [1, 1, 1], "ibm.method": "mesh", "model.radius": 0.3, "ibm.agents": 20_000}


def study(lab: Lab) -> Iterator[Row]:
    """Yield each solver's rate under a weak field and under spin, and its speed of sound."""
    for solver, name in _SOLVERS.items():
        flock = _MIXED | {"solver": solver, "time.end": 0.3}
        fields = [{"steering.uniform": [0, sign * 0.5, 0]} for sign in (1, -1)]
        gain = _mean(lab, f"steered-{solver}", flock, fields, _gain)
        yield within_percent(f"steered flock's rate over F, {name}", mobility(_C), gain, 2)
        spins = [{"steering.spin": [0, 0, sign * 2]} for sign in (1, -1)]
        rate = _mean(lab, f"spin-{solver}", flock, spins, _spin)
        yield within_percent(f"spinning flock's rate, {name}", 2, rate, 1)
    for repulsion in (0.0, 0.5):
        yield from _sound(lab, repulsion)


def _mean(
    lab: Lab, label: str, settings: Settings, twins: list[Settings], measure: Callable[[Run], float]
) -> Estimate:
    """Return the mean over seeds of twin runs, whose noise is nearly the same and cancels."""
    seeds = lab.pick(4, 8) if SOLVERS[settings["solver"]].has_agents else 1
    variants = [variant | twin for variant in seeded(settings, seeds) for twin in twins]
    values = [measure(run) for run in lab.runs(label, "flock", variants)]
    means = np.reshape(values, (seeds, -1)).mean(axis=1)
    return mean_of(means) if seeds > 1 else exactly(means[0])


def _gain(run: Run) -> float:
    """Return g, where tan(θ/2) shrinks by exp(−g |F| t), for the angle θ from the heading to F."""
    table, field = run.observables, run.case.steering.uniform[1]
    later = table["time"] >= 0.1
    times, x, y = (table[name][later] for name in ("time", "heading_x", "heading_y"))
    return float(np.polyfit(times, np.arcsinh(y / x), 1)[0] / field)


def _spin(run: Run) -> float:
    return turning_rate(run).value * math.copysign(1, run.case.steering.spin[2])


def _sound(lab: Lab, repulsion: float) -> Iterator[Row]:
    """A wave across the flock. `repulsion` is the key's value times the density."""
    radius, count = 0.05, 32
    box = tube(1, 1.0, radius, 300, width=3)
    density = 1 / math.prod(box["box.size"])
    smoothing = 1 - (math.tau * radius) ** 2 / 18  # φ̂ of the smooth kernel, to second order
    speed = math.sqrt(_C.c1 * (_C.c3 + mobility(_C) * repulsion * smoothing))
    wave = 0.1 * np.cos(math.tau * (np.arange(count) + 0.5) / count).reshape(1, -1, 1)
    start = lab.folder / "runs" / f"sound-{repulsion:g}.npz"
    start.parent.mkdir(parents=True, exist_ok=True)
    orientation = np.stack(rotation(speed / _C.c1 * wave, (0.0, 0.0, 1.0)), axis=-1)
    np.savez(start, density=density * (1 + wave), orientation=orientation)
    settings = box | alignment(100, 5) | {"initial.state": "file", "initial.path": start}
    settings |= {"steering.repulsion": repulsion / density, "steering.repulsion_radius": radius}
    settings |= {"grid.cells": along(1, count, 1), "time.end": 0.6, "output.frames_every": 0.05}
    for solver, name in _SOLVERS.items():
        label, flock = f"sound-{repulsion:g}-{solver}", settings | {"solver": solver}
        found = _mean(lab, label, flock, [{}], lambda run: density_speed(run, 1))
        yield within_percent(f"sound, repulsion {repulsion:g}, {name}", speed, found, 5)
