"""Letting the subdomains follow the work of a flock that clumps.

Work is counted in pairs: one unit is one agent's share of looking at one source.
"""

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.parallel.balancing import balanced, imbalance
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Tiling
from sohb_mpi.simd.compiler import Table

# From the phases' times: all of an agent's step but its sum; sending and sorting a ghost.
AGENT_WORK, GHOST_WORK = 160, 80
TOLERATED = 1.05  # the busiest rank's work over the mean

_WORK_PER_CANDIDATE = 0.7  # the share of the sources in an agent's windows that its sum looks at
_LEAST_GAIN = 40_000  # about 10 µs in each pass, where a cut takes 500
_MOST_SAMPLES = 2**14
_MOST_STEPS_BETWEEN_CUTS, _MOST_STEPS_BETWEEN_CHECKS = 20, 64


class Balancer:
    """Decides when and where the box is cut anew. It is collective, and all ranks agree.

    Now and then the ranks compare their work, the more seldom the longer it has been even. If it is
    not, the next pass weighs the agents, and the one after that has new boundaries.
    """

    def __init__(self, comm: Communicator, is_on: bool, dimension: int) -> None:
        self._comm, self._is_on, self._dimension = comm, is_on and comm.size > 1, dimension
        self._interval, self._passes_to_check = 1, 1
        self._sample: tuple[Table, NDArray] | None = None
        #: Whether the next pass must end with a call of `weigh`.
        self.wants_weights = False

    def passes_undisturbed(self, most: int) -> int:
        """Return how many of so many passes can be taken before it needs to hear of them."""
        return (
            0 if self.wants_weights else min(most, self._passes_to_check) if self._is_on else most
        )

    def first_cut(self, tiling: Tiling, agents: Table) -> Tiling:
        """Return a tiling with even shares of the agents, which all ranks give from anywhere."""
        sample = _sample_of(agents)
        weights = np.full(len(sample), len(agents) / max(len(sample), 1))
        is_uneven = self._is_on and imbalance(self._comm, tiling, sample, weights) > TOLERATED
        return balanced(self._comm, tiling, sample, weights) if is_uneven else tiling

    def weigh(self, agents: Table, candidates: NDArray) -> None:
        """Take this rank's agents, and how many sources each has in its windows."""
        self._sample = _sample_of(agents), AGENT_WORK + _WORK_PER_CANDIDATE * _sample_of(candidates)

    def next_tiling(self, tiling: Tiling, work: int, passes: int, travel: float) -> Tiling:
        """Hear of so many passes, each with this much work, and return the next one's tiling."""
        comm, self._passes_to_check = self._comm, self._passes_to_check - passes
        if self._sample is not None:
            (sample, weights), self._sample, self.wants_weights = self._sample, None, False
            tiling = balanced(comm, tiling, sample, weights * (work / max(weights.sum(), 1)))
            thinnest = (tiling.upper - tiling.lower)[:, : self._dimension].min()
            self._interval = self._passes_to_check = _steps_between_cuts(thinnest, travel) - 1
        elif self._is_on and self._passes_to_check <= 0:
            mean, busiest = comm.sum(np.array([work]))[0] / comm.size, comm.maximum(work)
            self.wants_weights = busiest > max(TOLERATED * mean, mean + _LEAST_GAIN)
            self._interval = self._passes_to_check = min(
                2 * self._interval, _MOST_STEPS_BETWEEN_CHECKS
            )
        return tiling


def _sample_of(values: NDArray) -> NDArray:
    return np.array(values[:: 1 + len(values) // _MOST_SAMPLES])


def _steps_between_cuts(thinnest: float, travel: float) -> int:
    """Return so few steps that a clump crosses only a small part of the thinnest subdomain."""
    allowed = 0.04 * thinnest
    if allowed >= travel * _MOST_STEPS_BETWEEN_CUTS:
        return _MOST_STEPS_BETWEEN_CUTS
    return max(2, int(allowed / travel))
