"""The difference between two runs, or between a run and its exact solution."""

import math
from collections.abc import Iterator

import numpy as np

from sohb_mpi.analysis.moments import (
    Cells,
    State,
    cell_centres,
    layers_of,
    profile,
    regridded,
    state_of,
)
from sohb_mpi.analysis.predictions import ExactSolution
from sohb_mpi.analysis.run import Frame, Run, require_frames
from sohb_mpi.errors import InputError
from sohb_mpi.so3.arrays import angle_between
from sohb_mpi.solvers import solver_of

Pair = tuple[Frame, Frame]  # against the exact solution, the same frame twice


class Comparison:
    """Both sides are averaged onto `cells`: by default, the coarser grid along each axis."""

    def __init__(self, run: Run, other: Run | None, cells: Cells | None = None) -> None:
        self.run, self.other = run, other
        self._exact = None if other else ExactSolution(run.case)
        second = other or run
        if not np.allclose(run.case.box.size, second.case.box.size, rtol=1e-9, atol=0):
            _check_uniform_sides(run, second)
        finest = tuple(map(min, run.case.grid.cells, second.case.grid.cells))
        self.cells = finest if cells is None else tuple(cells)
        if not all(1 <= n <= most for n, most in zip(self.cells, finest, strict=True)):
            raise InputError(f"--cells must lie between 1 1 1 and {' '.join(map(str, finest))}.")
        self.pairs = list(_simultaneous(run, second))
        if not self.pairs or (self.pairs[-1][0].time == 0 < min(run.times[-1], second.times[-1])):
            raise InputError(
                "The runs have no frames at a common time after the start. Give them the same "
                "output.frames_every."
            )

    def norms(self, pair: Pair) -> dict[str, float]:
        """Density relative to its mean; angles in radians, weighted by the smaller density."""
        sums, largest = np.zeros(5), np.zeros(2)
        for first, second in zip(self._states(pair, 0), self._states(pair, 1), strict=True):
            gap = abs(first.density - second.density)
            weight = np.minimum(first.density, second.density)
            angle = angle_between(first.orientation, second.orientation) * (weight > 0)
            sums += [x.sum() for x in (gap, gap**2, weight * angle, weight * angle**2, weight)]
            largest = np.maximum(largest, [gap.max(), angle.max()])
        density = sums[:2] / math.prod(self.cells)
        angle = sums[2:4] / sums[4] if sums[4] else np.full(2, math.nan)
        return {
            "time": pair[0].time,
            "time_gap": pair[1].time - pair[0].time,
            "density_l1": float(density[0]),
            "density_l2": math.sqrt(density[1]),
            "density_max": float(largest[0]),
            "angle_l1": float(angle[0]),
            "angle_l2": math.sqrt(angle[1]),
            "angle_max": float(largest[1]),
        }

    def profile(self, pair: Pair, side: int, axis: int) -> State:
        """Averages across an axis, at that side's own resolution."""
        run = self.other if side and self.other else self.run
        count = run.case.grid.cells[axis]
        if side and self._exact:
            cells = tuple(max(count, 256) if other == axis else 1 for other in range(3))
            density, orientation = _exact_state(self._exact, run, cells, slice(None), pair[1].time)
            return State(density.ravel(), orientation.reshape(-1, 4))
        return self._scaled(state_of(profile(run.case, pair[side], axis, count)), run)

    def _states(self, pair: Pair, side: int) -> Iterator[State]:
        run = self.other if side and self.other else self.run
        if side and (exact := self._exact):
            parts = layers_of(self.cells)
            return (_exact_state(exact, run, self.cells, part, pair[1].time) for part in parts)
        slabs = regridded(run.case, pair[side], self.cells)
        return (self._scaled(state_of(moments), run) for moments in slabs)

    @staticmethod
    def _scaled(state: State, run: Run) -> State:
        return state._replace(density=state.density * run.case.box.volume)


def _exact_state(exact: ExactSolution, run: Run, cells: Cells, part: slice, time: float) -> State:
    x, y, z = cell_centres(run.case, cells)
    points = np.stack(np.meshgrid(x, y, z[part], indexing="ij"), axis=-1)
    return State(np.ones(points.shape[:3]), exact.orientation(points, time))


def _check_uniform_sides(run: Run, other: Run) -> None:
    """A side may differ only where one of the runs is uniform."""
    first, second = run.case, other.case
    for axis in range(3):
        is_uniform = 1 in (first.grid.cells[axis], second.grid.cells[axis])
        if not (is_uniform or math.isclose(first.box.size[axis], second.box.size[axis])):
            raise InputError(
                f"The runs' box.size differs along {'xyz'[axis]}: {list(first.box.size)} and "
                f"{list(second.box.size)}. Compare runs of the same box."
            )


def _simultaneous(run: Run, other: Run) -> Iterator[Pair]:
    """Agents write at the first step to reach an output time, so up to a step late."""
    slack = max(solver_of(r.case).output_lag(r.case) for r in (run, other))
    others = require_frames(other)
    for number, frame in enumerate(require_frames(run)):
        nearest = others[int(np.argmin(abs(other.times - frame.time)))]
        is_mutual = np.argmin(abs(run.times - nearest.time)) == number
        if is_mutual and abs(nearest.time - frame.time) <= max(slack, 1e-9 * frame.time):
            yield frame, nearest
