"""The data as one table: each agent's place and attitude in each frame, track after track.

Where headings were not measured, a row stands for the chord between two fixes. It has the chord's
direction, and the place and the time of its middle.
"""

import functools
import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from sohb_mpi.errors import InputError
from sohb_mpi.fitting.setting import Setting
from sohb_mpi.model.terms.term import SPECIES
from sohb_mpi.so3.arrays import components, facing, normalised
from sohb_mpi.so3.headings import shortest_turn
from sohb_mpi.so3.quaternions import canonical, compose, heading_of
from sohb_mpi.tracks.record import Trajectory, nearest_image

#: The columns of `Sightings.table`, and their number.
POINT, QUATERNION, ID, TIME, KIND, WIDTH = slice(0, 3), slice(3, 7), 7, 8, 9, 10

_LONGEST_FILLED = 50  # frames in a gap
_FEWEST_FRAMES = 7


class Sightings:
    """The rows are sorted by agent and then by time, so that row k + 1 follows row k on its track.

    Gaps are filled by interpolation, since an agent that was not seen was still a neighbour. Such
    rows are never asked how they turned.
    """

    def __init__(self, trajectory: Trajectory, setting: Setting) -> None:
        if len(trajectory) < _FEWEST_FRAMES:
            raise InputError(
                f"A fit needs {_FEWEST_FRAMES} frames in a row, and the data have "
                f"{len(trajectory)}. In a run, shorten output.frames_every to about 0.1/nu."
            )
        self.periods, self.dimension = trajectory.periods, trajectory.dimension
        self.has_chords, self.has_rolls = not trajectory.has_measured_headings, trajectory.has_rolls
        #: The body's axes about which the data show a turn.
        self.axes = [2] if self.dimension == 2 else [0, 1, 2] if self.has_rolls else [1, 2]
        times = trajectory.times
        #: The usual time between two frames.
        self.interval = float(np.median(np.diff(times)))
        table, frame, self.is_resampled = _table_of(trajectory, len(setting.case.shares))
        table[:, POINT] += setting.shift
        moves = abs(self._moves(table)[_goes_on(table) & (np.diff(frame) == 1)])
        lengths = np.linalg.norm(moves, axis=1)
        self._refuse_wraps(table, moves, lengths)
        if self.has_chords:
            table, frame, speeds = self._chords(table, frame)
            times = (times[1:] + times[:-1]) / 2
        else:
            is_known = ~np.isnan(table[:, QUATERNION.start])
            table, frame = table[is_known], frame[is_known]
        if len(table) < 2:
            raise InputError("The data have no agent with a heading in two frames. Give more.")
        #: For each row, 0 if it was seen, and otherwise the length in frames of the gap it fills.
        self.table, self.frame, self.gap, self.unfilled = self._filled(table, frame, times)
        if self.dimension == 3 and not self.has_rolls:
            self.table[:, QUATERNION] = _without_rolling(headings_of(self.table))
        #: For each row but the last: the time to the next, and whether that is on the same track.
        self.intervals, self.continues = np.diff(self.table[:, TIME]), _goes_on(self.table)
        self.continues &= np.diff(self.frame) == 1
        #: For each of those, the rotation vector to the next attitude, about the body's `axes`.
        self.turns = _turns(self.table[:, QUATERNION])[:, self.axes]
        #: And the speed along the heading.
        self.speeds = np.zeros(len(self.table))
        if self.has_chords:
            self.speeds[self.gap == 0] = speeds
        else:
            self.speeds[:-1] = self._speeds_along_headings()
        #: Whether the frames are the very steps of a simulation, and if not, whether a heading is
        #: a mean over a frame.
        self.is_stepwise = _are_straight(lengths, self.turns[self.continues])
        self.is_averaged = self.has_chords and not self.is_stepwise
        self._clearance = setting.clearance(self.table[:, POINT])

    def steps(self, memory: int) -> NDArray:
        """Return the rows whose turn to the next row can be used.

        The agent must have been seen in the `memory` frames before too. It must also start too far
        from any wall to bounce, which is judged before the turn, so that the choice has no bias.
        """
        is_seen = self.gap == 0
        is_link = self.continues & is_seen[:-1] & is_seen[1:]
        is_link &= self.intervals < (1.25 if self.has_chords else 2.5) * self.interval
        rows = np.arange(memory, len(self.table) - 2)
        rows = rows[self.continues[rows + 1]]
        for back in range(memory + 1):
            rows = rows[is_link[rows - back]]
        speed = np.quantile(abs(self.speeds[rows]), 0.99) if len(rows) else 0.0
        span = self.table[rows + 2, TIME] - self.table[rows - memory, TIME] + self.interval
        return rows[self._clearance[rows - memory] > speed * span]

    def pairs(self, rows: NDArray, reach: float) -> tuple[NDArray, NDArray]:
        """Return all rows within `reach` of these in their frames, each itself among them.

        The first array has a place in `rows`, ascending, and the second the neighbour's row.
        """
        places, reach = self._places(rows), min(reach, self.extent)
        found = self._tree.query_ball_point(places, reach, return_sorted=False)
        owners = np.repeat(np.arange(len(rows)), np.fromiter(map(len, found), int))
        return owners, np.fromiter(itertools.chain.from_iterable(found), int, len(owners))

    def neighbours(self, reach: float) -> float:
        """Return about how many agents lie within `reach` of one, itself included."""
        some = self._places(self._some_rows)
        return self._tree.query_ball_point(some, min(reach, self.extent), return_length=True).mean()

    @functools.cached_property
    def spacing(self) -> float:
        """The median distance from an agent to the nearest other, or at most the `extent`."""
        distances = self._tree.query(self._places(self._some_rows), 2)[0][:, 1]
        return min(float(np.median(distances)), self.extent)

    @functools.cached_property
    def extent(self) -> float:
        """A distance that no two agents exceed."""
        return 1.01 * math.hypot(*np.ptp(self.table[:, POINT], axis=0)) or 1.0

    @property
    def _some_rows(self) -> NDArray:
        return np.random.default_rng(0).integers(len(self.table), size=500)

    @functools.cached_property
    def _tree(self) -> Any:
        periods = [*self.periods[: self.dimension], 0.0] if self.periods.any() else None
        return cKDTree(self._places(slice(None)), boxsize=periods, balanced_tree=False)

    def _places(self, rows: Any) -> NDArray:
        """One tree holds all frames, which lie far apart along one more axis."""
        apart = 2 * self.extent * self.frame[rows]
        return np.column_stack([self.table[rows, : self.dimension], apart])

    def _moves(self, table: NDArray) -> NDArray:
        return nearest_image(np.diff(table[:, POINT], axis=0), self.periods)

    def _wrapped(self, points: NDArray) -> NDArray:
        for axis in np.flatnonzero(self.periods):  # twice, as a tiny negative wraps to the side
            points[:, axis] = points[:, axis] % self.periods[axis] % self.periods[axis]
        return points

    def _refuse_wraps(self, table: NDArray, moves: NDArray, lengths: NDArray) -> None:
        usual = np.quantile(lengths, 0.9) if len(lengths) else 0.0
        limits = np.maximum(0.9 * np.ptp(table[:, POINT], axis=0), 10 * usual)
        for axis in np.flatnonzero((moves > limits).any(axis=0) & (self.periods == 0)):
            raise InputError(
                f"Some agents leap across all the tracks along {'xyz'[axis]}, as in a periodic "
                f"box. Give that box's size when you open the tracks, or remove those fixes."
            )

    def _chords(self, table: NDArray, frame: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        moves, intervals = self._moves(table), np.diff(table[:, TIME])
        is_chord = _goes_on(table) & (np.diff(frame) == 1) & moves.any(axis=1)
        is_chord &= intervals < 2.5 * self.interval
        chords, moves, intervals = table[:-1][is_chord], moves[is_chord], intervals[is_chord]
        chords[:, POINT] = self._wrapped(chords[:, POINT] + moves / 2)
        chords[:, QUATERNION], chords[:, TIME] = facing(moves), chords[:, TIME] + intervals / 2
        return chords, frame[:-1][is_chord], np.linalg.norm(moves, axis=1) / intervals

    def _filled(self, table: NDArray, frame: NDArray, times: NDArray) -> tuple:
        """Return the table and its frames, each row's gap, and how many rows are still missing."""
        missing = np.append(np.where(_goes_on(table), np.diff(frame) - 1, 0), 0)
        added = np.where(missing <= _LONGEST_FILLED, missing, 0)
        before = np.repeat(np.arange(len(table)), added + 1)
        ahead = np.arange(len(before)) - np.searchsorted(before, before)
        full, frames, is_new = table[before], frame[before] + ahead, ahead > 0
        new, after = full[is_new], table[before[is_new] + 1]
        share = ((times[frames[is_new]] - new[:, TIME]) / (after[:, TIME] - new[:, TIME]))[:, None]
        if self.has_rolls:
            start, end = new[:, QUATERNION], after[:, QUATERNION]
            sign = np.where((start * end).sum(axis=1, keepdims=True) < 0, -1.0, 1.0)
            new[:, QUATERNION] = normalised((1 - share) * start + share * sign * end)
        else:
            new[:, QUATERNION] = facing((1 - share) * headings_of(new) + share * headings_of(after))
        moves = nearest_image(after[:, POINT] - new[:, POINT], self.periods)
        new[:, POINT] = self._wrapped(new[:, POINT] + share * moves)
        new[:, TIME] = times[frames[is_new]]
        full[is_new] = new
        return full, frames, np.where(is_new, added[before], 0), int((missing - added).sum())

    def _speeds_along_headings(self) -> NDArray:
        headings = headings_of(self.table)
        halfway = headings[1:] + headings[:-1]
        scale = np.linalg.norm(halfway, axis=1) * self.intervals
        return (self._moves(self.table) * halfway).sum(axis=1) / np.where(scale > 0, scale, np.inf)


def headings_of(table: NDArray) -> NDArray:
    """Return the unit vectors (n, 3) along which the rows of a table head."""
    return np.stack(heading_of(components(table[:, QUATERNION])), axis=-1)


def _table_of(trajectory: Trajectory, kinds: int) -> tuple[NDArray, NDArray, bool]:
    """Return the sorted table, each row's frame, and whether any row was interpolated."""
    parts, is_resampled = [], False
    for snapshot in trajectory:
        species = snapshot.carried.get(SPECIES) if kinds > 1 else np.zeros(len(snapshot.ids))
        if species is None or species.max(initial=0) >= kinds:
            raise InputError(
                "The data do not say which of the case's species each agent is. Fit a case "
                "without [species], or a run that has the same ones."
            )
        time = np.full(len(species), snapshot.time)
        columns = [snapshot.position, snapshot.orientation, snapshot.ids, time, species]
        parts.append(np.column_stack(columns))
        is_resampled |= bool(snapshot.interpolated.any())
    table = np.concatenate(parts, dtype=float)
    frame = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    for axis in np.flatnonzero(trajectory.periods):  # single precision can round up to the side
        table[:, axis] %= trajectory.periods[axis]
    order = np.argsort(table[:, ID], kind="stable")
    return table[order], frame[order], is_resampled


def _are_straight(lengths: NDArray, turns: NDArray) -> bool:
    """Return whether moves differ far less in length than if agents turned along the way."""
    if not (len(lengths) and len(turns)):
        return False
    usual, square = np.median(lengths), np.median((turns[:, -2:] ** 2).sum(axis=1))
    return bool(np.median(abs(lengths - usual)) < 0.01 * usual * square)


def _goes_on(table: NDArray) -> NDArray:
    return np.diff(table[:, ID]) == 0


def _turns(quaternions: NDArray) -> NDArray:
    """Return the rotation vector from each attitude to the next, in the body's own axes."""
    w, x, y, z = components(quaternions[:-1])
    cos_half, *axis = canonical(compose((w, -x, -y, -z), components(quaternions[1:])))
    sin_half = np.linalg.norm(axis, axis=0)
    return (axis * (2 * np.arctan2(sin_half, cos_half) / np.maximum(sin_half, 1e-300))).T


def _without_rolling(headings: NDArray) -> NDArray:
    """Return attitudes with these headings, each the shortest turn from the one before.

    A body's side axes then mean the same from one frame to the next. The running product of the
    turns is taken by doubling, in log n passes.
    """
    turns = facing(headings)
    turns[1:] = np.stack(shortest_turn(components(turns[:-1]), tuple(headings[1:].T)), axis=-1)
    product, span = np.ascontiguousarray(turns.T), 1
    while span < len(headings):
        product[:, span:] = compose(tuple(product[:, span:]), tuple(product[:, :-span]))
        span *= 2
    # Opposite headings in a row leave the way round open, so each attitude is set right once more.
    rough = components(normalised(product.T))
    return np.stack(compose(shortest_turn(rough, tuple(headings.T)), rough), axis=-1)
