"""From raw fixes to a `Trajectory`, with a note on everything that had to be done to them.

Nothing is made up for a gap: an agent is simply absent from the frames in which it was not seen.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.so3.arrays import (
    leaves_the_plane,
    level_attitudes,
    matrices,
    normalised,
    not_rotations,
)
from sohb_mpi.tracks.clocks import on_one_clock, unbroken_steps, unit_or_nan
from sohb_mpi.tracks.fixes import Fixes, in_space
from sohb_mpi.tracks.record import Snapshot, Trajectory, nearest_image

_MARGIN = 0.05  # of the tracks' largest extent, between them and each side of their enclosing box
_LARGEST = 1e100  # of any coordinate or time. Their squares must still be numbers


def cleaned(fixes: Fixes, dt: float | None = None, size: Any = None) -> Trajectory:
    """Return the frames that these fixes make. `dt` and `size` are those of `open_tracks`."""
    if dt is not None and not (isinstance(dt, int | float | np.number) and 0 < dt < _LARGEST):
        raise InputError(f"dt must be a time above 0, but it is {dt!r}.")
    has_times = bool(dt or not fixes.counts)
    fixes = _in_its_dimension(_with_unit_attitudes(_without_repeats(_complete(fixes))), size)
    fixes, interpolated = on_one_clock(_unwrapped(fixes), dt)
    times, frame = np.unique(fixes.time, return_inverse=True)
    present, agent = np.unique(fixes.agent, return_inverse=True)
    fixes = replace(fixes, agent=agent, labels=tuple(fixes.labels[n] for n in present))
    fixes = _noting_absences(fixes, frame)
    fixes, orientation, heading_interval = _orientations(fixes, frame)
    fixes, origin, sides = _box(fixes)

    order = np.argsort(frame, kind="stable")
    starts = np.searchsorted(frame[order], np.arange(len(times) + 1))
    unwrapped, is_periodic = in_space(fixes.position - origin)[order], np.array(fixes.periods) > 0
    position = unwrapped.copy() if is_periodic.any() else unwrapped
    for axis in np.flatnonzero(
        is_periodic
    ):  # twice, since a tiny negative number wraps to the side
        position[:, axis] = position[:, axis] % sides[axis] % sides[axis]
    columns = [agent[order], position, unwrapped]
    columns += [values[order] for values in (orientation, heading_interval, interpolated)]
    for column in columns:
        column.flags.writeable = False

    def snapshot(number: int) -> Snapshot:
        rows = slice(starts[number], starts[number + 1])
        return Snapshot(float(times[number]), *(column[rows] for column in columns))  # type: ignore[arg-type]

    return Trajectory(
        times,
        snapshot,
        agents=len(present),
        size=tuple(sides.tolist()),
        periodic=tuple(is_periodic.tolist()),
        has_measured_headings=fixes.attitude is not None,
        has_rolls=len(sides) == 3 and fixes.attitude is not None and fixes.attitude.shape[1] == 4,
        has_times=has_times,
        origin=(*origin.tolist(), 0.0)[:3],
        labels=fixes.labels,
        notes=fixes.notes,
        doubts=(*_doubts(fixes, orientation), *fixes.doubts),
    )


def _complete(fixes: Fixes) -> Fixes:
    """Return the fixes that have a time and a position, sorted by agent and then by time."""
    is_whole = (abs(fixes.position) < _LARGEST).all(axis=1) & (abs(fixes.time) < _LARGEST)
    if not is_whole.any():
        raise InputError(f"No row of {fixes.source} has a time and a whole position. Give some.")
    rows, lacking = np.flatnonzero(is_whole), (~is_whole).sum()
    note = f"{lacking:,} of {len(is_whole):,} fixes are left out for a NaN or an empty cell."
    order = np.lexsort((fixes.time[rows], fixes.agent[rows]))
    return fixes.rows(rows[order]).noting(note, lacking)


def _without_repeats(fixes: Fixes) -> Fixes:
    repeats = fixes.continues & (np.diff(fixes.time) == 0)
    for row in np.flatnonzero(repeats & np.diff(fixes.position, axis=0).any(axis=1))[:1]:
        raise InputError(
            f"In {fixes.source}, the agent {fixes.labels[fixes.agent[row]]} is in two places at "
            f"the {fixes.counts or 'time'} {fixes.time[row]:.15g}. Give each agent its own id, "
            f"each trial its own file, and the times enough digits."
        )
    note = f"{repeats.sum():,} fixes repeat an earlier one, and are left out."
    return fixes.rows(np.append(True, ~repeats)).noting(note) if repeats.any() else fixes


def _with_unit_attitudes(fixes: Fixes) -> Fixes:
    if fixes.attitude is None:
        return fixes
    units = unit_or_nan(fixes.attitude)
    is_known = ~np.isnan(units[:, 0])
    if not is_known.any():
        return replace(fixes, attitude=None).noting("Every given heading is missing or 0.")
    if units.shape[1] == 4:
        for row in np.flatnonzero(is_known & not_rotations(fixes.attitude))[:1]:
            raise InputError(
                f"In {fixes.source}, the quaternion of the agent {fixes.labels[fixes.agent[row]]} "
                f"at the {fixes.counts or 'time'} {fixes.time[row]:.15g} has length "
                f"{np.linalg.norm(fixes.attitude[row]):.6g}. Give unit quaternions, or NaN."
            )
        units[is_known] = normalised(fixes.attitude[is_known])  # which keeps a start's bits
    return replace(fixes, attitude=units)


def _in_its_dimension(fixes: Fixes, size: Any) -> Fixes:
    """Return the fixes with a period for each axis, and without z if they lie in a plane."""
    position, attitude = fixes.position, fixes.attitude
    sides = None if size is None else _sides(size)
    rises = False
    if attitude is not None:
        is_turn = attitude.shape[1] == 4
        rises = bool((leaves_the_plane(attitude) if is_turn else abs(attitude[:, 2]) > 1e-6).any())
    has_depth = sides is not None and len(sides) == 3
    if position.shape[1] == 3 and not (np.ptp(position[:, 2]) or rises or has_depth):
        fixes = replace(fixes, position=position[:, :2])
        fixes = fixes.noting(f"z is {position[0, 2]:g} throughout, so the flock is planar.")
    elif position.shape[1] == 2 and attitude is not None and rises:
        headings = matrices(attitude)[:, ::3] if attitude.shape[1] == 4 else attitude
        fixes = replace(fixes, attitude=unit_or_nan(in_space(headings[:, :2])))
        fixes = fixes.noting("The positions have no z, so the headings are projected on the plane.")
    dimension = fixes.position.shape[1]
    if sides is None:
        sides = np.array(fixes.periods or (0.0,) * 3)[:dimension]
    elif len(sides) not in (1, dimension):
        raise InputError(f"size has {len(sides)} sides, and the tracks {dimension} coordinates.")
    periods = tuple(np.broadcast_to(sides, dimension).tolist())
    return replace(fixes, periods=periods, corner=(fixes.corner or (0.0,) * 3)[:dimension])


def _sides(size: Any) -> NDArray:
    """Return the periods that a user's `size` gives, with 0 for an axis that has none."""
    try:
        sides = np.array([math.inf if x is None else x for x in np.atleast_1d(size)], float)
    except (TypeError, ValueError):
        sides = np.zeros(1)
    if sides.ndim != 1 or not (sides > 0).all():
        raise InputError(
            f"size must be the sides of a periodic box, each above 0, or inf along an axis that "
            f"does not repeat. But it is {size!r}."
        )
    return np.where(sides < _LARGEST, sides, 0.0)


def _unwrapped(fixes: Fixes) -> Fixes:
    """Take out the jumps at periodic sides, as each agent takes the shortest way between fixes."""
    periods = np.array(fixes.periods)
    if fixes.is_unwrapped or not periods.any():
        return fixes
    moves, units = np.diff(fixes.position, axis=0), np.where(periods > 0, periods, np.inf)
    shortest = nearest_image(moves, periods)
    laps = np.cumsum(np.pad(np.round((shortest - moves) / units), [(1, 0), (0, 0)]), axis=0)
    laps -= laps[np.searchsorted(fixes.agent, fixes.agent)]
    doubtful = (fixes.continues & (abs(shortest) > 0.4 * units).any(axis=1)).sum()
    return replace(fixes, position=fixes.position + laps * periods).noting(
        f"{doubtful:,} moves between two fixes are of nearly half the box. An agent is taken to "
        f"go the shortest way, so displacements may be wrong.",
        doubtful,
    )


def _noting_absences(fixes: Fixes, frame: NDArray) -> Fixes:
    skipped = (np.diff(frame) - 1)[fixes.continues]
    late = (frame[np.append(True, ~fixes.continues)] > 0).sum()
    early = (frame[np.append(~fixes.continues, True)] < frame.max()).sum()
    intervals = np.diff(np.unique(fixes.time))
    if len(intervals) and intervals.max() > 1.5 * intervals.min():
        fixes = fixes.noting(f"Frames are {intervals.min():g} to {intervals.max():g} apart.")
    return fixes.noting(
        f"There are {np.count_nonzero(skipped):,} gap(s), of up to {skipped.max(initial=0):,} "
        f"frame(s). They are not filled: an agent is absent from a frame in which it was not seen.",
        skipped.any(),
    ).noting(
        f"{late:,} id(s) come after the first frame, and {early:,} go before the last. Each "
        f"counts only while it is there.",
        late or early,
    )


def _orientations(fixes: Fixes, frame: NDArray) -> tuple[Fixes, NDArray, NDArray]:
    """Return the fixes with more notes, their quaternions, and each `heading_interval`."""
    attitude, interval = fixes.attitude, np.zeros(len(frame))
    if attitude is None:
        is_step = unbroken_steps(fixes) | (fixes.continues & (np.diff(frame) == 1))
        rows = np.arange(len(frame))
        other = np.where(np.append(is_step, False), rows + 1, rows - np.append(False, is_step))
        moves = (fixes.position[other] - fixes.position) * (other - rows)[:, None]
        attitude = unit_or_nan(in_space(moves))
        interval = np.where(np.isnan(attitude[:, 0]), 0.0, fixes.time[other] - fixes.time)
        fixes = fixes.noting(
            "No headings were given. Each is the direction to the agent's next fix, or from its "
            "previous one where a track ends or breaks."
        )
    is_known = ~np.isnan(attitude[:, 0])
    if attitude.shape[1] == 3:
        headings, attitude = attitude[is_known], np.full((len(frame), 4), np.nan)
        attitude[is_known] = level_attitudes(headings)
        is_in_space = fixes.position.shape[1] == 3
        fixes = fixes.noting("Rolls are unknown, and wings are drawn level.", is_in_space)
    fixes = fixes.noting(
        f"{(~is_known).sum():,} fixes have no heading, as for an agent at rest or seen only once. "
        f"They count in the statistics of positions alone.",
        not is_known.all(),
    )
    return fixes, attitude, interval


def _doubts(fixes: Fixes, orientation: NDArray) -> Iterator[str]:
    """Yield the signs of a missing `size`, of codes for a lost fix, and of misread headings."""
    rows = np.flatnonzero(unbroken_steps(fixes))
    moves = fixes.position[rows + 1] - fixes.position[rows]
    lengths = np.linalg.norm(moves, axis=1)
    if not lengths.any():
        return
    is_far = (abs(moves) > np.ptp(fixes.position, axis=0) / 2) & (np.array(fixes.periods) == 0)
    if jumps := (is_far.any(axis=1) & (lengths > 5 * np.median(lengths[lengths > 0]))).sum():
        yield (
            f"In {fixes.source}, {jumps:,} move(s) between two fixes cross over half of all that "
            f"the tracks cover. If the box is periodic, give its size. If a number such as 0 or "
            f"-999 stands for a lost fix, write NaN."
        )
    if fixes.attitude is not None:
        headings = matrices(orientation[rows])[:, ::3]
        forward = (headings * in_space(moves)).sum(axis=1)
        is_known = ~np.isnan(forward) & (lengths > 0)
        if (
            is_known.sum() >= 20
            and (cosine := (forward / np.where(is_known, lengths, 1))[is_known].mean()) < 0.3
        ):
            yield (
                f"In {fixes.source}, the agents hardly move along their headings: the mean cosine "
                f"between the two is {cosine:.2f}. Sparse frames do that, but so do compass "
                f"bearings, and quaternions whose scalar is not first."
            )


def _box(fixes: Fixes) -> tuple[Fixes, NDArray, NDArray]:
    """Return the fixes with a note on the box, its corner and its sides."""
    periods = np.array(fixes.periods)
    is_open, extents = periods == 0, np.ptp(fixes.position, axis=0)
    margin = _MARGIN * (np.where(is_open, extents, periods).max() or 1.0)
    # Round numbers, which a user can add back by hand.
    unit = 10.0 ** math.floor(math.log10(margin))
    low = np.floor((fixes.position.min(axis=0) - margin) / unit)
    high = np.ceil((fixes.position.max(axis=0) + margin) / unit)
    origin = np.where(is_open, low * unit, fixes.corner)
    sides = np.where(is_open, [float(f"{x:.12g}") for x in (high - low) * unit], periods)
    axes = np.array([*"xyz"[: len(sides)]])
    fixes = (
        fixes.noting(f"The box is periodic along {', '.join(axes[~is_open])}.", not is_open.all())
        .noting(
            "The positions span more than that box, so they are taken as unwrapped, and folded "
            "into it. If the scene does not repeat, leave size out.",
            (~is_open & (extents > 1.01 * periods)).any(),
        )
        .noting(
            f"There is no box along {', '.join(axes[is_open])}, so one is drawn round the tracks. "
            f"No statistic depends on it.",
            is_open.any(),
        )
    )
    corner = ", ".join(f"{x:.12g}" for x in origin)
    note = f"Positions count from the box's corner, which the data have at ({corner})."
    return fixes.noting(note, origin.any()), origin, sides
