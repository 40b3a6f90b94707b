"""The continuum limit of a case's model."""

from sohb_mpi.case.probing import nu_of
from sohb_mpi.case.schema import Case
from sohb_mpi.theory.continuum import Coefficients, coefficients


def model_coefficients(case: Case) -> Coefficients:
    """Return c1 to c4 of the paper's main theorem for the case's ν, D and dynamics, at speed 1."""
    model = case.model
    return coefficients(nu_of(case), model.diffusion, model.dynamics, alignment=model.alignment)
