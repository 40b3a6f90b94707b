"""Figures of linear stability: rates against the wave number, branches, and phase diagrams."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.figures import style
from sohb_mpi.linear.survey import PHASES, STABILITIES, Curve, end_of_growth
from sohb_mpi.linear.waves import Waves
from sohb_mpi.optional import require

Rows = Sequence[Mapping[str, Any]]

_PHASE_COLOURS = ("#DDDDDD", style.BLUE, style.ORANGE, style.PINK)
_BRANCH_LOOKS = (
    {"color": style.BLUE},
    {"color": style.ORANGE, "marker": "s"},
    {"color": "grey", "markerfacecolor": "none"},
)


def rates_figure(waves: Waves, curves: Sequence[Curve]) -> style.Figure:
    """Return the largest growth in each direction, and the speed of each wave that has it.

    On a twisted state some waves oscillate even for k = 0, so there it shows their frequency.
    """
    figure, panels = style.panels(1 if waves.turns else 2)
    angles = sorted({curve.direction.angle for curve in curves})
    colours = dict(zip(angles, itertools.cycle(style.SPECIES_COLOURS)))
    end = end_of_growth(waves, curves)
    for (angle, toward, _), sizes, rates in sorted(curves, key=lambda curve: curve.direction[:2]):
        if end:  # the waves that grow would be lost among the many that do not
            sizes, rates = sizes[sizes <= 2.5 * end], rates[sizes <= 2.5 * end]
        label = f"{angle:g}°" + f" {toward}" * (waves.planes > 1 and angle % 180 != 0)
        look = {"color": colours[angle], "label": label if waves.planes else "any direction"}
        growth = np.where(abs(rates[:, 0].real) < 1e-7 * waves.rate, 0, rates[:, 0].real)
        panels[0].plot(sizes, growth, "-" if toward == "left" else "--", **look)
        places, ranks = np.nonzero(rates.real >= rates[:, :1].real - 1e-7 * waves.rate)
        values = -rates[places, ranks].imag / (sizes[places] if waves.slow_count else 1)
        for panel in panels[1:]:  # as points, since another wave may take the lead
            panel.plot(
                sizes[places], values, "." if toward == "left" else "x", markersize=3, **look
            )
    panels[0].axhline(0, color="black", linewidth=0.5)
    panels[0].set(xlabel="wave number k", ylabel="largest growth, Re λ")
    if end:
        fastest = max(curve.rates.real.max() for curve in curves)
        panels[0].set_ylim(max(-2 * fastest, panels[0].get_ylim()[0]), 1.2 * fastest)
    for panel in panels[1:]:
        panel.set(
            xlabel="wave number k",
            ylabel="speed, −Im λ/k" if waves.slow_count else "frequency, −Im λ",
        )
    figure.suptitle(f"Waves on {waves.title}")
    style.legend_below(figure, panels[0], "angle from the heading" * bool(waves.planes))
    return figure


def branches_figure(key: str, values: Sequence, rows: Rows) -> style.Figure:
    """Return each steady state's order against one key.

    If some state is ordered in a way that `order` does not measure, the anisotropy is drawn.
    """
    figure, (panel,) = style.panels(1)
    is_blind = any(
        row["order"] < 1e-6 < row["anisotropy"] and row["stability"] != "unstable" for row in rows
    )
    column, places = "anisotropy" if is_blind else "order", _places(panel.xaxis, key, values)
    for name, look in zip(STABILITIES, _BRANCH_LOOKS, strict=True):
        if own := [row for row in rows if row["stability"] == name]:
            x, y = zip(*((places[values.index(row[key])], row[column]) for row in own), strict=True)
            panel.plot(x, y, **{"marker": "o"} | look, ls="", markersize=3.5, label=name)
    panel.set(ylabel=column, ylim=(-0.03, 1.03), title="Steady states")
    style.legend_below(figure, panel, "")
    return figure


def phases_figure(varied: Mapping[str, Sequence], rows: Rows) -> style.Figure:
    """Return the phase over two keys. `rows` go through the second key's values fastest."""
    figure = style.new_figure(5.2, 4.6)
    panel, patch = figure.subplots(), require("matplotlib.patches", "Drawing").Patch
    x, y = (
        _places(axis, *pair)
        for axis, pair in zip((panel.xaxis, panel.yaxis), varied.items(), strict=True)
    )

    def table(values: list) -> NDArray:
        return np.reshape(values, (len(x), len(y)))[np.argsort(x)][:, np.argsort(y)].T

    phases = table([PHASES.index(row["phase"]) for row in rows])
    colours = style.matplotlib.colors.ListedColormap(_PHASE_COLOURS)
    panel.pcolormesh(_edges(x), _edges(y), phases, cmap=colours, vmin=-0.5, vmax=3.5)
    handles = [patch(color=_PHASE_COLOURS[n], label=PHASES[n]) for n in np.unique(phases)]
    if (both := table([row["disorder_lasts_too"] for row in rows])).any():
        j, i = np.nonzero(both)
        dots = {"color": "black", "markersize": 2, "label": "disorder lasts too"}
        handles += panel.plot(np.sort(x)[i], np.sort(y)[j], ".", **dots)
    figure.legend(handles=handles, loc="outside upper center", ncols=3, frameon=False)
    return figure


def _places(axis: Any, key: str, values: Sequence) -> NDArray:
    """Label an axis, and return where each value lies on it. Words and lists stand side by side."""
    axis.set_label_text(style.plain(key))
    if all(isinstance(x, int | float) and not isinstance(x, bool) for x in values):
        return np.array(values, float)
    axis.set_ticks(range(len(values)), [style.plain(str(value)) for value in values])
    return np.arange(len(values), dtype=float)


def _edges(places: NDArray) -> NDArray:
    ordered = np.sort(places)
    if len(ordered) == 1:
        return np.add(ordered, [-0.5, 0.5])
    middles = (ordered[1:] + ordered[:-1]) / 2
    return np.r_[2 * ordered[0] - middles[0], middles, 2 * ordered[-1] - middles[-1]]
