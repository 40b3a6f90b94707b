"""A figure for each statistic of a flock, beside what independent agents would give."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.changes import as_of
from sohb_mpi.analysis.species import species_counts
from sohb_mpi.analysis.statistics.tables import STATISTICS, Request
from sohb_mpi.analysis.tracks import Tracks
from sohb_mpi.figures import style
from sohb_mpi.figures.charts import label_angles
from sohb_mpi.figures.distribution import entropy_figure, heading_figure
from sohb_mpi.figures.style import THEORY, Axes

_INDEPENDENT = {"label": "independent agents", **THEORY}


def statistic_figure(name: str, asked: Request, *columns: NDArray) -> style.Figure:
    """Return the figure of one of `STATISTICS`, given its columns."""
    if name == "entropy":
        return entropy_figure(*columns)
    if name == "heading_law":
        yaw, pitch = map(np.unique, columns[:2])
        figure = heading_figure(yaw, pitch, columns[2].reshape(len(yaw), -1))
    else:
        figure = _curve(name, asked, *columns)
    times, over = asked.run.times[[*asked.frames]], STATISTICS[name].over
    if over == "frames" and len(times) > 1:
        title = f"{len(times):,} frames from t = {times[0]:.6g} to {times[-1]:.6g}"
        figure.axes[0].set_title(title, fontsize="medium")
    elif over != "lags":
        title = f"one frame, at t = {asked.run.times[asked.frame]:.6g}"
        figure.axes[0].set_title(title, fontsize="medium")
    return figure


def _curve(name: str, asked: Request, x: NDArray, y: NDArray) -> style.Figure:
    figure, (panel,) = style.panels(1)
    look = {"color": style.BLUE, "marker": "o", "markersize": 3, "linewidth": 1.0}
    (curve,) = panel.plot(x, y, **look)
    across, up = (column.replace("_", " ") for column in STATISTICS[name].columns)
    panel.set(xlabel=across, ylabel=up)
    if name in _DRESSINGS:
        _DRESSINGS[name](panel, asked, x, y)
    if name == "clusters":
        curve.set(linestyle="", markersize=5)
    if panel.get_legend_handles_labels()[0]:
        panel.legend(frameon=False)
    return figure


def _logarithmic(panel: Axes, y: NDArray) -> None:
    if (y > 0).any():
        panel.set_xscale("log", nonpositive="mask")
        panel.set_yscale("log", nonpositive="mask")


def _structure_factor(panel: Axes, asked: Request, x: NDArray, y: NDArray, way: str = "") -> None:
    panel.plot(x[[0, -1]], [1, 1], **_INDEPENDENT)
    _logarithmic(panel, y)
    panel.set(xlabel=f"wave number k{way}", ylabel="structure factor S(k)")


def _number_fluctuations(panel: Axes, asked: Request, x: NDArray, y: NDArray) -> None:
    panel.plot(x, x * (1 - x / asked.run.case.ibm.agents), **_INDEPENDENT)
    _logarithmic(panel, y)
    panel.set(xlabel="mean count in a box", ylabel="variance of the count")


def _heading_correlation(panel: Axes, asked: Request, x: NDArray, y: NDArray) -> None:
    panel.axhline(0, color="grey", linewidth=0.6)
    panel.set(xlabel="distance", ylabel="⟨δΩ·δΩ′⟩", xlim=(0, None))


def _radial_distribution(panel: Axes, asked: Request, x: NDArray, y: NDArray) -> None:
    panel.plot([0, x[-1]], [1, 1], **_INDEPENDENT)
    panel.set(xlabel="distance r", ylabel="g(r)", xlim=(0, None), ylim=(0, 1.1 * panel.dataLim.y1))


def _autocorrelation(panel: Axes, asked: Request, x: NDArray, y: NDArray) -> None:
    panel.axhline(0, color="grey", linewidth=0.6)
    panel.set(xlabel="lag time τ", ylabel="⟨Ω(t + τ)·Ω(t)⟩", xlim=(0, None))


def _displacement(panel: Axes, asked: Request, x: NDArray, y: NDArray) -> None:
    if not isinstance(run := asked.run, Tracks):  # whose speed is no parameter
        counts = species_counts(run.case, run.frames, run.observables)
        if square := np.average(np.square(run.case.by_species("speed")), weights=counts):
            panel.plot(x, square * x**2, label="straight flight", **THEORY)
    _logarithmic(panel, y)
    panel.set(xlabel="lag time", ylabel="mean square displacement")


def _without_drift(panel: Axes, asked: Request, x: NDArray, y: NDArray) -> None:
    _logarithmic(panel, y)
    panel.set(xlabel="lag time", ylabel="mean square displacement\nwithin the flock")


def _clusters(panel: Axes, asked: Request, x: NDArray, y: NDArray) -> None:
    _logarithmic(panel, y)
    distance = asked.distance or as_of(asked.run, asked.frame).case.neighbourhood
    panel.set(xlabel=f"agents in a cluster, with links under {distance:g}", ylabel="clusters")
    panel.set(xlim=(0.7, max(1.5 * x.max(), 10)), ylim=(0.7, max(1.5 * y.max(), 10)))


def _roll_profile(panel: Axes, asked: Request, x: NDArray, y: NDArray) -> None:
    side = asked.run.case.box.sides["xyz".index(asked.axis)]
    panel.set(xlabel=asked.axis, ylabel="mean roll (rad)", xlim=(0, side))
    if np.isfinite(y).any():  # so that mere noise does not look like a twist
        low, high = panel.get_ylim()
        panel.set_ylim(min(low, -math.pi / 4), max(high, math.pi / 4))


def _angle_law(panel: Axes, asked: Request, x: NDArray, y: NDArray) -> None:
    label_angles(panel, asked.run.case)


_DRESSINGS: dict[str, Callable[..., None]] = {
    "structure_factor": _structure_factor,
    "structure_factor_along": partial(_structure_factor, way=", along the mean heading"),
    "structure_factor_across": partial(_structure_factor, way=", across the mean heading"),
    "radial_distribution": _radial_distribution,
    "heading_autocorrelation": _autocorrelation,
    "displacement_without_drift": _without_drift,
    "number_fluctuations": _number_fluctuations,
    "heading_correlation": _heading_correlation,
    "mean_square_displacement": _displacement,
    "clusters": _clusters,
    "roll_profile": _roll_profile,
    "angle_law": _angle_law,
}
