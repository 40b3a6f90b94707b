"""The coefficients and the viscosities of a case's continuum limit."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from sohb_mpi.case.probing import kernel_shape, nu_of, user_nu
from sohb_mpi.case.schema import Case
from sohb_mpi.model.alignments.base import Alignment
from sohb_mpi.model.kernels import integral_of_table
from sohb_mpi.theory.angles import Rate
from sohb_mpi.theory.continuum import Coefficients, mobility
from sohb_mpi.theory.viscosity import rescaled
from sohb_mpi.theory.viscous_terms import Viscosities


def model_coefficients(case: Case) -> Coefficients:
    """Return c1 to c4 for the case's ν, D, dynamics and cone of vision, in units of its speed."""
    model = case.model
    return case.alignment.coefficients(nu_of(case), model.diffusion, model.dynamics, lead_of(case))


def model_mobility(case: Case) -> float:
    """Return g, where a weak steering field F turns the flock at g Ω × F.

    A flock that turns as a whole looks alike in all directions, so a cone of vision is left out.
    """
    all_round = case.alignment.coefficients(nu_of(case), case.model.diffusion, case.model.dynamics)
    return mobility(all_round, case.box.dimension)


def looks_ahead(case: Case) -> bool:
    """Return whether a cone of vision puts the neighbours that an agent sees ahead of it."""
    return case.model.has_cone and case.model.radius > 0


def forward_offset(case: Case) -> float:
    """Return k1: how far ahead of an agent the neighbours that it sees are, on average.

    It is their mean distance by the kernel's weights, times the mean cosine within the cone.
    """
    if not looks_ahead(case):
        return 0.0
    half = math.radians(case.model.vision / 2)
    ahead = float(np.sinc(half / math.pi)) if case.box.is_planar else (1 + math.cos(half)) / 2
    mass, distance = _kernel_moments(case, 1)
    return ahead * case.model.radius * distance / mass


def lead_of(case: Case) -> float:
    """Return the lead ν k1/v0, with the ν of an agent that is aligned with its target."""
    if not looks_ahead(case):
        return 0.0
    aligned = np.array(case.alignment.mu_range[1:])
    nu = user_nu(case, aligned) if case.python.nu else np.polyval(case.model.nu[::-1], aligned)
    return float(nu[0]) * forward_offset(case) / case.model.speed


def vision_problems(case: Case) -> Iterator[str]:
    """Yield the reasons why the case's cone of vision leaves it without c1 to c4."""
    if case.model.vision == 0:
        yield (
            "model.vision = 0 has no continuum limit, since an agent sees nobody to align with. "
            'Raise it, or use solver = "ibm".'
        )
    if looks_ahead(case) and not case.model.speed:
        yield (
            "With a cone in model.vision, waves travel even if the agents stand still, so c1 to c4 "
            "cannot be in units of model.speed = 0. Give it a small value, such as 1e-6."
        )


def model_viscosities(case: Case) -> Viscosities:
    """Return the viscosities at the case's speed. The kernel's counts only with sohb.viscous."""
    model, k = case.model, 0.0
    if case.sohb.viscous and model.radius:
        mass, square = _kernel_moments(case, 2)
        k = model.radius**2 * square / (2 * case.box.dimension * mass)
    # A user's function may have changed since the last call.
    find = _remembered.__wrapped__ if callable(nu := nu_of(case)) else _remembered
    return rescaled(find(case.alignment, nu, model.diffusion, model.dynamics), model.speed, k)


def _kernel_moments(case: Case, power: int) -> tuple[float, float]:
    """Return the integrals of the kernel's shape, and of it times (r/R)^power, for R = 1."""
    shares, dimension = np.linspace(0, 1, 2**12 + 1), case.box.dimension
    shape = kernel_shape(case, shares * (1 - 1e-12))
    mass, moment = (integral_of_table(shares, shape * shares**n, dimension) for n in (0, power))
    return mass, moment


@functools.lru_cache
def _remembered(alignment: Alignment, nu: Rate, diffusion: float, dynamics: str) -> Viscosities:
    """Return the alignment's viscosities. A sweep asks for the same ones again and again."""
    return alignment.viscosities(nu, diffusion, dynamics)
