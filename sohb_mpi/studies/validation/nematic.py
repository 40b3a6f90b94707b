"""Nematic order in continuous time: the closed forms, and Maier and Saupe's transition.

With the mean target in space, s = ν/(D·V). Order exists above s = 13.463, and disorder is stable
below s = 15.
"""

import math
from collections.abc import Iterator

from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ive

from sohb_mpi.studies.validation.ensembles import settled_mean
from sohb_mpi.studies.validation.lab import Lab, seeded
from sohb_mpi.studies.validation.rows import Row, within

_MIXED = {"model.alignment": "nematic", "ibm.method": "mesh", "model.radius": 0.4}
_MIXED_UNITS = {"model.diffusion": 1, "ibm.agents": 10_000, "ibm.dt": 0.01}


def _order_in_space(kappa: float) -> float:
    """Return the mean of P2(cos θ) under the law exp(κ cos²θ/2)."""
    mass, square = (
        quad(lambda c, n=n: c**n * math.exp(kappa * c * c / 2), 0, 1)[0] for n in (0, 2)
    )
    return 1.5 * square / mass - 0.5


def study(lab: Lab) -> Iterator[Row]:
    """Yield the orders of the polar target, and those of the mean target from both starts."""
    for dimension, expected in ((2, ive(1, 2.5) / ive(0, 2.5)), (3, _order_in_space(10))):
        box = {"box.size": [1] * dimension, "grid.cells": [1] * dimension}
        settings = _MIXED | _MIXED_UNITS | box | {"model.nu": 10, "time.end": 2}
        runs = lab.runs(f"nematic-{dimension}", "flock", seeded(settings, lab.pick(2, 8)))
        yield within(
            f"polar target in {dimension}-D, kappa 10", expected, settled_mean(runs), 0.005
        )
    for s, start, is_ordered in (
        (12, "flock", False),
        (14.2, "flock", True),
        (14, "disorder", False),
        (18, "disorder", True),
    ):
        model = {"model.target": "mean", "model.nu": s, "initial.state": start, "time.end": 8}
        variants = seeded(_MIXED | _MIXED_UNITS | model | {"grid.cells": [1] * 3}, lab.pick(2, 8))
        found = settled_mean(lab.runs(f"maier-saupe-{s}", "flock", variants), "order", 0.7)
        order = brentq(lambda x, s=s: _order_in_space(s * x) - x, 0.35, 1) if is_ordered else 0.0
        name = f"Maier and Saupe, s {s:g}, from {'order' if start == 'flock' else start}"
        yield within(name, order, found, 0.02 if is_ordered else 0.1)
