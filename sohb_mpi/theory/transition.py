"""The first-order transition to order in a well-mixed box, when agents align with M itself.

With model.target = "mean" (equation 20), mass 1 and the volume V, the one parameter is
s = ν/(D·V). An ordered state is a von Mises law whose concentration solves κ = s c1(κ). See
Frouvelle, arXiv:2011.14891.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ive

DISORDER_ENDS = 6.0  # the s above which disorder is unstable


def c1_of(kappa: ArrayLike) -> NDArray:
    """Return the equilibrium's order c1 (equation 28) for a constant ν, at each κ = ν/D > 0.

    In modified Bessel functions of κ, c1 = (I1 − I2)/(3 (I0 − I1)).
    """
    return (ive(1, kappa) - ive(2, kappa)) / (3 * (ive(0, kappa) - ive(1, kappa)))


def fold() -> tuple[float, float]:
    """Return (s, κ) at the minimum of s = κ/c1(κ). Below that s, no state is ordered."""
    lowest = minimize_scalar(lambda k: k / c1_of(k), bounds=(0.5, 5), method="bounded")
    return float(lowest.fun), float(lowest.x)


def stable_order(s: float) -> float:
    """Return the order c1(κ) at the larger root of κ = s c1(κ), or NaN if there is no root."""
    least, kappa = fold()
    return float(c1_of(brentq(lambda k: s * c1_of(k) - k, kappa, s))) if s > least else np.nan
