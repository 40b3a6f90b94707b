"""Quadratic B-splines, which share an agent among the 27 nodes around it."""

from sohb_mpi.ibm.engine.mesh.patch import Patch
from sohb_mpi.simd.compiler import Reals, inline
from sohb_mpi.simd.lanes import Real, floor, fma

Points = tuple[Real, Real, Real]  # a plane has no cells along z, so any third number will do
Shares = tuple[Real, Real, Real]  # of three nodes along one axis; they add up to 1


@inline
def place_in(patch: Patch, points: Points) -> tuple[Real, Shares, Shares, Shares]:
    """Return where in the patch's array each point's first node is, and its shares on each axis."""
    i, x = _along(patch, points, 0)
    j, y = _along(patch, points, 1)
    k, z = _along(patch, points, 2)
    return i + j + k, x, y, z


@inline
def _along(patch: Patch, points: Points, axis: int) -> tuple[Real, Shares]:
    place = points[axis] * patch.per_length[axis]  # in the whole box, so that all ranks agree
    cell = floor(place)
    after = place - cell
    before = 1.0 - after
    shares = 0.5 * before * before, 0.5 + before * after, 0.5 * after * after
    return (cell - (patch.first[axis] + 1.0)) * float(patch.strides[axis]), shares


@inline
def shares_of_rows(y: Shares, z: Shares) -> tuple:
    """Return the shares of the nine rows along x, with y running fastest."""
    return (
        y[0] * z[0], y[1] * z[0], y[2] * z[0],
        y[0] * z[1], y[1] * z[1], y[2] * z[1],
        y[0] * z[2], y[1] * z[2], y[2] * z[2],
    )  # fmt: skip


@inline
def weight_on_itself(near: Reals, x: Shares, y: Shares, z: Shares) -> Real:
    """Return the weight with which the mesh gives an agent its own deposit back.

    `near` is the stencil at the offsets 0, 1 and 2 along x, y and z, with z running fastest.
    """
    return weight_of_pairs(near, pairs_of(x), pairs_of(y), pairs_of(z))


@inline
def weight_of_pairs(near: Reals, a: Shares, b: Shares, c: Shares) -> Real:
    """Return the same weight, from the `pairs_of` each axis."""
    total = a[0] * 0.0
    for i in range(3):
        plane = a[0] * 0.0
        for j in range(3):
            n = 9 * i + 3 * j
            plane = fma(b[j], fma(c[0], near[n], fma(c[1], near[n + 1], c[2] * near[n + 2])), plane)
        total = fma(a[i], plane, total)
    return total


@inline
def pairs_of(w: Shares) -> Shares:
    """Return Σ w_i w_j over the pairs of nodes that are 0, 1 and 2 apart."""
    same = fma(w[0], w[0], fma(w[1], w[1], w[2] * w[2]))
    return same, 2.0 * w[1] * (w[0] + w[2]), 2.0 * w[0] * w[2]
