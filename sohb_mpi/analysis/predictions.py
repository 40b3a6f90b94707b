"""What the continuum theory predicts for a case, where it has an exact solution."""

import math

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.limit import has_limit, limit_coefficients
from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError
from sohb_mpi.so3.arrays import matrices, normalised
from sohb_mpi.theory.exact import WINDING_AXIS, exact_solution
from sohb_mpi.theory.order import order_of


def obstacle_to_exact_solution(case: Case) -> str:
    """Why there is none, or ""."""
    if case.initial.state not in ("flock", *WINDING_AXIS):
        return f'initial.state is "{case.initial.state}", and not flock, mill, helix or tilted'
    if case.python.density or case.python.attitude or case.python.agents:
        return "it started from Python"
    if case.initial.perturbation:
        return "initial.perturbation is not 0"
    if any(case.box.walls):
        return "the box has walls"
    return "" if has_limit(case) else "no continuum limit is known for its model"


class ExactSolution:
    def __init__(self, case: Case) -> None:
        if obstacle := obstacle_to_exact_solution(case):
            raise InputError(f"This run has no exact solution, since {obstacle}. Give two runs.")
        initial, unit = case.initial, limit_coefficients(case)
        self._case, self._c1, self._c = case, unit.c1, unit.at_speed(case.model.speed)
        self._axis = WINDING_AXIS.get(initial.state, 0)
        xi = math.tau * initial.winding / case.box.size[self._axis]
        climb = math.sin(math.radians(initial.tilt))
        self.turning_rate = -self._c.c4 * xi if initial.state in ("mill", "tilted") else 0.0
        speeds = {"helix": self._c.c2 + self._c.c4, "tilted": self._c.c2 * climb, "mill": 0.0}
        self.wave_speed = speeds.get(initial.state) if initial.winding else None

    def orientation(self, points: NDArray, time: float) -> NDArray:
        initial = self._case.initial
        if initial.state == "flock":
            return np.broadcast_to(normalised(np.array(initial.attitude)), (*points.shape[:-1], 4))
        return exact_solution(
            initial.state,
            self._c,
            points,
            time,
            size=self._case.box.size,
            winding=initial.winding,
            tilt=initial.tilt,
        )

    def observables(self, times: NDArray) -> dict[str, NDArray]:
        # Three points over one turn of the roll average it exactly.
        period = self._case.box.size[self._axis] / (self._case.initial.winding or 1)
        points = np.outer(np.arange(3) / 3 * period, np.eye(3)[self._axis])
        means = [matrices(self.orientation(points, time)).mean(axis=0) for time in times]
        summary = order_of(self._c1 * np.array(means))
        headings = (f"heading_{axis}" for axis in "xyz")
        return {"order": summary.order, **dict(zip(headings, summary.heading.T, strict=True))}


def exact_solution_if_any(case: Case) -> ExactSolution | None:
    return None if obstacle_to_exact_solution(case) else ExactSolution(case)
