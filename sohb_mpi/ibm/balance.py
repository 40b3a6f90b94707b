"""Estimating the work of agents, so that the subdomains can follow a flock that clumps.

Work is counted in pairs: one unit is one agent's share of looking at one source.
"""

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.ibm.pencils import Sorted, pencil_at, pencil_beside, sources_between
from sohb_mpi.ibm.table import position_of
from sohb_mpi.parallel.decomposition import Tiling
from sohb_mpi.simd.compiler import Reals, Table, kernel

# From the phases' times: flying, sorting and turning an agent; sending and sorting a ghost.
AGENT_WORK, GHOST_WORK = 240, 120
TOLERATED = 1.05  # the busiest rank's work over the mean

_LANE_SPAN = 72  # sources that the other lanes add to an agent's window, in nine pencils
_SHORTLISTED = 0.6  # of the sources in the window
_MOST_SAMPLES = 2**14
_MOST_STEPS_BETWEEN_CHECKS = 20


def sample_of(agents: Table) -> tuple[Table, int]:
    """Every so many agents, and how many each stands for."""
    stride = 1 + len(agents) // _MOST_SAMPLES
    return np.ascontiguousarray(agents[::stride]), stride


def weighted_sample(agents: Table, near: Sorted, reach: float) -> tuple[Table, NDArray]:
    """Some of a rank's sorted agents, and the relative work of each."""
    sample, _ = sample_of(agents)
    weights = np.empty(len(sample))
    _estimate_work(sample, near, reach, weights)
    return sample, weights


def steps_between_checks(tiling: Tiling, travel: float) -> int:
    """So few that a clump flies only a small part of the thinnest subdomain."""
    allowed = 0.04 * (tiling.upper - tiling.lower).min()
    if allowed >= travel * _MOST_STEPS_BETWEEN_CHECKS:
        return _MOST_STEPS_BETWEEN_CHECKS
    return max(2, int(allowed / travel))


@kernel
def _estimate_work(agents: Table, near: Sorted, reach: float, weights: Reals) -> None:
    for row in range(len(agents)):
        point = position_of(agents, row)
        in_window = _LANE_SPAN
        for side in range(9):
            pencil = pencil_beside(near.bins, pencil_at(near.bins, point), side)
            first, stop = sources_between(
                near.bins, near.bin_starts, pencil, point[0] - reach, point[0] + reach
            )
            in_window += stop - first
        weights[row] = AGENT_WORK + _SHORTLISTED * in_window
