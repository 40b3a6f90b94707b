"""How long the agents' step may be, and how many steps a run takes."""

import math
from decimal import ROUND_DOWN, Context

from sohb_mpi.case.bounds import as_agents, total_bounds
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import options_in_use
from sohb_mpi.case.values import LARGEST, SMALLEST
from sohb_mpi.model.bounds import Bounds
from sohb_mpi.model.kernels import SHAPES

#: The most that `step_rate` times the step may be without a warning.
LONGEST_STEP = 0.25
#: How much a diffusion coefficient, and the rate of crossing a radius, count in `step_rate`.
PER_DIFFUSION, PER_CROSSING = 5.0, 0.4

_WIDEST_SCALE = 1e15  # so that the square of a density or of a rate still fits into a float

# The options of the fast step of jumps, in which only the agents that jump sum their neighbours.
_WITH_PLAIN_JUMPS = {
    "model.dynamics", "model.radius", "model.kernel", "model.vision", "box.boundary",
    "initial.concentration", "python.kernel", "python.agents",
}  # fmt: skip


def has_plain_jumps(case: Case) -> bool:
    """Return whether agents jump, and fly straight in between, about the paper's own target."""
    return case.model.jumps and options_in_use(case).keys() <= _WITH_PLAIN_JUMPS


def has_forecast(case: Case) -> bool:
    """Return whether the agents show their neighbours a forecast of their attitudes."""
    return case.ibm.coupling == "midpoint" and case.model.diffuses


def moves_freely(case: Case) -> bool:
    """Return whether a term moves the agents, so that their speed is not known before the run."""
    keys = (key for hooks in case.user_terms for keys in hooks.keys.values() for key in keys)
    return not {"move", "position"}.isdisjoint(keys)


def discrete_rules(case: Case) -> list[str]:
    """Return the names of what updates the agents once in each step, however long that is."""
    terms = [hooks.key for hooks in case.user_terms if hooks.keys["update"]]
    return ['model.dynamics = "discrete"'] * case.model.is_discrete + terms


def flight_before(case: Case) -> float:
    """Return the share of a step that comes before its sum. For a rule in discrete time it is 0."""
    return 0.0 if discrete_rules(case) else 0.5


def has_flat_weights(case: Case) -> bool:
    """Return whether all neighbours within the radius count alike."""
    return SHAPES[case.model.kernel].is_flat and not (case.python.kernel or case.model.has_cone)


def against_single(case: Case) -> str:
    """Return why the case cannot use single precision, or ""."""
    if has_plain_jumps(case):
        return "jumps are summed as integers"
    if case.ibm.has_mesh:
        return "a mesh is summed as integers"
    powers = case.reach**case.box.dimension * case.ibm.agents, case.reach**2, case.ibm.dt
    if not all(1 / _WIDEST_SCALE <= scale <= _WIDEST_SCALE for scale in powers):
        return "floats cannot hold the numbers that follow from this radius and ibm.dt"
    return ""


def is_single(case: Case) -> bool:
    """Return whether neighbours are summed in single precision, and not as doubles or integers.

    A distance is then good to 5e-7 of the largest radius, so a neighbour that near a sharp edge may
    fall on either side. M is good to about 1e-6 of its size, and a step's turn to 1e-7 radians.
    With noise, only some 3e-9 radians of that can lean one way.
    """
    return case.ibm.precision == "single" and not against_single(case)


def turns_in_single(case: Case) -> bool:
    """Return whether attitudes turn in single precision too. A jump's sharp law needs doubles."""
    return is_single(case) and not case.model.jumps


def step_rate(bounds: Bounds) -> float:
    """Return the rate that a step must resolve, scaled so that rate·dt = 0.1 is ample.

    An agent alone relaxes toward its own earlier attitude, and so keeps only exp(−rate·dt) of its
    noise. That rate therefore counts as much as the noise itself.
    """
    return max(
        bounds.relaxation,
        PER_DIFFUSION * max(bounds.diffusion, bounds.own_relaxation),
        PER_CROSSING * bounds.crossing,
        bounds.field + bounds.spin + max(bounds.frequency, PER_CROSSING * bounds.encounter),
    )


def expected_rate(case: Case) -> float:
    """Return the `step_rate` of the case's agents, if they are spread evenly."""
    return step_rate(total_bounds(case, as_agents(case)))


def accurate_step(case: Case, rate: float | None = None) -> float:
    """Return the longest step of 1, 2 or 5 times a power of ten that resolves a `step_rate`.

    By default that is the `expected_rate`.
    """
    fastest = expected_rate(case) if rate is None else rate
    limit = 0.1 / fastest if fastest > 0 else (case.time.end or 1.0) / 50
    limit = min(max(limit, SMALLEST), LARGEST) * (1 + 1e-9)
    exponent = math.floor(math.log10(limit))
    steps = (float(f"{digit}e{power}") for power in (exponent, exponent - 1) for digit in (5, 2, 1))
    return next(step for step in steps if step <= limit)


def too_long_a_step(case: Case, cause: str, rate: float) -> str:
    """Return the warning for a `step_rate` that ibm.dt does not resolve, and a better step."""
    longest = Context(3, ROUND_DOWN).create_decimal(LONGEST_STEP / rate * (1 + 1e-9))
    return (
        f"ibm.dt = {case.ibm.dt:g} is too long to be accurate for {cause}. "
        f"Use {accurate_step(case, rate):g}, or at most {float(longest):g}."
    )


def steps_per_round(case: Case) -> int:
    """Return how many steps share one sort. Only plain jumps without a mesh can share."""
    model, dt = case.model, case.ibm.dt
    fitting = (
        count
        for count in (20, 10, 5, 2)
        if model.nu[0] * dt * count <= 0.25 and model.speed * dt * (count - 1) <= model.radius / 4
    )
    return next(fitting, 1) if has_plain_jumps(case) and not case.ibm.has_mesh else 1


def agent_steps(case: Case) -> int:
    """Return the number of steps to time.end. The last is shorter if ibm.dt does not divide it."""
    return steps_to(case.time.end, case.ibm.dt)


def steps_to(time: float, dt: float) -> int:
    """Return how many steps reach this time, where none is longer than dt."""
    return math.ceil(time / dt * (1 - 1e-13))
