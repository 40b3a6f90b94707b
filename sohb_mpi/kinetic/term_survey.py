"""What a plan needs to know of the terms that act at nodes: rates, costs and doubts."""

import functools
from typing import NamedTuple

from sohb_mpi.case.schema import Case
from sohb_mpi.initial.resolution import MOST_MISSED, missed_by_the_grid, missed_share
from sohb_mpi.kinetic.basis import Basis
from sohb_mpi.kinetic.cone import ORDERS
from sohb_mpi.kinetic.field_terms import users_terms
from sohb_mpi.kinetic.probes import Probes, Rates
from sohb_mpi.kinetic.quadrature import factors_of_rule
from sohb_mpi.kinetic.term_tendency import degree_of_rule, general_terms
from sohb_mpi.parallel.communicator import Communicator

_BYTES_PER_SUM = 64  # in each cell, on its way through the convolution
_TOO_SHARP = 0.01  # of a function's size, in the degrees that the basis lacks


class Survey(NamedTuple):
    """The terms in a uniform flock."""

    rates: Rates
    #: How many nodes the quadrature has, or 0 if the case needs none.
    nodes: int
    bytes_per_cell: int
    #: The lines for the run's summary, and the warnings.
    details: dict[str, str]
    warnings: list[str]


def survey_of_terms(case: Case, kind: type[Basis]) -> Survey:
    """Return the survey for a run in this kind of basis. Call it on one rank."""
    if not (terms := general_terms(case)):
        return Survey(Rates(), 0, 0, {}, [])
    probes, density, degree = Probes(case, kind.freedom), 1 / case.volume, case.kinetic.degree
    alphas, gammas, tilts, _ = factors_of_rule(kind.freedom, degree_of_rule(case, kind.freedom))
    details = {
        term.key: f"{term.factor * density:.4g} neighbours on average, of {case.ibm.agents:,}"
        for term in users_terms(case)
        if term.width
    }
    if terms[0].views > 1:
        details["cone"] = f"exact to the order {ORDERS[case.box.dimension]} in the radius"
    warnings = [
        f"{key} changes so sharply with the attitude that {share:.0%} of it lies beyond "
        f"kinetic.degree = {degree}. Smooth it, or raise that until the results stand still."
        for key, share in probes.beyond_degree(density, degree).items()
        if share > _TOO_SHARP
    ]
    nodes, sums = len(alphas) * len(gammas) * len(tilts), sum(x.views * x.width for x in terms)
    return Survey(probes.rates(density), nodes, _BYTES_PER_SUM * sums, details, warnings)


def unresolved_terms(case: Case, comm: Communicator, freedom: int) -> list[str]:
    """Return a warning for each term that varies within the cells. The call is collective."""
    warnings = []
    for key in (term.key for term in users_terms(case) if term.varies_along):
        at_points = functools.partial(Probes(case, freedom).at_points, key, 1 / case.volume)
        if (share := missed_share(case, comm, at_points)) > MOST_MISSED:
            warnings.append(missed_by_the_grid(case, key, share))
    return warnings
