"""Agents follow the kinetic equation of a user's term through a nonlinear wave.

The two terms are made up to use much of what a term may do. A wave of the density and the attitude
starts smooth, and steepens. The agents' mean profile is then held against the kinetic solution.

The planar term has a rate and a noise that depend on the flux. The one in space banks, and its
noise differs between roll and yaw. Each of 16 runs has 60,000 agents on a mesh, with 3,000
neighbours in the plane and 1,600 in space. The gap and the error are root mean squares over 32 bins
of the density and the flux, for a mean density of 1. The agents' step is of first order: four times
as long a step gives the planar wave a gap of 0.09.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from sohb_mpi.analysis.run import Run
from sohb_mpi.case.settings import Settings
from sohb_mpi.figures import style
from sohb_mpi.model.terms.term import Term
from sohb_mpi.studies.validation.lab import Lab, seeded
from sohb_mpi.studies.validation.rows import Row, at_least, exactly

_LENGTH, _WIDTH, _RADIUS, _BINS = 3.0, 0.3, 0.12, 32
# Most of the error is in one number, the crest's place. So the gap scatters as one number does.
_MOST_ERRORS = 3


class Skittish(Term):
    """In a plane: it aligns the faster the larger the flux is, and veers left in a crowd.

    Its noise is strongest where it heads against its neighbours.
    """

    usual: float  # the mean number of neighbours
    gain: float = 1.0
    radius: float = _RADIUS

    def shown(self, other: Any) -> tuple:
        return other.heading / self.usual, 1 / self.usual

    def rates(self, me: Any, total: tuple) -> dict:
        flux, density = total
        rate = 8 * self.gain / np.sqrt(0.5 + flux @ flux)
        return {"turn": rate * np.cross(me.heading, flux) + np.array([0, 0, 0.5 * density])}

    def noise(self, me: Any, total: tuple) -> dict:
        return {"turn": 2 - np.tanh(me.heading @ total[0])}


class Banking(Term):
    """In space: it follows its neighbours' heading, and leans into that turn.

    It also aligns its up axis. Its noise differs between roll and yaw, and grows in a crowd.
    """

    usual: float
    gain: float = 1.0
    radius: float = _RADIUS

    def shown(self, other: Any) -> tuple:
        return other.heading / self.usual, other.attitude[:, 2] / self.usual, 1 / self.usual

    def rates(self, me: Any, total: tuple) -> dict:
        (flux, ups, density), (forward, left, up) = total, me.attitude.T
        turn = 9 * np.cross(forward, flux) + 5 * np.cross(up, ups) - 4 * (left @ flux) * forward
        return {"turn": self.gain * turn / (0.2 + density)}

    def noise(self, me: Any, total: tuple) -> dict:
        across = 0.8 + 0.3 * total[2]
        return {"turn": [2.0, across, across]}


def study(lab: Lab) -> Iterator[Row]:
    """Yield for each term the agents' gap to its kinetic solution, and to a wrong one."""
    figure, axes = style.panels(2, 2)
    agents = lab.pick(30_000, 60_000)
    for place, kind, panels in (("plane", Skittish, axes[::2]), ("space", Banking, axes[1::2])):
        # The planar crest is the sharper one. The agents' step is only of first order.
        dimension, cells, dt = (2, 288, 0.001) if kind is Skittish else (3, lab.pick(64, 96), 0.002)
        sides = [_LENGTH, _WIDTH, _WIDTH][:dimension]
        ball = math.pi * _RADIUS**2 * (1 if dimension == 2 else 4 / 3 * _RADIUS)
        usual = agents * ball / math.prod(sides)
        settings = _wave(sides, cells, agents) | {"terms.own": kind(usual)}
        on_a_mesh = {"ibm.method": "mesh", "ibm.dt": dt * lab.pick(2, 1)}
        runs = lab.runs(f"agents-{place}", "flock", seeded(settings | on_a_mesh, lab.pick(6, 16)))
        settings |= {"solver": "kinetic"}
        variants = [settings, settings | {"terms.own": kind(usual, gain=1.1)}]
        kinetic, wrong = lab.runs(f"kinetic-{place}", "flock", variants)
        profiles = np.array([_profile(run, _BINS) for run in runs])
        mean, error = profiles.mean(axis=0), profiles.std(axis=0, ddof=1) / math.sqrt(len(runs))
        gap, off = (_size(mean - _profile(run, _BINS)) for run in (kinetic, wrong))
        yield Row(f"term in {place}, agents' error", math.nan, exactly(_size(error)))
        errors, criterion = gap / _size(error), f"at most {_MOST_ERRORS:g}"
        name = f"term in {place}, gap in errors"
        yield Row(name, 1.0, exactly(errors), criterion, errors <= _MOST_ERRORS)
        name = f"term in {place}, the same for rates 10 % off"
        yield at_least(name, math.nan, exactly(off / _size(error)), _MOST_ERRORS)
        _draw(
            panels, f"{kind.__name__}, in {'a plane' if dimension == 2 else place}", mean, kinetic
        )
    style.legend_above(figure, axes[0])
    lab.save(figure, "kinetic_terms")


def _wave(sides: list[float], cells: int, agents: int) -> Settings:
    is_planar = len(sides) == 2
    return {
        "model": {"nu": 0, "diffusion": 0},
        "box.size": sides,
        "grid.cells": [cells, 1, 1][: len(sides)],
        "ibm.agents": agents,
        "initial.concentration": 3.0,
        "python.density": _density,
        "python.attitude": _yawed if is_planar else _yawed_and_rolled,
        "time.end": 1.2,
        "output.frames_every": 1.2,
        "output.observe_every": 0.3,
    }


def _density(x: NDArray, y: NDArray, z: NDArray) -> NDArray:
    return 1 + 0.4 * np.sin(math.tau * x / _LENGTH)


def _yawed(x: NDArray, y: NDArray, z: NDArray) -> Rotation:
    return Rotation.from_rotvec(np.outer(1 + np.cos(math.tau * x / _LENGTH), [0, 0, 1]))


def _yawed_and_rolled(x: NDArray, y: NDArray, z: NDArray) -> Rotation:
    return _yawed(x, y, z) * Rotation.from_rotvec(
        np.outer(np.sin(math.tau * x / _LENGTH), [1, 0, 0])
    )


def _profile(run: Run, bins: int, frame: int = -1) -> NDArray:
    """Return ρ and ρ times the mean heading, as (bins, 4) along x, where the mean of ρ is 1."""
    density, heading = (run.frames[frame].field(name)[:, 0, 0] for name in ("density", "heading"))
    cells = np.column_stack([density, density[:, None] * heading]) * run.case.box.volume
    return cells.reshape(bins, -1, 4).mean(axis=1)


def _size(values: NDArray) -> float:
    """Return the root of the mean square over the bins, with the columns added up."""
    return math.sqrt(np.square(values).sum(axis=1).mean())


def _draw(panels: list, title: str, agents: NDArray, kinetic: Run) -> None:
    start, end = (_profile(kinetic, kinetic.case.cells[0], frame) for frame in (0, -1))
    cells, bins = ((np.arange(count) + 0.5) * _LENGTH / count for count in (len(end), _BINS))
    density, flux = panels
    density.plot(cells, start[:, 0], color=style.UNDEFINED, linewidth=1, label="start")
    density.plot(cells, end[:, 0], color="black", linewidth=1, label="kinetic")
    density.plot(bins, agents[:, 0], "o", color=style.BLUE, markersize=3, label="agents")
    density.set(title=title, ylabel="ρ / mean ρ")
    for axis, colour in zip(range(kinetic.case.box.dimension), style.COLOURS[1:], strict=False):
        flux.plot(cells, end[:, 1 + axis], color="black", linewidth=1)
        flux.plot(bins, agents[:, 1 + axis], "o", color=colour, markersize=3, label="xyz"[axis])
    flux.set(xlabel="x", ylabel="flux / mean ρ")
    flux.legend(frameon=False, fontsize="small", title="along")
