"""What the kinetic solver needs of the functions of the attitude in which it expands f."""

import functools
import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sohb_mpi.theory.von_mises import VonMises

MASS = 0  # the coefficient that is ρ


class Coupling(NamedTuple):
    """What multiplying by an entry A_ab of the attitude takes from one degree to another.

    A degree's coefficients form a matrix F, row by row, and the other gets left[a] F right[b]ᵀ.
    """

    left: NDArray  # (3, new rows, old rows), for the axes of space
    right: NDArray  # (3, new columns, old columns), for the axes of the body


class Basis(ABC):
    """Eigenfunctions of the Laplacian up to a degree, orthonormal under the uniform law.

    They are ordered by degree, and the first is 1. `degrees` has the degree l of each.

    Let bodies turn at the angular velocity ω(A) in the box's axes, and diffuse with the
    coefficients D_a(A) about their own, in Itô's sense as the agents do. Write ⟨g⟩ for the vector
    of the means of g φ_i under the uniform law. Then the coefficients c = ⟨f⟩ change at the rate

        Σ_a box_turns[a] ⟨ω_a f⟩ + Σ_a diffusions[a] ⟨D_a f⟩.

    No matrix mixes degrees, so cutting off the basis adds no error to them.
    """

    dimension: ClassVar[int]
    #: On how many angles the functions depend: 3 for attitudes, 2 for headings, 1 in a plane.
    freedom: ClassVar[int]
    #: For each pair of degrees (old, new) that an entry of A couples.
    couplings: dict[tuple[int, int], Coupling]

    def __init__(self, degree: int) -> None:
        self.degree, self.size, each = degree, self.size_up_to(degree), np.arange(degree + 1)
        self.degrees = np.repeat(each, np.diff([0, *map(self.size_up_to, each)]))
        #: Minus the Laplacian's eigenvalue on each degree: l (l + 1), or in a plane l².
        self.damping = each * (each + self.dimension - 2)

    @staticmethod
    @abstractmethod
    def size_up_to(degree: int) -> int:
        """Return the number of functions up to and including a degree."""

    @abstractmethod
    def turned(self, turns: NDArray, f: NDArray) -> NDArray:
        """Return the coefficients (n, size) after each A becomes RA, for matrices R (n, 9)."""

    @abstractmethod
    def turn_matrices(self, turns: NDArray) -> NDArray:
        """Return for each R (n, 9) the entries of a square matrix for each degree, row by row.

        Times that degree's matrix of coefficients, it gives what `turned` does.
        """

    @property
    @abstractmethod
    def box_turns(self) -> list[sparse.csr_matrix]:
        """The derivatives along turns about the box's x, y and z, as antisymmetric matrices M.

        The slope of φ_i(R(t, e_a) A) at t = 0 is Σ_j M_ij φ_j(A). In a plane the first two are 0.
        """

    @property
    @abstractmethod
    def diffusions(self) -> list[sparse.csr_matrix]:
        """The second derivatives along turns about the body's three axes. They sum to Δ."""

    def of_degree(self, degree: int) -> slice:
        """Return where the coefficients of one degree stand."""
        return slice(self.size_up_to(degree - 1) if degree else 0, self.size_up_to(degree))

    def shape_of(self, degree: int) -> tuple[int, int]:
        """Return the rows and the columns of the matrix that one degree's coefficients form."""
        left, right = self.couplings[degree, abs(degree - 1)]
        return left.shape[2], right.shape[2]

    @functools.cached_property
    def times_entry(self) -> list[sparse.csr_matrix]:
        """The matrices that multiply a function by A_11, A_12, ..., A_33.

        For functions of the heading alone, only those of A's first column are not 0.
        """
        blocks = np.full((9, self.degree + 1, self.degree + 1), None)
        for (old, new), (left, right) in self.couplings.items():
            lefts, rights = (list(map(sparse.coo_matrix, side)) for side in (left, right))
            for a, b in np.ndindex(3, 3):
                blocks[3 * a + b, new, old] = sparse.kron(lefts[a], rights[b], "coo")
        return [sparse.bmat(entry, "csr") for entry in blocks]

    def values_at(self, attitudes: NDArray) -> NDArray:
        """Return every function's value (n, size) at rotation matrices (n, 9)."""
        return self.peaks_at(attitudes, self.freedom)

    def peaks_at(self, attitudes: NDArray, freedom: int) -> NDArray:
        """Return the coefficients (n, size) of all mass at one attitude Λ, for each Λ (n, 9).

        With a `freedom` under 3 the mass has Λ's heading, and every roll alike.
        """
        values = np.ones((self.size, len(attitudes)))
        entries = range(9) if freedom == 3 else range(0, 9, 3)
        for degree in range(self.degree):
            lower, upper = self.of_degree(degree), self.of_degree(degree + 1)
            values[upper] = raising_factor(degree, freedom) * sum(
                attitudes[:, n] * (self.times_entry[n][upper, lower] @ values[lower])
                for n in entries
            )
        return values.T

    def spectrum_of(self, law: VonMises) -> NDArray:
        """Return the factors (size,) that give the coefficients of a law about a mean attitude Λ.

        Multiply them by `peaks_at` Λ, for the law's freedom.
        """
        widest = min(math.pi, 4 * float(law.quantile(0.99)))
        if law.quantile(0.49) == 0:  # all have the mean attitude, or for rods half its opposite
            return 1.0 - (widest > 0) * (self.degrees % 2)
        nodes, weights = np.polynomial.legendre.leggauss(128 + 4 * self.degree)
        angles = (nodes + 1) * widest / 2
        characters = scaled_characters(self.degree, angles, law.freedom)
        means = (characters * weights * law.angle_density(angles)).sum(axis=1)
        # Rounding must not give the uniform law a mean attitude.
        return np.where(abs(means) < 1e-13 * means[0], 0.0, means / means[0])[self.degrees]


class GroupBasis(Basis):
    """A basis of all functions of the attitude, in which bodies can turn about their own axes."""

    @property
    @abstractmethod
    def body_turns(self) -> list[sparse.csr_matrix]:
        """As `box_turns`, for φ_i(A R(t, e_a)): about the body's forward, left and up axes."""

    @functools.cached_property
    def diffusions(self) -> list[sparse.csr_matrix]:
        return [turn @ turn for turn in self.body_turns]

    @abstractmethod
    def wigner_at(self, attitudes: NDArray) -> NDArray:
        """Return the entries (n, size) of the matrices that stand for these rotations."""

    @abstractmethod
    def from_the_right(self, entries: NDArray) -> sparse.csr_matrix:
        """Return the map of the coefficients when each A becomes AR, from R's entries."""


def all_species(values: NDArray | list[NDArray]) -> NDArray:
    """Return the sum over the first axis, always in the same order. One species is not copied."""
    return values[0] if len(values) == 1 else functools.reduce(np.add, values)


def raising_factor(degree: int, freedom: int) -> float:
    """Return the factor that turns a peak's part of one degree into its part of the next.

    First multiply that part by tr(ΛᵀA), or for headings by Λe1·Ae1, and keep the higher degree.
    """
    return (2.0, (2 * degree + 3) / (degree + 1), (2 * degree + 3) / (2 * degree + 1))[freedom - 1]


def scaled_characters(degree: int, angles: NDArray, freedom: int) -> NDArray:
    """Return, for each degree, the function of θ that a peak has, scaled to 1 at θ = 0."""
    each = np.arange(degree + 1)[:, None]
    if freedom == 1:
        return np.cos(each * angles)
    if freedom == 2:
        return np.polynomial.legendre.legvander(np.cos(angles), degree).T
    return np.sin((2 * each + 1) * angles / 2) / ((2 * each + 1) * np.sin(angles / 2))
