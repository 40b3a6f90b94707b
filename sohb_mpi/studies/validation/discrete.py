"""Vicsek's rule in discrete time where all agents see all, so that the order has a closed form.

There are 1,000 agents, and η = 0.4.
"""

import math
from collections.abc import Iterator

from scipy.integrate import quad
from scipy.optimize import brentq

from sohb_mpi.studies.validation.ensembles import settled_mean
from sohb_mpi.studies.validation.lab import Lab, seeded
from sohb_mpi.studies.validation.rows import Row, within

_ETA = 0.4
_WIDEST = _ETA * math.pi


def _vectorial_in_a_plane(order: float) -> float:
    """Return the mean cosine of the angle of order + η exp(iξ)."""

    def cos(xi: float) -> float:
        return math.cos(math.atan2(_ETA * math.sin(xi), order + _ETA * math.cos(xi)))

    return quad(cos, 0, math.pi)[0] / math.pi


def _orders() -> dict[tuple[str, int, str], float]:
    """Return the order for each noise, dimension and alignment."""
    sin = math.sin(_WIDEST)
    return {
        ("angular", 2, "heading"): sin / _WIDEST,
        ("angular", 3, "heading"): (1 + math.cos(_WIDEST)) / 2,
        ("angular", 3, "attitude"): sin * (1 - math.cos(_WIDEST)) / (3 * (_WIDEST - sin)),
        ("vectorial", 2, "heading"): brentq(lambda x: _vectorial_in_a_plane(x) - x, 0.7, 1),
        ("vectorial", 3, "heading"): brentq(lambda x: 1 - _ETA**2 / (3 * x * x) - x, 0.7, 1),
    }


def study(lab: Lab) -> Iterator[Row]:
    """Yield a row for each closed form."""
    for (noise, dimension, alignment), expected in _orders().items():
        box = {"size": [1] * dimension, "boundary": ["wall"] * dimension}
        model = {"noise": noise, "alignment": alignment, "eta": _ETA, "radius": 2, "speed": 0}
        settings = {"box": box, "model": model, "grid.cells": [1] * dimension, "ibm.agents": 1000}
        variants = seeded(settings | {"time.end": 100}, lab.pick(2, 8))
        runs = lab.runs(f"discrete-{noise}-{dimension}-{alignment}", "discrete", variants)
        name = f"all see all, {noise}, {alignment}s in {dimension}-D"
        yield within(name, expected, settled_mean(runs), 0.003)
