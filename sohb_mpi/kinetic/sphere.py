"""Real spherical harmonics of the heading Ω = A e1, for a flock whose rolls are all equally likely.

They are orthonormal under the uniform law, and ordered by l and m. Degree 1 is √3 Ω. Each is a sum
of Wigner functions, Y_lm = Σ_n u_n φ_lmn, where the unit vector u of its degree is the one that no
roll changes.
"""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sohb_mpi.kinetic.basis import Basis, Coupling
from sohb_mpi.kinetic.wigner import WignerBasis


class SphereBasis(Basis):
    """The functions of a `WignerBasis` that do not depend on the roll: (l + 1)² up to degree l."""

    dimension, freedom = 3, 2

    def __init__(self, degree: int) -> None:
        super().__init__(degree)
        self._whole, unrolled = WignerBasis(degree), [np.ones(1)]
        for old in range(degree):
            raised = self._whole.couplings[old, old + 1].right[0] @ unrolled[old]
            unrolled.append(raised / np.linalg.norm(raised))
        self.couplings = {}
        for (old, new), (left, right) in self._whole.couplings.items():
            if old != new:
                weight = unrolled[new] @ right[0] @ unrolled[old]
                self.couplings[old, new] = Coupling(left, np.reshape([weight, 0, 0], (3, 1, 1)))
        blocks = [sparse.kron(sparse.identity(len(u)), u[:, None], "csr") for u in unrolled]
        self._embedding = sparse.block_diag(blocks, "csr")

    @staticmethod
    def size_up_to(degree: int) -> int:
        """Return (l + 1)²."""
        return (degree + 1) ** 2

    @functools.cached_property
    def box_turns(self) -> list[sparse.csr_matrix]:
        return [sparse.block_diag(self._whole.generators(axis), "csr") for axis in range(3)]

    @functools.cached_property
    def diffusions(self) -> list[sparse.csr_matrix]:
        """A roll changes nothing here. The other two count alike, as their mean over all rolls."""
        half = sparse.diags(-self.damping[self.degrees] / 2, format="csr")
        return [sparse.csr_matrix(half.shape), half, half]

    def as_wigner(self, f: NDArray) -> NDArray:
        """Return the same functions (n, size) as coefficients of the Wigner functions."""
        return (self._embedding @ f.T).T

    def turn_matrices(self, turns: NDArray) -> NDArray:
        return self._whole.wigner_at(turns)

    def turned(self, turns: NDArray, f: NDArray) -> NDArray:
        """Turn them as functions of the whole attitude, which leaves the rolls equally likely."""
        return (self._embedding.T @ self._whole.turned(turns, self.as_wigner(f)).T).T
