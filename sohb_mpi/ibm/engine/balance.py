"""Estimating the work of agents, so that the subdomains can follow a flock that clumps.

Work is counted in pairs: one unit is one agent's share of looking at one source.
"""

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.ibm.engine.columns import position_of
from sohb_mpi.ibm.engine.pencils import WINDOWS, Sorted, find_windows, room_for_windows
from sohb_mpi.parallel.decomposition import Tiling
from sohb_mpi.simd.compiler import IntegerTable, Reals, Table, kernel

# From the phases' times: all of an agent's step but its sum; sending and sorting a ghost.
AGENT_WORK, GHOST_WORK = 240, 120
TOLERATED = 1.05  # the busiest rank's work over the mean

_LANE_SPAN = 72  # sources that the other lanes add to an agent's nine windows
_SHORTLISTED = 0.6  # of the sources in the window
_MOST_SAMPLES = 2**14
_MOST_STEPS_BETWEEN_CHECKS = 20


def sample_of(agents: Table) -> tuple[Table, int]:
    """Return a bounded sample of evenly spaced rows, and how many rows each stands for."""
    stride = 1 + len(agents) // _MOST_SAMPLES
    return np.ascontiguousarray(agents[::stride]), stride


def weighted_sample(agents: Table, near: Sorted, reach: float) -> tuple[Table, NDArray]:
    """Return a sample of a rank's sorted agents, and the relative work of each."""
    sample, _ = sample_of(agents)
    weights = np.empty(len(sample))
    _estimate_work(sample, near, reach, room_for_windows(), weights)
    return sample, weights


def steps_between_checks(tiling: Tiling, travel: float) -> int:
    """Return so few steps that a clump crosses only a small part of the thinnest subdomain."""
    allowed = 0.04 * (tiling.upper - tiling.lower).min()
    if allowed >= travel * _MOST_STEPS_BETWEEN_CHECKS:
        return _MOST_STEPS_BETWEEN_CHECKS
    return max(2, int(allowed / travel))


@kernel
def _estimate_work(
    agents: Table, near: Sorted, reach: float, windows: IntegerTable, weights: Reals
) -> None:
    for row in range(len(agents)):
        point, candidates = position_of(agents, row), _LANE_SPAN
        find_windows(near, point, point[0], reach, False, windows)
        for window in range(WINDOWS):
            candidates += windows[window, 1] - windows[window, 0]
        weights[row] = AGENT_WORK + _SHORTLISTED * candidates
