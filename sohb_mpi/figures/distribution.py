"""Figures of the law of the heading, and of the entropy and the free energy."""

import math

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.figures import style


def heading_figure(yaw: NDArray, pitch: NDArray, law: NDArray) -> style.Figure:
    """Return a map of what `heading_law` gives, or in a plane its curve."""
    figure, (panel,) = style.panels(1)
    label = "density of headings, over uniform"
    if len(pitch) == 1:
        panel.axhline(1, color="grey", linewidth=0.6)
        panel.plot(yaw, law[:, 0], color=style.BLUE)
        panel.set(xlabel="heading's angle", ylabel=label, ylim=(min(law.min(), 0), None))
    else:
        box = (-math.pi, math.pi, -math.pi / 2, math.pi / 2)
        look = {"cmap": style.SEQUENTIAL, "vmin": 0, "interpolation": "nearest"}
        image = panel.imshow(law.T, origin="lower", extent=box, **look)
        figure.colorbar(image, label=label, location="bottom", shrink=0.7)
        panel.set(xlabel="yaw", ylabel="pitch")
        panel.set_yticks(*style.angle_ticks(math.pi / 2))
    panel.set_xticks(*style.ANGLE_TICKS)
    return figure


def entropy_figure(time: NDArray, *columns: NDArray) -> style.Figure:
    """Return the figure of the columns of `balances`, without those that the model lacks."""
    names = ["entropy", "free energy", "dissipation"][: 3 if np.isfinite(columns[1]).any() else 1]
    figure, axes = style.panels(len(names))
    for panel, name, values in zip(axes, names, columns, strict=False):
        panel.plot(time, values, color=style.BLUE, marker="o", markersize=3)
        panel.set(xlabel="time", ylabel=name)
        panel.ticklabel_format(useOffset=False)
    return figure
