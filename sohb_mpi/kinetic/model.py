"""What all ranks share of a kinetic run. The root works it out, so that all have the same bits."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray
from scipy import sparse

from sohb_mpi.case.probing import user_nu
from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError
from sohb_mpi.kinetic.basis import Basis, GroupBasis
from sohb_mpi.kinetic.equilibria import Equilibria, SaturatedEquilibria
from sohb_mpi.kinetic.field_terms import least_freedom
from sohb_mpi.kinetic.series import BASES
from sohb_mpi.kinetic.term_tendency import TermTables, make_tables
from sohb_mpi.kinetic.walls import Reflection, reflections
from sohb_mpi.kinetic.wigner import WignerBasis
from sohb_mpi.mean_field.convolution import kernel_weights
from sohb_mpi.model.rates import shifted

_HIGHEST_POWER = 16
_AMPLE, _TOLERATED = 1e-8, 0.03  # errors of a polynomial for ν, over ν's largest value


class Model(NamedTuple):
    """The basis, ν's polynomial coefficients, the kernel's stencil and each species' spin."""

    basis: Basis
    nu: NDArray
    kernel_weights: NDArray
    spins: list[sparse.csr_matrix]
    #: Where the case has them: the law that each species' jumps draw from, each axis's walls, and
    #: the tables for the terms that the fast pass cannot take.
    jumps: list[Equilibria]
    walls: dict[int, Reflection]
    terms: TermTables | None
    #: For curved walls, the reflection across x, from which that about any normal follows.
    curved_walls: Reflection


def basis_type(case: Case, start_has_rolls: bool) -> type[Basis]:
    """Return the smallest kind of basis that holds f at all times.

    If all rolls are equally likely at the start and nothing tells them apart, they stay so. So
    Vicsek's flock needs Wigner functions only for a spin across the heading, for a term that tells
    rolls apart, or for a start from agents or from a checkpoint that has Wigner functions.
    """
    if case.alignment.rolls_freely and start_has_rolls:
        return WignerBasis
    return BASES[max(case.alignment.freedom, least_freedom(case))]


def make_model(case: Case, kind: type[Basis]) -> Model:
    """Return the case's model in this kind of basis. Call it on one rank, and share the result."""
    basis, alignment = kind(case.kinetic.degree), case.alignment
    nu = np.array(shifted(tuple(polynomial_nu(case)[0]), alignment.mu_offset))
    diffusions = case.by_species("diffusion") if case.model.jumps else ()
    return Model(
        basis,
        nu,
        kernel_weights(case) if has_targets(case) else np.ones((1, 1, 1)),
        [_spin_operator(basis, spin) for spin in case.by_species("spin")],
        [_landings(case, basis, diffusion) for diffusion in diffusions],
        reflections(basis, case.box.walls),
        make_tables(case, basis),
        reflections(basis, (True, False, False))[0] if case.has_curved_walls else [],
    )


def has_targets(case: Case) -> bool:
    """Return whether the case aligns toward a matrix T, and so needs the neighbours' mean M."""
    return case.aligns and case.alignment.has_head


def _spin_operator(basis: Basis, spin: tuple[float, ...]) -> sparse.csr_matrix:
    """A function of the heading alone comes only with a spin about the heading, which keeps it."""
    total = sparse.csr_matrix((basis.size, basis.size))
    if any(spin) and isinstance(basis, GroupBasis):
        total = sum((x * turn for x, turn in zip(spin, basis.body_turns, strict=True)), total)
    return total


def _landings(case: Case, basis: Basis, diffusion: float) -> Equilibria:
    (nu,) = case.model.nu
    if case.model.saturation and nu:
        return SaturatedEquilibria(basis, lambda k: case.alignment.law(k, 1.0), nu / diffusion)
    return Equilibria(basis, case.alignment.law((nu,), diffusion))


def polynomial_nu(case: Case) -> tuple[NDArray, float]:
    """Return ν(μ) as polynomial coefficients, and their largest error relative to max ν.

    A user's function gets the lowest degree that serves, since each power costs as much as the
    drift.
    """
    if not case.python.nu:
        return np.array(case.model.nu), 0.0
    mu = sum(case.alignment.mu_range) / 2 + np.cos(np.linspace(0, np.pi, 513))
    values = user_nu(case, mu)
    for power in range(_HIGHEST_POWER + 1):
        fit = Chebyshev.fit(mu, values, power).convert(kind=Polynomial)
        error = float(abs(fit(mu) - values).max() / values.max())
        if error < _AMPLE:
            break
    if error > _TOLERATED:
        raise InputError(
            f'python.nu is too rough for solver = "kinetic": its polynomial is off by {error:.0%}. '
            f"Smooth it, or use the agents."
        )
    return fit.coef, error
