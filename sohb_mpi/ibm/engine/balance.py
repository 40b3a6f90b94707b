"""Estimating the work of agents, so that the subdomains can follow a flock that clumps.

Work is counted in pairs: one unit is one agent's share of looking at one source.
"""

import numpy as np

from sohb_mpi.simd.compiler import Table

# From the phases' times: all of an agent's step but its sum; sending and sorting a ghost.
AGENT_WORK, GHOST_WORK = 160, 60
#: The share of the sources in an agent's windows that its sum looks at.
WORK_PER_CANDIDATE = 0.7
TOLERATED = 1.05  # the busiest rank's work over the mean

_LEAST_GAIN = 40_000  # about 10 µs in each pass, where a cut takes 500
_MOST_SAMPLES = 2**14
_MOST_STEPS_BETWEEN_CUTS, _MOST_STEPS_BETWEEN_CHECKS = 20, 64


def is_uneven(busiest: float, mean: float) -> bool:
    """Return whether a new cut is worth its cost, given the ranks' work in one pass."""
    return busiest > TOLERATED * mean and busiest > mean + _LEAST_GAIN


def sample_of(agents: Table) -> tuple[Table, int]:
    """Return a bounded sample of evenly spaced rows, and how many rows each stands for."""
    stride = 1 + len(agents) // _MOST_SAMPLES
    return np.array(agents[::stride]), stride


def steps_between_cuts(thinnest: float, travel: float) -> int:
    """Return so few steps that a clump crosses only a small part of the thinnest subdomain."""
    allowed = 0.04 * thinnest
    if allowed >= travel * _MOST_STEPS_BETWEEN_CUTS:
        return _MOST_STEPS_BETWEEN_CUTS
    return max(2, int(allowed / travel))


def next_interval(interval: int) -> int:
    """Return the steps to the next check, after one that found the work even enough."""
    return min(2 * interval, _MOST_STEPS_BETWEEN_CHECKS)
