"""The values of f from its coefficients, and coefficients from values, outside the time step.

Nothing here needs MPI or compiles a kernel, so a stored run can use it.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sohb_mpi.kinetic.basis import Basis, GroupBasis
from sohb_mpi.kinetic.fourier import FourierBasis
from sohb_mpi.kinetic.quadrature import factors_of_rule, quadrature
from sohb_mpi.kinetic.sphere import SphereBasis
from sohb_mpi.kinetic.wigner import WignerBasis
from sohb_mpi.so3.arrays import matrices

#: The kind of basis for functions of so many angles.
BASES: dict[int, type[Basis]] = {1: FourierBasis, 2: SphereBasis, 3: WignerBasis}

_NUMBERS_AT_ONCE = 2**22


@functools.lru_cache(maxsize=4)
def basis_of(freedom: int, degree: int) -> Basis:
    """Return the basis of the functions of so many angles, up to a degree."""
    return BASES[freedom](degree)


def values_of(basis: Basis, attitudes: NDArray) -> Iterator[tuple[slice, NDArray]]:
    """Yield slices of the rotation matrices (n, 9), with every function's values at those."""
    step = max(1, _NUMBERS_AT_ONCE // basis.size)
    for first in range(0, len(attitudes), step):
        part = slice(first, first + step)
        yield part, basis.values_at(attitudes[part])


class EulerGrid:
    """The nodes of the `quadrature` of some degree, on which series are summed quickly."""

    def __init__(self, basis: Basis, degree: int) -> None:
        self.basis = basis
        #: The quaternions (n, 4), and their weights (n,), which add up to 1.
        self.attitudes, self.weights = quadrature(basis.freedom, degree)
        to_tilts, (left, right) = stages_of_series(basis, degree)
        # Each stage is a matrix that acts on one axis, after the count of the indices before that.
        waves = (1, left), (len(left), right)
        self._stages = [(1, to_tilts), *((n, sparse.csr_matrix(x)) for n, x in waves if x.size > 1)]

    def values(self, f: NDArray) -> NDArray:
        """Return the values (cells, n) of the series with the coefficients (cells, size).

        It uses no BLAS, so a cell's bits do not depend on which others come with it.
        """
        table = f.T
        for before, matrix in self._stages:
            table = _along_an_axis(matrix, before, table)
        return table.reshape(-1, len(f)).T

    def coefficients(self, values: NDArray) -> NDArray:
        """Return the mean (cells, size) of each function of the basis times values (cells, n)."""
        table = (values * self.weights).T
        for before, matrix in self._stages[::-1]:
            table = _along_an_axis(matrix.T, before, table)
        return table.reshape(-1, len(values)).T


def _along_an_axis(matrix: sparse.spmatrix, before: int, table: NDArray) -> NDArray:
    parts = table.reshape(before, matrix.shape[1], -1)
    return matrix @ parts[0] if before == 1 else np.stack([matrix @ part for part in parts])


def stages_of_series(basis: Basis, degree: int) -> tuple[sparse.csc_matrix, list[NDArray]]:
    """Return the matrices that take coefficients to the nodes of the `quadrature` of this degree.

    A node is R(α, e2) B R(γ, e2). About the polar axis e2, a function of the basis has one
    frequency in α and one in γ. So the first matrix leads from the degrees to the tilts B, and the
    other two from the frequencies to α and to γ. That takes L⁴ operations, and not L⁶.
    """
    alphas, gammas, tilts, _ = factors_of_rule(basis.freedom, degree)
    waves = [_waves(angles, basis.degree) for angles in (alphas, gammas)]
    return _to_tilts(basis, tilts, waves[0].shape[1], waves[1].shape[1]), waves


def _waves(angles: NDArray, degree: int) -> NDArray:
    """Return cos kα at the column degree + k, and sin kα at degree − k; or only 1 for one angle."""
    orders: NDArray = np.arange(-degree, degree + 1) if len(angles) > 1 else np.zeros(1)
    return np.cos(np.outer(angles, abs(orders)) - math.pi / 2 * (orders < 0))


def _to_tilts(basis: Basis, tilts: NDArray, lefts: int, rights: int) -> sparse.csc_matrix:
    """Return the factor of each function on each pair of waves, with rows (α's, γ's, tilt).

    A function that has the frequency k about an axis is cos kα times itself, plus sin kα times its
    derivative over k.
    """
    right_turn = basis.body_turns[1] if isinstance(basis, GroupBasis) else None
    sides = _parts(basis.box_turns[1], lefts, basis), _parts(right_turn, rights, basis)
    values, shape = basis.values_at(matrices(tilts)).T, (lefts * rights * len(tilts), basis.size)
    total = sparse.csc_matrix(shape)
    for (left, first), (right, second) in itertools.product(*sides):
        factors = left @ (right @ values)
        (kept,) = np.nonzero(abs(factors).max(axis=1) > 1e-12)
        rows = (first * rights + second)[kept, None] * len(tilts) + np.arange(len(tilts))
        places = rows.ravel(), np.repeat(kept, len(tilts))
        total += sparse.csc_matrix((factors[kept].ravel(), places), shape)
    return total


def _parts(turn: sparse.csr_matrix, waves: int, basis: Basis) -> list[tuple]:
    """Return the matrix that goes with each function's cosine and sine, and those waves' places."""
    same = sparse.identity(basis.size, format="csr")
    if waves == 1:
        return [(same, np.zeros(basis.size, int))]
    frequency = np.rint(np.sqrt(abs((turn @ turn).diagonal()))).astype(int)
    slope = sparse.diags(1 / np.maximum(frequency, 1)) @ turn
    return [(same, waves // 2 + frequency), (slope, waves // 2 - frequency)]
