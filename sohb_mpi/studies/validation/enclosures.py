"""Agents among curved walls: none is ever beyond one, and a free gas stays uniform."""

from collections.abc import Iterator

import numpy as np

from sohb_mpi.analysis.estimates import mean_of
from sohb_mpi.studies.validation.lab import Lab, seeded
from sohb_mpi.studies.validation.rows import Row, exactly, within, within_error_bars

_ARENA, _POST = 31.0, 3.0  # the radii of the bundled case
# Two posts that touch, one that overlaps them, and one that leaves a slit beside the arena's wall.
_CENTRES = np.array([[0, -3], [0, 3], [4, 0], [_ARENA - _POST - 1e-3, 0]]) + 32.0


def study(lab: Lab) -> Iterator[Row]:
    """Yield, at a slow speed and at one of many diameters in a step, the two rows."""
    for speed in (0.3, 300):
        gas = {"dynamics": "diffusion", "nu": 0, "diffusion": 0.01, "speed": speed}
        timing = {"ibm.dt": 1, "time.end": 300 if speed < 1 else 30}
        output = {"frames_every": timing["time.end"] / 30, "particles": True}
        settings = {"model": gas, "walls.posts.centre": (_CENTRES / 64).tolist(), "output": output}
        runs = lab.runs(f"gas-{speed}", "obstacles", seeded(settings | timing, lab.pick(4, 16)))
        points = np.array([[frame.position[:, :2] for frame in run.frames] for run in runs])
        to_arena = _ARENA - np.linalg.norm(points - 32, axis=-1)
        to_posts = np.linalg.norm(points[..., None, :] - _CENTRES, axis=-1).min(axis=-1) - _POST
        beyond = np.count_nonzero(np.minimum(to_arena, to_posts) < 0)
        yield within(f"agents beyond a wall, speed {speed:g}", 0, exactly(beyond), 0)
        at_start, later = np.split((np.minimum(to_arena, to_posts) < 1).mean(axis=2), [1], axis=1)
        gained = mean_of(later.mean(axis=1) - at_start[:, 0])
        yield within_error_bars(f"gain of the share beside the walls, speed {speed:g}", 0, gained)
