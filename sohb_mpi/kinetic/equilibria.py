"""The coefficients of an equilibrium about any mean attitude."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from sohb_mpi.kinetic.basis import MASS, Basis
from sohb_mpi.so3.arrays import matrices
from sohb_mpi.theory.von_mises import VonMises

_NODES, _MIDDLE = 32, 6.0  # a spectrum is a polynomial in κ/(κ + _MIDDLE), to about 1e-9


class Equilibria:
    """One law of attitudes, turned to any Λ. Make it on one rank, and share it."""

    def __init__(self, basis: Basis, law: VonMises) -> None:
        self._freedom, self._spectrum = law.freedom, _by_degree(basis, law)

    def about(self, basis: Basis, orientation: NDArray, undirected: NDArray) -> NDArray:
        """Return the coefficients (n, size) for mass 1, about the quaternions (n, 4).

        Where the mask `undirected` is set, the law is uniform.
        """
        values = basis.peaks_at(matrices(orientation), self._freedom)
        values *= self._spectrum[basis.degrees]
        values[undirected, MASS + 1 :] *= 0
        return values

    def spectra(self, gain: NDArray) -> NDArray:
        """Return the law's factor on each degree, or a row of them for each cell's gain."""
        return self._spectrum


class SaturatedEquilibria(Equilibria):
    """The laws `law_for(gain·κ)`, where each cell has its own gain from 0 to 1."""

    def __init__(self, basis: Basis, law_for: Callable[[float], VonMises], kappa: float) -> None:
        super().__init__(basis, law_for(kappa))
        self._kappa, nodes = kappa, chebyshev.chebpts1(_NODES)
        shares = (nodes + 1) / 2
        gains = shares * _MIDDLE / (_MIDDLE + kappa * (1 - shares))
        spectra = [_by_degree(basis, law_for(gain * kappa)) for gain in gains]
        self._series = chebyshev.chebfit(nodes, spectra, _NODES - 1)

    def spectra(self, gain: NDArray) -> NDArray:
        shares = gain * (_MIDDLE + self._kappa) / (_MIDDLE + self._kappa * gain)
        return np.asarray(chebyshev.chebval(2 * shares - 1, self._series)).T


def _by_degree(basis: Basis, law: VonMises) -> NDArray:
    return basis.spectrum_of(law)[np.searchsorted(basis.degrees, np.arange(basis.degree + 1))]
