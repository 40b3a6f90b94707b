"""The mean square displacement of the agents."""

import math

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.changes import last_change
from sohb_mpi.analysis.frame import NO_AGENTS, NO_IMAGES, Frame
from sohb_mpi.analysis.run import Run, is_from, require_frames
from sohb_mpi.errors import InputError

_MOST_FRAMES = 2048  # since every pair of them is compared
_POSITIONS_AT_ONCE, _FEWEST_AGENTS_AT_ONCE = 2**20, 2**13


def mean_square_displacement(run: Run, since: float = 0.0) -> tuple[NDArray, NDArray]:
    """Return lag times from 0 on, and the mean of |x(t + lag) − x(t)|² over the agents and over t.

    Positions are unwrapped, so it grows beyond the box along a periodic axis. Every pair of
    frames from the time `since` on counts, and the flock's common drift is not taken out. Of over
    2,048 frames, only every second, third and so on is used.

    :param run: from `open_run`.
    :param since: the earliest time that counts.

    >>> lags, squares = diagnostics.mean_square_displacement(run)
    >>> print(f"{lags[-1]:.1f} {squares[-1]:.2f}")
    0.1 0.01
    """
    frames = [frame for frame in _unbroken_frames(run) if is_from(frame.time, since)]
    frames = [frame for frame in frames if frame.time > last_change(run, "position")]  # no flight
    if len(frames) < 2:
        raise InputError(
            f"A displacement needs two frames with the agents' periodic images from t = {since:g} "
            f"on. Lower output.frames_every, or let the run go further."
        )
    frames = frames[:: math.ceil(len(frames) / _MOST_FRAMES)]
    products = _products_of_displacements(frames) / frames[0].agent_count
    early, late = np.triu_indices(len(frames), 1)
    squares = products[early, early] + products[late, late] - 2 * products[early, late]
    times = np.array([frame.time for frame in frames])
    lags = times[late] - times[early]
    order = np.argsort(lags)
    # Lags that differ by rounding alone are one.
    group = np.cumsum(np.diff(lags[order], prepend=lags.min()) > 1e-12 * times[-1])
    means = (np.bincount(group, values[order]) / np.bincount(group) for values in (lags, squares))
    return np.append(0.0, next(means)), np.append(0.0, np.maximum(next(means), 0))


def _unbroken_frames(run: Run) -> list[Frame]:
    """Return the frames since the last without images, after which their count began anew."""
    if not (frames := [frame for frame in require_frames(run) if frame.agent_count]):
        raise InputError(NO_AGENTS.format(run.times[-1]))
    lacking = [number for number, frame in enumerate(frames) if not frame.has_images]
    if not lacking:
        return frames
    if lacking[-1] == len(frames) - 1:
        raise InputError(NO_IMAGES.format(frames[-1].time))
    return frames[lacking[-1] + 1 :]


def _products_of_displacements(frames: list[Frame]) -> NDArray:
    """Return Σ d(s)·d(t) over the agents for all times s and t, with d the move since the first."""
    products = np.zeros((len(frames), len(frames)))
    count = frames[0].agent_count
    at_once = max(_POSITIONS_AT_ONCE // len(frames), _FEWEST_AGENTS_AT_ONCE)
    for first in range(0, count, at_once):
        ids = slice(first, min(first + at_once, count))
        paths = np.empty((len(frames), 3 * (ids.stop - first)))
        for path, frame in zip(paths, frames, strict=True):
            path[:] = frame.unwrapped(ids).ravel()
        paths -= paths[0].copy()
        products += paths @ paths.T
    return products
