"""The steering field F at the centres of a rank's cells."""

import math

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.bounds import on_a_grid
from sohb_mpi.case.probing import user_steering
from sohb_mpi.case.schema import Case
from sohb_mpi.case.steering import landscape_of
from sohb_mpi.initial.resolution import MISSED_BY_CELLS, missed_share
from sohb_mpi.mean_field.convolution import MARGIN, Convolution, as_rows, cell_centres, stencil_of
from sohb_mpi.model.steering import POTENTIAL, landscape_at
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.grid import Grid

_LOOKS = 20  # in a run, at how well the cells hold python.steering


class SteeringField:
    """F for a case that steers. Every method is collective, and densities have a row for each cell.

    Along an axis with one cell nothing varies, so there the roost and the flock do not pull.
    """

    def __init__(self, case: Case, comm: Communicator, grid: Grid) -> None:
        self._case, self._comm, self._crowd = case, comm, on_a_grid(case)
        self._per_length = np.array(grid.per_length(case.box.sides))
        self._centres = cell_centres(case, grid)
        land = landscape_of(case)
        points = np.where(self._per_length > 0, self._centres, land.centre)
        self._landscape = np.column_stack(landscape_at(land, tuple(points.T)))
        self._margins = MARGIN * (self._per_length > 0)
        self._largest_square = self._missed = self._next_look = 0.0
        #: The largest density that repulsion or attraction has acted on.
        self.densest = 0.0
        self._potential = None
        if case.pulls and self._margins.any():
            weights = comm.on_root(lambda: _potential_weights(case))
            self._potential = Convolution(case, comm, grid, weights, 1, self._margins)

    def at(self, time: float, density: NDArray) -> NDArray:
        """Return F (cells, 3) at this time, for this density."""
        field = self._given(time)
        if self._potential:
            potential = self._potential(density[:, None])
            for axis in np.flatnonzero(self._margins):
                field[:, axis] += self._per_length[axis] * self._slope(potential, axis)
        self._largest_square = max(self._largest_square, (field * field).sum(axis=1).max())
        return field

    def largest(self) -> float:
        """Return the largest |F| that `at` has given in any cell."""
        return math.sqrt(self._comm.maximum(self._largest_square))

    def missed(self, time: float) -> dict[str, float]:
        """Return, as an extreme of the run, the most that the cells have missed of a user's F."""
        case = self._case
        if not case.python.steering:
            return {}
        if time >= min(self._next_look, case.time.end):
            self._next_look = time + case.time.end / _LOOKS
            share = missed_share(case, self._comm, lambda at: user_steering(case, at, time))
            self._missed = max(self._missed, share)
        return {MISSED_BY_CELLS: self._missed}

    def strongest(self, field: NDArray, time: float, limit: float) -> float:
        """Return the largest |F| of any cell, given F at `time`. A step may go on to `limit`."""
        fields = [field]
        if self._case.python.steering:
            fields += [self._given(later) for later in ((time + limit) / 2, limit)]
        return math.sqrt(self._comm.maximum(max((f * f).sum(axis=1).max() for f in fields)))

    def wave_rate(self, density: NDArray) -> float:
        """Return the fastest frequency that repulsion and attraction give a wave on this grid."""
        if not self._potential:
            return 0.0
        crowd = self._crowd._replace(density=self._comm.maximum(density.max()))
        self.densest = max(self.densest, crowd.density)
        return sum(pull.bounds(crowd).frequency for pull in self._case.pulls)

    def _given(self, time: float) -> NDArray:
        field = self._landscape.copy()
        if self._case.python.steering:
            with self._comm.together():
                field += user_steering(self._case, self._centres, time)
        return field

    def _slope(self, potential: NDArray, axis: int) -> NDArray:
        """Return dx times the derivative, for the cells within the margins."""

        def shifted(cells: int) -> NDArray:
            first = self._margins + cells * (np.arange(3) == axis)
            stop = first + potential.shape[:3] - 2 * self._margins
            return potential[tuple(map(slice, first, stop))]

        return as_rows(8 * (shifted(1) - shifted(-1)) - (shifted(2) - shifted(-2)))[:, 0] / 12


def _potential_weights(case: Case) -> NDArray:
    """Return the stencil of attraction·φ_Ra − repulsion·φ_Rr."""
    stencils = [
        strength * stencil_of(case, radius, POTENTIAL.at_shares) for strength, radius in case.pulls
    ]
    shape = np.max([stencil.shape for stencil in stencils], axis=0)
    padded = (np.pad(s, [(n // 2,) * 2 for n in shape - s.shape]) for s in stencils)
    return sum(padded, np.zeros(shape))
