"""Real Wigner functions on SO(3), up to a degree.

They are φ = √(2l + 1) D^l_mn(A), orthonormal under the uniform law, and ordered by l, m and n.
Degree 0 is 1, degree 1 is √3 A, and the Laplacian is −l(l + 1) on degree l. All else follows from
the products of a function with the entries of A.
"""

import functools
import itertools
import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sohb_mpi.kinetic.basis import Coupling, GroupBasis


def size_up_to(degree: int) -> int:
    """Return the number of functions up to and including a degree: Σ (2l + 1)²."""
    return (degree + 1) * (2 * degree + 1) * (2 * degree + 3) // 3


def of_degree(degree: int) -> slice:
    """Return where the coefficients of one degree stand."""
    return slice(size_up_to(degree - 1), size_up_to(degree))


class WignerBasis(GroupBasis):
    """The basis of a flock in space."""

    dimension, freedom = 3, 3
    size_up_to = staticmethod(size_up_to)

    def __init__(self, degree: int) -> None:
        super().__init__(degree)
        pairs = itertools.product(range(degree + 1), repeat=2)
        self.couplings = {(a, b): _coupling(a, b) for a, b in pairs if abs(a - b) <= 1 and a + b}

    def generators(self, axis: int) -> list[sparse.csr_matrix]:
        """Return the slope of each degree's Wigner matrix D^l(R(t, e_axis)) at t = 0."""
        slopes = [sparse.csr_matrix((1, 1))]
        for degree in range(1, self.degree + 1):
            # A degree's coupling to itself is its angular momentum, but for the size and the sign.
            x, y, z = momentum = self.couplings[degree, degree].left
            sign = np.sign(((x @ y - y @ x) * z).sum())
            slopes.append(
                sparse.csr_matrix(sign * math.sqrt(self.damping[degree]) * momentum[axis])
            )
        return slopes

    @functools.cached_property
    def box_turns(self) -> list[sparse.csr_matrix]:
        return [self.from_the_left(self._generator_entries(axis)) for axis in range(3)]

    @functools.cached_property
    def body_turns(self) -> list[sparse.csr_matrix]:
        return [self.from_the_right(self._generator_entries(axis)) for axis in range(3)]

    def _generator_entries(self, axis: int) -> NDArray:
        return np.concatenate([slope.toarray().ravel() for slope in self.generators(axis)])

    def wigner_at(self, attitudes: NDArray) -> NDArray:
        """Return the entries (n, size) of the Wigner matrices D^l(A) of all degrees."""
        return self.values_at(attitudes) / np.sqrt(2 * self.degrees + 1)

    def turn_matrices(self, turns: NDArray) -> NDArray:
        return self.wigner_at(turns)

    def from_the_left(self, entries: NDArray) -> sparse.csr_matrix:
        """Return the map c → G c, where each degree's coefficients and entries are square."""
        blocks = [sparse.kron(g, sparse.identity(len(g)), "csr") for g in self._squares(entries)]
        return sparse.block_diag(blocks, "csr")

    def from_the_right(self, entries: NDArray) -> sparse.csr_matrix:
        """Return the map c → c G."""
        blocks = [sparse.kron(sparse.identity(len(g)), g.T, "csr") for g in self._squares(entries)]
        return sparse.block_diag(blocks, "csr")

    def _squares(self, entries: NDArray) -> list[NDArray]:
        clean = entries * (abs(entries) > 1e-13)
        return [clean[of_degree(n)].reshape(2 * n + 1, -1) for n in range(self.degree + 1)]

    def turned(self, turns: NDArray, f: NDArray) -> NDArray:
        """Multiply each degree's square of coefficients by D^l(R) from the left."""
        wigner, result = self.values_at(turns), np.empty_like(f)
        for degree in range(self.degree + 1):
            side, part = 2 * degree + 1, of_degree(degree)
            left, right = (table[:, part].reshape(-1, side, side) for table in (wigner, f))
            # Term by term, since BLAS may round a cell by its place in the batch.
            product = sum(left[:, :, k, None] * right[:, None, k] for k in range(side))
            result[:, part] = np.reshape(product, (len(f), -1)) / math.sqrt(side)
        return result


def _coupling(old: int, new: int) -> Coupling:
    """A_ab D^l is a sum over the degrees l − 1, l and l + 1, with one coupling for each index."""
    couplings = _real_couplings(old, new)
    return Coupling(couplings, math.sqrt((2 * old + 1) / (2 * new + 1)) * couplings)


def _real_couplings(old: int, new: int) -> NDArray:
    """Return the Clebsch–Gordan coefficients from 1 ⊗ old to new, between real harmonics."""
    coupling = np.zeros((3, 2 * new + 1, 2 * old + 1))
    for q, m in itertools.product((-1, 0, 1), range(-old, old + 1)):
        if abs(m + q) <= new:
            coupling[q + 1, m + q + new, m + old] = _clebsch_gordan(old, new, q, m + q)
    real = np.einsum("aq,qij->aij", _to_real(1), _to_real(new).conj() @ coupling @ _to_real(old).T)
    # It is wholly real or wholly imaginary, and that phase cancels between the two indices.
    parts = real.real + real.imag
    return parts * (abs(parts) > 1e-12)


def _clebsch_gordan(j: int, new: int, q: int, m: int) -> float:
    """Return ⟨j, m − q; 1, q | new, m⟩, in Condon and Shortley's convention."""
    p = q * m
    if new > j:
        top = (j + p) * (j + p + 1) / 2 if q else (j - m + 1) * (j + m + 1)
        return math.sqrt(top / ((2 * j + 1) * (j + 1)))
    if new == j:
        return (-q * math.sqrt((j + p) * (j - p + 1) / 2) if q else m) / math.sqrt(j * (j + 1))
    top = (j - p) * (j - p + 1) / 2 if q else (j - m) * (j + m)
    return (1 if q else -1) * math.sqrt(top / (j * (2 * j + 1)))


def _to_real(degree: int) -> NDArray:
    """Return the matrix whose rows give the real harmonics in terms of the complex ones.

    Those run from the order −degree to degree.
    """
    matrix = np.eye(2 * degree + 1, dtype=complex)
    for m in range(1, degree + 1):
        pair, sign = [degree - m, degree + m], (-1) ** m
        matrix[np.ix_(pair, pair)] = np.array([[1j, -1j * sign], [1, sign]]) / math.sqrt(2)
    return matrix
