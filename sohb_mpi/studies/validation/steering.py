"""Steering, spin and repulsion in all three solvers, against the continuum's linear theory.

Each seed runs with both signs of the field, the spin or the wave, so that the noise cancels. Sound
is a standing wave across the flock, and the repulsion is given times the density.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from sohb_mpi.analysis.estimates import Estimate, mean_of
from sohb_mpi.analysis.rates import turning_rate
from sohb_mpi.analysis.run import Run
from sohb_mpi.case.settings import Settings
from sohb_mpi.so3.quaternions import rotation
from sohb_mpi.solvers import SOLVERS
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
    lab: Lab,
    label: str,
    settings: Settings,
    twins: list[Settings],
    measure: Callable[[Run, Run], float],
) -> Estimate:
    """Return the mean over seeds of a measure of two mirrored runs, whose noise nearly cancels."""
    seeds = lab.pick(4, 8) if SOLVERS[settings["solver"]].has_agents else 1
    variants = [variant | twin for variant in seeded(settings, seeds) for twin in twins]
    runs = lab.runs(label, "flock", variants)
    values = list(map(measure, runs[::2], runs[1::2]))
    return mean_of(values) if seeds > 1 else exactly(values[0])


def _gain(*twins: Run) -> float:
    """Return g, where tan(θ/2) shrinks by exp(−g |F| t), for the angle θ from the heading to F."""
    times = twins[0].observables["time"]
    one, other = (
        np.arcsinh(r.observables["heading_y"] / r.observables["heading_x"]) for r in twins
    )
    slope = np.polyfit(times[times >= 0.1], (one - other)[times >= 0.1], 1)[0]
    return float(slope / (2 * twins[0].case.steering.uniform[1]))


def _spin(one: Run, other: Run) -> float:
    return (turning_rate(one).value - turning_rate(other).value) / 2


def _sound(lab: Lab, repulsion: float) -> Iterator[Row]:
    """Measure a standing wave across the flock. `repulsion` is the key's value times ρ."""
    radius, count = 0.025, 32  # a wider alignment would damp the wave within its period
    box = tube(1, 1.0, radius, 300, width=3)
    density = 1 / math.prod(box["box.size"])
    smoothing = 1 - (math.tau * radius) ** 2 / 18  # φ̂ of the smooth kernel, to second order
    speed = math.sqrt(_C.c1 * (_C.c3 + mobility(_C) * repulsion * smoothing))
    yaw = 0.15 * speed * np.cos(math.tau * (np.arange(count) + 0.5) / count).reshape(1, -1, 1)
    (lab.folder / "runs").mkdir(parents=True, exist_ok=True)
    starts: list[Settings] = []
    for sign in (1, -1):
        path = lab.folder / "runs" / f"sound-{repulsion:g}{sign:+}.npz"
        orientation = np.stack(rotation(sign * yaw, (0.0, 0.0, 1.0)), axis=-1)
        np.savez(path, density=np.full(yaw.shape, density), orientation=orientation)
        starts.append({"initial.state": "file", "initial.path": path})
    settings = box | alignment(50, 5) | {"grid.cells": along(1, count, 1), "ibm.dt": 0.002}
    settings |= {"steering.repulsion": repulsion / density, "steering.repulsion_radius": radius}
    settings |= {"time.end": 0.6 / speed, "output.frames_every": 0.03 / speed}
    for solver, name in _SOLVERS.items():
        label, flock = f"sound-{repulsion:g}-{solver}", settings | {"solver": solver}
        found = _mean(lab, label, flock, starts, _sound_speed)
        yield within_percent(f"sound, repulsion {repulsion:g}, {name}", speed, found, 5)


def _sound_speed(*twins: Run) -> float:
    """Return the speed of sound, which crosses half the box before the wave is back at 0."""
    one, other = ([np.fft.fft(f.field("density").ravel())[1] for f in r.frames] for r in twins)
    wave, times = np.subtract(one, other), twins[0].times
    height, late = (wave / wave[len(wave) // 2]).real, times > 0.66 * times[-1]
    slope, offset = np.polyfit(times[late], height[late], 1)
    return float(-0.5 * slope / offset)
