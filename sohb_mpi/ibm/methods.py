"""The choice of how the agents' neighbours are summed."""

from typing import TYPE_CHECKING

from sohb_mpi.case.schema import Case
from sohb_mpi.ibm.engine.passes import Sums
from sohb_mpi.ibm.meshes import mesh_of, profile_of
from sohb_mpi.ibm.neighbours import Neighbourhood, pair_sums, shown_by

if TYPE_CHECKING:
    from sohb_mpi.ibm.engine.mesh.sums import MeshSums


def neighbour_sums(case: Case, neighbourhood: Neighbourhood) -> Sums:
    """Return the way to sum shape·A_i that the case asks for."""
    return (mesh_sums if case.ibm.has_mesh else pair_sums)(case, neighbourhood)


def mesh_sums(case: Case, neighbourhood: Neighbourhood) -> "MeshSums":
    """Return the way to sum shape·A_i on the case's mesh."""
    from sohb_mpi.ibm.engine.mesh.sums import MeshSums  # every imported kernel gets compiled

    profile = profile_of(case, neighbourhood.influence.table)
    return MeshSums(shown_by(case), mesh_of(case), profile)
