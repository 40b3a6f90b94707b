"""The continuum limit of a case. Unlike the rest of this package, it loads numba."""

from sohb_mpi.case.schema import Case
from sohb_mpi.theory.continuum import Coefficients, coefficients


def has_limit(case: Case) -> bool:
    """Whether the paper's main theorem, or the case itself, gives c1 to c4."""
    return case.solver == "sohb" or (case.model.target == "polar" and any(case.model.nu))


def limit_coefficients(case: Case) -> Coefficients:
    """For speed 1."""
    if case.solver == "sohb" and not isinstance(case.sohb.coefficients, str):
        return Coefficients(*case.sohb.coefficients)
    return coefficients(case.model.nu, case.model.diffusion)
