"""Density and attitude along one axis."""

import math
from typing import Any

import numpy as np

from sohb_mpi.analysis.moments import State
from sohb_mpi.figures.style import ANGLE_TICKS, Axes, broken_at_wraps
from sohb_mpi.so3.arrays import yaw_pitch_roll

QUANTITIES = ("density", "yaw", "pitch", "roll")


def draw_profile(axes: list[Axes], side: float, state: State, **style: Any) -> None:
    """Onto four panels, one for each of QUANTITIES."""
    places = (np.arange(len(state.density)) + 0.5) * side / len(state.density)
    axes[0].plot(places, state.density, **style)
    for panel, angles in zip(axes[1:], yaw_pitch_roll(state.orientation), strict=True):
        panel.plot(*broken_at_wraps(places, np.where(state.density > 0, angles, np.nan)), **style)


def label_profiles(axes: list[Axes], axis: int, side: float, fixed_angles: bool = False) -> None:
    """Call it after drawing. No panel is stretched so far that rounding looks like a signal."""
    for panel, name in zip(axes, ("ρ / mean ρ", *QUANTITIES[1:]), strict=True):
        panel.set(xlabel="xyz"[axis], xlim=(0, side))
        low, high = panel.dataLim.intervaly
        if panel is axes[0]:
            panel.set(ylabel=name, ylim=(0, 1.1 * high))
            continue
        panel.set_ylabel(f"{name} (rad)")
        if fixed_angles or high - low > math.pi:
            panel.set_yticks(*ANGLE_TICKS)
            panel.set_ylim(-1.05 * math.pi, 1.05 * math.pi)
        elif high - low < 0.2:
            panel.set_ylim((low + high) / 2 - 0.11, (low + high) / 2 + 0.11)
