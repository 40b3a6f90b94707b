"""What the kinetic equation and SOHB both tell of the small waves on one of their states."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sohb_mpi.case.schema import Case
from sohb_mpi.kinetic.cone import cone_series
from sohb_mpi.model.steering import POTENTIAL

_SHELLS = 96  # of the quadrature over a kernel's radius, for each so much of k R


class Waves(ABC):
    """Small waves exp(i k·x + λt) on one state, in a space without bounds."""

    #: The state and the equation, in words.
    title: str
    #: The state's forward, left and up axes, as columns. Directions are stated against these.
    axes: NDArray
    #: In how many planes through the forward axis the waves differ: 0 if all directions are alike.
    planes: int
    #: A typical rate of the model, beside which a growth can be told from rounding.
    rate: float
    #: The wave number up to which a search for growing waves has to go.
    reach: float
    #: The wave number down to which that search has to go, if that is under a 500th of the reach.
    floor: float = math.inf
    #: Whether waves toward the right differ from those toward the left.
    is_handed: bool = False
    #: How many rates vanish with k, and a wave number at which those are still in their limit.
    slow_count: int = 0
    small_wave_number: float = 0.0
    #: Whether the state turns. A wave then has a rate of growth, but no one speed.
    turns: bool = False

    def rates(self, wave_vector: NDArray) -> NDArray:
        """Return all λ for a wave vector of three components, by falling real part."""
        found = np.asarray(self._unordered_rates(wave_vector), complex)
        # So that rounding does not decide the order of waves that grow alike.
        return found[np.lexsort((-found.imag, -np.round(found.real / self.rate, 12)))]

    @abstractmethod
    def _unordered_rates(self, wave_vector: NDArray) -> NDArray: ...


class KernelTransform:
    """The share of a wave's amplitude that is left after averaging with a round kernel.

    `shape` gives the kernel at an array of shares of the radius, up to a constant factor.
    """

    def __init__(self, shape: Callable[[NDArray], NDArray], radius: float, dimension: int) -> None:
        self._shape, self._radius, self._dimension = shape, radius, dimension
        self._in_plane, self._tables = dimension == 2, dict[int, tuple[NDArray, NDArray]]()

    def __call__(self, wave_number: float) -> float:
        phases, masses = self._shells(wave_number)
        return float(masses @ (special.j0(phases) if self._in_plane else np.sinc(phases / np.pi)))

    def _shells(self, wave_number: float) -> tuple[NDArray, NDArray]:
        """Return k r for shells of the kernel, and their shares of its weight."""
        if (pieces := 1 + int(wave_number * self._radius / _SHELLS)) not in self._tables:
            nodes, weights = _gauss_rule()
            shares = (np.arange(pieces)[:, None] + (nodes + 1) / 2).ravel() / pieces
            masses = np.tile(weights, pieces) * shares ** (self._dimension - 1)
            masses *= self._shape(shares) if self._radius else 1.0
            self._tables[pieces] = self._radius * shares, masses / masses.sum()
        distances, masses = self._tables[pieces]
        return wave_number * distances, masses

    def within_cone(self, case: Case, wave_vector: NDArray, headings: NDArray) -> NDArray:
        """Return the same for agents of these headings (n, 3), who see only the case's cone.

        The wave is expanded in its harmonics about the agent, of which the cone weighs each.
        """
        size = float(np.linalg.norm(wave_vector))
        (phases, masses), cos = self._shells(size), headings @ wave_vector / (size or 1.0)
        each = np.arange(int(1.2 * phases.max()) + 16)[:, None]
        if self._in_plane:
            radial, copies = special.jv(each, phases), 1 + (each > 0)
            angular = special.eval_chebyt(each, cos)
        else:
            radial, copies = special.spherical_jn(each, phases), 2 * each + 1
            angular = special.eval_legendre(each, cos)
        series = cone_series(case, len(each))
        return (series / series[0] * (radial @ masses)) @ (copies * 1j**each * angular)


@functools.cache
def _gauss_rule() -> tuple[NDArray, NDArray]:
    return np.polynomial.legendre.leggauss(_SHELLS)


def pull_on(case: Case, wave_vector: NDArray) -> NDArray:
    """Return the steering field that repulsion and attraction make of ρ = exp(i k·x).

    Each is strength·∇(φ * ρ), for a smooth bump φ. A positive strength attracts.
    """
    size, dimension = float(np.linalg.norm(wave_vector)), case.box.dimension
    strengths = (
        strength * KernelTransform(POTENTIAL.at_shares, radius, dimension)(size)
        for strength, radius in case.pulls
    )
    return 1j * wave_vector * sum(strengths)
