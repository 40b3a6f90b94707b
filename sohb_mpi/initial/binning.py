"""Agents summed over the cells of a grid, so that a solver on a grid can start from them.

Each rank reads its share of the agents, and sends each to the rank that has its cell. The sums are
of scaled integers, so they depend neither on the order of the agents nor on the ranks.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.initial.agents import initial_agents
from sohb_mpi.initial.cells import draw_attitudes, perturb_density
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.fields import Extras
from sohb_mpi.model.terms.term import SPECIES
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.redistribution import redistribute
from sohb_mpi.so3.arrays import matrices

#: From attitude matrices (n, 9) to the values (n, width) of some functions of the attitude.
Functions = Callable[[NDArray], NDArray]

_LARGEST_VALUE = 2**6  # of a function. A Wigner function of degree l reaches √(2l + 1)
_VALUES_AT_ONCE = 2**20


def bin_moments(
    case: Case,
    comm: Communicator,
    file: AgentFile,
    functions: Functions,
    lower: ArrayLike,
    block: NDArray,
    kinds: int = 1,
) -> None:
    """Fill a block (x, y, z, width) with Σ φ(A)/(N ΔV) over each cell's agents, for each φ.

    That is ∫ φ f dA for a flock of mass 1, where ΔV is a cell's volume. The call is collective:
    the ranks' blocks, each from its cell `lower` on, must tile the grid. The agents are first
    turned by the perturbation. With several `kinds`, each species has its own columns in turn.
    """
    shape, width = block.shape[:3], block.shape[3] // kinds
    unit = 2.0 ** (62 - file.count.bit_length()) / _LARGEST_VALUE
    totals = np.zeros((math.prod(shape) * kinds, width), np.int64)
    length = 1 + _VALUES_AT_ONCE // width
    for rows in _own_agents(case, comm, file, lower, shape, kinds > 1):
        for first in range(0, len(rows), length):
            part = rows[first : first + length]
            cells = np.ravel_multi_index(tuple((part[:, :3] - lower).astype(np.int64).T), shape)
            if kinds > 1:
                cells = cells * kinds + part[:, 7].astype(np.int64)
            order = np.argsort(cells)
            occupied, starts = np.unique(cells[order], return_index=True)
            values = np.rint(functions(matrices(part[order, 3:7])) * unit).astype(np.int64)
            totals[occupied] += np.add.reduceat(values, starts)
    scale = math.prod(case.cells) / (case.box.volume * file.count * unit)
    np.multiply(totals.reshape(block.shape), scale, out=block)


def bin_fields(
    case: Case, comm: Communicator, file: AgentFile, lower: ArrayLike, block: NDArray
) -> Extras:
    """Fill a block (x, y, z, 5) with the agents' density and Λ = PD(ΣA). The call is collective."""
    moments = np.empty((*block.shape[:3], 10))
    bin_moments(case, comm, file, lambda a: np.column_stack([np.ones(len(a)), a]), lower, moments)
    density = moments[..., :1]
    mean = case.alignment.order(moments[..., 1:] / np.where(density > 0, density, np.inf))
    block[..., :1], block[..., 1:] = density, mean.orientation
    return Extras(mean.order)


def cells_from_agents(
    case: Case, comm: Communicator, file: AgentFile, lower: ArrayLike, block: NDArray
) -> None:
    """Fill a block (x, y, z, 5) with the agents' perturbed density and their mean attitude Λ.

    Where ΣA = 0, Λ is uniformly random. The call is collective.
    """
    undirected = bin_fields(case, comm, file, lower, block).undirected(block[..., 0])
    draw_attitudes(case, lower, block, undirected)
    perturb_density(case, lower, block[..., :1])


def _own_agents(
    case: Case,
    comm: Communicator,
    file: AgentFile,
    lower: ArrayLike,
    shape: tuple[int, ...],
    has_species: bool,
) -> Iterator[NDArray]:
    """Yield rows of a cell's three indices, a quaternion and any species, for this block."""
    owner_of = _owners(comm, lower, shape)
    share = initial_agents(case, comm, file, {SPECIES: 1} if has_species else {})
    size, cells = np.array(case.box.sides), np.array(case.cells)
    while True:
        with comm.together():
            rows = next(share, np.empty((0, 8 + has_species)))
        if not comm.maximum(len(rows)):
            return
        points = np.where(case.box.walls, rows[:, :3], rows[:, :3] % size)
        index = np.clip(np.floor(points * (cells / size)), 0, cells - 1)
        yield from redistribute(comm, np.hstack([index, rows[:, 3:7], rows[:, 8:]]), owner_of)


def _owners(
    comm: Communicator, lower: ArrayLike, shape: tuple[int, ...]
) -> Callable[[NDArray], NDArray]:
    """Return the function that gives the rank of each row, from its cell's three indices."""
    corners = comm.gather_all(np.asarray(lower) if math.prod(shape) else None)
    ranks = [rank for rank, corner in enumerate(corners) if corner is not None]
    table = np.array([corners[rank] for rank in ranks])
    cuts = [np.unique(column) for column in table.T]

    def tile_of(rows: NDArray) -> tuple[NDArray, ...]:
        return tuple(np.searchsorted(cuts[axis], rows[:, axis], "right") - 1 for axis in range(3))

    rank_of = np.zeros([len(row) for row in cuts], np.int64)
    rank_of[tile_of(table)] = ranks
    return lambda rows: rank_of[tile_of(rows)]
