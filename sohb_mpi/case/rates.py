"""The rates and counts that follow from a case."""

import math

import numpy as np
from numpy.polynomial import Polynomial

from sohb_mpi.case.schema import Case


def nu_range(nu: tuple[float, ...], stretch: float = 1.0) -> tuple[float, float]:
    """The least and the greatest ν(μ), for μ in stretch·[−1/2, 3/2]."""
    law, ends = Polynomial(nu), (-0.5 * stretch, 1.5 * stretch)
    with np.errstate(all="ignore"):
        values = law(np.concatenate([ends, np.clip(law.deriv().roots().real, *ends)]))
    return float(values.min()), float(values.max())


def target_size(case: Case) -> float:
    """About the largest size of the target: 1 for a rotation, and the mean density for M."""
    if case.model.target == "polar":
        return 1.0
    return 1 / case.box.volume


def relaxation_rate(case: Case) -> float:
    """The fastest rate at which an attitude nears its target, at uniform density."""
    size = target_size(case)
    return size * max(map(abs, nu_range(case.model.nu, size)))


def neighbours_per_agent(case: Case) -> float:
    """The mean number of other agents within the radius, at uniform density."""
    return (case.ibm.agents - 1) * (4 * math.pi / 3) * case.model.radius**3 / case.box.volume


def steps_per_round(case: Case) -> int:
    """How many steps share one sort. Jumps change few agents in a step, and so can share it."""
    model, dt = case.model, case.ibm.dt
    fitting = (
        count
        for count in (20, 10, 5, 2)
        if model.nu[0] * dt * count <= 0.25 and model.speed * dt * (count - 1) <= model.radius / 4
    )
    return next(fitting, 1) if model.dynamics == "jump" else 1


def agent_steps(case: Case) -> int:
    """The number of steps to time.end. The last is shorter if ibm.dt does not divide it."""
    return math.ceil(case.time.end / case.ibm.dt * (1 - 1e-13))
