"""The values of f from its coefficients, and coefficients from values, outside the time step.

Nothing here needs MPI or compiles a kernel, so a stored run can use it.
"""

import functools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sohb_mpi.kinetic.basis import Basis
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
    """The nodes of the `quadrature` of some degree, on which series are summed quickly.

    Those nodes are products R(α, e2) B R(γ, e2), and the basis's functions are sums of products of
    functions of α, B and γ. So a series is summed over one at a time, in L⁴ operations and not L⁶.
    """

    def __init__(self, basis: Basis, degree: int) -> None:
        self.basis = basis
        #: The quaternions (n, 4), and their weights (n,), which add up to 1.
        self.attitudes, self.weights = quadrature(basis.freedom, degree)
        alphas, gammas, tilts, _ = factors_of_rule(basis.freedom, degree)
        values = basis.values_at(matrices(tilts))
        # Each stage is a matrix that acts on one axis, after the count of the indices before that.
        self._stages = [(1, sparse.csr_matrix(values))]
        if basis.dimension == 3:
            self._stages = [
                (1, _sums_over_degrees(basis, values.T)),
                (1, _waves(alphas, basis.degree)),
                (len(alphas), _waves(gammas, basis.degree * (basis.freedom == 3))),
            ]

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


def _waves(angles: NDArray, degree: int) -> sparse.csr_matrix:
    """Return sin |m|x for m < 0 and cos mx otherwise, with a column for each m up to ±degree."""
    orders = np.arange(-degree, degree + 1)
    phases = np.outer(angles, abs(orders))
    return sparse.csr_matrix(np.where(orders < 0, np.sin(phases), np.cos(phases)))


def _sums_over_degrees(basis: Basis, values: NDArray) -> sparse.csr_matrix:
    """Return the map from coefficients to the factors of `_waves` in α and in γ, at each B.

    `values` (size, tilts) has the functions at each B. A turn about e2 mixes a function of the
    order m only with its partner −m, as cos mα φ_m − sin mα φ_−m. With γ, that makes four terms.
    """
    tilts = values.shape[1]
    degrees, own, has_rolls = basis.degrees, np.arange(basis.size), basis.freedom == 3
    columns = 2 * degrees * has_rolls + 1  # of each degree's matrix
    row, column = np.divmod(own - np.searchsorted(degrees, degrees), columns)
    m, n, reach = row - degrees, column - columns // 2, basis.degree * has_rolls
    total = sparse.csr_matrix(((2 * basis.degree + 1) * (2 * reach + 1) * tilts, basis.size))
    for wave_m, partner_m, sign_m in ((abs(m), m, 1), (-abs(m), -m, -np.sign(m))):
        for wave_n, partner_n, sign_n in ((abs(n), n, 1), (-abs(n), -n, np.sign(n))):
            partners = own + (partner_m - m) * columns + partner_n - n
            entries = values[partners] * np.reshape(sign_m * sign_n, (-1, 1))
            waves = (wave_m + basis.degree) * (2 * reach + 1) + wave_n + reach
            rows = waves[:, None] * tilts + np.arange(tilts)
            places = rows.ravel(), np.repeat(own, tilts)
            total += sparse.csr_matrix((entries.ravel(), places), total.shape)
    return total
