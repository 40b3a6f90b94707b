"""Drawing agents for the built-in states. An agent depends only on the seed and its id."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.simd.random import START_AXIS, START_XY, START_Z_ANGLE, draw, fine_uniform
from sohb_mpi.so3.quaternions import compose, normalise, rotation
from sohb_mpi.so3.sampling import random_axis
from sohb_mpi.theory.states import attitude_field
from sohb_mpi.theory.von_mises import AngleLaw


class DrawnAgents:
    """Uniform positions, and attitudes from the von Mises law about the state's attitude field."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._law = _angle_law(case)

    def read(self, first: int, stop: int, length: int) -> Iterator[NDArray]:
        for start in range(first, stop, length):
            yield self._draw(np.arange(start, min(start + length, stop), dtype=np.float64))

    def _draw(self, ids: NDArray) -> NDArray:
        seed, box, initial = self._case.seed, self._case.box.size, self._case.initial
        xy, z_angle = draw(seed, ids, 0, START_XY), draw(seed, ids, 0, START_Z_ANGLE)
        position = (
            box[0] * fine_uniform(*xy[:2]),
            box[1] * fine_uniform(*xy[2:]),
            box[2] * fine_uniform(*z_angle[:2]),
        )
        axis = random_axis(*draw(seed, ids, 0, START_AXIS)[:2])
        attitude = rotation(self._law.quantile(fine_uniform(*z_angle[2:])), axis)
        if initial.state != "disorder":
            tilt = math.radians(initial.tilt)
            field = attitude_field(initial.state, position, box, initial.winding, tilt)
            attitude = compose(field, attitude)
        return np.column_stack(position + normalise(attitude))


def _angle_law(case: Case) -> AngleLaw:
    concentration = 0.0 if case.initial.state == "disorder" else case.initial.concentration
    if isinstance(concentration, str):
        return AngleLaw(case.model.nu, case.model.diffusion)
    if math.isinf(concentration):
        return AngleLaw([1.0], diffusion=0.0)
    return AngleLaw([concentration], diffusion=1.0)
