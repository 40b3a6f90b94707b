"""A case's rate of alignment, which also decides default steps and resolutions."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.probing import kernel_shape, nu_of, user_nu
from sohb_mpi.case.schema import Case
from sohb_mpi.case.user_code import content_of, is_at_hand
from sohb_mpi.case.values import SMALLEST
from sohb_mpi.model.bounds import Bounds, Crowd
from sohb_mpi.model.kernels import SHAPES, integral_of_table
from sohb_mpi.model.rates import Rate, nu_range, polynomial_rate, shifted, tabulated_rate
from sohb_mpi.theory import angles

_SHARES = np.linspace(0, 1 - 1e-12, 257)  # of the radius


def rate_of(case: Case) -> Rate:
    """Return the case's ν(μ) for compiled code. A user's ν is called only where μ can be."""
    offset = case.alignment.mu_offset
    if not case.python.nu:
        return polynomial_rate(shifted(case.model.nu, offset))
    ends = (-np.inf, np.inf) if case.model.target_grows else case.alignment.mu_range
    return tabulated_rate(lambda mu: user_nu(case, np.clip(mu + offset, *ends)))


def least_diffusion(case: Case) -> float:
    """Return the smallest D of any species."""
    return min(case.by_species("diffusion"))


def mean_size(case: Case, density: float) -> float:
    """Return the size of M where all attitudes are the same, at this density of the mass 1.

    By model.normalisation, it is that density, the sum of the neighbours' weights, or 1.
    """
    if case.model.normalisation == "sum":
        return density * case.ibm.agents * kernel_volume(case)
    return density if case.model.normalisation == "mass" else 1.0


def kernel_volume(case: Case) -> float:
    """Return the integral of the kernel's shape, whose largest value is 1."""
    model, dimension = case.model, case.box.dimension
    if content_of(case.python.kernel):
        return 1 / float(_kernel_weights(case).max())
    return SHAPES[model.kernel].integral(dimension) * model.radius**dimension


def target_size(case: Case) -> float:
    """Return about the largest size of the target in a uniform flock: 1, or that of M itself."""
    return mean_size(case, 1 / case.volume) if case.model.target_grows else 1.0


def relaxation_rate(case: Case, size: float | None = None) -> float:
    """Return the fastest rate at which an attitude nears a target of this size.

    For the size s it is s times the largest |ν(μ)| over μ in s·[−1/2, 3/2]. The default is the
    `target_size` of a uniform flock.
    """
    size, usual = target_size(case) if size is None else size, case.alignment.mu_range
    if size != 1 and content_of(case.python.nu):  # model.nu bounds that ν only for the size 1
        values = abs(user_nu(case, size * np.linspace(*usual, 257)))
        return size * float(values[np.isfinite(values)].max(initial=0.0))
    return size * max(map(abs, nu_range(case.model.nu, size, usual)))


def alignment_bounds(case: Case, crowd: Crowd) -> Bounds:
    """Return how fast attitudes align. With the mean target, that grows with the density."""
    model = case.model
    if model.is_discrete:  # the step is a part of the model, and has nothing to resolve
        return Bounds()
    if model.jumps:  # their rate does not grow with the target
        return Bounds(relaxation=model.nu[0])
    if not model.target_grows:
        return Bounds(relaxation=relaxation_rate(case))
    has_own_term = crowd.agents < math.inf and model.normalisation != "count"
    alone = mean_size(case, _kernel_weights(case)[0] / crowd.agents) if has_own_term else 0.0
    among, affinity = mean_size(case, crowd.density), model.strongest_affinity
    return Bounds(relaxation_rate(case, affinity * among), relaxation_rate(case, affinity * alone))


def uniform_mean_size(case: Case, agents: float) -> float:
    """Return the size of M in a uniform flock whose attitudes are all the same.

    It follows the mean density, less what a cone of vision hides. Where only the nearest of so many
    agents count, it follows the sum of their weights.
    """
    model, half_angle = case.model, math.radians(case.model.vision / 2)
    in_sight = half_angle / math.pi if case.box.is_planar else (1 - math.cos(half_angle)) / 2
    density = in_sight / case.volume
    if model.nearest:
        density = min(density, (model.nearest + 1) * _kernel_weights(case).max() / agents)
    return mean_size(case, density)


def nu_at_mean_density(case: Case) -> angles.Rate:
    """Return the ν(μ) with which a rotation as target would pull as the case's own target does.

    The mean target is about s Λ, for its `target_size` s. So that rate is s ν(s μ).
    """
    size, nu = target_size(case), nu_of(case)
    if size == 1:
        return nu
    if not callable(nu) and len(nu) == 1:
        return (size * nu[0],)
    return functools.partial(_scaled, nu if callable(nu) else np.polynomial.Polynomial(nu), size)


def _scaled(nu: angles.Rate, size: float, mu: float) -> float:
    """Return s ν(s μ). Beyond its usual range ν may be negative, which no equilibrium can take."""
    return max(size * nu(size * mu), SMALLEST)  # type: ignore[operator]


def _kernel_weights(case: Case) -> NDArray:
    """Return K at even distances from 0 to the radius. A stored run lacks a user's own K."""
    shape = kernel_shape(case, _SHARES) if is_at_hand(case.python.kernel) else np.ones(len(_SHARES))
    dimension, radius = case.box.dimension, case.model.radius or math.inf
    return shape / (integral_of_table(_SHARES, shape, dimension) * radius**dimension)
