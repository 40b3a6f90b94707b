"""Sums on a mesh with dense matrices and SciPy's splines, and a way to ask the engine for them."""

import numpy as np
import toy
from scipy.interpolate import BSpline

from sohb_mpi.ibm.engine.batches import action_of
from sohb_mpi.ibm.engine.columns import ID, Column, Columns
from sohb_mpi.ibm.engine.mesh.convolution import Convolution
from sohb_mpi.ibm.engine.mesh.sums import MeshSums
from sohb_mpi.ibm.engine.sources import Reading
from sohb_mpi.ibm.engine.subdomain import Subdomain
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.lanes import WIDTH
from sohb_mpi.simd.tracing.program import Program

PROFILES = {
    "tophat": lambda s: np.ones_like(s),
    "tent": lambda s: 1 - s,
    "smooth": lambda s: (1 - s**2) ** 2,
    "hollow": lambda s: 4 * s * (1 - s),
}
SPLINE = BSpline.basis_element([-1.5, -0.5, 0.5, 1.5], extrapolate=False)


def weights_between(mesh, stencil, receivers, sources):
    """The weight that the mesh gives each source (columns) in each receiver's sum (rows)."""
    offsets, factors = np.arange(-mesh.per_radius, mesh.per_radius + 1), []
    for axis in range(3):
        count, period = mesh.cells[axis], mesh.cells[axis] * (not mesh.walls[axis])
        nodes = np.arange(-1, count + 2)
        left, right = (
            np.nan_to_num(SPLINE(points[:, axis, None] * mesh.per_length[axis] - nodes - 0.5))
            for points in (receivers, sources)
        )
        gaps = nodes[:, None] - nodes - offsets[:, None, None]
        factors.append(left @ ((gaps % period if period else gaps) == 0) @ right.T)
    x, y, z = factors
    return sum(
        x[i] * y[j] * np.tensordot(stencil[i, j], z, 1) for i, j in np.ndindex(len(x), len(y))
    )


def charges(columns):
    return columns[0], columns[0] * columns[1]


def grains(position, rng):
    """Rows of x y z, two numbers in [−1, 1], and an id."""
    count = len(position)
    return np.column_stack([position, rng.uniform(-1, 1, (count, 2)), np.arange(count)])


def values_of(rows):
    return np.column_stack(charges(rows[:, 3:5].T))


def by_engine(comm, rows, box, mesh, profile):
    """Every grain's two sums in the order of the ids, on every rank."""
    columns = Columns(3, (Column("charges", 2),))
    system = toy.system_of(comm, len(rows), box, mesh.walls, columns, reach=mesh.radius, travel=0.0)
    part = Convolution(Reading(2, lambda row: charges(row[3:5])), 6, mesh, profile)
    sums, subdomain = MeshSums([(0, part)], 2, 2), Subdomain(system, comm)
    subdomain.start([rows[comm.rank :: comm.size].copy()])
    sums.start(subdomain)
    keep = action_of(
        lambda group: [*group.row[:3], group.sum(0), group.sum(1), group.row[ID]], 6, WIDTH
    )
    sums.run(keep, Timers(), 1, Program(lambda: None))
    found = np.zeros((len(rows), 2))
    found[subdomain.agents[:, ID].astype(int)] = subdomain.agents[:, 3:5]
    return comm.sum(found)
