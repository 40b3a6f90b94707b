"""When a run has left the range in which the continuum model holds."""

import math
from collections.abc import Iterator

from sohb_mpi.case.bounds import on_a_grid, total_bounds
from sohb_mpi.case.limit import looks_ahead
from sohb_mpi.case.rates import relaxation_rate
from sohb_mpi.case.schema import Case
from sohb_mpi.contract.extremes import FIELD, Alarm

#: The names of its own extremes.
FRONT_SWING, SHARPEST_TURN, EPSILON = "front_swing", "sharpest_turn", "epsilon"

# Of the swing: the distance between the unit headings on either side of a cell in a front.
_ANY_FRONT, _STRONG_FRONT = 0.3, 0.75
_NEARLY_HALF_A_TURN = 2.6  # radians from one cell to the next
_LARGEST_EPSILON = 0.1
_WEAK_FIELD = 0.2 * (1 + 1e-9)  # the strongest steering for which the model holds, as a share of ν
_SWING = "that is the swing of the heading over two cells of a front."
_CHECK = 'check it with solver = "kinetic".'


def epsilon(case: Case, gradient: float) -> float:
    """Return the small parameter ε of the continuum limit, for the flock's mean gradient.

    It is v0/(νL), where L is the length of the wave that has this gradient, 2π/L. The terms of
    sohb.viscous and of a cone also need a small radius, so there R/3 replaces v0/ν if it is longer.
    """
    path = case.model.speed / relaxation_rate(case)
    radius = case.model.radius if case.sohb.viscous or looks_ahead(case) else 0.0
    return max(path, radius / 3) * gradient / math.tau


def alarms(case: Case) -> Iterator[Alarm]:
    """Yield the alarms of a run of the continuum model."""
    yield _front_alarm(case)
    yield Alarm(
        SHARPEST_TURN,
        _NEARLY_HALF_A_TURN,
        "the flock turns by that many radians from one cell to the next, as it does head on to a "
        "wall or to another flock. Agents there turn both ways and lose their order, while this "
        f"model turns them all one way. Use the agents, or {_CHECK}",
    )
    if isinstance(case.sohb.coefficients, str):
        yield Alarm(
            FIELD,
            _WEAK_FIELD * relaxation_rate(case),
            lambda field: (
                f"the steering field has reached {field:.3g}, {_needs_a_weak_field(case)}"
            ),
        ).unless_foreseen(total_bounds(case, on_a_grid(case)).field)
    if case.sohb.viscous or (looks_ahead(case) and isinstance(case.sohb.coefficients, str)):
        terms = "sohb.viscous" if case.sohb.viscous else "the cone of model.vision"
        yield Alarm(
            EPSILON,
            _LARGEST_EPSILON,
            f"{terms} is an expansion in that number, which is model.speed/model.nu, or a third "
            "of model.radius, over the length of the flock's pattern. Raise model.nu, lower "
            f"model.radius, or {_CHECK}",
        )


def foreseen_field(case: Case) -> Iterator[str]:
    """Yield a warning if the steering field is too strong even by its estimate before the run."""
    field = total_bounds(case, on_a_grid(case)).field
    if field > _WEAK_FIELD * relaxation_rate(case) and isinstance(case.sohb.coefficients, str):
        yield f"The steering field reaches {field:.3g}, {_needs_a_weak_field(case)}"


def _needs_a_weak_field(case: Case) -> str:
    return (
        f"and the continuum model holds only where it is small beside model.nu = "
        f"{relaxation_rate(case):g}. {_CHECK.capitalize()}"
    )


def _front_alarm(case: Case) -> Alarm:
    if not isinstance(case.sohb.coefficients, str):
        cause, cure = "sohb.coefficients", "Give model.nu and model.diffusion in its place"
    elif looks_ahead(case):
        return Alarm(
            FRONT_SWING,
            _ANY_FRONT,
            f"{_SWING} How a front moves depends on the viscosity within it, and the solver has "
            f"only that of agents who see all round, not that of model.vision. Check it with "
            f'solver = "ibm".',
        )
    elif not (case.model.diffusion or (case.sohb.viscous and case.model.radius)):
        cause, cure = "model.diffusion = 0", "Keep model.radius above 0"
    else:
        cure = "Raise grid.cells" if case.sohb.viscous else "Resolve it with sohb.viscous = true"
        return Alarm(
            FRONT_SWING,
            _STRONG_FRONT,
            f"{_SWING} A front this strong is far from equilibrium, and its plateaus may be off by "
            f"over 2 %. {cure}, and {_CHECK}",
        )
    return Alarm(
        FRONT_SWING,
        _ANY_FRONT,
        f"{_SWING} With {cause} there is no physical viscosity, so the scheme alone decides how "
        f"this front moves. {cure}, and set sohb.viscous = true.",
    )
