"""Curves that describe one run."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.alignment import Alignment
from sohb_mpi.analysis.predictions import exact_solution_if_any
from sohb_mpi.analysis.run import Run
from sohb_mpi.figures import style
from sohb_mpi.figures.style import COLOURS, THEORY, Figure

_HEADING = ("heading_x", "heading_y", "heading_z")
_MOST_POINTS = 2000
_MARKERS = "os^"


def observables_figure(run: Run) -> Figure:
    """With the exact solution if there is one. Columns that never change are left out."""
    stride = 1 + len(run.observables["time"]) // _MOST_POINTS
    table = {name: values[::stride] for name, values in run.observables.items()}
    times, usual = table["time"], ("time", "order", *_HEADING)
    others = [name for name in table if name not in usual and np.ptp(table[name]) > 1e-12]
    figure, axes = style.panels(2, 1 + math.ceil(len(others) / 2))
    marker = "o" if len(times) == 1 else ""
    axes[0].plot(times, table["order"], color=COLOURS[0], marker=marker)
    for name, colour in zip(_HEADING, COLOURS, strict=False):
        axes[1].plot(times, table[name], color=colour, marker=marker, label=f"heading {name[-1]}")
    if exact := exact_solution_if_any(run.case):
        smooth = np.linspace(0, times[-1], 200)
        for name, values in exact.observables(smooth).items():
            label = "exact SOHB" if name == "heading_z" else None
            axes[name != "order"].plot(smooth, values, label=label, **THEORY)
    for panel, name in zip(axes[2:], others, strict=False):
        panel.plot(times, table[name], color=COLOURS[0])
    for panel, name in zip(axes, ["order", "mean heading", *others], strict=False):
        panel.set(xlabel="time", ylabel=style.plain(name))
    for panel in axes[2 + len(others) :]:
        panel.remove()
    axes[0].set_ylim(0, 1.02)
    style.legend_above(figure, axes[1])
    return figure


def alignment_figure(alignment: Alignment) -> Figure:
    figure, (panel,) = style.panels(1)
    angles = alignment.angles
    widest = min(math.pi, max(1.3 * angles.max(), 1e-6))
    label = f"{len(angles):,} agents"
    panel.hist(angles, bins=40, range=(0, widest), density=True, color=style.SKY, label=label)
    if alignment.law:
        smooth = np.linspace(0, widest, 300)
        panel.plot(smooth, alignment.law.angle_density(smooth), label="von Mises law", **THEORY)
    panel.set(xlabel="angle to the neighbours' mean (rad)", ylabel="probability density")
    panel.legend(frameon=False)
    return figure


def twist_figure(rows: Sequence[dict[str, float]]) -> Figure:
    figure, (numbers, margins, operators) = style.panels(3)
    times = [row["time"] for row in rows]
    for axis, colour, marker in zip("xyz", COLOURS, _MARKERS, strict=False):
        look = {"color": colour, "marker": marker, "markersize": 4, "fillstyle": "none"}
        if f"winding_{axis}" in rows[0]:
            numbers.plot(times, [row[f"winding_{axis}"] for row in rows], **look)
            margins.plot(times, [row[f"margin_{axis}"] for row in rows], **look)
        operators.plot(times, [row[f"r_{axis}"] for row in rows], label=f"along {axis}", **look)
    operators.plot(times, [row["delta"] for row in rows], color="black", label="δ")
    numbers.set(xlabel="time", ylabel="winding number")
    numbers.set_ylim(min(numbers.dataLim.y0, 0) - 0.3, max(numbers.dataLim.y1, 1) + 0.3)
    numbers.locator_params("y", integer=True)
    margins.set(xlabel="time", ylabel="weakest order in roll", ylim=(0, 1))
    operators.set(xlabel="time", ylabel="mean r and δ")
    style.legend_above(figure, operators)
    return figure


def correlation_figure(curves: dict[float, tuple[NDArray, NDArray]]) -> Figure:
    """One curve for each time."""
    figure, (panel,) = style.panels(1)
    panel.axhline(0, color="grey", linewidth=0.6)
    for (time, curve), colour, marker in zip(curves.items(), COLOURS, _MARKERS, strict=False):
        panel.plot(*curve, color=colour, marker=marker, markersize=3, label=f"t = {time:.4g}")
    panel.set(
        xlabel="distance",
        ylabel="attitude correlation, tr(AᵀB)/3",
        xlim=(0, None),
        ylim=(-0.36, 1.02),
    )
    panel.legend(frameon=False)
    return figure
