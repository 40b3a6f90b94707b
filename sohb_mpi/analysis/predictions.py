"""What the continuum theory predicts for a case: its coefficients, and any exact solution."""

import math

import numpy as np
from numpy.typing import NDArray

from sohb_mpi import sohb
from sohb_mpi.analysis.moments import DENSITY, Cells, State, cell_centres, state_of
from sohb_mpi.analysis.resolution import starting_turns
from sohb_mpi.case.limit import looks_ahead, model_coefficients, model_mobility, vision_problems
from sohb_mpi.case.schema import Case
from sohb_mpi.case.user_code import is_at_hand
from sohb_mpi.errors import InputError
from sohb_mpi.so3.arrays import matrices, normalised
from sohb_mpi.solvers import solver_of, unused_settings
from sohb_mpi.theory.continuum import Coefficients, mobility
from sohb_mpi.theory.exact import WINDING_AXIS, exact_solution

_STEEP = 80  # degrees of tilt, beyond which `wave_speed` cannot tell turning from rolling


def has_limit(case: Case) -> bool:
    """Return whether the continuum theory, or the case itself, gives c1 to c4."""
    if solver_of(case).given_coefficients(case):
        return True
    is_covered = sohb.Continuum().not_covered(case).keys() <= {"python.agents"}
    if any(vision_problems(case)) or (looks_ahead(case) and not is_at_hand(case.python.kernel)):
        return False
    return is_covered and any(case.model.nu) and is_at_hand(case.python.nu)


def limit_coefficients(case: Case) -> Coefficients:
    """Return c1 to c4 for speed 1: the case's own, or else those of its model."""
    given = solver_of(case).given_coefficients(case)
    return Coefficients(*given) if given else model_coefficients(case)


def limit_mobility(case: Case) -> float:
    """Return g, where a weak field F turns the flock at g Ω × F. It has the same two sources."""
    given = solver_of(case).given_coefficients(case)
    return mobility(Coefficients(*given), case.box.dimension) if given else model_mobility(case)


def obstacle_to_exact_solution(case: Case) -> str:
    """Return why the case has no exact solution, in words that follow "since", or ""."""
    if case.initial.state not in ("flock", *WINDING_AXIS):
        return f'initial.state is "{case.initial.state}", and not flock, mill, helix or tilted'
    if case.was_changed:
        return "a script changed it in mid-run"
    if case.python.density or case.python.attitude or case.python.agents:
        return "it started from Python"
    if case.initial.perturbation:
        return "initial.perturbation is not 0"
    if case.initial.concentration == 0 and "initial.concentration" not in unused_settings(case):
        return "initial.concentration = 0 starts it in disorder"
    if case.steers_or_spins:
        return "it is steered, or spins"
    if any(case.box.walls):
        return "the box has walls"
    if case.has_curved_walls:
        return "it has curved walls"
    if case.species:
        return "it has species"
    return "" if has_limit(case) else "no continuum limit is known for its model"


class ExactSolution:
    """The uniform flock, mill, helix or tilted mill that the continuum makes of a case's start.

    `turning_rate` is about z, and `wave_speed` is along the winding, or None if there is no wave.
    """

    def __init__(self, case: Case) -> None:
        if obstacle := obstacle_to_exact_solution(case):
            raise InputError(f"This run has no exact solution, since {obstacle}. Give two runs.")
        initial, unit = case.initial, limit_coefficients(case)
        self._case, self._c1, self._c = case, unit.c1, unit.at_speed(case.model.speed)
        self._axis = WINDING_AXIS.get(initial.state, 0)
        self._turns = starting_turns(case, self._axis)
        xi = math.tau * self._turns / case.box.sides[self._axis]
        self.turning_rate = -self._c.c4 * xi if xi and initial.state != "helix" else 0.0
        self.wave_speed = self._wave_speed() if xi else None

    def state(self, cells: Cells, layers: slice, time: float) -> State:
        """Return the averages over some layers of a grid's cells, for the density 1."""
        x, y, z = cell_centres(self._case, cells)
        points = np.stack(np.meshgrid(x, y, z[layers], indexing="ij"), axis=-1)
        mean = self._cell_means(points, cells[self._axis], time)
        return state_of(
            np.concatenate([mean, np.ones_like(mean[..., :1])], axis=-1), self._case.alignment
        )

    def observables(self, times: NDArray) -> dict[str, NDArray]:
        """Return the order and the mean heading's components at these times."""
        means = [self._cell_means(np.zeros(3), 1, time) for time in times]
        summary = self._case.alignment.order(self._c1 * np.array(means))
        headings = (f"heading_{axis}" for axis in "xyz")
        return {"order": summary.order, **dict(zip(headings, summary.heading.T, strict=True))}

    def _cell_means(self, centres: NDArray, count: int, time: float) -> NDArray:
        """Return the mean of Λ (..., 9) over one of `count` slices, about each of the centres.

        The roll within a slice shortens two of its axes.
        """
        initial, shortening = self._case.initial, np.sinc(self._turns / count)
        if initial.state == "flock":
            attitude = matrices(normalised(np.array(initial.attitude)))
            return np.broadcast_to(attitude, (*centres.shape[:-1], DENSITY))
        orientation = exact_solution(
            initial.state,
            self._c,
            centres,
            time,
            size=self._case.box.sides,
            winding=initial.winding,
            tilt=initial.tilt,
        )
        return matrices(orientation) * np.tile([1, shortening, shortening], 3)

    def _wave_speed(self) -> float | None:
        initial, c = self._case.initial, self._c
        if initial.state != "tilted":
            return c.c2 + c.c4 if initial.state == "helix" else 0.0
        climb = math.sin(math.radians(initial.tilt))
        if abs(initial.tilt) == 90:  # a helix along z
            return (c.c2 + c.c4) * climb
        return c.c2 * climb if abs(initial.tilt) <= _STEEP else None


def exact_solution_if_any(case: Case) -> ExactSolution | None:
    """Return the case's exact solution, or None if it has none."""
    return None if obstacle_to_exact_solution(case) else ExactSolution(case)
