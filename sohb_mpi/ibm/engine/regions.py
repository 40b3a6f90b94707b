"""The box, and the smaller boxes within it that ranks own or see."""

from numpy.typing import NDArray

from sohb_mpi.simd.compiler import Point, inline
from sohb_mpi.simd.elementary import maximum
from sohb_mpi.simd.lanes import Real, any_lane, floor, where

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
def contains(region: Region, point: Point) -> bool:
    """Return whether a point lies in the region, which has its lower faces and not its upper."""
    lower, upper = region
    return (
        lower[2] <= point[2] < upper[2]
        and lower[1] <= point[1] < upper[1]
        and lower[0] <= point[0] < upper[0]
    )


@inline
def any_within(region: Region, points: Points) -> bool:
    """Return whether any lane's point lies in the region or on a face."""
    return any_lane(_outside_by(region, points) <= 0.0)


@inline
def any_beyond(region: Region, points: Points) -> bool:
    """Return whether any lane's point lies outside the region or on a face."""
    return any_lane(_outside_by(region, points) >= 0.0)


@inline
def _outside_by(region: Region, points: Points) -> Real:
    (lower, upper), (x, y, z) = region, points
    across = maximum(maximum(lower[1] - y, y - upper[1]), maximum(lower[2] - z, z - upper[2]))
    return maximum(maximum(lower[0] - x, x - upper[0]), across)
