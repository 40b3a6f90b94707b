"""Walls for the kinetic equation: beyond one lies the mirror image of f, as agents are reflected.

Write A = Qᵀ R(α, e2) R(θ, e3) R(γ, e2) P, where Q takes the wall's normal to e2, which is the
basis's polar axis, and P takes e1 to e2. Then θ is the heading's angle to the normal, and
`so3.walls.reflected` is θ → π − θ. It leaves α and γ alone, so it couples only functions that share
their frequencies in both.
"""

import math

import numpy as np
from scipy import sparse

from sohb_mpi.kinetic.basis import Basis
from sohb_mpi.kinetic.blocks import (
    Matrix,
    add_matrix_product,
    as_matrix,
    lanes_at,
    make_blocks,
    set_lanes,
)
from sohb_mpi.kinetic.wigner import WignerBasis
from sohb_mpi.simd.compiler import Flags, Indices, Table, kernel
from sohb_mpi.simd.lanes import WIDTH, load_listed, store
from sohb_mpi.so3.arrays import matrices
from sohb_mpi.so3.quaternions import rotation

#: Sparse matrices that, applied in turn, give the coefficients of f(reflected A).
Reflection = list[sparse.csr_matrix]


def reflections(basis: Basis, walls: Flags) -> dict[int, Reflection]:
    """Return the reflection for each axis that has walls."""
    if not any(walls):
        return {}
    if not isinstance(basis, WignerBasis):
        return {axis: [_mirror_of_headings(basis, axis)] for axis in np.flatnonzero(walls).tolist()}
    to_pole = basis.wigner_at(np.array([np.roll(np.eye(3), 1 - n, 0).ravel() for n in range(3)]))
    flip, undo_p = _flip_of_theta(basis), basis.from_the_right(to_pole[0])
    found = {}
    for axis in np.flatnonzero(walls).tolist():
        q = basis.from_the_left(to_pole[axis])
        found[axis] = [q, undo_p.T.tocsr(), flip, undo_p, q.T.tocsr()]
    return found


class Mirror:
    """Applies a reflection to the rows of a table."""

    def __init__(self, reflection: Reflection) -> None:
        self._matrices = as_matrix(sparse.vstack(reflection, "csr"))
        self._size = reflection[0].shape[0]
        self._blocks = make_blocks(2, self._size)

    def reflect(self, table: Table, rows: Indices, images: Table) -> None:
        """Write the reflections of these rows into `images`."""
        _reflect(self._matrices, self._size, table, rows, self._blocks, images)


@kernel
def _reflect(
    stacked: Matrix, size: int, table: Table, rows: Indices, blocks: Table, images: Table
) -> None:
    for first in range(0, len(rows), WIDTH):
        cells, image, spare = (first, min(first + WIDTH, len(rows))), blocks[0], blocks[1]
        for n in range(size):
            set_lanes(image, n, load_listed(table, rows[cells[0] : cells[1]], n, 1)[0])
        for top in range(0, len(stacked.starts) - 1, size):
            matrix = Matrix(stacked.starts[top : top + size + 1], stacked.columns, stacked.values)
            spare[:] = 0.0
            add_matrix_product(matrix, image, spare)
            image, spare = spare, image
        for n in range(size):
            store(images, cells, n, (lanes_at(image, n),))


def _mirror_of_headings(basis: Basis, axis: int) -> sparse.csr_matrix:
    """Each function of the heading alone is even or odd along an axis. Some headings tell which."""
    headings = np.sin(np.outer(np.arange(1, 17), np.sqrt([2, 3, 5]))) * (
        np.arange(3) < basis.dimension
    )
    attitudes = np.zeros((len(headings), 9))
    attitudes[:, ::3] = headings / np.linalg.norm(headings, axis=1, keepdims=True)
    mirrored = attitudes * np.where(np.arange(9) == 3 * axis, -1, 1)
    overlaps = (basis.values_at(attitudes) * basis.values_at(mirrored)).sum(axis=0)
    return sparse.diags(np.sign(overlaps), format="csr")


def _flip_of_theta(basis: Basis) -> sparse.csr_matrix:
    """Return ∫ φ_i(α, θ, γ) φ_j(α, π − θ, γ) dA. Gauss's rule in cos θ is exact for it."""
    cosines, weights = np.polynomial.legendre.leggauss(basis.degree + 2)
    values = basis.values_at(matrices(np.column_stack(rotation(np.arccos(cosines), (0, 0, 1)))))
    degrees = basis.degrees
    place = np.arange(basis.size) - np.searchsorted(degrees, degrees)
    m, n = (index - degrees for index in np.divmod(place, 2 * degrees + 1))
    kinds = abs(m) * (basis.degree + 1) + abs(n)
    same = sparse.csr_matrix((np.ones(basis.size), (np.arange(basis.size), kinds)))
    i, j = (same @ same.T).nonzero()
    flip = sparse.csr_matrix(((weights / 2) @ (values[:, i] * values[::-1, j]), (i, j)))
    # The mean over α, and then over γ, is that over no turn and a quarter of a period.
    for frequency, stride in ((m, 2 * degrees + 1), (n, 1)):
        partner = np.arange(basis.size) - 2 * frequency * stride
        signs = [math.copysign(1.0, k) for k in frequency]
        quarter = sparse.csr_matrix((signs, (np.arange(basis.size), partner)))
        flip = (flip + quarter @ flip @ quarter.T) / 2
    return flip.multiply(abs(flip) > 1e-14).tocsr()
