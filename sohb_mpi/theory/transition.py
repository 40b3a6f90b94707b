"""The mean target's first-order transition in a well-mixed box, where s = ν/(D·V).

Ordered states solve κ = s c1(κ). See Frouvelle, arXiv:2011.14891.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ive

DISORDER_ENDS = 6.0  # the s above which disorder is unstable


def c1_of(kappa: ArrayLike) -> NDArray:
    """For constant ν, in Bessel functions."""
    return (ive(1, kappa) - ive(2, kappa)) / (3 * (ive(0, kappa) - ive(1, kappa)))


def fold() -> tuple[float, float]:
    """The s below which no state is ordered, and the κ there."""
    lowest = minimize_scalar(lambda k: k / c1_of(k), bounds=(0.5, 5), method="bounded")
    return float(lowest.fun), float(lowest.x)


def stable_order(s: float) -> float:
    """Of the ordered branch, or NaN where there is none."""
    least, kappa = fold()
    return float(c1_of(brentq(lambda k: s * c1_of(k) - k, kappa, s))) if s > least else np.nan
