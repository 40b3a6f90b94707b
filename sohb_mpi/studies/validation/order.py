"""The order of a uniform flock of agents, against the equilibrium's c1 (equation 28).

At the full level an agent has 1,600 neighbours, or 4,200 for κ ≤ 2.
"""

from collections.abc import Iterator

import numpy as np

from sohb_mpi.analysis.estimates import mean_of
from sohb_mpi.figures import style
from sohb_mpi.studies.validation.lab import Lab, alignment, seeded
from sohb_mpi.studies.validation.rows import Row, within
from sohb_mpi.theory import coefficients

_FLOCK = {"model.radius": 0.5, "grid.cells": [1, 1, 1]}  # half of all agents are neighbours
_NU = 10.0


def study(lab: Lab) -> Iterator[Row]:
    """Yield a row for each κ, with the order's mean over time and over the seeds."""
    kappas, orders = lab.pick([3, 5, 10], [1, 2, 3, 5, 10, 20]), []
    for kappa in kappas:
        # A weak order needs more neighbours to stand out of their noise.
        flock = _FLOCK | {"ibm.agents": 3000 if kappa > 2 else 8000}
        dt = min(0.1, 0.02 * kappa) / _NU
        timing = {"ibm.dt": dt, "time.end": dt * lab.pick(100, 400)}
        variants = seeded(flock | alignment(_NU, kappa) | timing, lab.pick(4, 6))
        runs = lab.runs(f"order-{kappa}", "flock", variants)
        # The agents start at c1, so the first rows would flatter.
        orders.append(mean_of([run.observables["order"][10:].mean() for run in runs]))
        yield within(f"order, kappa {kappa}", coefficients(kappa, 1).c1, orders[-1], 0.005)

    figure, (curve, gaps) = style.panels(2)
    smooth, (values, errors) = np.linspace(0.05, max(kappas), 100), np.transpose(orders)
    curve.plot(smooth, [coefficients(kappa, 1).c1 for kappa in smooth], label="c1", **style.THEORY)
    curve.errorbar(kappas, values, errors, fmt="o", color=style.BLUE, label="agents")
    curve.set(xlabel="κ", ylabel="order", ylim=(0, 1))
    curve.legend(frameon=False)
    gaps.axhline(0, **style.THEORY)
    differences = values - [coefficients(kappa, 1).c1 for kappa in kappas]
    gaps.errorbar(kappas, differences, errors, fmt="o", color=style.BLUE)
    gaps.set(xlabel="κ", ylabel="order − c1")
    lab.save(figure, "order")
