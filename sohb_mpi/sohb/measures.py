"""Maxima and sums over a rank's cells."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.simd.compiler import IntegerTable, Point, Table, inline, kernel
from sohb_mpi.simd.elementary import maximum
from sohb_mpi.simd.lanes import WIDTH, splat, store, where
from sohb_mpi.so3.quaternions import dot, heading, to_matrix
from sohb_mpi.so3.vectors import times
from sohb_mpi.sohb.cells import ATTITUDE, DENSITY, load_cells
from sohb_mpi.sohb.flux import signal_speeds
from sohb_mpi.theory.continuum import Coefficients


def crossing_rate(c: Coefficients, cells: Table, per_length: Point) -> float:
    """The largest Σ_j (fastest wave along j)/dx_j of any cell; infinite if one is not finite."""
    by_lane = np.empty((WIDTH, 1))
    _crossing_rates(c, cells, per_length, by_lane)
    return float(by_lane.max())


@kernel
def _crossing_rates(c: Coefficients, cells: Table, per_length: Point, by_lane: Table) -> None:
    largest = splat(0.0)
    for first in range(0, len(cells), WIDTH):
        density, attitude = load_cells(cells, first, len(cells) - first)
        omega = heading(to_matrix(attitude))
        rate = splat(0.0)
        for axis in range(3):
            down, up = signal_speeds(c, density, omega[axis])
            rate = rate + maximum(down, up) * per_length[axis]
        is_finite = abs(density) + dot(attitude, attitude) < math.inf
        largest = maximum(largest, where(is_finite, rate, math.inf))
    store(by_lane, (0, WIDTH), 0, (largest,))


@kernel
def local_order(c1: float, cells: Table, result: Table) -> None:
    """The equilibrium's J e1 and order in the first four columns; zero in a vacuum."""
    for first in range(0, len(cells), WIDTH):
        density, attitude = load_cells(cells, first, len(cells) - first)
        order = where(density > 0.0, c1, 0.0)
        x, y, z = times(order, heading(to_matrix(attitude)))
        store(result, (first, len(cells)), 0, (x, y, z, order))


def totals(comm: Communicator, cells: Table, count: int) -> tuple[float, NDArray]:
    """Σρ and ΣρΛ over all `count` cells of all ranks.

    Each term is cut into two integers, whose sums are exact and so the same in any order.
    """
    unit = 2 ** (61 - count.bit_length())
    scale = 2.0 ** -math.frexp(comm.maximum(cells[:, DENSITY].max()))[1] * unit
    limbs = np.zeros((10, 2), np.int64)
    _add_terms(cells, scale, unit, limbs)
    sums = [
        float(Fraction(high * unit + low, unit)) / scale for high, low in comm.sum(limbs).tolist()
    ]
    return sums[9], np.array(sums[:9])


@inline
def _add_term(limbs: IntegerTable, entry: int, scaled: float, unit: float) -> None:
    high = math.floor(scaled)
    limbs[entry, 0] += high
    limbs[entry, 1] += math.floor((scaled - high) * unit + 0.5)


@kernel
def _add_terms(cells: Table, scale: float, unit: float, limbs: IntegerTable) -> None:
    for row in range(len(cells)):
        density = cells[row, DENSITY] * scale
        w, x = cells[row, ATTITUDE], cells[row, ATTITUDE + 1]
        matrix = to_matrix((w, x, cells[row, ATTITUDE + 2], cells[row, ATTITUDE + 3]))
        for entry in range(9):
            _add_term(limbs, entry, density * matrix[entry], unit)
        _add_term(limbs, 9, density, unit)
