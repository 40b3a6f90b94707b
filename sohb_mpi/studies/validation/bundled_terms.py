"""The bundled terms: free swimmers, phase separation, a wave of turning, and Couzin's school.

Free swimmers have a mean square displacement in closed form. Active discs have separated if the law
of their local packing fraction has two peaks. The dip is the depth of the valley between those, as
a share of the top, and Pe is the speed over the diameter and D. With inertial spin, two halves of a
flock start with different headings, and the fronts between them are timed. No theory gives the
orders of Couzin's school, so its rows only ask that each state has the one order and not the other.
"""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation

from sohb_mpi.analysis.estimates import mean_of
from sohb_mpi.analysis.frame import Frame
from sohb_mpi.analysis.run import Run
from sohb_mpi.case.settings import Settings
from sohb_mpi.figures import style
from sohb_mpi.studies.validation.lab import Lab, seeded
from sohb_mpi.studies.validation.rows import Row, at_least, within, within_percent

_WITH_AGENTS = {"output.particles": True}
_PLACES = {2: "plane", 3: "space"}
_POSITION_DIFFUSION = 0.1
_PACKINGS = np.linspace(0, 1.4, 21)  # the edges of the histogram of the local packing fraction


def study(lab: Lab) -> Iterator[Row]:
    """Yield displacements, the peaks of the density, a wave's speed, and a school's orders."""
    figure, (swimmers, separation, wave, school) = style.panels(2, 2)
    yield from _free_swimmers(lab, swimmers)
    yield from _phase_separation(lab, separation)
    yield from _wave_of_turning(lab, wave)
    yield from _school(lab, school)
    lab.save(figure, "bundled_terms")


def _square_displacement(time: NDArray, forgetting: float, spreading: float) -> NDArray:
    """Return it for the speed 1, a heading that decorrelates at a rate, and a further slope."""
    return spreading * time + 2 * (forgetting * time + np.expm1(-forgetting * time)) / forgetting**2


def _free_swimmers(lab: Lab, panel: Axes) -> Iterator[Row]:
    ghosts = {"radius": 1.0, "stiffness": 0.0, "diffusion": _POSITION_DIFFUSION}
    for dimension, place in _PLACES.items():
        free: Settings = {"model.nu": 0, "box.size": [400] * dimension, "ibm.dt": 0.02}
        free |= {"ibm.agents": lab.pick(20_000, 100_000), "grid.cells": [1] * dimension}
        free |= _WITH_AGENTS | {"time.end": 8, "output.frames_every": 0.5}
        brownian = {"model.diffusion": 1, "terms.soft_spheres": ghosts}
        tumbling = {"model.diffusion": 0, "terms.tumbles.rate": 3}
        for name, settings, forgetting, spreading, colour in (
            ("Brownian", brownian, dimension - 1, 2 * dimension * _POSITION_DIFFUSION, style.BLUE),
            ("tumbling", tumbling, 3, 0, style.ORANGE),
        ):
            (run,) = lab.runs(f"free-{name}-{place}", "disorder", [free | settings])
            start, times = run.frames[0].position, np.array(run.times[1:])
            squares = [
                mean_of(((frame.unwrapped_position - start) ** 2).sum(axis=1))
                for frame in run.frames[1:]
            ]
            theory = _square_displacement(times, forgetting, spreading)
            for n in (0, -1):
                quantity = f"{name} swimmer, {place}, <r^2> at t = {times[n]:g}"
                yield within_percent(quantity, theory[n], squares[n], lab.pick(3, 1.5))
            look = {"color": colour, "marker": "o+"[dimension - 2], "markersize": 4}
            panel.loglog(times, [x.value for x in squares], ls="", label=f"{name}, {place}", **look)
            panel.loglog(times, theory, **style.THEORY)
    panel.set(xlabel="time", ylabel="mean square displacement", title="Free swimmers")
    panel.set_xticks([0.5, 1, 2, 4, 8], ["0.5", "1", "2", "4", "8"])
    panel.set_ylim(top=200)  # room for the legend
    panel.legend(frameon=False, fontsize="small", loc="upper left")


def _packing_histograms(run: Run, parts: int) -> list[NDArray]:
    """Return the law of the local packing fraction, in each part of the run's last third."""
    case, late = run.case, run.frames[-(len(run.frames) // 3) :]
    covered = case.ibm.agents * math.pi / 4 * case.terms.soft_spheres.radius**2
    fields = [covered * frame.field("density")[..., 0] for frame in late]
    local = np.array([gaussian_filter(field, 1.5, mode="wrap") for field in fields])  # in cells
    return [np.histogram(x, _PACKINGS, density=True)[0] for x in np.array_split(local, parts)]


def _dip(histogram: NDArray) -> float:
    """Return the depth of the deepest valley, as a share of the top. With one peak it is 0."""
    left, right = np.maximum.accumulate(histogram), np.maximum.accumulate(histogram[::-1])[::-1]
    return round((np.minimum(left, right) - histogram).max() / histogram.max(), 12)


def _phase_separation(lab: Lab, panel: Axes) -> Iterator[Row]:
    """The Péclet number is the speed over the diameter and the heading's diffusion coefficient."""
    box = {"grid.cells": [48, 48], "output.frames_every": 4}
    for peclet, end, colour in ((200, 240, style.BLUE), (3, 36, style.ORANGE)):
        settings = box | {"model.diffusion": 1 / peclet, "time.end": end}
        runs = lab.runs(f"discs-{peclet}", "active_brownian", seeded(settings, lab.pick(1, 6)))
        # A lone run takes its error from three stretches of time, which are not quite independent.
        histograms = [x for run in runs for x in _packing_histograms(run, lab.pick(3, 1))]
        quantity = f"discs, dip between two densities, Pe {peclet}"
        dip = mean_of([_dip(histogram) for histogram in histograms])
        if peclet > 100:
            yield at_least(quantity, math.nan, dip, 0.15)
        else:
            yield within(quantity, 0, dip, 0.03)
        panel.stairs(np.mean(histograms, axis=0), _PACKINGS, color=colour, label=f"Pe = {peclet}")
    panel.set(xlabel="local packing fraction", ylabel="probability density", title="Active discs")
    panel.legend(frameon=False, fontsize="small")


def _yaws(run: Run) -> NDArray:
    """Return the heading's angle from y, by frame and by cell along x."""
    headings = np.array([frame.field("heading")[:, 0, 0] for frame in run.frames])
    return np.arctan2(headings[..., 0], headings[..., 1])


def _two_halves(dimension: int, seed: int) -> Settings:
    """Return a flock along y whose halves differ in heading, with some 100 neighbours each.

    Its agents are evenly spaced along x, since long waves of the density would scatter the fronts.
    """
    size, count = ([24, 4], 3000) if dimension == 2 else ([24, 2.5, 2.5], 3600)
    position = np.random.default_rng(seed).random((count, dimension)) * size
    position[:, 0] = (np.arange(count) + 0.5) * size[0] / count
    yaw = math.pi / 2 + 0.1 * np.sign(position[:, 0] - size[0] / 2)
    attitude = np.column_stack([np.cos(yaw / 2), 0 * yaw, 0 * yaw, np.sin(yaw / 2)])
    return {
        "model": {"nu": 0, "diffusion": 0},
        "terms.inertial_spin": {"radius": 1.0, "coupling": 3.0, "inertia": 2.0},
        "python.agents": (position, attitude),
        "box.size": size,
        "grid.cells": [48, 1, 1][:dimension],
        "ibm.dt": 0.02,
        "time.end": 3.6,
        "output.frames_every": 0.08,
    }


def _wave_of_turning(lab: Lab, panel: Axes) -> Iterator[Row]:
    """Start the two halves with different headings, and time the fronts that leave the seams.

    For small angles, χ θ″ = J Σ (θ′ − θ). Over n neighbours in a ball, the mean square of an offset
    along x is R²/(d + 2), so this is a wave equation with c² = J n R²/(2 (d + 2) χ). The contrast
    between the halves passes 0 as the fronts meet, at L/4c, and is reversed at twice that time.
    """
    for dimension, place in _PLACES.items():
        variants = [_two_halves(dimension, seed) for seed in range(1, lab.pick(3, 8) + 1)]
        runs = lab.runs(f"wave-{place}", "disorder", variants)
        case, times = runs[0].case, np.array(runs[0].times)
        spin, length = case.terms.inertial_spin, case.box.size[0]
        ball = (math.pi if dimension == 2 else 4 / 3 * math.pi) * spin.radius**dimension
        stiffness = spin.coupling * ball * case.ibm.agents / case.box.volume
        theory = spin.radius * math.sqrt(stiffness / (2 * (dimension + 2) * spin.inertia))
        speeds, returns = [], []
        for yaws in map(_yaws, runs):
            contrast = yaws @ np.sin(math.tau * (np.arange(yaws.shape[1]) + 0.5) / yaws.shape[1])
            falling = slice(contrast.argmin(), None, -1)
            speeds.append(length / 4 / np.interp(0, contrast[falling], times[falling]))
            returns.append(-contrast.min() / contrast[0])
        yield within_percent(f"inertial spin, {place}, speed of a turn", theory, mean_of(speeds), 3)
        yield within(f"inertial spin, {place}, share that returns", 1, mean_of(returns), 0.03)
        if dimension == 2:
            look = {
                "origin": "lower",
                "aspect": "auto",
                "cmap": "RdBu",
                "vmin": -0.15,
                "vmax": 0.15,
            }
            image = panel.imshow(_yaws(runs[0]), extent=(0, length, 0, times[-1]), **look)
            panel.plot([0, length], [0, length / theory], **style.THEORY)
            panel.set(xlabel="x", ylabel="time", ylim=(0, times[-1]), title="A turn as a wave")
            panel.figure.colorbar(image, label="heading (rad)")


def _orders(frame: Frame) -> tuple[float, float]:
    """Return the polarisation, and the mean of u × Ω for the unit vectors u from the centre."""
    position = frame.unwrapped_position
    headings = Rotation.from_quat(np.roll(frame.orientation, -1, axis=1)).apply([1, 0, 0])
    outward = position - position.mean(axis=0)
    momenta = np.cross(outward / np.linalg.norm(outward, axis=1, keepdims=True), headings)
    return math.hypot(*headings.mean(axis=0)), math.hypot(*momenta.mean(axis=0))


def _school(lab: Lab, panel: Axes) -> Iterator[Row]:
    """No theory gives these orders. The rows ask that each state has the one and not the other."""
    for state, radius, high, colour in (
        ("swarm", 1, "", style.GREEN),
        ("mill", 2, "angular momentum", style.BLUE),
        ("flock", 8, "polarisation", style.ORANGE),
    ):
        settings = _WITH_AGENTS | {"terms.zones.alignment_radius": radius}
        variants = seeded(settings | {"output.frames_every": 25}, lab.pick(3, 16))
        runs = lab.runs(f"school-{state}", "couzin", variants)
        orders = np.array([np.mean([_orders(x) for x in run.frames[4:]], axis=0) for run in runs])
        for name, values in zip(("polarisation", "angular momentum"), orders.T, strict=True):
            quantity, found = f"zones, {state}, {name}", mean_of(values)
            if name == high:
                yield at_least(quantity, 1, found, 0.7)
            else:
                yield within(quantity, 0, found, 0.3)
        panel.plot(*orders.T, "o", color=colour, markersize=4, label=f"aligning to {radius}")
    panel.set(xlabel="polarisation", ylabel="angular momentum", title="Couzin's school")
    panel.legend(frameon=False, fontsize="small")
