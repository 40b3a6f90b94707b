"""What the kinetic equation and SOHB both tell of the small waves on one of their states."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sohb_mpi.case.schema import Case
from sohb_mpi.kinetic.cone import cone_series
from sohb_mpi.model.steering import POTENTIAL

_SHELLS = 96  # of the quadrature over a kernel's radius, which serves to about k R = 100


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
        shares, weights = _shells()
        masses = weights * shares ** (dimension - 1) * (shape(shares) if radius else 1.0)
        self._distances, self._masses = radius * shares, masses / masses.sum()
        self._in_plane = dimension == 2

    def __call__(self, wave_number: float) -> float:
        phases = wave_number * self._distances
        return float(
            self._masses @ (special.j0(phases) if self._in_plane else np.sinc(phases / np.pi))
        )

    def within_cone(self, case: Case, wave_vector: NDArray, headings: NDArray) -> NDArray:
        """Return the same for agents of these headings (n, 3), who see only the case's cone.

        The wave is expanded in its harmonics about the agent, of which the cone weighs each.
        """
        size = float(np.linalg.norm(wave_vector))
        phases, cos = size * self._distances, headings @ wave_vector / (size or 1.0)
        each = np.arange(int(1.2 * phases.max()) + 16)[:, None]
        if self._in_plane:
            radial, copies = special.jv(each, phases), 1 + (each > 0)
            angular = special.eval_chebyt(each, cos)
        else:
            radial, copies = special.spherical_jn(each, phases), 2 * each + 1
            angular = special.eval_legendre(each, cos)
        series = cone_series(case, len(each))
        return (series / series[0] * (radial @ self._masses)) @ (copies * 1j**each * angular)


@functools.cache
def _shells() -> tuple[NDArray, NDArray]:
    nodes, weights = np.polynomial.legendre.leggauss(_SHELLS)
    return (nodes + 1) / 2, weights


def pull_on(case: Case, wave_vector: NDArray) -> NDArray:
    """Return the steering field F that repulsion and attraction make of ρ = exp(i k·x)."""
    size, dimension = float(np.linalg.norm(wave_vector)), case.box.dimension
    strengths = (
        strength * KernelTransform(POTENTIAL.at_shares, radius, dimension)(size)
        for strength, radius in case.pulls
    )
    return 1j * wave_vector * sum(strengths)
