"""The structure factor of a flock in the open, where no box chooses the wave vectors.

The mean of exp(i k·r) over all directions of k is sin(kr)/kr in space, J0(kr) in a plane and
cos(kr) on a line. So S(k) is a sum over pairs, which is Debye's formula.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special
from scipy.spatial.distance import cdist, pdist

from sohb_mpi.analysis.frame import Frame
from sohb_mpi.analysis.run import Run
from sohb_mpi.analysis.statistics import pairs
from sohb_mpi.analysis.tracks import flock_direction
from sohb_mpi.errors import InputError

_MOST_AGENTS, _AGENTS_AT_ONCE = 20_000, 256
_OVER_DIRECTIONS = {1: np.cos, 2: special.j0, 3: lambda x: np.sinc(x / math.pi)}
_PHASE_IN_A_GROUP = 0.01  # radians. Each pair's term is then good to 1e-8


def open_structure_factor(
    run: Run, frames: Sequence[Frame], bins: pairs.Bins, direction: str | None
) -> tuple[NDArray, NDArray]:
    """Return wave numbers and S, as the mean over these frames. See `structure_factor`."""
    if (count := max(frame.agent_count for frame in frames)) > _MOST_AGENTS:
        raise InputError(
            f"Without a periodic box, S(k) is a sum over all pairs, and takes up to "
            f"{_MOST_AGENTS:,} agents, not {count:,}. radial_distribution takes any number."
        )
    waves = _wave_numbers(run, frames, bins)
    total = np.zeros(len(waves))
    for frame in frames:
        position = pairs.points_of(run, frame).position
        if direction:
            along = flock_direction(frame)[None, : position.shape[1]]
            position = position @ (along.T if direction == "along" else linalg.null_space(along))
        term = _OVER_DIRECTIONS[position.shape[1]]
        for distances in _distances(position):
            places, weights = _grouped(distances, _PHASE_IN_A_GROUP / waves[-1])
            total += np.array([weights @ term(k * places) for k in waves]) * 2 / len(position)
    return waves, 1 + total / len(frames)


def _wave_numbers(run: Run, frames: Sequence[Frame], bins: pairs.Bins) -> NDArray:
    """By default, waves go from twice the flock's width to the gap between nearest neighbours."""
    flocks = (pairs.points_of(run, frame) for frame in frames if frame.agent_count > 1)
    lengths = [(x.width, np.median(x.tree().query(x.position, [2])[0])) for x in flocks]
    width, gap = np.median(lengths or [(0.0, 0.0)], axis=0)
    edges = pairs.edges_of(bins, lambda: gap and 1.5 * math.tau / gap)
    if bins is None:
        return np.geomspace(math.pi / width, edges[-1], pairs.USUAL_BINS)
    return pairs.centres(edges)


def _distances(position: NDArray) -> Iterator[NDArray]:
    """Yield the distance of each pair once, in pieces that fit in memory."""
    at_once = max(_AGENTS_AT_ONCE, 2**22 // len(position))
    for first in range(0, len(position), at_once):
        own, later = position[first : first + at_once], position[first + at_once :]
        yield np.append(pdist(own), cdist(own, later))


def _grouped(distances: NDArray, width: float) -> tuple[NDArray, NDArray]:
    """Return fewer distances, and their weights, which give the same sum of a smooth function.

    Those within a `width` become two, which have their mean and their variance.
    """
    if 2 * distances.max(initial=0.0) / width >= len(distances):
        return distances, np.ones(len(distances))
    group = (distances / width).astype(int)
    rest = distances - group * width
    count, first, second = (np.bincount(group, weights) for weights in (None, rest, rest**2))
    filled = np.flatnonzero(count)
    mean = first[filled] / count[filled]
    spread = np.sqrt(np.maximum(second[filled] / count[filled] - mean**2, 0))
    return (filled * width + mean + [-spread, spread]).ravel(), np.tile(count[filled] / 2, 2)
