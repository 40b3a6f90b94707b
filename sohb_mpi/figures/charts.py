"""Curves that describe one run."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.angles import Angles, AngleSeries, density_in_bins, widest_angle
from sohb_mpi.analysis.predictions import exact_solution_if_any
from sohb_mpi.analysis.run import Run
from sohb_mpi.analysis.species import OWN_COLUMNS, mixed_species
from sohb_mpi.case.schema import Case
from sohb_mpi.figures import style
from sohb_mpi.figures.style import COLOURS, THEORY, Axes, Figure
from sohb_mpi.model.alignments.base import Alignment

EXACT = "exact SOHB"  # the label of the dashed curves

_HEADING = ("heading_x", "heading_y", "heading_z")
_MOST_POINTS = 5000  # of an exact curve
_LONGEST_CHORD = 0.5  # radians that the heading may turn between two rows that a line joins
_MARKERS = "os^"


def observables_figure(run: Run) -> Figure:
    """Return the observables against time, with the exact solution if there is one.

    Columns that never change are left out. Of each species, only the order is shown.
    """
    table, exact = run.observables, exact_solution_if_any(run.case)
    times, others = table["time"], further_columns(run)
    heading = _HEADING[: run.case.box.dimension]
    figure, axes = style.panels(2, 1 + math.ceil(len(others) / 2))
    # A line through sparse rows would draw a slower turning than the true one.
    rate = abs(exact.turning_rate) if exact else 0.0
    is_sparse = len(times) == 1 or rate * np.diff(times).max() > _LONGEST_CHORD
    look = {"marker": "o", "markersize": 3, "linestyle": ""} if is_sparse else {}
    missing = np.full(len(times), math.nan)
    unlabelled = COLOURS[len(_HEADING)]  # so that no curve passes for one in the legend
    species = mixed_species(run.case)
    whole = {"color": "black", "label": "all"} if species else {"color": unlabelled}
    axes[0].plot(times, table.get("order", missing), **whole, **look)
    for name, colour in zip(species, style.SPECIES_COLOURS, strict=False):
        axes[0].plot(times, table.get(f"order_{name}", missing), color=colour, label=name, **look)
    for name, colour in zip(heading, COLOURS, strict=False):
        label = f"heading {name[-1]}"
        axes[1].plot(times, table.get(name, missing), color=colour, label=label, **look)
    if exact and (points := 200 + round(rate * np.ptp(times) / _LONGEST_CHORD)) <= _MOST_POINTS:
        smooth = np.linspace(times[0], times[-1], points)
        curves = exact.observables(smooth)
        for name in ("order", *heading):
            label = EXACT if name == heading[-1] else ""
            axes[name != "order"].plot(smooth, curves[name], label=label, **THEORY)
    for panel, name in zip(axes[2:], others, strict=False):
        panel.plot(times, table[name], color=unlabelled)
    for panel, name in zip(axes, ["order", "mean heading", *others], strict=False):
        panel.set(xlabel="time", ylabel=style.plain(name))
    for panel in axes[2 + len(others) :]:
        panel.remove()
    axes[0].set_ylim(0, 1.02 * max(axes[0].dataLim.y1, 1))
    style.legend_above(figure, axes[1])
    if species:
        style.legend_below(figure, axes[0], "the order of")
    return figure


def further_columns(run: Run) -> list[str]:
    """Return the observables, beside the order and the heading, that get a panel of their own."""
    table, usual = run.observables, ["time", "order", *_HEADING]
    usual += [f"{column}_{name}" for name in vars(run.case.species) for column in OWN_COLUMNS]
    return [name for name in table if name not in usual and _varies(table[name])]


def _varies(values: NDArray) -> bool:
    finite = values[np.isfinite(values)]
    return len(finite) > 0 and np.ptp(finite) > 1e-12 * abs(finite).max()


def angles_figure(case: Case, found: Angles | AngleSeries) -> Figure:
    """Return the histogram of the bodies' angles to their neighbours, beside the equilibrium's."""
    figure, (panel,) = style.panels(1)
    widest, has_head = widest_angle(case), case.alignment.has_head
    if isinstance(found, Angles):
        largest, label = found.angles.max(), f"{len(found.angles):,} agents"
    else:
        edges, label = np.linspace(0, widest, 401), "the distribution f"
        density = density_in_bins(case, found, edges)
        largest = edges[1:][density > 0.01 * density.max()].max()
    widest = min(widest, max(1.3 * largest, 1e-6))
    edges = np.linspace(0, widest, 41)
    panel.stairs(
        density_in_bins(case, found, edges), edges, fill=True, color=style.SKY, label=label
    )
    if law := found.law:
        smooth = np.linspace(0, widest, 300)
        label = f"{'von Mises' if has_head else 'equilibrium'} law, for\nmany neighbours"
        # A rod at π − θ lies at θ to the axis, and the law has as many there.
        density = law.angle_density(smooth) * (1 if has_head else 2)
        panel.plot(smooth, density, label=label, **THEORY)
    label_angles(panel, case)
    panel.legend(frameon=False)
    return figure


def label_angles(panel: Axes, case: Case) -> None:
    """Label the axes of a law of the angles to the neighbours."""
    mean = "mean" if case.alignment.has_head else "axis"
    panel.set(xlabel=f"angle to the neighbours' {mean} (rad)", ylabel="probability density")


def twist_figure(rows: Sequence[dict[str, float]]) -> Figure:
    """Return the windings, their margins, and the means of δ and r against time."""
    figure, (numbers, margins, operators) = style.panels(3, sharex=True)
    times = [row["time"] for row in rows]
    for axis, colour, marker in zip("xyz", COLOURS, _MARKERS, strict=False):
        look = {"color": colour, "marker": marker, "markersize": 4, "fillstyle": "none"}
        if f"winding_{axis}" in rows[0]:
            numbers.plot(times, [row[f"winding_{axis}"] for row in rows], **look)
            margins.plot(times, [row[f"margin_{axis}"] for row in rows], **look)
        operators.plot(times, [row[f"r_{axis}"] for row in rows], label=axis, **look)
    operators.plot(times, [row["delta"] for row in rows], color="black", label="δ")
    numbers.set(xlabel="time", ylabel="winding number along each axis")
    numbers.set_ylim(min(numbers.dataLim.y0, 0) - 0.3, max(numbers.dataLim.y1, 1) + 0.3)
    numbers.locator_params("y", integer=True)
    margins.set(xlabel="time", ylabel="weakest order in roll")
    margins.set_ylim(0, 1.02 * max(margins.dataLim.y1, 1))
    operators.set(xlabel="time", ylabel="mean δ and components of r")
    style.legend_above(figure, operators)
    return figure


def correlation_figure(
    curves: dict[float, tuple[NDArray, NDArray]], axes: str, alignment: Alignment
) -> Figure:
    """Return one curve for each time. `axes` names those along which the distances are taken."""
    figure, (panel,) = style.panels(1)
    panel.axhline(0, color="grey", linewidth=0.6)
    for (time, curve), colour, marker in zip(curves.items(), COLOURS, _MARKERS, strict=False):
        panel.plot(*curve, color=colour, marker=marker, markersize=3, label=f"t = {time:.6g}")
    panel.set(
        xlabel="distance between cells" + f", along {' and '.join(axes)}" * (len(axes) < 3),
        ylabel=alignment.words.correlation,
        xlim=(0, None),
        ylim=np.multiply((-0.36, 1.02), max(panel.dataLim.y1, 1)),
    )
    panel.legend(frameon=False)
    return figure


def flock_figure(observables: dict[str, NDArray]) -> Figure:
    """Return the polarisation of tracks and their count of agents, against time."""
    figure, panels = style.panels(2)
    for panel, name in zip(panels, ("polarisation", "agents"), strict=True):
        panel.plot(observables["time"], observables[name], color=COLOURS[0], linewidth=1.0)
        panel.set(xlabel="time", ylabel=name, ylim=(0, 1.05 * max(panel.dataLim.y1, 1)))
    return figure
