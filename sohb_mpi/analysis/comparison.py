"""The difference between two runs, or between a run and its exact solution."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.frame import Frame
from sohb_mpi.analysis.moments import (
    Cells,
    State,
    angles_between,
    layers_of,
    regridded,
    slices_across,
    state_of,
    states_on,
)
from sohb_mpi.analysis.open_space import mean_open_density, onto, open_density, open_shares
from sohb_mpi.analysis.predictions import ExactSolution
from sohb_mpi.analysis.run import Run, require_frames
from sohb_mpi.analysis.summary import check_seeds
from sohb_mpi.errors import InputError
from sohb_mpi.model.alignments.base import Alignment
from sohb_mpi.solvers import solver_of

Pair = tuple[Frame, Frame]  # against the exact solution, the same frame twice

_SAME_TIME = 1e-9  # relative
_SMOOTH = 256  # points of an exact profile
_WELL_OPEN = 0.5  # of the largest open share. One agent in a sliver would make any density.


class Comparison:
    """Two runs, or with `other` = None a run and its exact solution, at their common times.

    Both sides are averaged onto `cells`: by default, the coarser grid along each axis. `pairs` has
    the frames that are compared, and `mean_densities` what each side's density is divided by.
    Between curved walls, densities are per open volume, and only what both leave open counts.
    With runs of `more_seeds`, the first side is the mean of them all: of ρ, and of ρ J.

    The averages conserve mass. Where the grids do not nest, those of fields are of second order, or
    of first order between curved walls. The boxes may differ along an axis on which one run has a
    single cell.
    """

    def __init__(
        self,
        run: Run,
        other: Run | None,
        cells: Cells | None = None,
        more_seeds: Sequence[Run] = (),
    ) -> None:
        self.run, self.other, self.more_seeds = run, other, more_seeds
        if more_seeds:
            check_seeds([run, *more_seeds])
        self._by_time = [{frame.time: frame for frame in seed.frames} for seed in more_seeds]
        self._exact = None if other else ExactSolution(run.case)
        second = other or run
        if not np.allclose(run.case.box.sides, second.case.box.sides, rtol=1e-9, atol=0):
            _check_uniform_sides(run, second)
        #: That of the side which aligns less. If it has no roll, the angles are between headings,
        #: and if it has no head, between axes.
        alignments = run.case.alignment, second.case.alignment
        self.alignment = min(alignments, key=lambda each: (each.has_head, each.freedom))
        finest = tuple(map(min, run.case.cells, second.case.cells))
        self.cells = finest if cells is None else tuple(cells)
        if not all(1 <= n <= most for n, most in zip(self.cells, finest, strict=True)):
            raise InputError(f"--cells must lie between 1 1 1 and {' '.join(map(str, finest))}.")
        pairs = _simultaneous(run, second)
        self.pairs = [pair for pair in pairs if all(pair[0].time in own for own in self._by_time)]
        if not self.pairs or (self.pairs[-1][0].time == 0 < min(run.times[-1], second.times[-1])):
            raise InputError(
                "The runs have no frames at a common time after the start. Give them the same "
                "output.frames_every."
            )
        self.mean_densities = [mean_open_density(frame) for frame in self.pairs[0]]
        self._most_open = max(shares.max() for shares in self._common_shares())
        if not self._most_open:
            raise InputError("No cell is open in both runs. Compare runs with the same walls.")

    def norms(self, pair: Pair) -> dict[str, float]:
        """Return the mean, the root mean square and the largest of two differences over the cells.

        One is that of ρ over its mean. The other is the geodesic angle in radians, weighted by the
        smaller density, over the cells where both sides have a mean attitude; NaN if there is none.
        A cell weighs as much as is open of it, and the largest are those of well open cells.
        """
        sums, largest = np.zeros(6), np.zeros(2)
        # Rods store other moments than flocks with heads, so neither can read the other's.
        alignment = self.alignment if self.alignment.has_head else None
        sides = (self._states(pair, side, self.cells, alignment) for side in (0, 1))
        for first, second, share in zip(*sides, self._common_shares(), strict=True):
            ours, theirs = (np.where(share > 0, state.density, 0) for state in (first, second))
            gap, counts = abs(ours - theirs), first.has_attitude & second.has_attitude
            weight = np.minimum(ours, theirs) * counts
            angle = angles_between(first, second, self.alignment.has_head) * counts
            terms = (gap, gap**2, weight * angle, weight * angle**2, weight, 1.0)
            sums += [(share * term).sum() for term in terms]
            is_open = share >= _WELL_OPEN * self._most_open
            largest = np.maximum(largest, [(gap * is_open).max(), (angle * is_open).max()])
        density = sums[:2] / sums[5]
        angle = np.append(sums[2:4] / sums[4], largest[1]) if sums[4] else np.full(3, math.nan)
        return {
            "time": pair[0].time,
            "time_gap": pair[1].time - pair[0].time,
            "density_l1": float(density[0]),
            "density_l2": math.sqrt(density[1]),
            "density_max": float(largest[0]),
            "angle_l1": float(angle[0]),
            "angle_l2": math.sqrt(angle[1]),
            "angle_max": float(angle[2]),
        }

    def profile(self, pair: Pair, side: int, axis: int) -> State:
        """Return the averages over slices across an axis, at the resolution of side 0 or 1."""
        count = max(pair[side].cells[axis], _SMOOTH if side and self._exact else 1)
        slabs = zip(*self._states(pair, side, slices_across(axis, count)), strict=True)
        parts = (np.concatenate(part, axis=2) for part in slabs)
        return State(*(part.reshape(count, *part.shape[3:]) for part in parts))

    def _states(
        self, pair: Pair, side: int, cells: Cells, alignment: Alignment | None = None
    ) -> Iterator[State]:
        if side and (exact := self._exact):
            return (exact.state(cells, layers, pair[1].time) for layers in layers_of(cells))
        run, mean = self.other if side and self.other else self.run, self.mean_densities[side]
        frames = [pair[side], *(own[pair[0].time] for own in self._by_time if not side)]
        if len(frames) == 1:
            states = states_on(run.case, frames[0], cells, alignment)
        else:
            slabs = zip(*(regridded(run.case, frame, cells) for frame in frames), strict=True)
            states = (state_of(np.mean(x, 0), alignment or run.case.alignment) for x in slabs)
        if run.case.has_curved_walls:
            states = (
                state._replace(
                    density=np.mean([open_density(f, onto(f, cells, layers)) for f in frames], 0)
                )
                for state, layers in zip(states, layers_of(cells), strict=True)
            )
        return (state._replace(density=state.density / mean) for state in states)

    def _common_shares(self) -> Iterator[NDArray]:
        """Yield the smaller of the two sides' open shares, for each of the cells' `layers_of`."""
        for layers in layers_of(self.cells):
            first, second = (open_shares(f, onto(f, self.cells, layers)) for f in self.pairs[0])
            yield np.minimum(first, second)


def _check_uniform_sides(run: Run, other: Run) -> None:
    """Refuse two boxes that differ along an axis on which both runs vary."""
    first, second = run.case, other.case
    for axis in range(3):
        is_uniform = 1 in (first.cells[axis], second.cells[axis])
        if not (is_uniform or math.isclose(first.box.sides[axis], second.box.sides[axis])):
            raise InputError(
                f"The runs' box.size differs along {'xyz'[axis]}: {list(first.box.size)} and "
                f"{list(second.box.size)}. Compare runs of the same box."
            )


def _simultaneous(run: Run, other: Run) -> list[Pair]:
    """Pair the frames of two runs by their times.

    Equal times come first. Each other frame takes the nearest, since agents write up to a lag late.
    """
    first, second = require_frames(run), require_frames(other)
    pairs = _nearest(first, second, 0.0)
    paired = {frame for pair in pairs for frame in pair}
    lags = [solver_of(r.case).output_lag(r.case) for r in (run, other)]
    end = min(run.times[-1], other.times[-1]) + max(lags)
    first, second = ([f for f in fs if f not in paired and f.time <= end] for fs in (first, second))
    # Each frame of the sparser run finds a partner. With equal counts, each of the later run's.
    if (len(first), -lags[0]) <= (len(second), -lags[1]):
        pairs += _nearest(first, second, max(lags))
    else:
        pairs += [(b, a) for a, b in _nearest(second, first, max(lags))]
    return sorted(pairs, key=lambda pair: (pair[0].time, pair[1].time))


def _nearest(frames: list[Frame], others: list[Frame], slack: float) -> list[Pair]:
    times = np.array([frame.time for frame in others])
    pairs = ((frame, others[np.argmin(abs(times - frame.time))]) for frame in frames if others)
    return [(a, b) for a, b in pairs if abs(a.time - b.time) <= max(slack, _SAME_TIME * a.time)]
