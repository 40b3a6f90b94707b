"""The built-in states, as a density and an attitude field. Points are tables of three columns.

With the mean target, the attitudes' spread follows the rate at which a flock of the mean density
aligns. So the start does not depend on the unit of length.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.probing import user_attitude, user_density
from sohb_mpi.case.rates import nu_at_mean_density
from sohb_mpi.case.schema import Box, Case
from sohb_mpi.so3.arrays import components, normalised
from sohb_mpi.so3.quaternions import Quaternion
from sohb_mpi.theory.continuum import Coefficients
from sohb_mpi.theory.exact import WINDING_AXIS, exact_solution
from sohb_mpi.theory.von_mises import VonMises

_AT_REST = Coefficients(0.0, 0.0, 0.0, 0.0)  # any will do at time 0


class Patch(NamedTuple):
    """A region of constant density: a periodic box, or the ball that it holds along some axes."""

    density: float
    lower: NDArray
    extent: NDArray
    round_along: NDArray  # a flag for each axis

    def covers(self, points: NDArray, box: Box) -> NDArray:
        """Return a flag for each point (n, 3) that says whether it lies in the patch."""
        offsets = points - self.lower
        within = np.where(box.walls, offsets, offsets % box.sides) / self.extent
        beyond_a_wall = box.walls & ((points < 0) | (points > box.sides))
        x, y, z = ((2 * within - 1) ** 2 * self.round_along).T
        return ((within >= 0) & (within < 1) & ~beyond_a_wall).all(axis=1) & (x + y + z < 1)


def varying_axes(case: Case) -> NDArray:
    """Return a flag for each axis. One cell makes an axis uniform, for the agents too."""
    return np.array(case.cells) > 1


def patches(case: Case) -> list[Patch]:
    """Return the patches whose densities add up to the state's, before it is scaled to mass 1."""
    initial, box = case.initial, np.array(case.box.sides)
    whole = Patch(1.0, np.zeros(3), box, np.zeros(3, bool))
    if case.python.density:
        return [whole]
    if initial.state == "riemann":
        middle = np.eye(3)["xyz".index(initial.axis)] * box / 2
        left = whole._replace(density=initial.left_density, extent=box - middle)
        return [left, left._replace(density=initial.right_density, lower=middle)]
    varies = varying_axes(case)
    if initial.state == "blob" and varies.any():
        radius = initial.blob_radius * box[varies].min()
        lower = np.where(varies, initial.centre * box - radius, 0.0)
        ball = Patch(1 - initial.background, lower, np.where(varies, 2 * radius, box), varies)
        return [whole._replace(density=initial.background), ball]
    return [whole]


def density_at(case: Case, points: NDArray) -> NDArray:
    """Return the state's density (n,) at points (n, 3), unperturbed and not scaled to mass 1."""
    if case.python.density:
        return user_density(case, points)
    return np.sum([p.density * p.covers(points, case.box) for p in patches(case)], axis=0)


def attitude_at(case: Case, points: NDArray) -> Quaternion:
    """Return the state's mean attitude Λ at points (n, 3) in the box, unperturbed."""
    initial, size = case.initial, case.box.sides
    if case.python.attitude:
        return components(normalised(user_attitude(case, points)))
    if initial.state in WINDING_AXIS:
        field = exact_solution(
            initial.state,
            _AT_REST,
            points,
            0.0,
            size=size,
            winding=initial.winding if case.alignment.has_roll else 0,
            tilt=initial.tilt,
        )
        return components(field)
    if initial.state == "riemann":
        sides = normalised(np.array([initial.right_attitude, initial.left_attitude]))
        axis = "xyz".index(initial.axis)
        return components(sides[(points[:, axis] < size[axis] / 2).astype(int)])
    return components(np.tile(normalised(np.array(initial.attitude)), (len(points), 1)))


def attitude_law(case: Case, species: int = 0) -> VonMises:
    """Return the law of attitudes about Λ: the model's equilibrium, or exp(κ Λ·A) for a given κ.

    A rule in discrete time has no equilibrium in closed form, and by default starts aligned.
    """
    concentration = 0.0 if case.initial.state == "disorder" else case.initial.concentration
    law = functools.partial(_law_of, case.alignment.law)
    if isinstance(concentration, str) and not case.model.is_discrete:
        return law(nu_at_mean_density(case), case.by_species("diffusion")[species])
    is_exact = isinstance(concentration, str) or math.isinf(concentration)
    return law(1.0, 0.0) if is_exact else law(float(concentration), 1.0)


def _law_of(make: Callable[..., VonMises], nu: Any, diffusion: float) -> VonMises:
    """A law's table is half the cost of a small start, so keep it unless ν is a user's function."""
    is_plain = isinstance(nu, float | tuple)
    return _remembered_law(make, nu, diffusion) if is_plain else make(nu, diffusion)


@functools.lru_cache(maxsize=8)
def _remembered_law(make: Callable[..., VonMises], nu: Any, diffusion: float) -> VonMises:
    return make(nu, diffusion)


def attitude_laws(case: Case) -> list[VonMises]:
    """Return the `attitude_law` of each species."""
    return [attitude_law(case, species) for species in range(len(case.shares))]
