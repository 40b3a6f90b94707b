"""The gradient of the agents' smoothed density, from the slopes of the splines.

In a dense flock, it differs from that of the pairs by a share of under 1/(cells in a radius)².
"""

from collections.abc import Callable

from sohb_mpi.ibm.engine.mesh.convolution import Convolution
from sohb_mpi.ibm.engine.mesh.nodes import Mesh
from sohb_mpi.ibm.engine.mesh.patch import Patch
from sohb_mpi.ibm.engine.mesh.splines import Shares, pairs_of, place_in, weight_of_pairs
from sohb_mpi.ibm.engine.mesh.stencil import Profile
from sohb_mpi.ibm.engine.sources import Reading
from sohb_mpi.simd.compiler import Reals, Table, inline, kernel
from sohb_mpi.simd.lanes import (
    WIDTH,
    Real,
    adjacent_entries,
    floor,
    fma,
    load,
    load_span,
    splat,
    store_span,
)


class Gradient(Convolution):
    """factor · Σ_i ∇k(|x_i − x|/R) over all other agents i. An agent does not push itself."""

    def __init__(self, columns: int, mesh: Mesh, profile: Profile, factor: float) -> None:
        super().__init__(Reading(1, lambda _: [1.0]), columns, mesh, profile)
        self._factor = factor

    def _gather_kernel(self) -> Callable:
        return _add_gradients

    def fill(self, sums: Table, agents: Table, thread: int) -> None:
        """Add it to three rows of sums, which have a column for each agent."""
        self._gather(agents, self.patch, self.nodes.ravel(), self.own.near, self._factor, sums)


@kernel
def _add_gradients(
    agents: Table, patch: Patch, nodes: Reals, near: Reals, factor: float, sums: Table
) -> None:
    for first in range(0, len(agents), WIDTH):
        points = load(agents, (first, len(agents)), 0, 3)
        corner, x, y, z = place_in(patch, points)
        dx, dy, dz = _slopes(patch, points, 0), _slopes(patch, points, 1), _slopes(patch, points, 2)
        a, b, c = pairs_of(x), pairs_of(y), pairs_of(z)
        gx = -weight_of_pairs(near, _mixed_pairs(x, dx), b, c)
        gy = -weight_of_pairs(near, a, _mixed_pairs(y, dy), c)
        gz = -weight_of_pairs(near, a, b, _mixed_pairs(z, dz))
        for k in range(3):
            for j in range(3):
                at = corner + splat(float(j * patch.strides[1] + k * patch.strides[2]))
                (u, v), w = adjacent_entries(nodes, at), adjacent_entries(nodes, at + 1.0)[1]
                value = fma(x[0], u, fma(x[1], v, x[2] * w))
                gx = fma(fma(dx[0], u, fma(dx[1], v, dx[2] * w)), y[j] * z[k], gx)
                gy, gz = fma(value, dy[j] * z[k], gy), fma(value, y[j] * dz[k], gz)
        for axis, slope in enumerate((gx, gy, gz)):
            store_span(sums, axis, first, fma(slope, factor, load_span(sums, axis, first)))


@inline
def _slopes(patch: Patch, points: tuple[Real, Real, Real], axis: int) -> Shares:
    """Return the derivatives of the three shares along an axis."""
    scale = patch.per_length[axis]
    after = points[axis] * scale - floor(points[axis] * scale)
    return scale * (after - 1.0), scale * (1.0 - 2.0 * after), scale * after


@inline
def _mixed_pairs(w: Shares, s: Shares) -> Shares:
    """Return Σ w_i s_j over the pairs of nodes that are 0, 1 and 2 apart."""
    same = fma(w[0], s[0], fma(w[1], s[1], w[2] * s[2]))
    return same, fma(w[1], s[0] + s[2], s[1] * (w[0] + w[2])), fma(w[0], s[2], w[2] * s[0])
