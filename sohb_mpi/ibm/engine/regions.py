"""The box, and the smaller boxes within it that ranks own or see."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.ibm.engine.columns import Columns
from sohb_mpi.simd.compiler import Table, inline
from sohb_mpi.simd.elementary import maximum
from sohb_mpi.simd.lanes import WIDTH, Real, floor, where
from sohb_mpi.simd.tracing.across import over_lanes
from sohb_mpi.simd.tracing.loops import Variable, each
from sohb_mpi.simd.tracing.memory import Rows, entry
from sohb_mpi.simd.tracing.program import Program
from sohb_mpi.simd.tracing.symbols import Kind

Region = NDArray  # the box [lower, upper), with a row (3,) for each of the two corners


@inline
def wrap(x: Real, side: Real) -> Real:
    """Return the periodic image of x that lies in [0, side)."""
    image = x - side * floor(x / side)
    return where((image < 0.0) | (image >= side), 0.0, image)  # only by rounding


@functools.cache
def measuring_strays(columns: Columns) -> Callable[[Table, Region, tuple], float]:
    """Return furthest(rows, region, box): how far any row lies outside, by the nearest image."""

    def furthest(rows: Any, count: Any, numbers: Any) -> None:
        found = Variable(0.0, Kind("float64", WIDTH))
        for first in each(0, count, WIDTH):
            point = Rows(rows, columns.width, first, count, WIDTH).read()[: columns.dimension]
            for axis, x in enumerate(point):
                lower, upper, side = (entry(numbers, 3 * n + axis) for n in range(3))
                offset = x - 0.5 * (lower + upper)
                offset = abs(offset - side * floor(offset / side + 0.5))
                found.value = maximum(offset - 0.5 * (upper - lower), found.value)
        numbers[9] = over_lanes(maximum, found.value)

    program = Program(furthest, float, int, float)

    def measure(rows: Table, region: Region, box: tuple) -> float:
        numbers = np.array([*region.flat, *box, 0.0])
        program(rows, len(rows), numbers)
        return float(numbers[9])

    return measure
