"""The coefficients of an equilibrium about any mean attitude."""

import math

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.kinetic.basis import MASS, Basis
from sohb_mpi.so3.arrays import matrices
from sohb_mpi.so3.quaternions import rotation
from sohb_mpi.theory.von_mises import VonMises


class Equilibria:
    """One law of attitudes, turned to any Λ. Make it on one rank, and share it."""

    def __init__(self, basis: Basis, law: VonMises) -> None:
        self._spectrum, self._free_roll = basis.spectrum_of(law), None
        if law.by_heading:
            rolls = math.tau * np.arange(basis.degree + 1) / (basis.degree + 1)
            turns = matrices(np.column_stack(rotation(rolls, (1.0, 0.0, 0.0))))
            self._free_roll = basis.from_the_right(basis.wigner_at(turns).mean(axis=0))

    def about(self, basis: Basis, orientation: NDArray, undirected: NDArray) -> NDArray:
        """Return the coefficients (n, size) for mass 1, about the quaternions (n, 4).

        Where the mask `undirected` is set, the law is uniform.
        """
        values = basis.values_at(matrices(orientation)) * self._spectrum
        if self._free_roll is not None:
            values = (self._free_roll @ values.T).T
        values[undirected, MASS + 1 :] *= 0
        return values
