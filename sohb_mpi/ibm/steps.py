"""How long the agents' step may be, and how many steps a run takes."""

import math

from sohb_mpi.case.rates import relaxation_rate
from sohb_mpi.case.schema import Case
from sohb_mpi.case.values import LARGEST, SMALLEST


def is_single(case: Case) -> bool:
    """Return whether neighbours are summed in single precision. Jumps and meshes sum integers."""
    return case.ibm.precision == "single" and not (case.model.jumps or case.ibm.has_mesh)


def step_rates(case: Case) -> dict[str, float]:
    """Return the rates that a step must resolve, each scaled so that rate·dt = 0.1 is ample."""
    model = case.model
    relaxation = relaxation_rate(case)
    crossing = model.speed / model.radius if relaxation > 0 and model.radius > 0 else 0.0
    return {
        "model.nu": relaxation,
        "model.diffusion": 0.0 if model.jumps else 5 * model.diffusion,
        "model.speed / model.radius": 0.4 * crossing,
    }


def accurate_step(case: Case) -> float:
    """Return the longest step of the form 1, 2 or 5 times a power of ten that resolves them all."""
    fastest = max(step_rates(case).values())
    limit = 0.1 / fastest if fastest > 0 else (case.time.end or 1.0) / 50
    limit = min(max(limit, SMALLEST), LARGEST) * (1 + 1e-9)
    exponent = math.floor(math.log10(limit))
    steps = (float(f"{digit}e{power}") for power in (exponent, exponent - 1) for digit in (5, 2, 1))
    return next(step for step in steps if step <= limit)


def steps_per_round(case: Case) -> int:
    """Return how many steps share one sort. Only jumps over pairs can share."""
    model, dt = case.model, case.ibm.dt
    fitting = (
        count
        for count in (20, 10, 5, 2)
        if model.nu[0] * dt * count <= 0.25 and model.speed * dt * (count - 1) <= model.radius / 4
    )
    return next(fitting, 1) if model.jumps and not case.ibm.has_mesh else 1


def agent_steps(case: Case) -> int:
    """Return the number of steps to time.end. The last is shorter if ibm.dt does not divide it."""
    return math.ceil(case.time.end / case.ibm.dt * (1 - 1e-13))
