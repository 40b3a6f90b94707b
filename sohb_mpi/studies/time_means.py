"""The mean of an observable over time, from rows at unequal intervals."""

import math

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.estimates import Estimate, mean_of

_MOST_BLOCKS = 5
_FEWEST_INTERVALS = 2  # in a block; neighbouring blocks share the row between them
_ROUNDING = 1e-9  # of times, relative to the last


def time_mean(times: NDArray, values: NDArray, last: float) -> Estimate:
    """Return the mean over the `last` share of the time, and its standard error.

    With T the last time and t0 = (1 − last) T, the mean is ∫ v dt / (T − t0) from t0 to T, where
    v joins the rows by straight lines. Successive rows are alike, so the error is that of the
    means over up to five equal blocks of time. It is NaN if the rows are too few for two blocks.
    `times` rises from 0, and both arrays have the shape (rows,).
    """
    start, end = (1 - last) * times[-1], times[-1]
    if abs((nearest := times[np.argmin(abs(times - start))]) - start) <= _ROUNDING * end:
        start = nearest
    if start == end:
        return Estimate(float(values[-1]), math.nan)
    first = np.searchsorted(times, start, side="right") - 1
    times, values = times[first:], values[first:]
    if not np.isfinite(values).all():
        return Estimate(math.nan, math.nan)
    fitting = (end - start) / (_FEWEST_INTERVALS * np.diff(times).max())
    blocks = min(max(math.floor(fitting * (1 + _ROUNDING)), 1), _MOST_BLOCKS)
    edges = np.linspace(start, end, blocks + 1)
    # About one of the values, so that a constant comes out exactly.
    mean, error = mean_of(_means_between(edges, times, values - values[-1]))
    return Estimate(float(values[-1] + mean), error)


def _means_between(edges: NDArray, times: NDArray, values: NDArray) -> NDArray:
    knots = np.union1d(edges, times[times > edges[0]])
    heights = np.interp(knots, times, values)
    areas = np.diff(knots) * (heights[1:] + heights[:-1]) / 2
    return np.add.reduceat(areas, np.searchsorted(knots, edges[:-1])) / np.diff(edges)
