"""The layout of agents in memory and in messages: one row of eight doubles each."""

from numpy.typing import NDArray

from sohb_mpi.simd.compiler import Point, Row, Table, inline
from sohb_mpi.simd.elementary import maximum
from sohb_mpi.simd.lanes import Real, any_lane
from sohb_mpi.so3.vectors import Vector

# The first column of each quantity. A double holds an id exactly.
POSITION, ATTITUDE, ID = 0, 3, 7
COLUMNS = 8

Region = tuple[Point, Point]  # the box [lower, upper)


@inline
def position_of(table: Table, row: Row) -> Point:
    return table[row, POSITION], table[row, POSITION + 1], table[row, POSITION + 2]


@inline
def attitude_of(table: Table, row: int) -> tuple[float, float, float, float]:
    w, x = table[row, ATTITUDE], table[row, ATTITUDE + 1]
    return w, x, table[row, ATTITUDE + 2], table[row, ATTITUDE + 3]


@inline
def contains(region: Region, point: Point) -> bool:
    lower, upper = region
    return (
        lower[2] <= point[2] < upper[2]
        and lower[1] <= point[1] < upper[1]
        and lower[0] <= point[0] < upper[0]
    )


@inline
def any_within(region: Region, point: Vector) -> bool:
    """The same for lanes, but with the upper faces too."""
    return any_lane(_outside_by(region, point) <= 0.0)


@inline
def any_beyond(region: Region, point: Vector) -> bool:
    """Whether a lane lies outside, or on a face."""
    return any_lane(_outside_by(region, point) >= 0.0)


@inline
def _outside_by(region: Region, point: Vector) -> Real:
    (lower, upper), (x, y, z) = region, point
    across = maximum(maximum(lower[1] - y, y - upper[1]), maximum(lower[2] - z, z - upper[2]))
    return maximum(maximum(lower[0] - x, x - upper[0]), across)


def as_region(lower: NDArray, upper: NDArray) -> Region:
    return tuple(lower.tolist()), tuple(upper.tolist())
