"""Averages of the agents over the box and over the cells of a grid.

Attitudes are summed as scaled integers. Those sums are exact, so they depend neither on the
order of the agents nor on the ranks.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.ibm.carried import agent_in, columns_of
from sohb_mpi.ibm.engine.regions import Region
from sohb_mpi.model.terms.term import Agent
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Block, Tiling
from sohb_mpi.parallel.redistribution import redistribute
from sohb_mpi.simd.compiler import Table
from sohb_mpi.simd.elementary import minimum
from sohb_mpi.simd.lanes import WIDTH, Mask, floor, where
from sohb_mpi.simd.tracing.across import lane_numbers, over_lanes
from sohb_mpi.simd.tracing.loops import Variable, each
from sohb_mpi.simd.tracing.memory import Array, Rows, entry
from sohb_mpi.simd.tracing.program import Program
from sohb_mpi.simd.tracing.symbols import Kind, as_kind
from sohb_mpi.storage.frames import OPEN_SHARE

#: A row of totals holds the nine entries of ΣA and the number of agents. Each species has its own.
COUNT, TOTALS = 9, 10
_REALS, _WORDS = Kind("float64", WIDTH), Kind("word", WIDTH)


class Averages:
    """The averages of a case's agents. Making it compiles them, and its methods are collective."""

    def __init__(self, case: Case, comm: Communicator) -> None:
        self._case, self._comm, self._width = case, comm, columns_of(case).width
        self._kinds, self._open_share = len(case.shares), np.empty(0)
        self._add_all = Program(self._add_to_one_row, float, int, np.int64)

    @functools.cached_property
    def _deposit(self) -> Program:  # a run in memory may never ask for its fields
        return Program(self._add_to_cells, float, int, float, np.int64, np.int64)

    def totals(self, agents: Table) -> NDArray:
        """Return the totals of these agents, species after species. It alone is not collective."""
        totals = np.empty(self._kinds * TOTALS, np.int64)
        self._add_all(agents, len(agents), totals)
        return totals

    def in_cells(self, agents: Table, within: Region) -> dict[str, Block]:
        """Return the density, and what the mean attitude says, in this rank's block of grid.cells.

        `within` is a region that holds this rank's agents, or a periodic image of each.
        """
        case, comm, cells = self._case, self._comm, self._case.cells
        tiling = Tiling.of_cells(cells, comm.size)
        lower, upper = tiling.lower[comm.rank], tiling.upper[comm.rank]
        totals = np.zeros((*(upper - lower), self._kinds, TOTALS), np.int64)
        partial = self._partial_totals(agents, within)
        for rows in redistribute(comm, partial, tiling.owner_of):
            places = (rows[:, :3] - lower) @ np.array(totals.strides[:3]) // totals.itemsize
            _adding_rows(self._kinds)(rows, len(rows), places, totals)
        del partial
        fields = self._fields_of(totals.sum(axis=-2) if self._kinds > 1 else totals[..., 0, :])
        for kind, species in enumerate(vars(case.species)):
            fields |= {
                f"{n}_{species}": x for n, x in self._fields_of(totals[..., kind, :]).items()
            }
        if case.has_curved_walls:
            if self._open_share.shape != totals.shape[:3]:
                self._open_share = case.space.shares_of_cells(cells, lower, totals.shape[:3])
            fields[OPEN_SHARE] = self._open_share
        return {name: Block(data, tuple(lower.tolist()), cells) for name, data in fields.items()}

    def _fields_of(self, totals: NDArray) -> dict[str, NDArray]:
        case = self._case
        density = totals[..., COUNT] * (math.prod(case.cells) / (case.box.volume * case.ibm.agents))
        return {"density": density, **case.alignment.fields(mean_attitudes(totals, case))}

    def _partial_totals(self, agents: Table, within: Region) -> NDArray:
        """Return a row of three indices and then the totals, for each cell that has agents."""
        cells = np.array(self._case.cells)
        per_length = cells / self._case.box.sides
        lower, upper = np.floor(np.clip(per_length * within, -cells, 2 * cells))
        first = (lower.astype(int) - 1) % cells
        shape = tuple(np.minimum(upper - lower + 3, cells).astype(int).tolist())
        totals = np.zeros((math.prod(shape), self._kinds * TOTALS), np.int64)
        window, room = (
            np.array([per_length, cells, first, shape], float),
            np.empty((WIDTH, 11), np.int64),
        )
        self._deposit(agents, len(agents), window, room, totals)
        occupied = np.flatnonzero(totals[:, COUNT::TOTALS].any(axis=1))
        indices = (np.column_stack(np.unravel_index(occupied, shape)) + first) % cells
        return np.hstack([indices, totals[occupied]])

    def _terms(self, agents: Array, first: Any, count: Any) -> tuple[Agent, list, Any]:
        """Trace some agents, their terms of the totals, and which of them count."""
        me = agent_in(Rows(agents, self._width, first, count, WIDTH).read(), self._case, 0.0)
        terms, is_finite = terms_of_totals(self._case, me)
        return me, terms, is_finite & (lane_numbers(_REALS) < count - first)

    def _add_to_one_row(self, agents: Array, count: Any, totals: Array) -> None:
        sums = [Variable(0, _WORDS) for _ in range(self._kinds * TOTALS)]
        for first in each(0, count, WIDTH):
            by_species = for_each_species(self._kinds, *self._terms(agents, first, count))
            for total, (term, counts) in zip(sums, by_species, strict=True):
                total.value += as_kind(where(counts, term, 0.0), _WORDS)
        for place, total in enumerate(sums):
            totals[place] = over_lanes(lambda a, b: a + b, total.value)

    def _add_to_cells(
        self, agents: Array, count: Any, window: Array, room: Array, totals: Array
    ) -> None:
        """Add each agent to its cell, in a window of the grid that may wrap around the box."""
        for first in each(0, count, WIDTH):
            (me, terms, counts), cell = self._terms(agents, first, count), 0.0
            for axis in range(self._case.box.dimension):
                per_length, cells, lowest, size = (entry(window, 3 * n + axis) for n in range(4))
                index = minimum(floor(me.point[axis] * per_length), cells - 1.0) - lowest
                index = where(index < 0.0, index + cells, index)
                counts, cell = counts & (index >= 0.0) & (index < size), cell * size + index
            cell = cell * self._kinds + me.species
            Rows(room, 11, 0, None, WIDTH).write([where(counts, x, 0.0) for x in (*terms, cell)])
            for lane in each(0, WIDTH):
                _add_row(room.at(11 * lane), totals.at(TOTALS * room[11 * lane + TOTALS]))


@functools.cache
def _adding_rows(kinds: int) -> Program:
    """Return the program that adds rows of `_partial_totals` at these places of the totals."""

    def add_partial_totals(rows: Array, count: Any, places: Array, totals: Array) -> None:
        width = kinds * TOTALS
        for row in each(0, count):
            for first in range(0, width, TOTALS):
                _add_row(rows.at(row * (3 + width) + 3 + first), totals.at(places[row] + first))

    return Program(add_partial_totals, np.int64, int, np.int64, np.int64)


def terms_of_totals(case: Case, me: Agent) -> tuple[list, Mask]:
    """Trace the whole numbers that an agent adds to a row of totals, and whether it is finite."""
    matrix, unit = case.alignment.measured(me.quaternion), _unit(case)
    terms = [floor(value * unit + 0.5) for value in matrix]
    return [*terms, 1.0], abs(sum(me.point) + matrix[0] + matrix[1]) < math.inf


def for_each_species(kinds: int, me: Agent, terms: list, counts: Mask) -> list[tuple[Any, Mask]]:
    """Return each entry of the totals of so many species as a term, and whose term counts."""
    masks = [counts & (me.species == kind) for kind in range(kinds)] if kinds > 1 else [counts]
    return [(term, mask) for mask in masks for term in terms]


def _add_row(terms: Array, totals: Array) -> None:
    for first, lanes in ((0, 8), (8, 2)):
        totals[first] = totals.lanes(first, lanes) + terms.lanes(first, lanes)


def _unit(case: Case) -> float:
    """Return the integer that stands for 1: the largest that keeps any sum within 63 bits."""
    return 2.0 ** (62 - case.ibm.agents.bit_length())


def mean_attitudes(totals: NDArray, case: Case) -> NDArray:
    """Return the mean attitude (..., 9) of each row of totals."""
    return totals[..., :COUNT] / (np.maximum(totals[..., COUNT:], 1) * _unit(case))
