"""Vicsek's alignment at all three scales, and its flock beside the body-attitude flock."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq

from sohb_mpi.analysis.estimates import mean_of
from sohb_mpi.analysis.rates import turning_rate
from sohb_mpi.figures import style
from sohb_mpi.studies.validation.homogeneous import advance, neutral_rate, start_solver
from sohb_mpi.studies.validation.lab import Lab, alignment, along, seeded, tube
from sohb_mpi.studies.validation.rows import Row, exactly, within, within_error_bars
from sohb_mpi.theory import coefficients

_VICSEK = {"model.alignment": "heading"}
_MIXED = {"grid.cells": [1, 1, 1], "ibm.method": "mesh", "model.radius": 0.3}
_C2 = {3: 0.625617838, 2: 0.694588765}  # at κ = 5, from two other methods that agree to 1e-9


def study(lab: Lab) -> Iterator[Row]:
    """Yield c2, the orders, the continuous transition, and the turning of the two mills."""
    for dimension, c2 in _C2.items():
        found = coefficients(5, 1, alignment="heading", dimension=dimension).c2
        yield within(f"Vicsek, c2 in {dimension} dimensions, kappa 5", c2, exactly(found), 1e-8)
    yield from _orders(lab)
    yield from _transition(lab)
    yield from _side_by_side(lab)


def _langevin(kappa: float) -> float:
    return 1 / math.tanh(kappa) - 1 / kappa


def _orders(lab: Lab) -> Iterator[Row]:
    for kappa in (2, 5):
        timing = {"ibm.agents": 16_000, "ibm.dt": 0.002 * kappa, "time.end": 0.3 * kappa}
        variants = seeded(_VICSEK | _MIXED | alignment(10, kappa) | timing, lab.pick(4, 8))
        runs = lab.runs(f"vicsek-order-{kappa}", "flock", variants)
        order = mean_of([run.observables["order"][10:].mean() for run in runs])
        yield within(f"Vicsek, agents' order, kappa {kappa}", _langevin(kappa), order, 0.005)
    solver = start_solver(lab.case("relaxation", _VICSEK))
    advance(solver, 10)
    order = exactly(solver.observables()["order"])
    yield within("Vicsek, kinetic order, kappa 5", _langevin(5), order, 1e-6)


def _transition(lab: Lab) -> Iterator[Row]:
    mean = _VICSEK | {"model.target": "mean"}
    neutral = neutral_rate(lab.case, mean, (2.9, 3.1))
    yield within("Vicsek, s at which disorder turns unstable", 3, exactly(neutral), 1e-4)
    for s in (2.5, 3.5, 5):
        flock = {"model.nu": s, "initial.state": "flock", "time.end": 8}
        variants = seeded(mean | _MIXED | flock, lab.pick(4, 8))
        runs = lab.runs(f"vicsek-transition-{s}", "transition", variants)
        order = mean_of([run.observables["order"][30:].mean() for run in runs])
        kappa = brentq(lambda k, s=s: s * _langevin(k) - k, 0.01, s) if s > 3 else 0
        yield within(f"Vicsek, agents' order, s {s:g}", kappa / s, order, 0.03 if kappa else 0.1)


def _side_by_side(lab: Lab) -> Iterator[Row]:
    """Both start as a mill. Only the bodies that align their rolls feel its twist."""
    mill = alignment(50, 5) | tube(2, 1.0, 0.06, 400, width=4) | {"grid.cells": along(2, 32, 1)}
    figure, (panel,) = style.panels(1)
    for rule, label, colour in (
        ("attitude", "body attitude", style.BLUE),
        ("heading", "Vicsek", style.ORANGE),
    ):
        settings = mill | {"model.alignment": rule, "ibm.method": "mesh"}
        runs = lab.runs(f"mill-{rule}", "mill", seeded(settings, lab.pick(4, 8)))
        (limit,) = lab.runs(f"mill-{rule}-limit", "mill", [settings | {"solver": "sohb"}])
        for run in (*runs, limit):
            table = run.observables
            look = style.THEORY if run is limit else {"color": colour, "linewidth": 0.9}
            name = label if run is runs[0] else "continuum" * (run is limit and rule == "heading")
            yaw = np.arctan2(table["heading_y"], table["heading_x"])
            panel.plot(table["time"], yaw, label=name, **look)
        rate = mean_of([turning_rate(run, since=0.1).value for run in runs])
        theory = -math.tau * coefficients(5, 1, alignment=rule).c4
        yield within_error_bars(f"from a mill, turning rate, {label}", theory + 0.0, rate)
    panel.set(xlabel="time", ylabel="yaw of the mean heading (rad)")
    panel.legend(frameon=False)
    lab.save(figure, "vicsek")
