"""The defaults that follow from the rest of a case."""

import math

from sohb_mpi.case.rates import relaxation_rate
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import replace, settings_of
from sohb_mpi.case.values import LARGEST, SMALLEST


def fill_defaults(case: Case) -> Case:
    duration = case.time.end or 1.0
    derived = {
        "ibm.dt": accurate_step(case),
        "kinetic.degree": ample_degree(case),
        "output.observe_every": duration / 50,
        "output.frames_every": duration / 4,
        "output.checkpoint_every": duration / 2,
    }
    given = settings_of(case)
    missing = {name: max(derived[name], SMALLEST) for name in derived if math.isnan(given[name])}
    return replace(case, {**missing, "derived": frozenset(missing)})


def ample_degree(case: Case) -> int:
    """For the sharper of the equilibrium and the start, whose energy falls as exp(−l²/κ)."""
    kappa = relaxation_rate(case) / case.model.diffusion if case.model.diffusion else 0.0
    if not isinstance(start := case.initial.concentration, str):
        kappa = max(kappa, start)
    return math.ceil(min(max(1.5 + 3.3 * math.sqrt(kappa), 6), 40))


def step_rates(case: Case) -> dict[str, float]:
    """The rates that an agents' step must resolve, each scaled so that rate·dt = 0.1 is ample."""
    model = case.model
    relaxation = relaxation_rate(case)
    crossing = model.speed / model.radius if relaxation > 0 and model.radius > 0 else 0.0
    return {
        "model.nu": relaxation,
        "model.diffusion": 5 * model.diffusion * (model.dynamics == "diffusion"),
        "model.speed / model.radius": 0.4 * crossing,
    }


def accurate_step(case: Case) -> float:
    """The longest step of the form 1, 2 or 5 times a power of ten that resolves every rate."""
    fastest = max(step_rates(case).values())
    limit = 0.1 / fastest if fastest > 0 else (case.time.end or 1.0) / 50
    limit = min(max(limit, SMALLEST), LARGEST) * (1 + 1e-9)
    exponent = math.floor(math.log10(limit))
    steps = (float(f"{digit}e{power}") for power in (exponent, exponent - 1) for digit in (5, 2, 1))
    return next(step for step in steps if step <= limit)
