"""Whether a case's model can be fitted at all, and that case in the box of the data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.run import Run
from sohb_mpi.analysis.tracks import Tracks
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings
from sohb_mpi.case.user_code import is_at_hand
from sohb_mpi.errors import InputError
from sohb_mpi.loading import revised, runnable
from sohb_mpi.tracks.record import Trajectory

_STARTS_FROM_PYTHON = ("python.agents", "python.density", "python.attitude")


class Setting(NamedTuple):
    """A case with the data's box, and how the data lie in it."""

    case: Case
    #: What to add to the record's positions to get those in the case's box.
    shift: NDArray
    #: For each axis, whether agents bounce off the box's sides. A box that is merely drawn round
    #: some tracks has no such walls.
    walls: NDArray
    #: The cases whose curved walls the agents may have met.
    arenas: tuple[Case, ...]
    warnings: tuple[str, ...] = ()

    def clearance(self, points: NDArray) -> NDArray:
        """Return the distance from each point (n, 3) to the nearest wall, or infinity."""
        inside = np.minimum(points, self.case.box.sides - points)[:, self.walls]
        curved = [case.space.distance(points) for case in self.arenas if case.has_curved_walls]
        return np.min([inside.min(axis=1, initial=np.inf), *curved], axis=0)


def setting_of(run: Run, trajectory: Trajectory, case: Case) -> Setting:
    """Return the case for agents in the data's box, or refuse one that cannot be fitted to them.

    A case with walls, flat or curved, keeps its own box if the tracks can be placed in it.
    """
    case, dimension = runnable(case), trajectory.dimension
    for part in _beyond_the_likelihood(case):
        raise InputError(
            f"A fit does not cover {part}. It needs a model in which agents turn by drift and "
            f"diffusion, as a function of what the data show. Leave that part out."
        )
    for name in ("nu", "kernel", "steering", "walls"):
        if not is_at_hand(getattr(case.python, name)):
            raise InputError(f"python.{name} has no code here. Give the function to load_case.")
    if case.box.dimension != dimension:
        raise InputError(
            f"The data have {dimension} coordinates, and the case's box.size has "
            f"{case.box.dimension} sides. Give it {dimension}."
        )
    if moving(case) and not trajectory.has_measured_headings:
        raise InputError(
            f"{moving(case)[0]} moves the agents, so their direction of motion is not their "
            f"heading. Give the tracks measured headings, or leave that term out."
        )
    is_stored, size = not isinstance(run, Tracks), list(trajectory.size)
    shift, walls, warnings = np.zeros(3), np.zeros(3, bool), list[str]()
    axes = [axis for axis in range(dimension) if not trajectory.periodic[axis]]
    if is_stored:
        walls[axes] = True
    elif axes := [axis for axis in axes if case.box.walls[axis] or case.has_curved_walls]:
        corner = _corner_of_the_tank(trajectory, np.array(case.box.size)[axes], axes)
        for axis, start in zip(axes, corner.tolist(), strict=True):
            if not np.isnan(start):
                walls[axis], size[axis] = True, case.box.size[axis]
                shift[axis] = trajectory.origin[axis] - start
        if lost := ["xyz"[axis] for axis in axes if not walls[axis]]:
            warnings.append(_misplaced_walls(case, lost))
    boundary = ["periodic" if repeats else "wall" for repeats in trajectory.periodic]
    changes: Settings = {
        "solver": "ibm",
        "box.size": size,
        "box.boundary": boundary,
        "ibm.method": "pairs",
    }
    changes |= {"ibm.agents": run.case.ibm.agents, "ibm.density": 0.0, "initial.state": "disorder"}
    case = revised(case, changes | dict.fromkeys(_STARTS_FROM_PYTHON, ""), with_defaults=True)
    return Setting(case, shift, walls, (case, run.case) if is_stored else (case,), tuple(warnings))


def moving(case: Case) -> list[str]:
    """Return the keys of the terms that move an agent, besides its flight."""
    return [x.key for x in case.user_terms if "move" in x.keys["rates"] + x.keys["noise"]]


def reads_places(case: Case) -> bool:
    """Return whether it matters to the model where in the box the flock is."""
    inputs = {name for x in case.user_terms for name, _ in x.own_inputs | x.sum_inputs}
    by_terms = bool(inputs & {"me.position", "other.position"})
    return bool(by_terms or case.steering.roost or case.python.steering or case.has_curved_walls)


def _beyond_the_likelihood(case: Case) -> Iterator[str]:
    if not case.model.diffuses:
        yield f'model.dynamics = "{case.model.dynamics}"'
    for hooks in case.user_terms:
        if "update" in hooks.has:
            yield f"the `update` of {hooks.key}"
        for name in hooks.term.carries:
            yield f"the quantity {name!r} that {hooks.key} carries"


def _corner_of_the_tank(trajectory: Trajectory, sides: NDArray, axes: list[int]) -> NDArray:
    """Return where a box begins along some axes of the data, with NaN where they cannot say.

    Its corner is at 0 if the tracks then lie within it, and otherwise its centre. Along an axis on
    which they fill it, it may lie anywhere.
    """
    points = (
        np.vstack([x.position[:, axes] for x in trajectory]) + np.array(trajectory.origin)[axes]
    )
    low, high, slack = points.min(axis=0), points.max(axis=0), 0.01 * sides  # for noise

    def holds(corner: NDArray) -> NDArray:
        return (low >= corner - slack) & (high <= corner + sides + slack)

    for corner in (0 * sides, -sides / 2):
        if holds(corner).all():
            return corner
    fills = abs(high - low - sides) <= 2 * slack
    return np.where(fills, (low + high - sides) / 2, np.where(holds(0 * sides), 0.0, np.nan))


def _misplaced_walls(case: Case, axes: list[str]) -> str:
    """Return a warning of flat walls that are left out. Refuse curved ones, which would move."""
    cause = f"Along {' and '.join(axes)}, the tracks neither lie within the case's box nor fill it"
    cure = (
        "Give box.size the tank's sides, and shift the data so that its corner or centre is at 0."
    )
    if case.has_curved_walls:
        raise InputError(f"{cause}, so its curved walls cannot be placed among them. {cure}")
    return f"{cause}, so its walls are not used, and any bounces count as turns. {cure}"
