"""The mesh that a case asks for with ibm.method = "mesh", and the kernel that it is fitted to."""

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.ibm.engine.mesh.nodes import Mesh
from sohb_mpi.ibm.engine.mesh.stencil import Profile
from sohb_mpi.model.kernels import SHAPES


def mesh_of(case: Case) -> Mesh:
    """Return the mesh that the case has, or would have with ibm.method = "mesh"."""
    return Mesh.of_box(case.box.size, case.box.walls, case.model.radius, case.ibm.mesh_per_radius)


def profile_of(case: Case, table: NDArray) -> Profile:
    """Return the kernel's shape as a function of r/R. `table` is that of the case's `Influence`."""
    if case.python.kernel:
        return lambda shares: np.interp(shares, np.linspace(0, 1, len(table)), table)
    return lambda shares: SHAPES[case.model.kernel].profile(1.0, shares * shares)
