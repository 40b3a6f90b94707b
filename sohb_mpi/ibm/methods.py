"""The choice of how the agents' neighbours are summed."""

from sohb_mpi.case.schema import Case
from sohb_mpi.ibm.engine.passes import Sums
from sohb_mpi.ibm.neighbours import Neighbourhood, pair_sums


def neighbour_sums(case: Case, neighbourhood: Neighbourhood) -> Sums:
    """Return the way to sum shape·A_i that the case asks for. It has nine sums, row by row."""
    return pair_sums(case, neighbourhood)
