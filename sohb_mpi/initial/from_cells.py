"""Agents drawn from fields on a grid, where each cell gets its share of them to within one.

The cells are laid end to end by mass, and the agents take evenly spaced slots along that line from
a random offset. So a cell's expected count is exactly its share. The cells lie in a shuffled order,
since in the grid's own order even spacing would put the agents in sheets. The slots get shuffled
ids, so that an agent's id says nothing about its place.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError
from sohb_mpi.initial.cells import cell_numbers, fill_cells, own_slab
from sohb_mpi.initial.drawing import (
    NO_ROOM,
    Agents,
    attitudes_about,
    own_numbers,
    rotations,
    uniform_law,
    uniforms,
)
from sohb_mpi.initial.files.fields import FieldFile
from sohb_mpi.initial.shuffle import Shuffle
from sohb_mpi.initial.states import attitude_laws
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import shares
from sohb_mpi.parallel.redistribution import redistribute
from sohb_mpi.so3.arrays import components

# A cell's row. Its key is first its place in the line, and later its first slot.
_KEY, _NUMBER, _DENSITY, _MEAN, _UNDIRECTED = 0, 1, 2, slice(3, 7), 7

_LEAST_OPEN = 0.02  # of a cell that gets agents
_MOST_ATTEMPTS = 5000  # to find an open point in such a cell


def agents_from_cells(case: Case, comm: Communicator, file: FieldFile) -> Agents:
    """Return this rank's share of agents drawn from ρ M_Λ, uniformly within each cell.

    The call is collective, and reading its result is not. Where M = 0 the attitudes are uniform.
    """
    line = _shared_out(comm, _own_cells(case, comm, file), math.prod(case.cells))
    return _agents_in(case, comm, _shared_out(comm, _slotted(case, comm, line), case.ibm.agents))


def _own_cells(case: Case, comm: Communicator, file: FieldFile) -> NDArray:
    """Return a row for each cell with mass in this rank's slab."""
    block, lower = own_slab(case, comm)
    with comm.together():
        undirected = fill_cells(case, file, lower, block)
    if case.has_curved_walls and block.size:
        share = case.space.shares_of_cells(case.cells, lower, block.shape[:3])
        block[..., 0] *= share * (share > _LEAST_OPEN)
    has_mass = block[..., 0] > 0
    if not comm.maximum(bool(has_mass.any())):
        raise InputError(NO_ROOM)
    numbers = cell_numbers(case, np.argwhere(has_mass) + lower)
    places = Shuffle(math.prod(case.cells), case.seed, stream=0)(numbers)
    return np.column_stack([places, numbers, block[has_mass], undirected[has_mass]])


def _shared_out(comm: Communicator, rows: NDArray, keys: int) -> NDArray:
    """Return, in order, the rows of all ranks whose keys are in this rank's share of the keys."""
    cuts = shares(keys, comm.size)[1:-1]
    arriving = redistribute(comm, rows, lambda part: np.searchsorted(cuts, part[:, _KEY], "right"))
    own = np.vstack([rows[:0], *arriving])
    return own[np.argsort(own[:, _KEY])]


def _slotted(case: Case, comm: Communicator, line: NDArray) -> NDArray:
    """Return the cells that get agents, keyed by first slot, and once for each rank that has some.

    Masses are whole numbers, so that the ends of the cells are the same on any ranks.
    """
    count, density = case.ibm.agents, line[:, _DENSITY]
    unit = 2 ** (62 - math.prod(case.cells).bit_length())
    masses = np.round(density / comm.maximum(density.max(initial=0)) * unit).astype(np.int64)
    by_rank = comm.gather_all(int(masses.sum()))
    ends = sum(by_rank[: comm.rank]) + np.append(0, np.cumsum(masses))
    _, offset, _ = uniforms(case, np.zeros(1), attempt=1)
    slots = np.minimum(np.floor(ends / float(sum(by_rank)) * count + offset), count)
    starts = np.union1d(slots, shares(count, comm.size))
    starts = starts[(starts >= slots[0]) & (starts < slots[-1])]
    rows = line[np.searchsorted(slots, starts, "right") - 1]
    rows[:, _KEY] = starts
    return rows


def _agents_in(case: Case, comm: Communicator, slotted: NDArray) -> Agents:
    laws, uniform = attitude_laws(case), uniform_law(case)
    id_of = Shuffle(case.ibm.agents, case.seed, stream=1)
    first_slots = slotted[:, _KEY].copy()
    for slots in own_numbers(case, comm):
        cells = slotted[np.searchsorted(first_slots, slots, "right") - 1]
        ids = id_of(slots).astype(np.float64)
        index = np.unravel_index(cells[:, _NUMBER].astype(np.int64), case.cells)
        points = _points_in(case, ids, np.column_stack(index))
        attitudes = np.column_stack(attitudes_about(case, ids, components(cells[:, _MEAN]), laws))
        if (free := cells[:, _UNDIRECTED] > 0).any():
            attitudes[free] = np.column_stack(rotations(case, ids[free], uniform))
        yield np.column_stack([points, attitudes, ids])


def _points_in(case: Case, ids: NDArray, cells: NDArray) -> NDArray:
    """Return for each agent a point that is uniform in the open part of its cell (n, 3)."""
    points, waiting = np.empty((len(ids), 3)), np.arange(len(ids))
    for attempt in range(_MOST_ATTEMPTS):
        within, _, _ = uniforms(case, ids[waiting], attempt)
        points[waiting] = (cells[waiting] + within) * np.divide(case.box.sides, case.cells)
        if not len(waiting := waiting[~case.space.holds(points[waiting])]):
            return points
    raise InputError(
        f"The cell {tuple(cells[waiting[0]].tolist())} of initial.path has mass, and next to no "
        f"room between the curved walls. Give it the density 0."
    )
