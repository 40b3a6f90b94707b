"""The continuum limit of a case. Unlike the rest of this package, it loads numba."""

from sohb_mpi.case.probing import nu_of
from sohb_mpi.case.schema import Case
from sohb_mpi.case.user_code import is_at_hand
from sohb_mpi.theory.continuum import Coefficients, coefficients


def has_limit(case: Case) -> bool:
    """Whether the paper's main theorem, or the case itself, gives c1 to c4."""
    model = case.model
    if case.solver == "sohb" and case.sohb.coefficients != "model":
        return True
    return (
        model.target == "polar"
        and model.vision == 360
        and any(model.nu)
        and is_at_hand(case.python.nu)
    )


def limit_coefficients(case: Case) -> Coefficients:
    """For speed 1."""
    if case.solver == "sohb" and not isinstance(case.sohb.coefficients, str):
        return Coefficients(*case.sohb.coefficients)
    return coefficients(nu_of(case), case.model.diffusion, case.model.dynamics)
