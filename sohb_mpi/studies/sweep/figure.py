"""An observable against a sweep's first key."""

import itertools
from typing import Any

import numpy as np

from sohb_mpi.case.schema import Case
from sohb_mpi.figures import style
from sohb_mpi.studies.sweep.points import Point, Sweep
from sohb_mpi.studies.sweep.table import point_means
from sohb_mpi.theory.transition import DISORDER_ENDS, c1_of, fold

_MARKERS = {"": "o", "up": "^", "down": "v"}


def sweep_figure(sweep: Sweep, rows: list[dict[str, Any]], name: str) -> style.Figure:
    """A curve for each direction and each combination of the other keys."""
    figure, (panel,) = style.panels(1)
    figure.set_size_inches(6.0, 3.6)
    key, means = next(iter(sweep.points[0].values)), point_means(rows, name)
    is_numeric = all(type(point.values[key]) in (int, float) for point in sweep.points)
    curves = itertools.groupby(enumerate(sweep.points), lambda item: _label(item[1]))
    for (label, members), colour in zip(curves, itertools.cycle(style.COLOURS)):
        numbers, points = zip(*members, strict=True)
        places = [p.values[key] if is_numeric else style.plain(str(p.values[key])) for p in points]
        values, errors = np.transpose([means[number] for number in numbers])
        look = {
            "marker": _MARKERS[points[0].direction],
            "linewidth": 0.8 * is_numeric,
            "elinewidth": 1,
        }
        panel.errorbar(places, values, errors, color=colour, label=label, capsize=2, **look)
    if (name, list(sweep.points[0].values), is_numeric) == ("order", ["model.nu"], True):
        _draw_branches(panel, sweep.points[0].case)
    panel.set(xlabel=key, ylabel=style.plain(name))
    if panel.get_legend_handles_labels()[0]:
        figure.legend(loc="outside right center", frameon=False)
    return figure


def _label(point: Point) -> str:
    others = (f"{key} = {value}" for key, value in list(point.values.items())[1:])
    return style.plain(", ".join(filter(None, [point.direction, *others])))


def _draw_branches(panel: style.Axes, case: Case) -> None:
    """The mean target's equilibria in a well-mixed box."""
    if case.model.target != "mean" or case.model.vision != 360 or not case.model.diffusion:
        return
    unit, turning, limits = case.model.diffusion * case.box.volume, fold()[1], panel.get_xlim()
    stable = np.linspace(turning, max(turning, limits[1] / unit), 200)
    unstable = np.linspace(1e-3, turning, 200)
    look = {"color": "black", "linewidth": 1.0, "zorder": 0}
    panel.plot(unit * stable / c1_of(stable), c1_of(stable), label="stable", **look)
    panel.plot([0, unit * DISORDER_ENDS], [0, 0], **look)
    panel.plot(unit * unstable / c1_of(unstable), c1_of(unstable), ":", label="unstable", **look)
    panel.plot([unit * DISORDER_ENDS, max(limits[1], unit * DISORDER_ENDS)], [0, 0], ":", **look)
    panel.set_xlim(limits)
