"""The agents that a run starts with, from any kind of start. Each rank makes only its share."""

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.initial.drawing import Agents, own_numbers, species_of
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.names import NONE_CARRIED, Widths
from sohb_mpi.initial.from_cells import agents_from_cells
from sohb_mpi.initial.from_state import agents_from_state
from sohb_mpi.initial.perturbation import perturb
from sohb_mpi.initial.start import Start
from sohb_mpi.model.terms.term import SPECIES
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import own_share
from sohb_mpi.parallel.redistribution import chunk_length
from sohb_mpi.so3.arrays import components
from sohb_mpi.storage.checkpoints import Checkpoint

_SIX_DIGITS = 5e-6  # the largest relative error of a number that is printed with %g


def initial_agents(
    case: Case, comm: Communicator, start: Start, carried: Widths = NONE_CARRIED
) -> Agents:
    """Return this rank's share of the initial agents, as tables of x y z qw qx qy qz id.

    All ranks make the call together, and then read their tables on their own. The agents may lie
    anywhere in the box or in a periodic image of it, and come in any order of their ids.

    The `carried` quantities follow the id, in their order and with their widths. They are NaN
    unless a start file gives them, and also for a run that is resumed from its checkpoint. But
    every agent has a species.
    """
    tables = _from_any_start(case, comm, start, carried)
    return (_with_species(case, rows, carried) for rows in tables) if SPECIES in carried else tables


def _with_species(case: Case, rows: NDArray, carried: Widths) -> NDArray:
    names = list(carried)
    column = 8 + sum(carried[name] for name in names[: names.index(SPECIES)])
    if np.isnan(rows[:, column]).any():
        rows[:, column] = species_of(case, rows[:, 7])
    return rows


def _from_any_start(case: Case, comm: Communicator, start: Start, carried: Widths) -> Agents:
    if isinstance(start, AgentFile):
        return agents_from_file(case, comm, start, carried)
    if isinstance(start, Checkpoint):
        tables = agents_from_checkpoint(case, comm, start)
    else:
        drawn = agents_from_cells(case, comm, start) if start else agents_from_state(case, comm)
        tables = (_placed(case, rows) for rows in drawn)
    margins = [(0, 0), (0, sum(carried.values()))]
    return (np.pad(rows, margins, constant_values=np.nan) for rows in tables) if carried else tables


def _placed(case: Case, rows: NDArray) -> NDArray:
    """Put a planar flock's agents at z = 0, and take any rounding out of their qx and qy."""
    rows[:, case.box.dimension : 3] = rows[:, 4 : 4 + case.box.barred_turns] = 0
    return rows


def put_on_the_walls(case: Case, file: AgentFile, rows: NDArray) -> int:
    """Move back the agents that a file's rounding has put just beyond a wall, and count them.

    LAMMPS, for one, prints its box with 17 digits and its atoms with 6.
    """
    position = rows[:, :3]
    inside = np.clip(position, 0, case.box.sides)
    slack = _SIX_DIGITS * (np.abs(file.columns.origin) + case.box.sides)
    is_rounded = (position != inside) & (abs(position - inside) <= slack) & case.box.walls
    position[is_rounded] = inside[is_rounded]
    is_moved = is_rounded.any(axis=1)
    if case.has_curved_walls:
        beyond = np.flatnonzero(~case.space.holds(position))
        position[beyond] = case.space.rescued(position[beyond], float(np.linalg.norm(slack)))
        is_moved[beyond] = True  # or the start is refused
    return int(is_moved.sum())


def agents_from_file(
    case: Case, comm: Communicator, file: AgentFile, carried: Widths = NONE_CARRIED
) -> Agents:
    """Yield this rank's share of a file's agents, turned by the perturbation. Row k has id k."""
    first, stop = own_share(file.count, comm)
    for rows in file.read(first, stop, chunk_length(comm), carried):
        put_on_the_walls(case, file, rows)
        _, attitude = perturb(case, rows[:, :3], components(rows[:, 3:7]))
        ids = np.arange(first, first + len(rows))
        yield _placed(case, np.column_stack([rows[:, :3], *attitude, ids, rows[:, 7:]]))
        first += len(rows)


def agents_from_checkpoint(case: Case, comm: Communicator, checkpoint: Checkpoint) -> Agents:
    """Yield this rank's share of the agents of a run that is resumed, exactly as they were."""
    for ids in own_numbers(case, comm):
        names, first = ("position", "orientation"), (int(ids[0]),)
        yield np.column_stack([*(checkpoint.read(name, first, ids.shape) for name in names), ids])
