"""How each agent differs from itself some time later: in its position, and in its heading."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.frame import NO_AGENTS, NO_IMAGES, Frame
from sohb_mpi.analysis.run import Run, is_from, require_frames
from sohb_mpi.analysis.statistics.pairs import Bins, bin_of, edges_of, means_in_bins
from sohb_mpi.analysis.tracks import TrackFrame, Tracks
from sohb_mpi.errors import InputError
from sohb_mpi.so3.arrays import matrices

_MOST_FRAMES = 2048  # since every pair of them is compared
_POSITIONS_AT_ONCE, _FEWEST_AGENTS_AT_ONCE, _TRACKS_AT_ONCE = 2**20, 2**13, 2**10

#: Gives a vector (n, 3) for each agent in a slice of a frame's rows, with NaN if it is unknown.
_Reader = Callable[[Frame, slice], NDArray]


def mean_square_displacement(
    run: Run, since: float = 0.0, *, drift: bool = True, bins: Bins = None
) -> tuple[NDArray, NDArray]:
    """Return lag times from 0 on, and the mean of |x(t + lag) − x(t)|² over the agents and over t.

    Positions are unwrapped, so it grows beyond the box along a periodic axis. Every pair of
    frames from the time `since` on counts, with the agents that are in both. Of over 2,048 frames,
    only every second, third and so on is used.

    :param run: from `open_run` or `open_tracks`.
    :param since: the earliest time that counts.
    :param drift: if False, the mean displacement of those agents is taken out of each one's.
    :param bins: a count of bins of the lag, or their edges. By default each lag has its own.

    >>> lags, squares = diagnostics.mean_square_displacement(run)
    >>> print(f"{lags[-1]:.1f} {squares[-1]:.2f}")
    0.1 0.01
    """
    frames = _from(_unbroken_frames(run), since, "A displacement", "the agents' periodic images")
    counts, squares = np.zeros((2, len(frames), len(frames)))
    moves = np.zeros((0 if drift else 3, len(frames), len(frames)))
    for span, paths, seen in _paths(frames, lambda frame, rows: frame.unwrapped(rows)):
        # From each agent's first place, so that no digits are lost far from the origin.
        paths -= paths[seen.argmax(axis=0), np.arange(seen.shape[1])] * seen[..., None]
        flat, own = paths.reshape(len(paths), -1), np.einsum("tai,tai->ta", paths, paths) @ seen.T
        counts[span, span] += seen @ seen.T
        squares[span, span] += own + own.T - 2 * flat @ flat.T
        for axis, total in enumerate(moves):
            sums = np.ascontiguousarray(paths[..., axis]) @ seen.T
            total[span, span] += sums.T - sums
    if not drift:
        squares -= np.square(moves).sum(axis=0) / np.maximum(counts, 1)
        counts[counts < 2] = 0  # a lone agent is its own drift
    lags, means = _by_lag(run, frames, counts, squares, bins, at_zero=0.0)
    return lags, np.maximum(means, 0)


def heading_autocorrelation(
    run: Run, since: float = 0.0, *, bins: Bins = None
) -> tuple[NDArray, NDArray]:
    """Return lag times from 0 on, and the mean of Ω(t + lag)·Ω(t) over the agents and over t.

    For independent agents it is exp(−2D lag), or exp(−D lag) in a plane. In a flock that keeps its
    course, it levels off at the square of the mean heading. Frames count as they do in
    `mean_square_displacement`.

    :param run: from `open_run` or `open_tracks`.
    :param since: the earliest time that counts.
    :param bins: a count of bins of the lag, or their edges. By default each lag has its own.

    >>> lags, correlations = diagnostics.heading_autocorrelation(run)
    >>> float(lags[0]), float(correlations[0])
    (0.0, 1.0)
    """
    frames = _from(_frames_with_agents(run), since, "An autocorrelation", "agents")
    counts, products = np.zeros((2, len(frames), len(frames)))
    for span, paths, seen in _paths(frames, _headings):
        flat = paths.reshape(len(paths), -1)
        counts[span, span] += seen @ seen.T
        products[span, span] += flat @ flat.T
    return _by_lag(run, frames, counts, products, bins, at_zero=1.0)


def _headings(frame: Frame, rows: slice) -> NDArray:
    headings = matrices(frame.agents(rows)[1])[:, ::3]
    if isinstance(frame, TrackFrame):  # at a track's end, the heading is a copy of the one before
        headings[frame.snapshot.heading_interval[rows] < 0] = np.nan
    return headings


def _frames_with_agents(run: Run) -> list[Frame]:
    if not (frames := [frame for frame in require_frames(run) if frame.agent_count]):
        raise InputError(NO_AGENTS.format(run.times[-1]))
    return frames


def _unbroken_frames(run: Run) -> list[Frame]:
    """Return the frames since the last without images, after which their count began anew."""
    frames = _frames_with_agents(run)
    lacking = [number for number, frame in enumerate(frames) if not frame.has_images]
    if not lacking:
        return frames
    if lacking[-1] == len(frames) - 1:
        raise InputError(NO_IMAGES.format(frames[-1].time))
    return frames[lacking[-1] + 1 :]


def _from(frames: list[Frame], since: float, what: str, content: str) -> list[Frame]:
    later = [frame for frame in frames if is_from(frame.time, since)]
    if len(later) < 2:
        if isinstance(frames[0], TrackFrame):
            raise InputError(f"The tracks have no two frames to compare from t = {since:g} on.")
        raise InputError(
            f"{what} needs two frames with {content} from t = {since:g} on. Lower "
            f"output.frames_every, or let the run go further."
        )
    return later[:: math.ceil(len(later) / _MOST_FRAMES)]


def _paths(frames: list[Frame], read: _Reader) -> Iterator[tuple[slice, NDArray, NDArray]]:
    """Yield some agents at a time: the frames that they span, their vectors, and where they are.

    The vectors are (frames, agents, 3). The last is (frames, agents), with 1 where an agent has a
    vector, and 0 where it has none. Its vector is then 0 too.
    """
    tracked = [frame for frame in frames if isinstance(frame, TrackFrame)]
    for span, paths in _of_tracks(tracked, read) if tracked else _of_a_run(frames, read):
        is_missing = np.isnan(paths[..., 0])
        paths[is_missing] = 0.0
        yield span, paths, 1.0 - is_missing


def _of_a_run(frames: list[Frame], read: _Reader) -> Iterator[tuple[slice, NDArray]]:
    count = frames[0].agent_count
    at_once = max(_POSITIONS_AT_ONCE // len(frames), _FEWEST_AGENTS_AT_ONCE)
    for first in range(0, count, at_once):
        rows = slice(first, min(first + at_once, count))
        paths = np.empty((len(frames), rows.stop - first, 3))
        for path, frame in zip(paths, frames, strict=True):
            path[:] = read(frame, rows)
        yield slice(None), paths


def _of_tracks(frames: list[TrackFrame], read: _Reader) -> Iterator[tuple[slice, NDArray]]:
    """Agents are taken as they appear, so that short tracks span only a few frames together."""
    number = np.repeat(np.arange(len(frames)), [frame.agent_count for frame in frames])
    values = np.concatenate([read(frame, slice(None)) for frame in frames])
    _, firsts, agent = np.unique(np.concatenate([frame.ids for frame in frames]), True, True)
    piece, column = np.divmod(np.argsort(np.argsort(firsts))[agent], _TRACKS_AT_ONCE)
    for rows in (np.flatnonzero(piece == n) for n in range(piece.max() + 1)):
        first, last = number[rows[[0, -1]]]
        paths = np.full((last + 1 - first, column[rows].max() + 1, 3), np.nan)
        paths[number[rows] - first, column[rows]] = values[rows]
        yield slice(first, last + 1), paths


def _by_lag(
    run: Run, frames: list[Frame], counts: NDArray, sums: NDArray, bins: Bins, at_zero: float
) -> tuple[NDArray, NDArray]:
    """Return lags and means, given the count of agents and their sum for each pair of frames."""
    early, late = np.nonzero(np.triu(counts, 1))
    if not len(early):
        raise InputError("Too few agents are seen in two frames. Check the ids of the tracks.")
    times, weights = np.array([frame.time for frame in frames]), counts[early, late]
    lags = times[late] - times[early]
    rows = np.array([weights, weights * lags, sums[early, late]])
    if bins is not None:
        edges = edges_of(bins, lags.max)
        inside, place = bin_of(lags, edges)
        totals = [np.bincount(place, row[inside], len(edges) - 1) for row in rows]
        return means_in_bins(edges, np.array(totals))
    steps = np.diff(times) / np.quantile(np.diff(times), 0.5, method="lower")
    if isinstance(run, Tracks) and (abs(steps / np.maximum(steps.round(), 1) - 1) < 0.3).all():
        ticks = np.append(0, np.cumsum(steps.round())).astype(int)  # a table rounds its times
        group = np.unique(ticks[late] - ticks[early], return_inverse=True)[1]
    else:  # lags that differ by rounding alone are one
        order, group = np.argsort(lags), np.empty(len(lags), int)
        group[order] = np.cumsum(np.diff(lags[order], prepend=lags.min()) > 1e-12 * times[-1])
    weights, lags, sums = (np.bincount(group, row) for row in rows)
    return np.append(0.0, lags / weights), np.append(at_zero, sums / weights)
