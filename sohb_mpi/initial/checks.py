"""Reading all of an initial file before a run, so that a bad value is refused at once.

Each rank thus reads its share twice: here, before anything is written, and again to start.
"""

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.plane import ABOUT_Z
from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError
from sohb_mpi.initial.agents import put_on_the_walls
from sohb_mpi.initial.cell_checks import check_cells
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.fields import FieldFile, MomentFile
from sohb_mpi.initial.files.run_arrays import Stored
from sohb_mpi.initial.files.run_origin import RESTORE
from sohb_mpi.initial.start import Start
from sohb_mpi.model.terms.term import SPECIES
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import own_share
from sohb_mpi.parallel.redistribution import chunk_length
from sohb_mpi.so3.arrays import leaves_the_plane
from sohb_mpi.storage.checkpoints import is_damaged
from sohb_mpi.tolerances import OUT_OF_PLANE

_BOX_ROUNDING = 1e-6  # other programs store their sides in single precision


def check_initial_file(
    case: Case,
    comm: Communicator,
    start: Start,
    as_agents: bool = False,
    local_order: float | None = None,
) -> list[str]:
    """Raise `InputError` on every rank if the start's file is bad, or return warnings about it.

    `as_agents` says that the solver has agents and not cells. `local_order` is the order that it
    gives every cell whatever the file holds, if it cannot represent any other.
    """
    if not isinstance(start, AgentFile | FieldFile):
        return []
    if isinstance(start, Stored) and is_damaged(comm, start.path):
        raise InputError(f"initial.path: {start.path} is damaged: its checksum is wrong. {RESTORE}")
    warnings = [*start.warnings, *_box_warnings(case, start), *_wall_warnings(case, start)]
    if isinstance(start, AgentFile):
        warnings += _flatness_warnings(case, start) + _check_agents(case, comm, start)
        warnings += _species_warnings(case, start)
        if as_agents:
            return warnings + _seed_warnings(case, start)
    if isinstance(start, MomentFile) and start.kinds > 1:
        if as_agents or local_order is not None or len(case.shares) == 1:
            warnings.append(
                f"The {start.kinds} species of initial.path count as one flock. Only the kinetic "
                f"solver, with as many tables [species.NAME], can keep them apart."
            )
        else:
            warnings += _species_warnings(case, start)
    if as_agents and isinstance(start, Stored) and start.is_fallback:
        warnings.append(
            f"{start.path} holds no agents, so new ones are drawn from its fields. If its run had "
            f"agents, give one of its checkpoints to go on with those."
        )
    return warnings + check_cells(case, comm, start, as_agents, local_order)


def _box_warnings(case: Case, file: AgentFile | FieldFile) -> list[str]:
    if file.box is None and isinstance(file, Stored):
        return [
            f"{file.path} does not say which case it is from. Check that box.size is that case's"
            + (", and that seed is not." if isinstance(file, AgentFile) else ".")
        ]
    if file.box is None:
        return []
    if len(file.box) < case.box.dimension:
        return [
            f"{file.path} has a flat box of {file.box[0]:g} x {file.box[1]:g}, and the run's box "
            f"has three dimensions. For a planar flock, give box.size only these two sides."
        ]
    box = file.box[: case.box.dimension]
    if np.allclose(box, case.box.size, rtol=_BOX_ROUNDING, atol=0):
        return []
    sides = [f"{side:.9g}" for side in box]
    kind, effect = "fields", "are stretched to box.size"
    if isinstance(file, AgentFile):
        kind, effect = "agents", f"keep their positions in box.size = {list(case.box.size)}"
    return [
        f"The {kind} of initial.path are for a box of {' x '.join(sides)}, and {effect}. "
        f"To go on in their own box, set box.size = [{', '.join(sides)}]."
    ]


def _wall_warnings(case: Case, file: AgentFile | FieldFile) -> list[str]:
    before = file.origin.case if isinstance(file, Stored) else None
    if case.has_curved_walls or not (before and before.has_curved_walls):
        return []
    return [
        "The run that stored initial.path had curved walls, and this case has none. A cell that a "
        "wall cut may start with more mass than it had. To go on among those walls, copy them from "
        "that run's case.toml."
    ]


def _flatness_warnings(case: Case, file: AgentFile) -> list[str]:
    if case.box.is_planar or len(file.columns.position.columns) == 3:
        return []
    cure = "For a planar flock, give box.size two sides."
    if file.needs_a_plane:
        raise InputError(
            f"initial.path: {file.path} has too few columns for a box of three sides, which needs "
            f"x y z qw qx qy qz. {cure}"
        )
    if file.box and len(file.box) == 2:
        return []  # the warning about its box says the same
    return [f"{file.path} has no z, so all agents start at one height in the box. {cure}"]


def _seed_warnings(case: Case, file: AgentFile) -> list[str]:
    warning = (
        f"seed = {case.seed} is also that of the run which stored initial.path, so each agent "
        f"gets the noise that it had there once more. Choose another seed."
    )
    return [warning] if file.seed == case.seed else []


def _species_warnings(case: Case, file: AgentFile | MomentFile) -> list[str]:
    names = tuple(vars(case.species))
    if not (names and file.species) or file.species == names[: len(file.species)]:
        return []
    return [
        f"The species of initial.path are {', '.join(file.species)}, and those of this case are "
        f"{', '.join(names)}. Agents keep their place in that list, and not their name. If that "
        f"is not meant, give the tables [species] the same order."
    ]


def _check_agents(case: Case, comm: Communicator, file: AgentFile) -> list[str]:
    counts, key = np.zeros(2, np.int64), "python.agents" if case.python.agents else "initial.path"
    height = comm.on_root(lambda: next(file.read(0, 1, 1))[0, 2]) if case.box.is_planar else 0.0
    with comm.together():
        species = {SPECIES: 1} if SPECIES in file.columns.carried else {}
        for rows in file.read(*own_share(file.count, comm), chunk_length(comm), species):
            _check_species(case, rows[:, 7:], key)
            rows = rows[:, :7]
            if case.box.is_planar:
                _check_planar(case, rows, height, key)
                rows[:, 2] = 0
            counts[1] += put_on_the_walls(case, file, rows)
            beyond = (rows[:, :3] < 0) | (rows[:, :3] > case.box.sides)
            for row in rows[(beyond & case.box.walls).any(axis=1)]:
                raise InputError(
                    f"{key} has an agent at {row[:3].tolist()}, beyond a wall. Move it into the "
                    f"box [0, box.size], or enlarge the box."
                )
            for row in rows[~case.space.holds(rows[:, :3])]:
                raise InputError(
                    f"{key} has an agent at {row[:3].tolist()}, beyond a curved wall. Move it into "
                    f"the open space, or leave it out."
                )
            counts[0] += beyond.any(axis=1).sum()
    fates = (
        "lie outside the box [0, box.size), and are wrapped into it",
        "lie beyond a wall by no more than the rounding of six digits, and are put on it",
    )
    totals = zip(comm.sum(counts), fates, strict=True)
    return [f"{count:,} of the agents in {key} {fate}." for count, fate in totals if count]


def _check_species(case: Case, numbers: NDArray, key: str) -> None:
    names = list(vars(case.species))
    for number in numbers[~np.isin(numbers, range(len(names)))]:
        known = ", ".join(f"{kind} for {name}" for kind, name in enumerate(names))
        raise InputError(f"{key} has an agent of the species {number:g}. Give each {known}.")


def _check_planar(case: Case, rows: NDArray, height: float, key: str) -> None:
    """Refuse agents that leave the plane z = `height`, or that are not turned about z.

    Other programs put a plane at any z, so all agents need only share the first one's.
    """
    is_off = abs(rows[:, 2] - height) > OUT_OF_PLANE * max(case.box.size)
    for row in rows[is_off | leaves_the_plane(rows[:, 3:])]:
        raise InputError(
            f"box.size has two sides, but {key} has an agent at {row[:3].tolist()} with the "
            f"quaternion {row[3:].tolist()}. Give all agents one z and {ABOUT_Z}, or give the box "
            f"three sides."
        )
