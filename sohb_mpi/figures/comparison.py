"""Two runs side by side."""

from collections.abc import Sequence

import numpy as np

from sohb_mpi.analysis.comparison import Comparison
from sohb_mpi.analysis.run import Run
from sohb_mpi.figures import style
from sohb_mpi.figures.profiles import draw_profile, label_profiles
from sohb_mpi.so3.arrays import angle_between
from sohb_mpi.solvers import solver_of

_NORMS = {"l1": ("mean", "o"), "l2": ("root mean square", "s"), "max": ("largest", "^")}


def norms_figure(rows: Sequence[dict[str, float]]) -> style.Figure:
    figure, axes = style.panels(2)
    labels = {"density": "|Δρ| / mean ρ", "angle": "geodesic angle (rad)"}
    for panel, (quantity, label) in zip(axes, labels.items(), strict=True):
        for (norm, (name, marker)), colour in zip(_NORMS.items(), style.COLOURS, strict=False):
            points = [(row["time"], row[f"{quantity}_{norm}"]) for row in rows]
            panel.plot(*np.transpose(points), color=colour, marker=marker, markersize=4, label=name)
        panel.set(xlabel="time", ylabel=label, ylim=(0, None))
    style.legend_above(figure, axes[0])
    return figure


def profiles_figure(comparison: Comparison, axis: int | None) -> style.Figure:
    """At the last common time; by default, along the axis on which the flock varies most."""
    pair, run, other = comparison.pairs[-1], comparison.run, comparison.other
    if axis is None:
        axis = max(range(3), key=lambda axis: _variation(comparison, axis))
    figure, axes = style.panels(2, 2)
    side = run.case.box.size[axis]
    second = {"label": _label(other), "color": style.RED} if other else {"label": "exact SOHB"}
    draw_profile(axes, side, comparison.profile(pair, 0, axis), color=style.BLUE, label=_label(run))
    draw_profile(axes, side, comparison.profile(pair, 1, axis), **style.THEORY | second)
    label_profiles(axes, axis, side)
    axes[0].set_title(f"t = {pair[0].time:.4g}", loc="left", fontsize="medium")
    style.legend_above(figure, axes[0])
    return figure


def _label(run: Run) -> str:
    solver, name = solver_of(run.case).title, style.plain(run.folder.name)
    return solver if name.lower() == solver.lower() else f"{solver} ({name})"


def _variation(comparison: Comparison, axis: int) -> float:
    if comparison.cells[axis] == 1:
        return -1.0
    density, orientation = comparison.profile(comparison.pairs[-1], 0, axis)
    return float(density.std() + angle_between(orientation, orientation[:1]).std())
