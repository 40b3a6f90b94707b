"""The list of terms that a case's keys stand for: the built-in ones, and then the user's own."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.probing import user_kernel
from sohb_mpi.case.rates import rate_of
from sohb_mpi.case.schema import Case
from sohb_mpi.case.steering import landscape_of
from sohb_mpi.case.unused import uses_size_of_mean
from sohb_mpi.ibm.engine.sources import SINGLE_ROUNDING
from sohb_mpi.ibm.steps import is_single
from sohb_mpi.model.alignments import ALIGNMENTS
from sohb_mpi.model.influence import Influence, cone_of, weighting
from sohb_mpi.model.kernels import SHAPES, integral_of_table
from sohb_mpi.model.terms import built_in
from sohb_mpi.model.terms.aligning import Aligning, Jumping, Summing
from sohb_mpi.model.terms.discrete import Discrete
from sohb_mpi.model.terms.hooks import Hooks

_SHARES = np.linspace(0, 1, 2**12 + 1)  # of the radius
# Of an agent's own term. It covers single precision, and yet nine random entries are all so small
# with a chance under 1e-45.
_ROUNDING = 1e-5


class Terms(NamedTuple):
    """A case's terms. A built-in one that the case does not use is None."""

    #: The alignment: by drift, by jumps, or in discrete time.
    aligning: Summing | None
    noise: built_in.Noise | None
    spin: built_in.Spin | None
    steering: built_in.Steering | None
    users: list[Hooks]


def terms_of(case: Case) -> Terms:
    """Return the case's terms. It calls a user's ν and kernel, which may raise `InputError`."""
    model, dimension, spins = case.model, case.box.dimension, case.by_species("spin")
    steering = built_in.Steering(landscape_of(case)) if case.steers else None
    if pulls := [pull.of_one_agent(case.ibm.agents, dimension) for pull in case.pulls]:
        steering = built_in.SteeringWithPulls(landscape_of(case), tuple(pulls))
    return Terms(
        aligning_of(case) if case.aligns else None,
        built_in.Noise(case.by_species("diffusion"), dimension) if model.diffuses else None,
        built_in.Spin(spins) if any(map(any, spins)) else None,
        steering,
        case.user_terms,
    )


def aligning_of(case: Case) -> Summing:
    """Return the term for the neighbours' mean attitude M_k = (1/N) Σ_i K(|x_i − x_k|) A_i.

    The sum includes agent k itself. It adds up the kernel's shape, which is at most 1, times A_i.
    The factor that makes M of such a sum is applied only where M's size matters. It is
    `density_per_neighbour` here, and another for another model.normalisation.
    """
    model, table, shape = case.model, _kernel_table(case), SHAPES[case.model.kernel]
    own_weight = table[0] if case.python.kernel else shape.profile(1.0, 0.0)
    shared: dict[str, Any] = {
        "alignment": case.alignment,
        "influence": Influence(within_half(case, model.radius), cone_of(model.vision), table),
        "weighting": weighting(None if case.python.kernel else shape, model.has_cone),
        "affinity": model.affinity,
        "floor": _ROUNDING * float(own_weight) * model.strongest_affinity,
        "nearest": model.nearest,
        "on_mesh": case.ibm.has_mesh,
    }
    if model.is_discrete:
        if is_nematic := not case.alignment.has_head:
            shared["alignment"] = ALIGNMENTS["heading"][case.box.dimension]
        eta, is_vectorial = case.by_species("eta"), model.noise == "vectorial"
        return Discrete(**shared, sums_weights=is_vectorial, eta=eta, is_nematic=is_nematic)
    shared |= {
        "sums_weights": model.normalisation == "count" and uses_size_of_mean(case),
        "target": case.target_rule,
        "nu": rate_of(case),
        "saturation": model.saturation,
        "factor": density_per_neighbour(case) if model.normalisation == "mass" else 1.0,
    }
    if model.jumps:
        return Jumping(**shared, diffusion=case.by_species("diffusion"))
    return Aligning(**shared)


def density_per_neighbour(case: Case) -> float:
    """Return 1/(N ∫shape): the density, of the mass 1, that a neighbour of weight 1 stands for."""
    model, dimension = case.model, case.box.dimension
    integral = SHAPES[model.kernel].integral(dimension)
    if case.python.kernel:
        integral = integral_of_table(_SHARES, _kernel_table(case), dimension)
    return 1 / (integral * model.radius**dimension * case.ibm.agents)


def _kernel_table(case: Case) -> NDArray:
    """Return a user's kernel at even distances, with the largest value 1; or else no values."""
    table = user_kernel(case, _SHARES) if case.python.kernel else np.empty(0)
    return table / table.max(initial=0.0)


def within_half(case: Case, radius: float) -> float:
    """Return a radius, or just under half the box, where rounding could show an agent twice."""
    periods = (side for side in case.box.periods if side < math.inf)
    return min([radius, *(side / 2 / _stretch(case) - 8 * math.ulp(side) for side in periods)])


def reach_of(case: Case) -> float:
    """Return the largest radius, with a margin that covers any rounding of coordinates."""
    widest = case.reach if case.pulls else within_half(case, case.reach)
    return widest * _stretch(case) + 8 * math.ulp(max(*case.box.size, widest))


def _stretch(case: Case) -> float:
    return 1 + SINGLE_ROUNDING * is_single(case)
