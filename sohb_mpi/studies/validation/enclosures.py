"""Agents among curved walls: none is ever beyond one, and a free gas stays uniform.

The arena is 62 wide, and has posts that touch, overlap and leave a slit.
"""

from collections.abc import Iterator

import numpy as np

from sohb_mpi.analysis.estimates import mean_of
from sohb_mpi.studies.validation.lab import Lab, seeded
from sohb_mpi.studies.validation.rows import Row, exactly, within, within_percent

_ARENA, _POST = 31.0, 3.0  # the radii of the bundled case
# Two posts that touch, one that overlaps them, and one that leaves a slit beside the arena's wall.
_CENTRES = np.array([[0, -3], [0, 3], [4, 0], [_ARENA - _POST - 1e-3, 0]]) + 32.0


def study(lab: Lab) -> Iterator[Row]:
    """Yield, at a slow speed and at one of many diameters in a step, the two rows."""
    lattice = _to_the_walls((np.indices((1500, 1500)).T + 0.5) * (64 / 1500))
    expected = float((lattice[lattice > 0] < 1).mean())
    for speed in (0.3, 300):
        gas = {"dynamics": "diffusion", "nu": 0, "diffusion": 0.01, "speed": speed}
        timing = {"ibm.dt": 1, "time.end": 300 if speed < 1 else 30}
        output = {"frames_every": timing["time.end"] / 30, "particles": True}
        settings = {"model": gas, "walls.posts.centre": (_CENTRES / 64).tolist(), "output": output}
        runs = lab.runs(f"gas-{speed}", "obstacles", seeded(settings | timing, lab.pick(4, 16)))
        points = np.array([[frame.position[:, :2] for frame in run.frames] for run in runs])
        distances = _to_the_walls(points)
        beyond = exactly(np.count_nonzero(distances < 0))
        yield within(f"agents beyond a wall, speed {speed:g}", 0, beyond, 0)
        found = mean_of((distances[:, 1:] < 1).mean(axis=(1, 2)))
        yield within_percent(f"share within 1 of a wall, speed {speed:g}", expected, found, 2)


def _to_the_walls(points: np.ndarray) -> np.ndarray:
    to_posts = np.min([np.linalg.norm(points - centre, axis=-1) for centre in _CENTRES], axis=0)
    return np.minimum(_ARENA - np.linalg.norm(points - 32, axis=-1), to_posts - _POST)
