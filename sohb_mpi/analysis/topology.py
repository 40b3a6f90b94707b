"""How the attitude twists through the box."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.moments import DENSITY, layers_of, profile
from sohb_mpi.analysis.rates import axis_number
from sohb_mpi.analysis.run import Frame, Run
from sohb_mpi.theory.operators import delta_and_r

_WEAKEST_ROLL = 0.05
_LARGEST_STEP = 0.4  # turns from one slice to the next


class Winding(NamedTuple):
    number: float  # whole along a periodic axis; NaN if some slice has no clear roll
    margin: float  # the weakest slice's order in roll; the number can change only where it is 0


def winding(run: Run, axis: str, frame: int = -1) -> Winding:
    """How often the roll about the flock's mean heading goes round, along an axis.

    With Ω, a and b the right-handed axes of that heading, and u and v the body's other axes, each
    slice has the mean roll (u·a + v·b + i (u·b − v·a))/2. This counts its turns about 0.
    """
    number = axis_number(axis)
    moments = profile(run.case, run.frames[frame], number, run.case.grid.cells[number])
    moments = moments[moments[:, DENSITY] > 0]
    mean = (moments[:, :DENSITY] / moments[:, DENSITY:]).reshape(-1, 3, 3)
    a, b = _across(moments[:, :DENSITY:3].sum(axis=0))
    u, v = mean[..., 1], mean[..., 2]
    roll = (u @ a + v @ b + 1j * (u @ b - v @ a)) / 2
    steps = np.angle(np.roll(roll, -1) * roll.conj()) / math.tau
    has_walls = run.case.box.walls[number]
    turns = steps[:-1].sum() if has_walls else round(steps.sum())
    margin = float(abs(roll).min())
    is_clear = (
        margin >= _WEAKEST_ROLL
        and abs(steps[: len(steps) - has_walls]).max(initial=0) < _LARGEST_STEP
    )
    return Winding(float(turns) if is_clear else math.nan, margin)


def mean_delta_and_r(run: Run, frame: int = -1) -> tuple[float, NDArray]:
    """The paper's δ and r, averaged over the mass. Cells beside a vacuum or a wall are left out."""
    sums = sum(_weighted_operators(run, run.frames[frame]), np.zeros(5))
    means = sums[:4] / sums[4] if sums[4] else np.full(4, math.nan)
    return float(means[0]), means[1:]


def _weighted_operators(run: Run, frame: Frame) -> Iterator[NDArray]:
    """Σρδ, Σρr and Σρ over each slab, which is read with a layer on either side."""
    cells, box = run.case.grid.cells, run.case.box
    for layers in layers_of(cells):
        below, above = (layers.start - 1) % cells[2], layers.stop % cells[2]
        parts = (slice(below, below + 1), layers, slice(above, above + 1))
        density, orientation = (
            np.concatenate([frame.field(name, np.s_[:, :, part]) for part in parts], axis=2)
            for name in ("density", "orientation")
        )
        height = box.size[2] * density.shape[2] / cells[2]
        delta, r = delta_and_r(orientation, (*box.size[:2], height))
        indices = np.ix_(range(cells[0]), range(cells[1]), range(layers.start - 1, layers.stop + 1))
        weight = density.copy()
        for axis, index in enumerate(indices):
            weight *= (np.roll(density, 1, axis) > 0) & (np.roll(density, -1, axis) > 0)
            if box.walls[axis] and cells[axis] > 1:
                weight *= (index > 0) & (index < cells[axis] - 1)
        values = np.concatenate([delta[..., None], r, np.ones_like(r[..., :1])], axis=-1)
        yield (weight[..., None] * values)[:, :, 1:-1].sum(axis=(0, 1, 2))


def _across(heading: NDArray) -> tuple[NDArray, NDArray]:
    length = np.linalg.norm(heading)
    omega = heading / length if length > 0 else np.eye(3)[0]
    a = np.cross(np.eye(3)[np.argmin(abs(omega))], omega)
    a /= np.linalg.norm(a)
    return a, np.cross(omega, a)
