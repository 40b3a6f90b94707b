"""Clusters: the groups of agents that chains of close neighbours connect.

Listing all close pairs would take too long where a flock is dense. Instead the agents go into cells
so small that all in one are connected. Two nearby cells then need one link, and no test at all if
they are already in the same cluster.
"""

import itertools
import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, spatial
from scipy.sparse.csgraph import connected_components

from sohb_mpi.analysis.changes import as_of
from sohb_mpi.analysis.run import Run, frame_of
from sohb_mpi.analysis.tracks import refuse_tracks
from sohb_mpi.case.schema import Box
from sohb_mpi.errors import InputError

_QUERIES_AT_ONCE = 2**20


def clusters(run: Run, frame: int = -1, distance: float | None = None) -> NDArray:
    """Return the label of each agent's cluster, in id order. The largest has 0, the next 1, ...

    Two agents that are less than `distance` apart are in the same cluster, and by default that is
    `model.radius`, or a term's radius where nothing else aligns.
    Links cross periodic sides and curved walls, but not the box's own walls.
    `numpy.bincount` of the labels gives the clusters' sizes.

    :param run: from `open_run` or `open_tracks`.
    :param frame: its place among the run's frames, from 0, or from −1 at the end.
    :param distance: the length of the longest link. Tracks have no radius, and so need it.

    >>> np.bincount(diagnostics.clusters(run)).tolist()
    [4000]
    """
    if distance is None:
        refuse_tracks(run, "Without a distance for its links, a cluster", "model.radius")
    distance = as_of(run, frame).case.neighbourhood if distance is None else distance
    position = frame_of(run, frame).position[:, : run.case.box.dimension]
    check_distance(distance)
    cells = _Cells(position, run.case.box, distance)
    del position
    labels = np.arange(len(cells.keys))
    for offset in cells.offsets():
        own, other = cells.neighbours_at(offset)
        apart = labels[own] != labels[other]
        own, other = cells.linked(own[apart], other[apart])
        if len(own):
            links = np.ones(len(own), bool), (labels[own], labels[other])
            graph = sparse.coo_matrix(links, (labels.max() + 1,) * 2)
            labels = connected_components(graph, directed=False)[1][labels]
    return _by_size(labels[cells.of_agent])


def check_distance(distance: float) -> None:
    """Refuse a length that no cluster's links can have."""
    if not 0 < distance < math.inf:
        raise InputError(f"The distance of a cluster's links must be above 0, not {distance:g}.")


class _Cells:
    """The cells that hold agents, in the order of their keys."""

    def __init__(self, position: NDArray, box: Box, distance: float) -> None:
        sides, self._distance = np.array(box.size), distance
        counts = np.floor(sides * math.sqrt(box.dimension) / distance * (1 + 1e-9)) + 1
        if counts.prod() > 2.0**62:
            raise InputError(
                f"The distance {distance:g} is too small beside box.size to find clusters. Give a "
                f"larger one."
            )
        self._counts, self._widths = counts.astype(int), sides / counts
        self._walls = box.walls[: box.dimension]
        index = np.minimum((position / self._widths).astype(int), self._counts - 1)
        keys = np.ravel_multi_index(tuple(index.T), tuple(self._counts))
        del index
        self.keys, self.of_agent, self._sizes = np.unique(
            keys, return_inverse=True, return_counts=True
        )
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._index = np.array(np.unravel_index(self.keys, tuple(self._counts)))
        # A further coordinate sets the cells far apart, so that a search stays in the one it names.
        order = np.argsort(self.of_agent, kind="stable")
        points = np.column_stack([position[order], self._level(self.of_agent[order])])
        periods = [*np.where(self._walls, 0.0, sides), 0.0]
        self._tree = spatial.cKDTree(points, 32, balanced_tree=False, boxsize=periods)

    def offsets(self) -> list[tuple[int, ...]]:
        """Return the offsets of cells that may be linked, nearest first, without opposites."""
        reach = np.minimum(np.ceil(self._distance / self._widths), self._counts - 1).astype(int)
        near = [
            offset
            for offset in itertools.product(*(range(-n, n + 1) for n in reach))
            if offset > (0,) * len(reach)
            and np.linalg.norm(np.maximum(np.abs(offset) - 1, 0) * self._widths) < self._distance
        ]
        return sorted(near, key=lambda offset: np.dot(offset, offset))

    def neighbours_at(self, offset: tuple[int, ...]) -> tuple[NDArray, NDArray]:
        """Return the cells that have another at this offset, and those others."""
        keys, inside = np.zeros_like(self.keys), np.ones(len(self.keys), bool)
        for axis, (step, count) in enumerate(zip(offset, self._counts, strict=True)):
            index = self._index[axis] + step
            outside = (index < 0) | (index >= count)
            index[outside] %= count
            keys = keys * count + index
            if self._walls[axis]:
                inside &= ~outside
        other = np.minimum(np.searchsorted(self.keys, keys), len(keys) - 1)
        own = np.flatnonzero(inside & (self.keys[other] == keys))
        return own, other[own]

    def linked(self, own: NDArray, other: NDArray) -> tuple[NDArray, NDArray]:
        """Return those of these pairs of cells in which two agents are within the distance."""
        sizes, is_linked = self._sizes[own], np.zeros(len(own), bool)
        pair = np.repeat(np.arange(len(own)), sizes)
        agent = np.arange(len(pair)) + (self._starts[own] - np.cumsum(sizes) + sizes)[pair]
        for first in range(0, len(pair), _QUERIES_AT_ONCE):
            pairs = pair[first : first + _QUERIES_AT_ONCE]
            points = self._tree.data[agent[first : first + _QUERIES_AT_ONCE]]
            points[:, -1] = self._level(other[pairs])
            gaps, _ = self._tree.query(points, distance_upper_bound=self._distance)
            is_linked[pairs[gaps < self._distance]] = True
        return own[is_linked], other[is_linked]

    def _level(self, cells: NDArray) -> NDArray:
        return 2 * self._distance * cells


def _by_size(labels: NDArray) -> NDArray:
    """Renumber by falling size. Of equal clusters, that with the lowest id comes first."""
    _, firsts, numbers, sizes = np.unique(labels, True, True, True)
    return np.argsort(np.lexsort((firsts, -sizes)))[numbers]
