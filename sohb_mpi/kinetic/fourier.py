"""Fourier's functions of the heading's angle θ in a plane: 1, √2 cos θ, √2 sin θ, √2 cos 2θ, ..."""

import functools
import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sohb_mpi.kinetic.basis import Coupling, GroupBasis


class FourierBasis(GroupBasis):
    """The basis of a planar flock. Only A's first column, the heading, has products."""

    dimension, freedom = 2, 1

    def __init__(self, degree: int) -> None:
        super().__init__(degree)
        angles = math.tau * np.arange(self.size + 1) / (self.size + 1)  # exact for the products
        headings = np.zeros((len(angles), 9))
        headings[:, 0], headings[:, 3] = np.cos(angles), np.sin(angles)
        values = self.values_at(headings)
        products = np.array([(values.T * part) @ values / len(angles) for part in headings.T[::3]])
        products = np.sign(products) * np.sqrt(np.rint(4 * products**2) / 4)  # 0, ±1/2 or ±1/√2
        first_column = np.reshape([1.0, 0.0, 0.0], (3, 1, 1))
        self.couplings = {
            (old, new): Coupling(
                products[:, self.of_degree(new), self.of_degree(old)], first_column
            )
            for lower in range(degree)
            for old, new in ((lower, lower + 1), (lower + 1, lower))
        }

    @staticmethod
    def size_up_to(degree: int) -> int:
        """Return 2 l + 1."""
        return 2 * degree + 1

    @functools.cached_property
    def box_turns(self) -> list[sparse.csr_matrix]:
        slopes = np.zeros(self.size)
        slopes[2::2] = np.arange(1, self.degree + 1)  # of the sines
        about_z = self.from_the_right(slopes)
        return [sparse.csr_matrix(about_z.shape), sparse.csr_matrix(about_z.shape), about_z]

    @property
    def body_turns(self) -> list[sparse.csr_matrix]:
        """In a plane, the body's up axis is the box's z."""
        return self.box_turns

    def peaks_at(self, attitudes: NDArray, freedom: int) -> NDArray:
        """Return every function's value (n, size), since nothing rolls in a plane."""
        return self.wigner_at(attitudes) * np.where(self.degrees > 0, math.sqrt(2), 1.0)

    def wigner_at(self, attitudes: NDArray) -> NDArray:
        """Return 1, cos θ, sin θ, cos 2θ, ... for each rotation."""
        values, cos, sin = np.ones((self.size, len(attitudes))), attitudes[:, 0], attitudes[:, 3]
        values[1:3] = cos, sin
        for row in range(3, self.size, 2):
            a, b = values[row - 2 : row]
            values[row : row + 2] = a * cos - b * sin, b * cos + a * sin
        return values.T

    def from_the_right(self, entries: NDArray) -> sparse.csr_matrix:
        """Return a 2 × 2 rotation for each degree."""
        pairs = (entries * (abs(entries) > 1e-11))[1:].reshape(-1, 2)
        blocks = [[entries[:1].round(11)], *([[c, -s], [s, c]] for c, s in pairs)]
        return sparse.csr_matrix(sparse.block_diag(list(map(np.array, blocks))).toarray())

    def turn_matrices(self, turns: NDArray) -> NDArray:
        entries = self.wigner_at(turns)
        cos, sin = entries[:, 1::2], entries[:, 2::2]
        squares = np.stack([cos, -sin, sin, cos], axis=2).reshape(len(turns), 4 * self.degree)
        return np.hstack([entries[:, :1], squares])

    def turned(self, turns: NDArray, f: NDArray) -> NDArray:
        """Turn each degree's pair of coefficients by l times the angle."""
        entries, result = self.wigner_at(turns), f.copy()
        cos, sin, a, b = entries[:, 1::2], entries[:, 2::2], f[:, 1::2], f[:, 2::2]
        result[:, 1::2], result[:, 2::2] = a * cos - b * sin, b * cos + a * sin
        return result
