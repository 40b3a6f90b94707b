"""Values with error bars."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

_ONE_SIGMA = 0.8413447460685429
_SCATTER_OVER_WALK = np.logspace(-2, 5, 29)  # ratios of variances, over one interval


class Estimate(NamedTuple):
    """A measured value and its statistical error. It prints to the error's second digit."""

    value: float
    error: float  # one standard error; NaN if the data cannot tell

    def __str__(self) -> str:
        if not 1e-12 * abs(self.value) < self.error < math.inf:
            return f"{self.value:.6g}"
        decimals = max(0, 1 - math.floor(math.log10(self.error)))
        if decimals > 12:
            return f"{self.value:.6g} ± {self.error:.2g}"
        return f"{self.value:.{decimals}f} ± {self.error:.{decimals}f}"


def mean_of(samples: ArrayLike) -> Estimate:
    """Return the mean of independent samples, with its standard error."""
    values = np.asarray(samples, float)
    error = values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.nan
    return Estimate(float(values.mean()), float(error))


def drift_of(intervals: NDArray, changes: NDArray) -> Estimate:
    """Return the slope of a line plus a random walk plus scatter, from its successive changes.

    A flock's angles wander, since nothing restores them. Ordinary least squares takes all noise
    for scatter, and gives error bars that are several times too small. Here each mix of the two
    noises gives a generalised least-squares fit, and these are weighted by their likelihood.
    `intervals` and `changes` have one entry for each step, and the intervals may differ.
    """
    from scipy.linalg import cho_solve_banded, cholesky_banded
    from scipy.special import softmax, stdtrit

    freedom = len(changes) - 1
    if freedom == 0:
        return Estimate(float(changes[0] / intervals[0]), math.nan)
    fits = []
    for ratio in _SCATTER_OVER_WALK:
        bands = [np.full(len(changes), -ratio), intervals / intervals.mean() + 2 * ratio]
        factor = cholesky_banded(np.array(bands))
        weights = cho_solve_banded((factor, False), intervals)
        information = weights @ intervals
        slope = weights @ changes / information
        residual = changes - slope * intervals
        variance = residual @ cho_solve_banded((factor, False), residual) / freedom + 1e-300
        misfit = freedom * np.log(variance) + 2 * np.log(factor[1]).sum() + np.log(information)
        fits.append((slope, variance / information, -misfit / 2))
    slopes, variances, likelihoods = np.transpose(fits)
    # Where few data cannot tell the noises apart, lean to the walk and its wider error bars.
    shares = softmax(likelihoods - np.log1p(_SCATTER_OVER_WALK) * (1.2 / math.sqrt(freedom)))
    slope = shares @ slopes
    error = math.sqrt(shares @ (variances + (slopes - slope) ** 2))
    return Estimate(float(slope), float(error * stdtrit(freedom, _ONE_SIGMA)))
