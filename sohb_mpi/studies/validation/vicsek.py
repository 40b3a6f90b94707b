"""Vicsek's alignment in space and in a plane, and its flock beside the body-attitude flock.

The orders are those of 16,000 well-mixed agents, and s is ν/(D·V) for the mean target. The mills
have 400 neighbours.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq
from scipy.special import ive

from sohb_mpi.analysis.estimates import mean_of
from sohb_mpi.analysis.rates import turning_rate
from sohb_mpi.case.settings import Settings
from sohb_mpi.figures import style
from sohb_mpi.studies.validation.homogeneous import advance, neutral_rate, start_solver
from sohb_mpi.studies.validation.lab import Lab, alignment, along, seeded, tube
from sohb_mpi.studies.validation.rows import Row, exactly, within, within_error_bars
from sohb_mpi.theory import coefficients

_NAMES = {3: "Vicsek", 2: "planar"}
_MIXED = {"ibm.method": "mesh", "model.radius": 0.3}
_C2 = {3: 0.625617838, 2: 0.694588765}  # at κ = 5, from two other methods that agree to 1e-9


def study(lab: Lab) -> Iterator[Row]:
    """Yield c2, the orders, the continuous transition, and the turning of the two mills."""
    for dimension, c2 in _C2.items():
        found = coefficients(5, 1, alignment="heading", dimension=dimension).c2
        yield within(f"Vicsek, c2 in {dimension} dimensions, kappa 5", c2, exactly(found), 1e-8)
        yield from _orders(lab, dimension)
        yield from _transition(lab, dimension)
    yield from _side_by_side(lab)


def _c1(kappa: float, dimension: int) -> float:
    """Return coth κ − 1/κ in space, and I1(κ)/I0(κ) in a plane."""
    return float(ive(dimension / 2, kappa) / ive(dimension / 2 - 1, kappa))


def _flock(dimension: int) -> Settings:
    box = {"box.size": [1] * dimension, "grid.cells": [1] * dimension}
    return box | {"model.alignment": "heading"}


def _orders(lab: Lab, dimension: int) -> Iterator[Row]:
    name, flock = _NAMES[dimension], _flock(dimension)
    for kappa in (2, 5):
        timing = {"ibm.agents": 16_000, "ibm.dt": 0.002 * kappa, "time.end": 0.3 * kappa}
        variants = seeded(flock | _MIXED | alignment(10, kappa) | timing, lab.pick(4, 8))
        runs = lab.runs(f"vicsek-{dimension}-order-{kappa}", "flock", variants)
        order = mean_of([run.observables["order"][10:].mean() for run in runs])
        yield within(f"{name}, agents' order, kappa {kappa}", _c1(kappa, dimension), order, 0.005)
    solver = start_solver(lab.case("relaxation", flock))
    advance(solver, 10)
    order = exactly(solver.observables()["order"])
    yield within(f"{name}, kinetic order, kappa 5", _c1(5, dimension), order, 1e-6)


def _transition(lab: Lab, dimension: int) -> Iterator[Row]:
    name, mean = _NAMES[dimension], _flock(dimension) | {"model.target": "mean"}
    neutral = exactly(neutral_rate(lab.case, mean, (dimension - 0.1, dimension + 0.1)))
    yield within(f"{name}, s at which disorder turns unstable", dimension, neutral, 1e-4)
    for s in (dimension - 0.5, dimension + 0.5, dimension + 2):
        flock = {"model.nu": s, "initial.state": "flock", "time.end": 24 / dimension}
        variants = seeded(mean | _MIXED | flock, lab.pick(4, 8))
        runs = lab.runs(f"vicsek-{dimension}-transition-{s}", "transition", variants)
        order = mean_of([run.observables["order"][30:].mean() for run in runs])
        kappa = brentq(lambda k, s=s: s * _c1(k, dimension) - k, 0.01, s) if s > dimension else 0
        yield within(f"{name}, agents' order, s {s:g}", kappa / s, order, 0.03 if kappa else 0.1)


def _side_by_side(lab: Lab) -> Iterator[Row]:
    """Start both alignments as a mill. Only bodies that align their rolls feel its twist."""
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
