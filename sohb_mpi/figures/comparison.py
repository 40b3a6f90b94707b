"""Two runs side by side."""

import math
from collections.abc import Sequence

import numpy as np

from sohb_mpi.analysis.comparison import Comparison
from sohb_mpi.analysis.moments import State, angles_between
from sohb_mpi.analysis.resolution import starting_turns
from sohb_mpi.analysis.run import Run
from sohb_mpi.figures import style
from sohb_mpi.figures.profiles import draw_profile, label_profiles, profile_panels
from sohb_mpi.solvers import solver_of

_NORMS = {"l1": ("mean", "o"), "l2": ("root mean square", "s"), "max": ("largest", "^")}


def norms_figure(rows: Sequence[dict[str, float]]) -> style.Figure:
    """Return the figure of the rows of `Comparison.norms` against time."""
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
    """Return both profiles at the last common time, by default along the axis that varies most."""
    pair, run, other = comparison.pairs[-1], comparison.run, comparison.other
    if axis is None:
        axis = max(range(3), key=lambda axis: _variation(comparison, axis))
    # The run with fewer angles decides, since only those are compared.
    names, has_head = ("density", *comparison.alignment.words.angles), comparison.alignment.has_head
    figure, axes = profile_panels(names)
    side = run.case.box.sides[axis]
    first = {"label": _label(run, other), "color": style.BLUE}
    if comparison.more_seeds:
        first["label"] = (
            f"{solver_of(run.case).title}, mean of {1 + len(comparison.more_seeds)} seeds"
        )
    second = {"label": _label(other, run), "color": style.RED} if other else {"label": "exact SOHB"}
    draw_profile(axes, side, comparison.profile(pair, 0, axis), has_head, **first)
    draw_profile(axes, side, comparison.profile(pair, 1, axis), has_head, **style.THEORY | second)
    label_profiles(axes, axis, side, names, has_head=has_head)
    times = " and ".join(dict.fromkeys(f"{frame.time:.6g}" for frame in pair))
    axes[0].set_title(f"t = {times}", loc="left", fontsize="medium")
    style.legend_above(figure, axes[0])
    return figure


def _label(run: Run, other: Run | None) -> str:
    solver, name = solver_of(run.case).title, style.plain(run.name)
    if other and other.name == run.name:
        name = style.plain(f"{run.folder.resolve().parent.name}/{run.name}")
    return solver if name.lower() == solver.lower() else f"{solver} ({name})"


def _variation(comparison: Comparison, axis: int) -> float:
    if comparison.cells[axis] == 1:
        return -1.0
    state = comparison.profile(comparison.pairs[-1], 0, axis)
    # Noise makes attitudes of its own where whole turns are averaged, so the start decides first.
    winds = math.tau * bool(starting_turns(comparison.run.case, axis))
    ordered = State(*(part[state.has_attitude] for part in state))
    first = State(*(part[:1] for part in ordered))
    angles = angles_between(ordered, first, comparison.alignment.has_head)
    return float(winds + np.nanstd(state.density) + (angles.std() if len(angles) else 0))
