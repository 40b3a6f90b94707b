"""Density and attitude along one axis."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.moments import State
from sohb_mpi.case.schema import Case
from sohb_mpi.figures.style import WALL, Axes, Figure, angle_ticks, broken_at_wraps, panels
from sohb_mpi.so3.arrays import yaw_pitch_roll

QUANTITIES = ("density", "yaw", "pitch", "roll")

_VERTICAL = 1e-6  # radians from the z axis


def quantities_of(case: Case) -> tuple[str, ...]:
    """Return the first QUANTITIES, as far as the model has them, by their names in that model."""
    return ("density", *case.alignment.words.angles)


def profile_panels(names: Sequence[str]) -> tuple[Figure, list[Axes]]:
    """Return a figure with a panel for each of these quantities, and the panels."""
    return panels(2, 2) if len(names) == 4 else panels(len(names))


def largest_yaw(has_head: bool) -> float:
    """Return the end of the yaw's range. An axis is the same after half a turn."""
    return math.pi if has_head else math.pi / 2


def shown_angles(state: State, has_head: bool = True) -> NDArray:
    """Return yaw, pitch and roll (3, ...) in radians, with NaN for each that is not defined.

    None is defined without a mean attitude, and only the pitch is for a heading along z. Without a
    head, they are those of the axis's end that has no negative x.
    """
    yaw, pitch, roll = np.where(state.has_attitude, yaw_pitch_roll(state.orientation), np.nan)
    is_backward = abs(yaw) > largest_yaw(has_head) + _VERTICAL
    yaw, pitch = np.where(is_backward, [yaw - np.copysign(math.pi, yaw), -pitch], [yaw, pitch])
    is_vertical = abs(pitch) > math.pi / 2 - _VERTICAL
    roll = np.where(is_vertical | ~state.has_roll, np.nan, roll)
    return np.array([np.where(is_vertical, np.nan, yaw), pitch, roll])


def draw_profile(
    axes: list[Axes], side: float, state: State, has_head: bool = True, **style: Any
) -> None:
    """Draw a state's equal slices of a side onto panels, one for each of the first QUANTITIES.

    A slice whose density is NaN is closed, and is shaded as a wall.
    """
    is_closed = np.pad(np.isnan(state.density), 1)
    walls = np.flatnonzero(np.diff(is_closed)).reshape(-1, 2) * side / len(state.density)
    for panel, wall in itertools.product(axes, walls):
        panel.axvspan(*wall, color=WALL, alpha=0.35, linewidth=0)
    places = (np.arange(len(state.density)) + 0.5) * side / len(state.density)
    if len(places) == 1:  # one point makes no line
        places, state = np.array([0, side]), State(*(part[[0, 0]] for part in state))
    axes[0].plot(places, state.density, **style)
    for panel, angles in zip(axes[1:], shown_angles(state, has_head), strict=False):
        panel.plot(*broken_at_wraps(places, angles, largest_yaw(has_head)), **style)


def label_profiles(
    axes: list[Axes],
    axis: int,
    side: float,
    names: Sequence[str] = QUANTITIES,
    fixed_angles: bool = False,
    has_head: bool = True,
) -> None:
    """Label the panels after drawing, with scales on which rounding cannot look like a signal."""
    end = largest_yaw(has_head)
    for panel, name in zip(axes, ("ρ / mean ρ", *names[1:]), strict=False):
        panel.set(xlabel="xyz"[axis], xlim=(0, side))
        panel.locator_params("x", nbins=5)  # an odd side has long labels
        low, high = panel.dataLim.intervaly
        if panel is axes[0]:
            panel.set(ylabel=name, ylim=(0, 1.1 * high if high > 0 else 1))
            continue
        panel.set_ylabel(f"{name} (rad)")
        if all(np.isnan(line.get_ydata()).all() for line in panel.lines):
            panel.text(0.5, 0.5, "not defined", ha="center", transform=panel.transAxes)
            low, high = -end, end
        if fixed_angles or high - low > end:
            panel.set_yticks(*angle_ticks(end))
            panel.set_ylim(-1.05 * end, 1.05 * end)
        elif high - low < 0.2:
            panel.set_ylim((low + high) / 2 - 0.11, (low + high) / 2 + 0.11)
