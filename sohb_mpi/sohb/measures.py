"""Maxima and sums over a rank's cells."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.sums import bounded_sums
from sohb_mpi.simd.compiler import Point, Table, kernel
from sohb_mpi.simd.elementary import maximum
from sohb_mpi.simd.lanes import WIDTH, splat, store, where
from sohb_mpi.so3.quaternions import dot, heading_of, to_matrix
from sohb_mpi.so3.vectors import times
from sohb_mpi.sohb.cells import DENSITY, load_cells
from sohb_mpi.sohb.flux import signal_speeds
from sohb_mpi.theory.continuum import Coefficients

_CHUNK = 2048  # cells


def crossing_rate(c: Coefficients, cells: Table, per_length: Point) -> float:
    """Return the largest Σ_j (fastest wave along j)/dx_j of any cell, which limits the step.

    It is infinite if some value is not finite.
    """
    by_lane = np.empty((WIDTH, 1))
    _crossing_rates(c, cells, per_length, by_lane)
    return float(by_lane.max())


@kernel
def _crossing_rates(c: Coefficients, cells: Table, per_length: Point, by_lane: Table) -> None:
    largest = splat(0.0)
    for first in range(0, len(cells), WIDTH):
        density, attitude = load_cells(cells, first, len(cells) - first)
        omega = heading_of(attitude)
        rate = splat(0.0)
        for axis in range(3):
            down, up = signal_speeds(c, density, omega[axis])
            rate = rate + maximum(down, up) * per_length[axis]
        is_finite = abs(density) + dot(attitude, attitude) < math.inf
        largest = maximum(largest, where(is_finite, rate, math.inf))
    store(by_lane, (0, WIDTH), 0, (largest,))


@kernel
def local_order(c1: float, cells: Table, result: Table) -> None:
    """Write each cell's mean heading c1·Ω and its order c1 into four columns; 0 in a vacuum."""
    for first in range(0, len(cells), WIDTH):
        density, attitude = load_cells(cells, first, len(cells) - first)
        order = where(density > 0.0, c1, 0.0)
        x, y, z = times(order, heading_of(attitude))
        store(result, (first, len(cells)), 0, (x, y, z, order))


def totals(comm: Communicator, cells: Table, count: int) -> tuple[float, NDArray]:
    """Return Σρ and the nine entries of ΣρΛ, over all `count` cells of all ranks."""
    bounds = np.full(10, comm.maximum(cells[:, DENSITY].max()))
    sums = bounded_sums(comm, _weighted_attitudes(cells), bounds, count)
    return float(sums[9]), sums[:9]


def _weighted_attitudes(cells: Table) -> Iterator[Table]:
    """Yield rows of ρΛ and ρ, so few at a time that they stay in the cache."""
    room = np.empty((_CHUNK, 10))
    for first in range(0, len(cells), _CHUNK):
        chunk = cells[first : first + _CHUNK]
        _weigh(chunk, room)
        yield room[: len(chunk)]


@kernel
def _weigh(cells: Table, terms: Table) -> None:
    for first in range(0, len(cells), WIDTH):
        rows, (density, attitude) = (
            (first, len(cells)),
            load_cells(cells, first, len(cells) - first),
        )
        for entry, value in enumerate(to_matrix(attitude)):
            store(terms, rows, entry, (density * value,))
        store(terms, rows, 9, (density,))
