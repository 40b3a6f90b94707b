"""Bringing the fixes of all agents onto one clock.

Every function takes fixes that are sorted by agent and then by time, and keeps that order.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.tracks.fixes import Fixes

_SAME_TIME = 1e-4  # of an interval between fixes: times that are closer differ by rounding alone
_LONGEST_STEP = 1.75  # of an agent's usual interval. A longer one has lost a fix, and is a gap
_EPOCH = 1e8  # a clock that begins later counts the seconds since some year


def on_one_clock(fixes: Fixes, dt: float | None) -> tuple[Fixes, NDArray]:
    """Return fixes that share their times, and for each whether it had to be interpolated."""
    if fixes.counts and dt:
        fixes = replace(fixes, time=fixes.time * dt)
    elif fixes.counts:
        fixes = fixes.noting(f"No dt was given, so the unit of time is one {fixes.counts}.")
    if not 0 <= (first := fixes.time.min()) < _EPOCH:
        time = fixes.time - first
        # Seconds since 1970 keep only six decimals, and the rest is rounding.
        fixes = replace(fixes, time=time.round(6) if first > 0 else time)
        fixes = fixes.noting(f"Time is counted from the first fix, which is at {first:.15g}.")
    intervals, as_measured = np.diff(fixes.time)[fixes.continues], np.zeros(len(fixes.time), bool)
    if fixes.counts or not len(intervals):
        return fixes, as_measured
    usual, short = np.quantile(intervals, [0.5, 0.05], method="lower")
    times, frame = np.unique(fixes.time, return_inverse=True)
    is_new = np.diff(times, prepend=-np.inf) > min(_SAME_TIME * usual, intervals.min() / 2)
    times, frame = times[is_new], (np.cumsum(is_new) - 1)[frame]
    # On one clock, two frames that follow quickly on each other have some agent in common.
    is_linked = np.zeros(len(times) - 1, bool)
    is_linked[frame[:-1][fixes.continues & (np.diff(frame) == 1)]] = True
    has_own_clocks = (np.diff(times)[~is_linked] < 0.75 * short).any()
    if not has_own_clocks and (dt is None or abs(dt / usual - 1) < 0.05):
        return replace(fixes, time=times[frame]), as_measured
    if dt and dt < 0.75 * short:
        raise InputError(
            f"dt = {dt:g} is shorter than the {usual:g} between the fixes in {fixes.source}, and "
            f"would make up frames. Leave dt out. If those times count frames, call them frame."
        )
    interval = dt or float(f"{usual:.6g}")
    fixes, interpolated = _resampled(fixes, interval)
    cause = "The agents have their own clocks" if has_own_clocks else "dt differs from the data's"
    return fixes.noting(
        f"{cause}, so all are brought to a frame every {interval:g}: {interpolated.sum():,} of "
        f"{len(interpolated):,} fixes are interpolated linearly, and none across a gap."
    ), interpolated


def unbroken_steps(fixes: Fixes) -> NDArray:
    """Return for each row but the last whether the next is the same agent's, with no gap between.

    An agent that is recorded less often than the others is judged by its own usual interval.
    """
    intervals, rows = np.diff(fixes.time), np.flatnonzero(fixes.continues)
    rows = rows[np.lexsort((intervals[rows], fixes.agent[rows]))]
    _, firsts, counts = np.unique(fixes.agent[rows], return_index=True, return_counts=True)
    usual = np.repeat(intervals[rows[firsts + (counts - 1) // 2]], counts)
    if len(rows):  # a few fixes say little about an agent's own interval
        usual = np.where(np.repeat(counts, counts) < 4, np.median(intervals[rows]), usual)
    is_unbroken = np.zeros(len(intervals), bool)
    is_unbroken[rows] = intervals[rows] <= _LONGEST_STEP * usual
    return is_unbroken


def _resampled(fixes: Fixes, interval: float) -> tuple[Fixes, NDArray]:
    """Return each agent at those ticks of a common clock that lie within its unbroken steps."""
    start = fixes.time.min()
    ticks = (fixes.time - start) / interval
    ticks = np.where(abs(ticks - np.round(ticks)) < _SAME_TIME, np.round(ticks), ticks)
    # Each fix gives the ticks from its own time up to the next fix, or only one that it lies on.
    first, goes_on = np.ceil(ticks), np.append(unbroken_steps(fixes), False)
    counts = np.where(goes_on, np.roll(first, -1) - first, first == ticks).astype(int)
    begins = ticks[np.append(True, ~fixes.continues)]
    if ((begins > 0) & (begins < 1)).any() and ticks.max() >= 1:  # the first tick would lack those
        counts, first = np.maximum(counts - (first == 0), 0), np.maximum(first, 1)
    before = np.repeat(np.arange(len(ticks)), counts)
    tick = first[before] + np.arange(len(before)) - (np.cumsum(counts) - counts)[before]
    if not len(tick):
        raise InputError(f"No agent of {fixes.source} is followed for {interval:g}. Lower dt.")
    is_between = tick > ticks[before]
    after = before + is_between
    share = (tick - ticks[before]) / np.where(is_between, ticks[after] - ticks[before], 1.0)

    def blend(early: NDArray, late: NDArray) -> NDArray:
        return early + share[:, None] * (late - early)

    attitude = fixes.attitude
    if attitude is not None:
        early, late = attitude[before], attitude[after]
        if attitude.shape[1] == 4:  # q and −q are one attitude, and the way between must be short
            late = late * np.where((early * late).sum(axis=1, keepdims=True) < 0, -1, 1)
        attitude = unit_or_nan(blend(early, late))
    position = blend(fixes.position[before], fixes.position[after])
    time, agent = start + tick * interval, fixes.agent[before]
    return replace(fixes, time=time, agent=agent, position=position, attitude=attitude), is_between


def unit_or_nan(vectors: NDArray) -> NDArray:
    """Return each row at length 1, or as NaN if it has no direction."""
    length = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where((length > 0) & (length < np.inf), length, np.nan)
