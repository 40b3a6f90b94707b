"""The shapes of the kernel K, which weighs a neighbour by its distance r.

A shape is 1 at r = 0 and vanishes from the radius R on. K is the shape divided by its integral over
space. To add one, write its function and give it a line in SHAPES: `model.kernel` then accepts its
name, the agents and the kinetic solver use it, and SOHB takes the moments that it needs.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.simd.compiler import inline
from sohb_mpi.simd.elementary import maximum
from sohb_mpi.simd.lanes import Real, fma, sqrt, where


class Shape(NamedTuple):
    """One value of `model.kernel`."""

    #: The shape as a function of R and of r².
    profile: Callable[[float, Real], Real]
    #: Its integrals over space and over a plane, for R = 1.
    in_space: float
    in_a_plane: float
    #: Whether it is 1 all the way to R, so that a sum needs only to know who is in range.
    is_flat: bool = False

    def at_shares(self, shares: NDArray) -> NDArray:
        """Return the shape at these distances, in units of R."""
        return np.asarray(self.profile(1.0, shares * shares))

    def integral(self, dimension: int) -> float:
        """Return its integral in 3 dimensions or in 2, for R = 1."""
        return self.in_space if dimension == 3 else self.in_a_plane


@inline
def tophat(radius: float, distance_squared: Real) -> Real:
    """Return 1 for r < R: all neighbours count alike."""
    return where(distance_squared < radius * radius, 1.0, 0.0)


@inline
def tent(radius: float, distance_squared: Real) -> Real:
    """Return 1 − r/R for r < R."""
    return maximum(fma(sqrt(distance_squared), -1.0 / radius, 1.0), 0.0)


@inline
def smooth(radius: float, distance_squared: Real) -> Real:
    """Return (1 − r²/R²)² for r < R."""
    root = maximum(fma(distance_squared, -1.0 / (radius * radius), 1.0), 0.0)
    return root * root


SHAPES = {
    "tophat": Shape(tophat, 4 * math.pi / 3, math.pi, is_flat=True),
    "tent": Shape(tent, math.pi / 3, math.pi / 3),
    "smooth": Shape(smooth, 32 * math.pi / 105, math.pi / 3),
}


def shell_sizes(shares: NDArray, dimension: int) -> NDArray:
    """Return the area of a sphere of each radius, or in 2 dimensions the length of a circle."""
    return 2 * (dimension - 1) * math.pi * shares ** (dimension - 1)


def integral_of_table(shares: NDArray, values: NDArray, dimension: int) -> float:
    """Return a shape's integral by Simpson's rule, from an odd number of even shares of R = 1."""
    shells = shell_sizes(shares, dimension) * values
    panels = shells[:-1:2] + 4 * shells[1::2] + shells[2::2]
    return float(panels.sum() / (3 * (len(shares) - 1)))
