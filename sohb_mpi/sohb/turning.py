"""Steering and spin in the continuum: they turn each cell's Λ, and leave its density alone.

For |F| small beside ν, Λ turns at the angular velocity g Ω × F + Λ s, where g is the
`theory.continuum.mobility` and s is the spin.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.mean_field.steering_field import SteeringField
from sohb_mpi.model.bounds import Bounds
from sohb_mpi.model.spin import spin_bounds, spun
from sohb_mpi.model.steering import turn_toward
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.grid import Grid
from sohb_mpi.simd.compiler import Point, Table, kernel
from sohb_mpi.simd.lanes import WIDTH, load, store
from sohb_mpi.so3.quaternions import canonical
from sohb_mpi.sohb.cells import COLUMNS, DENSITY, load_cells

_PER_RADIAN = 4.0  # so that at the default sohb.cfl, a step turns by 0.1 radians at most


def steering_rate(bounds: Bounds, gain: float) -> float:
    """Return what steering and spin add to the rate that limits a step, for the mobility `gain`."""
    waves = math.sqrt(abs(gain)) * bounds.frequency
    return _PER_RADIAN * (abs(gain) * bounds.field + bounds.spin) + waves


class Turning:
    """Turns a rank's cells for half a step before their transport, and for half a step after it.

    `mobility` is g, and `shares` are the cells' open shares if there are curved walls. Every method
    is collective.
    """

    def __init__(
        self,
        case: Case,
        mobility: float,
        comm: Communicator,
        grid: Grid,
        shares: NDArray | None,
    ) -> None:
        self._shares = shares
        self._spin, self._mobility = case.steering.spin, mobility
        self.field = SteeringField(case, comm, grid)
        self._turned = np.empty((math.prod(grid.shape), COLUMNS))
        self._time = math.nan  # of the field that was last found

    def rate(self, cells: Table, time: float, limit: float) -> float:
        """Return what to add to the rate that limits the step from `time`, at most to `limit`."""
        met = spin_bounds(self._spin)._replace(
            field=self.field.strongest(self._field_of(cells, time), time, limit),
            frequency=self.field.wave_rate(cells[:, DENSITY]),
        )
        return steering_rate(met, self._mobility)

    def before_transport(self, cells: Table, time: float, dt: float) -> Table:
        """Return a turned copy of the cells at `time`, since the step may have to be repeated."""
        self._turn(cells, time, dt / 2, self._turned)
        return self._turned

    def after_transport(self, cells: Table, time: float, dt: float) -> None:
        """Turn the cells in place, at the end of a step to `time`."""
        self._turn(cells, time, dt / 2, cells)

    def _turn(self, cells: Table, time: float, duration: float, result: Table) -> None:
        field = self._field_of(cells, time)
        turn_kernel()(cells, field, self._mobility, self._spin, duration, result)

    def _field_of(self, cells: Table, time: float) -> Table:
        if time != self._time:  # turning leaves the density alone, and so F
            density = cells[:, DENSITY]
            pulling = density if self._shares is None else self._shares * density
            self._time, self._field = time, self.field.at(time, pulling)
        return self._field


@functools.cache
def turn_kernel() -> Callable:
    """Return the kernel that steers and spins each cell for a duration.

    It is made only when it is wanted, since every kernel that exists gets compiled.
    """

    def steer_cells(
        cells: Table, field: Table, gain: float, spin: Point, duration: float, result: Table
    ) -> None:
        for first in range(0, len(cells), WIDTH):
            rows, (density, q) = (first, len(cells)), load_cells(cells, first, len(cells) - first)
            q = turn_toward(load(field, rows, 0, 3), spun(spin, q, 0.5 * duration), gain * duration)
            w, x, y, z = canonical(spun(spin, q, 0.5 * duration))
            store(result, rows, DENSITY, (density, w, x, y, z))

    return kernel(steer_cells)
