"""The bounds of each piece of physics in a case, under the key that switches that piece on."""

import math
from collections.abc import Callable

from sohb_mpi.case.rates import alignment_bounds
from sohb_mpi.case.schema import Case
from sohb_mpi.case.steering import landscape_of, user_field_bounds
from sohb_mpi.model.bounds import Bounds, Crowd, combined
from sohb_mpi.model.spin import spin_bounds
from sohb_mpi.model.terms.hooks import Hooks

#: The options that have no entry in `bounds_of`, since they only shape the entry of model.nu, the
#: box or the start. A test makes sure that every other option has one.
WITHOUT_BOUNDS = {
    "model.kernel", "model.target", "model.dynamics", "model.vision", "model.alignment",
    "model.saturation", "model.nearest", "python.nu", "python.kernel",
    "model.normalisation", "model.affinity", "species", "walls", "python.walls",
    "box.size", "box.boundary", "initial.concentration", "python.agents",
    "terms",  # each of which has an entry under its own key
}  # fmt: skip

# The largest wave number of a derivative of fourth order, in units of 1/dx.
_FINEST_WAVE = 1.4


def as_agents(case: Case) -> Crowd:
    """Return the case's agents, spread evenly through the open space."""
    return Crowd(case.top_speed, 1 / case.volume, case.ibm.agents, case.box.dimension, math.inf)


def on_a_grid(case: Case) -> Crowd:
    """Return the case's flock as a uniform density on grid.cells."""
    sides = zip(case.cells, case.box.sides, strict=True)
    finest = _FINEST_WAVE * math.hypot(*(count / side for count, side in sides if count > 1))
    return as_agents(case)._replace(agents=math.inf, finest_wave=finest)


def bounds_of(case: Case, crowd: Crowd) -> dict[str, Bounds]:
    """Return how fast each piece of the case's physics can change this flock.

    For the density and for a user's field these are estimates. The run measures what it meets.
    """
    model, landscape = case.model, landscape_of(case)
    pulls = {pull.strength > 0: pull.bounds(crowd) for pull in case.pulls}
    alignment = alignment_bounds(case, crowd)
    crossing = case.top_speed / model.radius if alignment.relaxation and model.radius else 0.0
    return {
        "model.nu": alignment,
        "model.radius": Bounds(crossing=crossing),
        "model.diffusion": Bounds(diffusion=max(case.by_species("diffusion")) * model.diffuses),
        "steering.uniform": landscape._replace(roost=0.0).bounds(crowd),
        "steering.roost": landscape._replace(uniform=(0.0, 0.0, 0.0)).bounds(crowd),
        "python.steering": user_field_bounds(case),
        "steering.spin": max(map(spin_bounds, case.by_species("spin"))),
        "steering.repulsion": pulls.get(False, Bounds()),
        "steering.attraction": pulls.get(True, Bounds()),
        **{hooks.key: _bounds_of_term(hooks, crowd) for hooks in case.user_terms},
    }


def _bounds_of_term(hooks: Hooks, crowd: Crowd) -> Bounds:
    """Return what is known of a user's term before the run, which measures the rest."""
    crosses = hooks.width and not hooks.keys["update"]
    crossing = crowd.speed / hooks.term.radius if crosses else 0.0
    return Bounds(diffusion=hooks.steady_diffusion, encounter=crossing)


def total_bounds(case: Case, crowd: Crowd) -> Bounds:
    """Return the bounds of all the case's physics together."""
    return combined(bounds_of(case, crowd).values())


def chief_cause(case: Case, crowd: Crowd, rate: Callable[[Bounds], float]) -> str:
    """Return the key whose physics alone gives the largest `rate`, for a message to name it."""
    pieces = bounds_of(case, crowd)
    return max(pieces, key=lambda key: rate(pieces[key]))
