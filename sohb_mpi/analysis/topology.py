"""The roll along an axis of the box: its profile, and how often it goes round."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.frame import Frame
from sohb_mpi.analysis.moments import (
    DENSITY,
    averaging,
    cell_centres,
    mean_matrices,
    profile,
    slices_across,
)
from sohb_mpi.analysis.open_space import is_obstructed
from sohb_mpi.analysis.resolution import (
    LARGEST_STEP,
    NO_ROLL,
    axis_number,
    finest_slices,
    hidden_twist,
    sample_size,
    weakest_heading,
)
from sohb_mpi.analysis.run import Run, frame_of
from sohb_mpi.analysis.tracks import refuse_tracks
from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError

_WEAKEST_ROLL = 0.05  # of the length of the flock's mean heading
_UPRIGHT = 0.05  # radians from z, within which the agents' noise would decide what is level
_FEWEST_AGENTS = 10  # in a slice
# Shares of the mean square roll that thinner slices show. A mill keeps 0.81 with 4 slices a turn.
_ENOUGH, _AMPLE = 0.7, 0.85


class Winding(NamedTuple):
    """The turns of the roll along an axis, and how far the flock is from changing them."""

    number: float  # whole along a periodic axis; NaN if the roll cannot be followed
    margin: float  # the weakest slice's order in roll; the number can change only where it is 0


def winding(run: Run, axis: str, frame: int = -1) -> Winding:
    """Return how often the roll about the flock's mean heading goes round along an axis.

    The result is `(number, margin)`. With Ω, a and b the right-handed axes of that heading, and u
    and v the body's other axes, each slice has the mean roll z = ⟨u·a + v·b + i (u·b − v·a)⟩/2. The
    number counts its turns about 0. It is whole along a periodic axis, and otherwise counts from
    wall to wall. The margin is the least |z|, which is c1 for a mill in thin slices.

    The slices are those of `grid.cells`. For agents they are merged if they hold under 10, and cut
    if they hide a twist and the agents were stored.

    The number is NaN if the margin is under 0.05 of the mean heading's length, or under 2/√n for a
    slice of n agents. So it is if the roll changes by 0.4 of a turn between two slices, or if
    curved walls obstruct the axis. A flock with no roll or no mean heading also has the margin 0.

    :param run: from `open_run`.
    :param axis: "x", "y" or "z".
    :param frame: its place among the run's frames, from 0, or from −1 at the end.

    >>> round(diagnostics.winding(run, "z").number)
    1
    """
    refuse_tracks(run, "A winding number", "a box cut into cells")
    return explained_winding(run.case, frame_of(run, frame), axis_number(axis))[0]


def explained_winding(case: Case, frame: Frame, axis: int) -> tuple[Winding, str]:
    """Return the winding, and the reason if its number is NaN."""
    slices, doubt = _slices_to_follow(case, frame, axis)
    if slices is None:
        return Winding(math.nan, 0.0), doubt
    doubt = slices.gap() or doubt
    if is_obstructed(case, frame, axis):
        doubt = "Curved walls stand in the way along this axis, so the turns depend on the path."
    return Winding(math.nan if doubt else slices.turns(), slices.margin), doubt


def roll_profile(run: Run, axis: str = "z", frame: int = -1) -> tuple[NDArray, NDArray]:
    """Return the centres of slices across an axis, and the unwrapped mean roll in each.

    The roll is the angle about the flock's mean heading, in radians, and is 0 for level wings. A
    mill has the line 2π z/L. The slices are those of `winding`. One that is empty or has no mean
    roll gets NaN, and beyond it the profile goes on from the nearest whole turn.

    :param run: from `open_run`.
    :param axis: "x", "y" or "z".
    :param frame: its place among the run's frames, from 0, or from −1 at the end.

    >>> z, roll = diagnostics.roll_profile(run, "z")
    >>> round(np.polyfit(z, roll, 1)[0] / np.pi)
    2
    """
    refuse_tracks(run, "The profile of the roll", "a box cut into cells")
    number = axis_number(axis)
    slices, doubt = _slices_to_follow(run.case, frame_of(run, frame), number)
    if slices is None or doubt:
        raise InputError(doubt)
    return cell_centres(run.case, slices_across(number, slices.count))[number], slices.angles()


def _slices_to_follow(case: Case, frame: Frame, axis: int) -> tuple["_Slices | None", str]:
    """Return the slices that show the roll best, if any do, and why they may hide its turns."""
    if not case.alignment.has_roll:
        return None, NO_ROLL
    fine = profile(case, frame, axis, finest_slices(case, frame, axis))
    heading = mean_matrices(fine.sum(axis=0))[:, 0]
    if np.linalg.norm(heading) <= weakest_heading(case):
        return None, "The flock has no mean heading about which to roll."
    agents, count, has_walls = sample_size(case), case.cells[axis], case.box.walls[axis]
    counts = _slice_counts(count, len(fine), agents)
    options = [_Slices(fine, n, heading, agents, has_walls) for n in counts]
    chosen = _preferred(options, count)
    thinner, doubt = options[options.index(chosen) + 1 :], chosen.leap()
    if not thinner and agents < math.inf:
        doubt = doubt or hidden_twist(frame, chosen.moments)
    if not (doubt or chosen.gap()):
        for slices in thinner:  # a single slice may hide a turn
            if not (slices.gap() or slices.leap()) and abs(slices.turns() - chosen.turns()) > 0.5:
                chosen = slices
    return chosen, doubt


class _Slices:
    """The mean roll in so many equal slices."""

    def __init__(
        self, fine: NDArray, count: int, heading: NDArray, agents: float, has_walls: bool
    ) -> None:
        self.count, self.moments = count, averaging(len(fine), count) @ fine
        self._weakest, self._has_walls = _WEAKEST_ROLL * np.linalg.norm(heading), has_walls
        mean, (a, b) = mean_matrices(self.moments), _across(heading)
        u, v = mean[..., 1], mean[..., 2]
        self._roll = (u @ a + v @ b + 1j * (u @ b - v @ a)) / 2
        self.margin = float(abs(self._roll).min())
        shares = np.maximum(self.moments[:, DENSITY] / self.moments[:, DENSITY].sum(), 1e-300)
        self._agents = shares * agents
        self.is_sparse = self._agents.min() < _FEWEST_AGENTS
        # The mean square roll less each agent's product with itself, and its scatter in disorder.
        alone = min(np.count_nonzero(self._agents > 0.5) / agents, 0.5)
        self.power = (shares @ abs(self._roll) ** 2 - alone) / (1 - alone)
        self.scatter = math.sqrt(count) / agents

    def turns(self) -> float:
        steps = self._steps()
        if not self._has_walls:
            return float(round(steps.sum()))
        # From wall to wall is half a slice more at each end.
        return float(steps.sum() + (steps[:1].sum() + steps[-1:].sum()) / 2)

    def angles(self) -> NDArray:
        angles, is_clear = np.full(self.count, math.nan), self._is_clear()
        angles[is_clear] = np.unwrap(np.angle(self._roll[is_clear]))
        return angles

    def gap(self) -> str:
        """Return why some slice has no roll, or "" if all have one."""
        if self.margin < self._weakest:
            return "A slice is empty or has no mean roll, as where a topology breaks."
        if not self._is_clear().all():
            return "A slice's mean roll is within its agents' noise. Raise ibm.agents."
        return ""

    def leap(self) -> str:
        """Return a message if the sense of the roll between two slices is in doubt."""
        if abs(self._steps()).max(initial=0) >= LARGEST_STEP:
            return "The roll turns too far from one slice to the next. Raise grid.cells."
        return ""

    def _is_clear(self) -> NDArray:
        size = abs(self._roll)
        return (size >= self._weakest) & (np.maximum(size, self._weakest) ** 2 * self._agents >= 4)

    def _steps(self) -> NDArray:
        """Return the roll's change from each slice to the next, in turns; 0 if one has none."""
        roll = np.where(self._is_clear(), self._roll, math.nan)
        steps = np.nan_to_num(np.angle(np.roll(roll, -1) * roll.conj()) / math.tau)
        return steps[:-1] if self._has_walls else steps


def _slice_counts(count: int, finest: int, agents: float) -> list[int]:
    """Return the counts of slices to try, in ascending order.

    They are the grid's count and, for agents, those of its halves and doubles that they can fill.
    """
    if agents == math.inf:
        return [count]
    halves = {math.ceil(count / 2**n) for n in range(count.bit_length() + 1)}
    doubles = {count * 2**n for n in range((finest // count).bit_length())}
    return sorted(n for n in halves | doubles if n == 1 or n * _FEWEST_AGENTS <= agents)


def _preferred(options: list[_Slices], count: int) -> _Slices:
    """Choose the slices nearest to the grid's that neither hide a twist nor hold too few agents."""
    best = max(slices.power - 3 * slices.scatter for slices in options)
    place = max(n for n, slices in enumerate(options) if slices.count <= count)
    if best > 0 and options[place].power < _ENOUGH * best:
        return next(slices for slices in options if slices.power >= _AMPLE * best)
    while place and options[place].is_sparse and options[place - 1].power >= _AMPLE * best:
        place -= 1
    return options[place]


def _across(heading: NDArray) -> tuple[NDArray, NDArray]:
    """Return left and up for level wings. A heading along z has its left along y."""
    omega = heading / np.linalg.norm(heading)
    is_upright = math.hypot(omega[0], omega[1]) < _UPRIGHT
    left = np.cross(omega, (omega[2], 0, 0)) if is_upright else np.cross((0, 0, 1), omega)
    left /= np.linalg.norm(left)
    return left, np.cross(omega, left)
