"""Agents drawn independently from a built-in state, or from python.density and python.attitude."""

import itertools

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.probing import user_density
from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError
from sohb_mpi.initial.drawing import NO_ROOM, Agents, attitudes_about, own_numbers, uniforms
from sohb_mpi.initial.perturbation import perturb
from sohb_mpi.initial.states import attitude_at, attitude_laws, patches
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.so3.arrays import components
from sohb_mpi.so3.quaternions import Quaternion

_PROBES = 64  # along each axis
_MOST_IN_VAIN, _FEWEST_COUNTED = 2_000_000, 20  # points beyond the walls, in a row and in a round
_TOO_SHARP = (
    f"python.density is 0, or has a peak under about 1/{_PROBES // 4} of the box across, so agents "
    f"cannot be drawn from it. Widen it, or give python.agents."
)


def agents_from_state(case: Case, comm: Communicator) -> Agents:
    """Yield this rank's share of the agents, each drawn from the density ρ(x) M_Λ(x)(A)."""
    laws, ceiling = attitude_laws(case), _density_ceiling(case) if case.python.density else None
    for ids in own_numbers(case, comm):
        points, mean = _place(case, ids, ceiling)
        yield np.column_stack([points, *attitudes_about(case, ids, mean, laws), ids])


def _place(case: Case, ids: NDArray, ceiling: float | None) -> tuple[NDArray, Quaternion]:
    """Return positions and Λ there: pick a patch by its mass and a point in it, until accepted."""
    regions = patches(case)
    masses = np.cumsum([patch.density * patch.extent.prod() for patch in regions])
    points, attitudes = np.empty((len(ids), 3)), np.empty((len(ids), 4))
    waiting, in_vain = np.arange(len(ids)), 0
    for attempt in itertools.count():
        if not len(waiting):
            break
        within, choice, chance = uniforms(case, ids[waiting], attempt)
        chosen = np.searchsorted(masses, choice * masses[-1])
        proposed, covered = np.empty_like(within), np.empty(len(waiting), bool)
        for number, patch in enumerate(regions):
            here = chosen == number
            proposed[here] = patch.lower + within[here] * patch.extent
            covered[here] = patch.covers(proposed[here], case.box)
        if case.has_curved_walls:
            covered &= case.space.holds(proposed)
            covered &= user_density(case, proposed) > 0 if ceiling else True
            in_vain = 0 if covered.any() else in_vain + max(len(waiting), _FEWEST_COUNTED)
            if in_vain > _MOST_IN_VAIN:
                raise InputError(NO_ROOM)
        # A blob may reach across a side, and python.attitude need only be defined in the box.
        factor, attitude = perturb(case, proposed, attitude_at(case, proposed % case.box.sides))
        if ceiling:
            factor = factor * _share_of(ceiling, user_density(case, proposed))
        points[waiting], attitudes[waiting] = proposed, np.column_stack(attitude)
        waiting = waiting[~covered | (chance * (1 + case.initial.perturbation) > factor)]
    return points, components(attitudes)


def _density_ceiling(case: Case) -> float:
    """Return a bound on the user's density, from a lattice that every rank evaluates alike."""
    lattice = (np.indices((_PROBES,) * 3).reshape(3, -1).T + 0.5) / _PROBES * case.box.sides
    density = user_density(case, lattice)
    if not density.max() < _PROBES**3 / 30 * density.mean():
        raise InputError(_TOO_SHARP)
    return 1.5 * float(density.max())


def _share_of(ceiling: float, density: NDArray) -> NDArray:
    if (density > ceiling).any():
        raise InputError(_TOO_SHARP)
    return density / ceiling
