"""The field's models in its own units, against the orders that Kürsten's code aappp 1.3 gives.

That code is described in arXiv:2211.15630. Its runs had 2,000 agents in a periodic square, with
the density 2, R = 1 and v0 = 0.5. They started aligned, and their first fifth was dropped.

Single runs of it scatter by up to 0.015. The two species have ν·affinity = [[0.2, 0.1], [0.02,
0.1]], and D = 0.15 and 0.3.
"""

import math
from collections.abc import Iterator

from sohb_mpi.case.settings import Settings
from sohb_mpi.studies.validation.ensembles import settled_mean
from sohb_mpi.studies.validation.lab import Lab, seeded
from sohb_mpi.studies.validation.rows import Row, within

_SQUARE = {"box.size": [math.sqrt(1000)] * 2, "ibm.density": 2, "grid.cells": [1, 1]}
_SUM = {"initial.concentration": math.inf, "model.nu": 0.2, "model.diffusion": 0.15}
_PAIR = {
    "species": {"first": {}, "second": {"diffusion": 0.3}},
    "model.affinity": [[1.0, 0.5], [0.1, 0.5]],
}
# For each bundled case and its changes: the step, their number, and the orders by their columns.
_REFERENCES: dict[str, tuple[str, Settings, float, int, dict[str, float]]] = {
    "angular, eta 0.2": ("discrete", {"model.eta": 0.2}, 1, 5000, {"order": 0.885}),
    "angular, eta 0.6": ("discrete", {"model.eta": 0.6}, 1, 5000, {"order": 0.055}),
    "nematic, eta 0.1": ("rods", {"model.eta": 0.1}, 1, 5000, {"order": 0.883}),
    "a sum of pairs": ("sizes", _SUM, 0.02, 25_000, {"order": 0.888}),
    "two species": (
        "sizes",
        _SUM | _PAIR,
        0.05,
        5000,
        {"order_first": 0.743, "order_second": 0.337},
    ),
}
# The pair's own references are uncertain by 0.015 and 0.019, so they get twice those.
_TOLERANCES = {"order": 0.015, "order_first": 0.03, "order_second": 0.038}


def study(lab: Lab) -> Iterator[Row]:
    """Yield a row for each reference."""
    for number, (name, (case, model, dt, steps, orders)) in enumerate(_REFERENCES.items()):
        timing = {"ibm.dt": dt, "time.end": steps * dt, "output.observe_every": steps * dt / 500}
        seeds = lab.pick(2 if steps > 5000 else 4, 16)
        runs = lab.runs(f"reference-{number}", case, seeded(_SQUARE | model | timing, seeds))
        for column, expected in orders.items():
            found = settled_mean(runs, column, 0.2)
            yield within(
                f"{name}, {column.replace('_', ' of the ')}", expected, found, _TOLERANCES[column]
            )
