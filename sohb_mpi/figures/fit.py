"""Figures of a fit: the likelihood's profiles, and the model's statistics beside the data's."""

import math
from collections.abc import Mapping

from numpy.typing import NDArray

from sohb_mpi.analysis.estimates import Estimate
from sohb_mpi.figures import style
from sohb_mpi.fitting.profiles import Profile


def profiles_figure(profiles: Mapping[str, Profile], found: Mapping[str, Estimate]) -> style.Figure:
    """Return a panel for each fitted number, with its value and a band of two standard errors."""
    figure, panels = _panels(len(profiles), 3)
    for panel, (name, profile) in zip(panels, profiles.items(), strict=True):
        value, error = found[name]
        panel.axvspan(value - 2 * error, value + 2 * error, color=style.ORANGE, alpha=0.3, lw=0)
        panel.axvline(value, **style.THEORY)
        panel.plot(profile.values, profile.heights, ".-", color=style.BLUE)
        panel.set(xlabel=style.plain(name), title=str(found[name]))
        panel.locator_params("x", nbins=4)  # small values have long labels
    panels[0].set_ylabel("log-likelihood, less its peak")
    steps = next(iter(profiles.values())).steps
    figure.suptitle(f"Profiles over {steps:,} turns. A band is two standard errors to each side")
    return figure


def statistics_figure(
    curves: Mapping[tuple[str, str], Mapping[str, tuple[NDArray, NDArray]]],
) -> style.Figure:
    """Return a panel for each statistic and its argument, with the curves "data" and "model".

    Any further curves are the model's with other seeds.
    """
    figure, panels = _panels(len(curves), 2)
    for panel, ((name, argument), both) in zip(panels, curves.items(), strict=True):
        panel.plot(*both["data"], "o", color=style.BLUE, markersize=3, label="data")
        panel.plot(*both["model"], color=style.RED, label="one run of the fitted model")
        others = [curve for source, curve in both.items() if source not in ("data", "model")]
        for n, curve in enumerate(others):
            label = None if n else "other seeds"
            panel.plot(*curve, color=style.RED, alpha=0.35, linewidth=0.8, zorder=1, label=label)
        panel.locator_params("x", nbins=4)
        panel.set(xlabel=argument, ylabel=name.replace("_", " "))
        panel.set_ylim(bottom=min(panel.get_ylim()[0], 0))
    style.legend_above(figure, panels[0])
    return figure


def _panels(count: int, columns: int) -> tuple[style.Figure, list[style.Axes]]:
    figure, panels = style.panels(min(count, columns), math.ceil(count / columns))
    figure.set_figwidth(max(figure.get_figwidth(), 6.6))
    for spare in panels[count:]:
        spare.remove()
    return figure, panels[:count]
