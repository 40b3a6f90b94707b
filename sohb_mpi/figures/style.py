"""The look that all figures share. Colours stay distinct for colour-blind readers."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.optional import require
from sohb_mpi.storage.products import producing

matplotlib = require("matplotlib", "Drawing")

# Okabe and Ito's palette.
BLUE, ORANGE, GREEN, PINK, SKY, RED = COLOURS = (
    "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00",
)  # fmt: skip
# For each species by its number. Beyond those six, most are from Paul Tol's muted palette.
SPECIES_COLOURS = (
    *COLOURS, "#332288", "#999933", "#882255", "#44AA99", "#DDCC77", "#AA4499", "#663300", "#117733"
)  # fmt: skip
WALL = "#6B5B4B"  # a brown that no scale has
THEORY: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.0}
SEQUENTIAL, DIVERGING = "viridis", "PuOr"
# For angles from −π to π. Matplotlib's own pass through white, in which a dart would vanish.
CYCLIC = matplotlib.colors.LinearSegmentedColormap.from_list(
    "angles", [ORANGE, "#DC6B4F", PINK, "#63409E", BLUE, "#3DBDD1", GREEN, "#82A82B", ORANGE]
)
UNDEFINED = "#999999"  # an angle that has no value, as in an empty cell
ANGLE_TICKS = (math.pi * np.array([-1, -0.5, 0, 0.5, 1]), ["−π", "−π/2", "0", "π/2", "π"])

Figure = Any
Axes = Any


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure of this size in inches. It needs no window and no global state."""
    figure = require("matplotlib.figure", "Drawing").Figure((width, height), layout="constrained")
    require("matplotlib.backends.backend_agg", "Drawing").FigureCanvasAgg(figure)
    return figure


def panels(columns: int, rows: int = 1, **options: Any) -> tuple[Figure, list[Axes]]:
    """Return a figure with a grid of panels, and the panels row by row."""
    figure = new_figure(max(3.3 * columns, 4.8), 2.5 * rows + 0.6)
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend_above(figure: Figure, panel: Axes) -> None:
    """Put one panel's legend above the whole figure."""
    handles, labels = panel.get_legend_handles_labels()
    for columns in (4, 2, 1):  # as many as fit
        legend = figure.legend(
            handles, labels, loc="outside upper center", ncols=columns, frameon=False
        )
        if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            return
        legend.remove()


def legend_below(figure: Figure, panel: Axes, title: str) -> None:
    """Put one panel's legend below the whole figure, which grows by as many lines as that takes."""
    handles, labels = panel.get_legend_handles_labels()
    columns = max(1, 72 // (max(map(len, labels)) + 8))  # a line holds about 72 letters
    figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, title=title, frameon=False
    )
    figure.set_figheight(figure.get_figheight() + 0.22 * (1 + math.ceil(len(labels) / columns)))


def plain(text: str) -> str:
    """Return a user's text, escaped so that matplotlib does not read it as a formula."""
    return text.encode(errors="replace").decode().replace("$", r"\$")


def angle_ticks(end: float) -> tuple[NDArray, list[str]]:
    """Return the places and the labels of the ticks from −`end` to `end`, which is π or π/2."""
    ticks = slice(None) if end == math.pi else slice(1, 4)
    return ANGLE_TICKS[0][ticks], ANGLE_TICKS[1][ticks]


def broken_at_wraps(
    places: NDArray, angles: NDArray, end: float = math.pi
) -> tuple[NDArray, NDArray]:
    """Return a curve with gaps where an angle passes from `end` to −`end`."""
    wraps = 1 + np.flatnonzero(abs(np.diff(angles)) > end)
    return np.insert(places, wraps, np.nan), np.insert(angles, wraps, np.nan)


def save(figure: Figure, stem: Path) -> None:
    """Write the figure as `stem`.png and `stem`.pdf."""
    for suffix in (".png", ".pdf"):
        # Journals refuse the default Type 3 fonts.
        with (
            producing(Path(f"{stem}{suffix}")) as draft,
            matplotlib.rc_context({"pdf.fonttype": 42}),
        ):
            figure.savefig(draft, dpi=200)
