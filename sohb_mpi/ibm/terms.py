"""The list of terms that a case's keys stand for: the built-in ones, and then the user's own."""

import math
from typing import Any, NamedTuple

import numpy as np

from sohb_mpi.case.probing import user_kernel
from sohb_mpi.case.rates import rate_of
from sohb_mpi.case.schema import Case
from sohb_mpi.case.steering import landscape_of
from sohb_mpi.ibm.engine.sources import SINGLE_ROUNDING
from sohb_mpi.ibm.steps import is_single
from sohb_mpi.model.influence import Influence, cone_of, weighting
from sohb_mpi.model.kernels import SHAPES, integral_of_table
from sohb_mpi.model.terms import built_in
from sohb_mpi.model.terms.hooks import Hooks

_TABLE_INTERVALS = 2**12
# Of an agent's own term. It covers single precision, and yet nine random entries are all so small
# with a chance under 1e-45.
_ROUNDING = 1e-5


class Terms(NamedTuple):
    """A case's terms. A built-in one that the case does not use is None."""

    #: The alignment, by drift or by jumps.
    aligning: built_in.Aligning | None
    noise: built_in.Noise | None
    spin: built_in.Spin | None
    steering: built_in.Steering | None
    users: list[Hooks]


def terms_of(case: Case) -> Terms:
    """Return the case's terms. It calls a user's ν and kernel, which may raise `InputError`."""
    model, dimension, spin = case.model, case.box.dimension, case.steering.spin
    steering = built_in.Steering(landscape_of(case)) if case.steers else None
    if pulls := [pull.of_one_agent(case.ibm.agents, dimension) for pull in case.steering.pulls]:
        steering = built_in.SteeringWithPulls(landscape_of(case), tuple(pulls))
    return Terms(
        aligning_of(case) if case.aligns else None,
        None if model.jumps else built_in.Noise(model.diffusion, dimension),
        built_in.Spin(spin) if any(spin) else None,
        steering,
        case.user_terms,
    )


def aligning_of(case: Case) -> built_in.Aligning:
    """Return the term for the neighbours' mean attitude M_k = (1/N) Σ_i K(|x_i − x_k|) A_i.

    The sum includes agent k itself. It adds up the kernel's shape, which is at most 1, times A_i.
    The factor 1/(N ∫shape) that makes M of such a sum is applied only where M's size matters.
    """
    model, table, dimension = case.model, np.empty(0), case.box.dimension
    shape = SHAPES[model.kernel]
    integral, own_weight = shape.integral(dimension), shape.profile(1.0, 0.0)
    if case.python.kernel:
        shares = np.linspace(0, 1, _TABLE_INTERVALS + 1)
        table = user_kernel(case, shares)
        table = table / table.max()
        integral, own_weight = integral_of_table(shares, table, dimension), table[0]
    parameters: dict[str, Any] = {
        "alignment": case.alignment,
        "target": case.target_rule,
        "nu": rate_of(case),
        "saturation": model.saturation,
        "influence": Influence(within_half(case, model.radius), cone_of(model.vision), table),
        "weighting": weighting(None if case.python.kernel else shape, model.has_cone),
        "factor": 1 / (integral * model.radius**dimension * case.ibm.agents),
        "floor": _ROUNDING * float(own_weight),
        "nearest": model.nearest,
    }
    if model.jumps:
        return built_in.Jumping(**parameters, diffusion=model.diffusion, dimension=dimension)
    return built_in.Aligning(**parameters)


def within_half(case: Case, radius: float) -> float:
    """Return a radius, or just under half the box, where rounding could show an agent twice."""
    periods = (side for side in case.box.periods if side < math.inf)
    return min([radius, *(side / 2 / _stretch(case) - 8 * math.ulp(side) for side in periods)])


def reach_of(case: Case) -> float:
    """Return the largest radius, with a margin that covers any rounding of coordinates."""
    widest = case.reach if case.steering.pulls else within_half(case, case.reach)
    return widest * _stretch(case) + 8 * math.ulp(max(*case.box.size, widest))


def _stretch(case: Case) -> float:
    return 1 + SINGLE_ROUNDING * is_single(case)
