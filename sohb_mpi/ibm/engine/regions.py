"""The box, and the smaller boxes within it that ranks own or see."""

from numpy.typing import NDArray

from sohb_mpi.simd.compiler import Point, inline
from sohb_mpi.simd.lanes import Mask, Real, floor, where

Region = tuple[Point, Point]  # the box [lower, upper)
Points = tuple[Real, Real, Real]  # x, y and z, with a point in each lane


def as_region(lower: NDArray, upper: NDArray) -> Region:
    """Return two corners in the form that kernels take."""
    return tuple(lower.tolist()), tuple(upper.tolist())


@inline
def wrap(x: Real, side: Real) -> Real:
    """Return the periodic image of x that lies in [0, side)."""
    image = x - side * floor(x / side)
    return where((image < 0.0) | (image >= side), 0.0, image)  # only by rounding


@inline
def holds(region: Region, points: Points) -> Mask:
    """Return whether each lane's point lies in the region, which has only its lower faces."""
    (lower, upper), (x, y, z) = region, points
    across = (y >= lower[1]) & (y < upper[1]) & (z >= lower[2]) & (z < upper[2])
    return (x >= lower[0]) & (x < upper[0]) & across
