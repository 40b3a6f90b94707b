"""Exact sums over the pairs of a flock, in bins of their distance and over any frames."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from sohb_mpi.analysis.frame import Frame
from sohb_mpi.analysis.run import Run
from sohb_mpi.errors import InputError

#: A count of equal bins, their edges, or None for a choice that suits the flock.
Bins = int | Sequence[float] | NDArray | None

USUAL_BINS = 40
_MOST_BINS = 10**5
_PAIRS_AT_ONCE = 2**21
_USUAL_PAIRS = 2 * 10**7  # in one frame. By default, bins reach no further than gives so many


class Points(NamedTuple):
    """Where a frame's agents are, in a form that does not depend on the empty part of the box."""

    position: NDArray  # (n, dimension)
    periods: NDArray  # (dimension,), with 0 along an axis on which the flock has two ends

    @property
    def width(self) -> float:
        """Twice the greatest distance from the centre, along the axes on which the flock ends."""
        ending = self.position[:, self.periods == 0]
        return 2 * math.sqrt(np.square(ending - ending.mean(axis=0)).sum(axis=1).max())

    def tree(self, rows: Any = slice(None)) -> cKDTree:
        """Return SciPy's tree for finding neighbours among these rows."""
        return cKDTree(self.position[rows], boxsize=self.periods if self.periods.any() else None)


def points_of(run: Run, frame: Frame) -> Points:
    """Return a frame's agents. A flock that spans under half of a period is put in one piece.

    No pair of it is then nearer across the box, so that axis counts as open.
    """
    dimension = run.case.box.dimension
    position, periods = (
        frame.position[:, :dimension].astype(float),
        frame.periods[:dimension].copy(),
    )
    for axis in np.flatnonzero(periods):
        position[:, axis] = position[:, axis] % periods[axis] % periods[axis]
        places = np.sort(position[:, axis])
        gaps = np.diff(places, prepend=places[-1] - periods[axis])
        if gaps.max() > periods[axis] / 2:
            position[:, axis] += periods[axis] * (position[:, axis] < places[gaps.argmax()])
            periods[axis] = 0
    return Points(position, periods)


def pairs_within(points: Points, reach: float) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
    """Yield the rows i and j and the distance of all pairs up to `reach`, each pair both ways."""
    tree = points.tree()
    sample = points.position[:: math.ceil(tree.n / 64)]
    most = tree.query_ball_point(sample, reach, return_length=True).max()
    # The tree's order keeps each piece compact.
    for rows in np.array_split(tree.indices, min(tree.n, 1 + tree.n * most // _PAIRS_AT_ONCE)):
        found = points.tree(rows).sparse_distance_matrix(tree, reach, output_type="ndarray")
        is_pair = (own := rows[found["i"]]) != found["j"]
        yield own[is_pair], found["j"][is_pair], found["v"][is_pair]


def affordable(points: Points, reach: float) -> float:
    """Return `reach`, or less if a flock is so large that its pairs would take long."""
    count = len(points.position)
    if (neighbours := max(_USUAL_PAIRS // count, 30)) >= count:
        return reach
    distances, _ = points.tree().query(points.position[:: math.ceil(count / 64)], [neighbours])
    return min(reach, float(np.median(distances)))


def edges_of(bins: Bins, reach: Callable[[], float]) -> NDArray:
    """Return the edges that a user gave, or those of equal bins from 0 to `reach()`."""
    count = USUAL_BINS if bins is None else bins
    if isinstance(count, int | np.integer) and 1 <= count <= _MOST_BINS:
        if not (end := reach()) > 0:
            raise InputError("No frame has enough agents in different places for this statistic.")
        return np.linspace(0, end, count + 1)
    try:
        edges = np.array(bins, float)
    except (TypeError, ValueError):
        edges = np.empty(0)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise InputError(f"bins must be a count from 1 to {_MOST_BINS:,}, or edges that rise.")
    if edges[0] < 0 or edges[-1] == math.inf:
        raise InputError("The edges in bins must be finite, and 0 or more.")
    return edges


def bin_of(values: NDArray, edges: NDArray) -> tuple[NDArray, NDArray]:
    """Return which values lie within the edges, and the bin of each of those, as NumPy has it."""
    inside = (edges[0] <= values) & (values <= edges[-1])
    return inside, np.searchsorted(edges[1:-1], values[inside], "right")


def centres(edges: NDArray) -> NDArray:
    """Return the middle of each bin."""
    return (edges[1:] + edges[:-1]) / 2


def means_in_bins(edges: NDArray, sums: NDArray) -> tuple[NDArray, NDArray]:
    """Return each bin's mean place and mean value, given rows of Σ1, Σ place and Σ value.

    An empty bin has its centre, and NaN.
    """
    weights = np.where(sums[0] > 0, sums[0], np.nan)
    return np.where(sums[0] > 0, sums[1] / weights, centres(edges)), sums[2] / weights


def mean_products(
    run: Run, frames: Sequence[Frame], bins: Bins, values_of: Callable[[Frame], NDArray]
) -> tuple[NDArray, NDArray]:
    """Return distances, and the mean of a·b over the pairs of all these frames that far apart.

    `values_of` gives a frame's vectors a, as (n, k). An agent with NaN is left out.
    """
    edges = edges_of(bins, lambda: _usual_reach(points_of(run, frame) for frame in frames))
    sums = np.zeros((3, len(edges) - 1))
    for frame in frames:
        points, values = points_of(run, frame), values_of(frame)
        if (is_known := ~np.isnan(values).any(axis=1)).sum() < 2:
            continue
        points, values = points._replace(position=points.position[is_known]), values[is_known]
        for own, other, distance in pairs_within(points, edges[-1]):
            inside, place = bin_of(distance, edges)
            products = sum(column[own[inside]] * column[other[inside]] for column in values.T)
            for total, weights in zip(sums, (None, distance[inside], products), strict=True):
                total += np.bincount(place, weights, len(total))
    if not sums[0].any():
        raise InputError("No two agents with a heading are within the bins' reach of each other.")
    if bins is not None:
        return means_in_bins(edges, sums)
    # The nearest pairs are few and noisy, so the first bin grows until it has one for each agent.
    enough = min(max(frame.agent_count for frame in frames), sums[0].sum() / 8)
    first = np.searchsorted(np.cumsum(sums[0]), enough)
    sums = np.column_stack([sums[:, : first + 1].sum(axis=1), sums[:, first + 1 :]])
    weights, distances, products = sums[:, sums[0] > 0]
    return distances / weights, products / weights


def _usual_reach(frames: Iterable[Points]) -> float:
    """Return the flock's usual width, or half of its longest period if that is more."""
    reaches = [
        affordable(points, max(points.width * (1 + 1e-9), points.periods.max() / 2))
        for points in frames
        if len(points.position) > 1
    ]
    return float(np.median(reaches or [0.0]))
