"""The kernels that carry numbers from the agents to the mesh, and back.

Three nodes along x are one run of numbers in a row of the mesh, and an agent touches nine such
runs. The splines are worked out with an agent in each lane, for a few agents ahead. Each agent
then visits its runs with adjacent numbers in the lanes. No result depends on the number of lanes.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sohb_mpi.ibm.engine.columns import POSITION
from sohb_mpi.ibm.engine.mesh.patch import Patch
from sohb_mpi.ibm.engine.mesh.splines import place_in, shares_of_rows, weight_on_itself
from sohb_mpi.ibm.engine.pair_term import Reading
from sohb_mpi.simd.compiler import Reals, Table, inline, kernel, named
from sohb_mpi.simd.lanes import (
    WIDTH,
    fma,
    load,
    load_entries,
    load_span,
    load_spans,
    splat,
    store,
    store_span,
    where,
)

_AHEAD = 32  # agents


class Scratch(NamedTuple):
    """One thread's room for the agents ahead."""

    #: A row for each agent: its run of numbers; and the shares of its nine runs, and their place.
    runs: Table
    places: Table
    #: A row for each number of a run, with an agent in each lane.
    lanes: Table

    @classmethod
    def for_width(cls, width: int) -> "Scratch":
        """Return the room for `width` numbers at each node."""
        length = _run_length(width)
        return cls(np.zeros((_AHEAD, length)), np.zeros((_AHEAD, 12)), np.zeros((length, WIDTH)))


class OwnTerm(NamedTuple):
    """What it takes to give an agent its own term exactly, in place of the mesh's guess at it."""

    #: The profile at the distance 0.
    weight: float
    #: What `splines.weight_on_itself` needs of the stencil.
    near: Reals
    #: A sum no larger is set to 0, since the rounding of the agent's own deposit could give it.
    rounding: float


def _run_length(width: int) -> int:
    return -(-3 * width // WIDTH) * WIDTH


def _name_of(reading: Reading) -> str:
    return f"{reading.convert.__name__}_{reading.column}_{reading.columns}"


@inline
def _run_start(patch: Patch, corner: int, run: int) -> int:
    return corner + run % 3 * patch.strides[1] + run // 3 * patch.strides[2]


@functools.cache
def deposit_kernel(reading: Reading) -> Callable:
    """Return the kernel that adds the agents' readings to the nodes around them."""
    (column, columns, convert), width = reading, reading.width
    length = _run_length(width)

    def deposit(agents: Table, patch: Patch, pivot: float, scratch: Scratch, nodes: Reals) -> None:
        """Adding the pivot and taking it away rounds each term to a whole number of units."""
        runs, places, lanes = scratch
        for first in range(0, len(agents), _AHEAD):
            count = min(_AHEAD, len(agents) - first)
            for start in range(0, count, WIDTH):
                rows, slots = (first + start, len(agents)), (start, start + WIDTH)
                corner, x, y, z = place_in(patch, load(agents, rows, POSITION, 3))
                values = convert(load(agents, rows, column, columns))
                for n in range(width):
                    for node in range(3):
                        store_span(lanes, node * width + n, 0, x[node] * values[n])
                store(runs, slots, 0, load_spans(lanes, 0, length))
                store(places, slots, 0, shares_of_rows(y, z))
                store(places, slots, 9, (corner,))
            for slot in range(count):
                shares, place = load_entries(places, slot, 0, 9), int(places[slot, 9])
                for entry in range(0, length, WIDTH):
                    numbers = load_span(runs, slot, entry)
                    for run in range(9):
                        at = _run_start(patch, place, run)
                        term = fma(numbers, shares[run], pivot) - pivot
                        store_span(nodes, at, entry, load_span(nodes, at, entry) + term)

    return kernel(named(deposit, _name_of(reading)))


@functools.cache
def gather_kernel(reading: Reading) -> Callable:
    """Return the kernel that interpolates the nodes at the agents, into a column of sums each."""
    (column, columns, convert), width = reading, reading.width
    length = _run_length(width)

    def gather(
        agents: Table, patch: Patch, nodes: Reals, own: OwnTerm, scratch: Scratch, sums: Table
    ) -> None:
        runs, places, _ = scratch
        for first in range(0, len(agents), _AHEAD):
            count = min(_AHEAD, len(agents) - first)
            for start in range(0, count, WIDTH):
                rows, slots = (first + start, len(agents)), (start, start + WIDTH)
                corner, x, y, z = place_in(patch, load(agents, rows, POSITION, 3))
                store(places, slots, 0, shares_of_rows(y, z))
                store(places, slots, 9, (corner,))
            for slot in range(count):
                shares, place = load_entries(places, slot, 0, 9), int(places[slot, 9])
                for entry in range(0, length, WIDTH):
                    total = splat(0.0)
                    for run in range(9):
                        at = _run_start(patch, place, run)
                        total = fma(load_span(nodes, at, entry), shares[run], total)
                    store_span(runs, slot, entry, total)
            for start in range(0, count, WIDTH):
                rows = (first + start, len(agents))
                _, x, y, z = place_in(patch, load(agents, rows, POSITION, 3))
                missing = own.weight - weight_on_itself(own.near, x, y, z)
                values = convert(load(agents, rows, column, columns))
                found = load(runs, (start, count), 0, length)
                for n in range(width):
                    total = missing * values[n]
                    for node in range(3):
                        total = fma(x[node], found[node * width + n], total)
                    store_span(sums, n, rows[0], where(abs(total) <= own.rounding, 0.0, total))

    return kernel(named(gather, _name_of(reading)))
