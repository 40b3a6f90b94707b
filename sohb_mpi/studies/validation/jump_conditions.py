"""Fronts of plain SOHB against those of the kinetic equation, with cells that resolve them.

Lengths are in units of v0/ν and times in 1/ν. Each start has two jumps, in a periodic box. The
scheme was adjusted on the contact, and on none of the other starts.

The kinetic solver has R = 0, and cells of 1/8, or of 1/4 from κ = 5 on. The runs end at t = 80. A
wave of twist keeps spreading, so the plateaus beside it settle only as 1/√t: the twist at κ = 5
runs to t = 400, and at 80 its gap is 2.7 %. A speed is that of the steepest front, over the second
half of the run. Ripples must be under 0.5 % on cells of 1/4, and on three times as many either
smaller or under 0.01 %.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import label, maximum_filter1d, uniform_filter1d
from scipy.spatial.transform import Rotation

from sohb_mpi.analysis.run import Run
from sohb_mpi.case.settings import Settings
from sohb_mpi.figures import style
from sohb_mpi.studies.validation.lab import Lab, alignment
from sohb_mpi.studies.validation.rows import Row, exactly, within

#: The density, yaw, pitch and roll on the left, and on the right.
_STARTS = {
    "contact": ((1, 1.0, 0, 0), (1, -1.0, 0, 0)),
    "shock": ((1, 0.6, 0, 0), (1.6, 1.9, 0, 0)),
    "twist": ((1.5, 0.7, 0.2, -0.4), (1, 1.7, -0.3, 0.5)),
}
_KINETIC = {1: (8, 4), 2: (8, 5), 5: (4, 7), 10: (4, 10)}  # for κ: cells in a unit, and the degree
# A wave of twist keeps spreading, and so the kinetic plateaus beside it settle only as 1/√t.
_END, _LONGER = 80, {("twist", 5): 400}
_FLAT = 0.0015  # of |∂ ln ρ|


def study(lab: Lab) -> Iterator[Row]:
    """Yield, for each start and κ, the steepest front's speed, the plateaus and the ripples."""
    kappas, names = lab.pick(((1, 5), ("contact", "shock")), (tuple(_KINETIC), tuple(_STARTS)))
    figure, axes = style.panels(len(names), len(kappas))
    panels = iter(axes)
    for kappa in kappas:
        (cells, degree), ends = _KINETIC[kappa], [_LONGER.get((n, kappa), _END) for n in names]
        flocks = [_flock(_STARTS[name], kappa, end) for name, end in zip(names, ends, strict=True)]
        resolved = {"solver": "kinetic", "kinetic.degree": degree}
        variants = [flock | resolved | _cells(flock, cells) for flock in flocks]
        references = lab.runs(f"jumps-{kappa}", "riemann", variants)
        for name, flock, kinetic in zip(names, flocks, references, strict=True):
            grids = [flock | {"solver": "sohb"} | _cells(flock, n) for n in (4, 12)]
            coarse, fine = lab.runs(f"jumps-{kappa}-{name}", "riemann", grids)
            title = f"{name}, kappa {kappa}"
            yield from _rows(title, kinetic, coarse, fine)
            _draw(next(panels), title.replace("kappa", "κ ="), kinetic, fine)
    style.legend_above(figure, axes[0])
    lab.save(figure, "jumps")


def _flock(sides: tuple, kappa: float, end: float) -> Settings:
    start: Settings = {}
    for side, (density, yaw, pitch, roll) in zip(("left", "right"), sides, strict=True):
        attitude = np.roll(Rotation.from_euler("ZYX", [yaw, -pitch, roll]).as_quat(), 1)
        start |= {f"{side}_density": density, f"{side}_attitude": attitude}
    timing = {"time.end": end, "output.frames_every": end / 2, "output.observe_every": end / 2}
    box = {"box.size": [3 * end, 1, 1], "model.radius": 0, "initial": start}
    return alignment(1, kappa) | timing | box


def _cells(flock: Settings, per_unit: int) -> Settings:
    return {"grid.cells": [per_unit * flock["box.size"][0], 1, 1]}


def _density(run: Run, frame: int = -1) -> NDArray:
    density = run.frames[frame].field("density").ravel()
    return density / density.mean()


def _rows(title: str, kinetic: Run, coarse: Run, fine: Run) -> Iterator[Row]:
    length = round(kinetic.case.box.size[0])
    places = [_front(kinetic, -1)]
    origin = length / 2 * round(2 * places[0] / length - 0.2)  # no front is faster than v0
    places.insert(0, _front(kinetic, 1, (places[0] + origin) / 2))
    ours = [_front(fine, frame, near) for frame, near in zip((1, -1), places, strict=True)]
    theory, speed = (np.diff(pair).item() / kinetic.times[1] for pair in (places, ours))
    yield within(f"{title}, front's speed", theory, exactly(speed), 0.02)

    expected, found = (_density(run).reshape(length, -1).mean(axis=1) for run in (kinetic, fine))
    slopes = (abs(np.gradient(np.log(values))) for values in (expected, found))
    is_flat = maximum_filter1d(np.maximum(*slopes), 5, mode="wrap") < _FLAT
    plateaus, count = label(is_flat)
    gaps = [np.median((found / expected - 1)[plateaus == n + 1]) for n in range(count)]
    yield within(f"{title}, plateaus' gap in percent", 0, exactly(100 * max(gaps, key=abs)), 2)
    before, after = (100 * _ripple(run, is_flat) for run in (coarse, fine))
    holds = before < 0.5 and after <= max(before, 0.01)
    criterion = "under 0.5; falling, or under 0.01"
    yield Row(f"{title}, ripples in percent", 0, exactly(after), criterion, holds)


def _front(run: Run, frame: int, near: float | None = None) -> float:
    """Return where the density is steepest: anywhere, or within five units of a place."""
    density, length = _density(run, frame), run.case.box.size[0]
    faces = (np.arange(len(density)) + 1) * length / len(density)
    steepness = np.log(np.roll(density, -1) / density) ** 4

    def offsets(centre: float) -> NDArray:
        return (faces - centre + length / 2) % length - length / 2

    near = faces[steepness.argmax()] if near is None else near
    return float(near + np.average(offsets(near), weights=steepness * (abs(offsets(near)) < 5)))


def _ripple(run: Run, is_flat: NDArray) -> float:
    """Return how far ρ strays on the plateaus from its mean over three units."""
    density = _density(run)
    per_unit = len(density) // len(is_flat)
    smoothed = uniform_filter1d(density, 3 * per_unit + 1, mode="wrap")
    return float(abs(density / smoothed - 1)[is_flat.repeat(per_unit)].max())


def _draw(panel: style.Axes, title: str, kinetic: Run, continuum: Run) -> None:
    for run, name, colour in ((kinetic, "kinetic", style.ORANGE), (continuum, "SOHB", style.BLUE)):
        density = _density(run)
        places = (np.arange(len(density)) + 0.5) * run.case.box.size[0] / len(density)
        panel.plot(places, density, color=colour, linewidth=1.0, label=name)
    panel.set(title=title, xlabel="x ν/v0", ylabel="ρ / mean ρ")
