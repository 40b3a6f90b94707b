"""Flocks that fly into curved walls, as agents with many neighbours and in the kinetic solver.

A uniform flock at κ = 2 passes a post in a plane, or meets the wall of a pipe with banked bodies.
The agents are ten runs of 400,000. A gap is the difference in mass and flux at t = 0.6, summed over
8 × 8 bins, for the mass 1. It includes the agents' error.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.run import Run
from sohb_mpi.case.settings import Settings
from sohb_mpi.figures import style
from sohb_mpi.studies.validation.lab import Lab, alignment, seeded
from sohb_mpi.studies.validation.rows import Row, exactly, falling, within

_BINS, _END = 8, 0.6
_FLOCK: Settings = alignment(4, 2) | {
    "model.radius": 0.1,
    "time.end": _END,
    "output.frames_every": _END,
    "output.observe_every": _END,
}
_SCENES: dict[str, Settings] = {
    "past a post": {"box.size": [1, 1], "walls.post.radius": 0.2},
    # The bodies are banked and climb, so the wall turns all three of their axes.
    "in a pipe": {
        "box.size": [1, 1, 0.21],
        "walls.pipe": {"shape": "cylinder", "radius": 0.45, "keep": "inside"},
        "initial.attitude": [0.9, 0.3, -0.3, 0.1],
    },
}


def study(lab: Lab) -> Iterator[Row]:
    """Yield for each scene the agents' sampling error, and the gap to them on finer cells."""
    figure, panels = style.panels(2)
    for number, (panel, (name, scene)) in enumerate(zip(panels, _SCENES.items(), strict=True)):
        flock, dimension = _FLOCK | scene, len(scene["box.size"])
        crowd = {"ibm.agents": lab.pick(100_000, 400_000), "ibm.method": "mesh", "ibm.dt": 0.005}
        crowd |= {"grid.cells": [_BINS, _BINS, 1][:dimension]}
        runs = lab.runs(f"agents-{number}", "flock", seeded(flock | crowd, lab.pick(4, 10)))
        each = np.array([_moments(run) for run in runs])
        agents, noise = each.mean(axis=0), _size(each.std(axis=0, ddof=1)) / math.sqrt(len(runs))
        yield Row(f"{name}, agents' error", math.nan, exactly(noise))
        sizes, before = lab.pick((16, 32), (16, 32, 64)), None
        grids = [{"solver": "kinetic", "grid.cells": [n, n, 1][:dimension]} for n in sizes]
        runs = lab.runs(f"kinetic-{number}", "flock", [flock | grid for grid in grids])
        for cells, run in zip(sizes, runs, strict=True):
            gap = exactly(_size(_moments(run) - agents))
            yield falling(f"{name}, gap on {cells}x{cells}", gap, before)
            before = gap
        yield within(f"{name}, last gap", 0, gap, lab.pick(0.04, 0.015))
        drift = max(abs(run.observables["mass"] - 1).max() for run in runs)
        yield within(f"{name}, change of mass", 0, exactly(drift), 1e-13)
        _draw(panel, name, agents, _moments(runs[-1]))
    style.legend_above(figure, panels[0])
    lab.save(figure, "kinetic_walls")


def _moments(run: Run) -> NDArray:
    """Return the mass in each bin (x, y), and then that mass times the mean heading."""
    density, heading = (run.frames[-1].field(name)[:, :, 0] for name in ("density", "heading"))
    cells = np.dstack([density, density[..., None] * heading]) / density.sum()
    return cells.reshape(_BINS, len(cells) // _BINS, _BINS, -1, 4).sum(axis=(1, 3))


def _size(moments: NDArray) -> float:
    """Return the sum over the bins of the length of their four numbers."""
    return float(np.linalg.norm(moments, axis=2).sum())


def _draw(panel: style.Axes, title: str, agents: NDArray, kinetic: NDArray) -> None:
    x = (np.arange(_BINS) + 0.5) / _BINS
    for column, (name, colour) in enumerate((("mass", style.BLUE), ("flux along x", style.ORANGE))):
        panel.plot(x, kinetic[..., column].sum(axis=1), color=colour, label=f"{name}, kinetic")
        panel.plot(x, agents[..., column].sum(axis=1), "o", color=colour, label="agents")
    panel.set(xlabel="x", ylabel="sum over a strip", title=title)
