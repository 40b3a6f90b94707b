"""With ibm.density and a coupling per pair, or per mean, the order is the same in any box.

The case sizes runs with 100 neighbours, in squares of the side L. The theory is the mean field's.
Long waves take a little order from a larger flock, as in any plane.
"""

import math
from collections.abc import Iterator

from scipy.optimize import brentq
from scipy.special import ive

from sohb_mpi.studies.validation.ensembles import settled_mean
from sohb_mpi.studies.validation.lab import Lab, seeded
from sohb_mpi.studies.validation.rows import Row, exactly, within

_NEIGHBOURS, _DIFFUSION = 32 * math.pi, 0.15  # of the bundled case
_RATE = 0.0125 * _NEIGHBOURS


def study(lab: Lab) -> Iterator[Row]:
    """Yield the order of agents and of the kinetic equation, for each side and normalisation."""
    s = _RATE / _DIFFUSION
    expected = brentq(lambda kappa: s * ive(1, kappa) / ive(0, kappa) - kappa, 0.1, s) / s
    for name, nu in (("sum", _RATE / _NEIGHBOURS), ("count", _RATE)):
        model = {"model.normalisation": name, "model.nu": nu}
        for side in (8, 16, 32):
            box = model | {"box.size": [side, side]}
            runs = lab.runs(f"{name}-{side}", "sizes", seeded(box, lab.pick(2, 8)))
            yield within(f"{name}, agents' order, L {side}", expected, settled_mean(runs), 0.015)
        uniform = {"solver": "kinetic", "grid.cells": [1, 1], "box.size": [32, 32]}
        (run,) = lab.runs(f"{name}-kinetic", "sizes", [model | uniform])
        yield within(
            f"{name}, kinetic order", expected, exactly(run.observables["order"][-1]), 1e-6
        )
