"""The order of accuracy of the SOHB scheme, from its errors on finer and finer grids."""

import math
from collections.abc import Iterator

from sohb_mpi.analysis.comparison import Comparison
from sohb_mpi.figures import style
from sohb_mpi.studies.validation.lab import Lab, along
from sohb_mpi.studies.validation.rows import Row, at_least, exactly
from sohb_mpi.theory.exact import WINDING_AXIS

_CELLS = (64, 128, 256, 512)


def study(lab: Lab) -> Iterator[Row]:
    """Yield the order log2(error on 256 cells / error on 512 cells) for each solution.

    The waves have no exact solution, so their reference is a run on 4,096 cells.
    """
    errors: dict[str, list[float]] = {}
    for state in (*WINDING_AXIS, "waves"):
        counts = _CELLS if state in WINDING_AXIS else (*_CELLS, 8 * _CELLS[-1])
        grids = (along(WINDING_AXIS.get(state, 0), count, 1) for count in counts)
        variants = ({"solver": "sohb", "grid.cells": cells} for cells in grids)
        runs = lab.runs(f"convergence-{state}", state, variants)
        finest = None if state in WINDING_AXIS else runs.pop()
        comparisons = (Comparison(run, finest) for run in runs)
        norms = [comparison.norms(comparison.pairs[-1]) for comparison in comparisons]
        errors[f"{state}, angle"] = [norm["angle_l1"] for norm in norms]
        if finest:
            errors[f"{state}, density"] = [norm["density_l1"] for norm in norms]

    figure, (panel,) = style.panels(1)
    for (label, values), colour, marker in zip(
        errors.items(), style.COLOURS, "os^vD", strict=False
    ):
        yield at_least(
            f"SOHB's order, {label}", 2.0, exactly(math.log2(values[-2] / values[-1])), 1.9
        )
        panel.loglog(_CELLS, values, color=colour, marker=marker, markersize=4, label=label)
    panel.loglog(_CELLS, [0.2 / count**2 for count in _CELLS], label="order 2", **style.THEORY)
    panel.set(xlabel="cells", ylabel="mean error")
    panel.set_xticks(_CELLS, map(str, _CELLS))
    panel.minorticks_off()
    figure.legend(loc="outside right center", frameon=False)
    lab.save(figure, "convergence")
