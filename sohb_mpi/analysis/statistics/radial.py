"""The radial distribution g(r), corrected for the edge of a flock that does not fill its box."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull, QhullError

from sohb_mpi.analysis.run import Frames, Run, frames_of
from sohb_mpi.analysis.statistics import pairs
from sohb_mpi.analysis.statistics.pairs import Bins, Points
from sohb_mpi.errors import InputError

_BALLS = {2: math.pi, 3: 4 * math.pi / 3}  # of the radius 1


class _Interior(NamedTuple):
    """The agents strictly inside a flock's convex hull."""

    points: Points
    depth: NDArray  # of each: the radius of the largest ball about it that lies in the flock
    volume: float


def radial_distribution(
    run: Run, frame: Frames = -1, *, bins: Bins = None
) -> tuple[NDArray, NDArray]:
    """Return the bins' centres, and g(r): the pairs at a distance over those of an even flock.

    It is 1 for independent agents. Where the flock has an edge, its volume is its convex hull, and
    an agent is a centre only for the shells that lie wholly inside that. So g does not depend on
    the empty box. A flock that is hollow or in pieces shows that as clumping. A shell that fits
    about no agent is NaN. A run with curved walls is refused.

    :param run: from `open_run` or `open_tracks`.
    :param frame: its number, from 0 or from −1 at the end. A slice or a list gives the mean.
    :param bins: their count, or their edges.

    >>> r, g = diagnostics.radial_distribution(run, frame=0, bins=[0.05, 0.1, 0.15])
    >>> g.round(1).tolist()
    [1.0, 1.0]
    """
    frames, dimension = frames_of(run, frame), run.case.box.dimension
    if run.case.has_curved_walls:
        raise InputError("g(r) cannot allow for curved walls. structure_factor does.")

    def interiors() -> "filter[_Interior]":
        return filter(None, (_interior(pairs.points_of(run, chosen)) for chosen in frames))

    def reach() -> float:
        found = [pairs.affordable(x.points, np.quantile(x.depth, 0.9)) for x in interiors()]
        return float(np.median(found or [0.0]))

    edges = pairs.edges_of(bins, reach)
    found, expected = np.zeros((2, len(edges) - 1))
    for points, depth, volume in interiors():
        for own, _, distance in pairs.pairs_within(points, min(edges[-1], depth.max())):
            inside, place = pairs.bin_of(distance, edges)
            found += np.bincount(place, depth[own[inside]] >= edges[1:][place], len(found))
        counted = len(depth) - np.searchsorted(np.sort(depth), edges[1:])
        expected += (
            counted * np.diff(_BALLS[dimension] * edges**dimension) * (len(depth) - 1) / volume
        )
    if not expected.any():
        raise InputError("No shell of these bins lies wholly inside the flock. Give shorter ones.")
    return pairs.centres(edges), found / np.where(expected > 0, expected, np.nan)


def _interior(points: Points) -> _Interior | None:
    """Return None if it holds no pair.

    The agents that span the hull are left out. The others are then evenly spread in it, if all
    were independent, so that even a small flock gives g = 1 on average.
    """
    position, periods = points
    ending, volume = position[:, periods == 0], float(periods[periods > 0].prod())
    depth = np.full(len(position), periods[periods > 0].min(initial=math.inf) / 2)
    if ending.shape[1] == 1:
        low, high = ending.min(), ending.max()
        depth, volume = (
            np.minimum(depth, np.minimum(ending - low, high - ending)[:, 0]),
            volume * (high - low),
        )
    elif ending.shape[1]:
        ending = ending - ending.mean(axis=0)
        try:
            hull = ConvexHull(ending)
        except QhullError:  # too few agents, or all in one line or plane
            return None
        for face in hull.equations:
            depth = np.minimum(depth, -(ending @ face[:-1] + face[-1]))
        depth[hull.vertices], volume = 0.0, volume * hull.volume
    if (inside := depth > 0).sum() < 2:
        return None
    return _Interior(Points(position[inside], periods), depth[inside], volume)
