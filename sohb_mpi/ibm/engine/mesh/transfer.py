"""The kernels that carry numbers from the agents to the mesh, and back.

Three nodes along x are one run of numbers in a row of the mesh, and an agent touches nine such
runs. The splines are worked out with an agent in each lane, for a few agents ahead. Each agent
then visits its runs with adjacent numbers in the lanes. No result depends on the number of lanes.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sohb_mpi.ibm.engine.mesh.patch import Patch
from sohb_mpi.ibm.engine.mesh.splines import place_in, shares_of_rows, weight_on_itself
from sohb_mpi.ibm.engine.sources import Reading
from sohb_mpi.simd.compiler import Reals, Routine, Table, inline, kernel, named
from sohb_mpi.simd.lanes import (
    WIDTH,
    call,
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
from sohb_mpi.simd.tracing.loops import each
from sohb_mpi.simd.tracing.memory import Rows, write_span
from sohb_mpi.simd.tracing.program import Program

_AHEAD = 32  # agents


class Scratch(NamedTuple):
    """One thread's room for the agents ahead."""

    #: A row for each agent: its run of numbers; and the shares of its nine runs, and their place.
    runs: Table
    places: Table
    #: A row for each number of a run, with an agent in each lane.
    lanes: Table
    #: What the agents show, with a column for each; and the `reader` that fills it.
    values: Table
    read: Routine

    @classmethod
    def for_width(cls, width: int, read: Routine) -> "Scratch":
        """Return the room for `width` numbers at each node."""
        length = _run_length(width)
        shapes = (_AHEAD, length), (_AHEAD, 12), (length, WIDTH), (width, _AHEAD)
        runs, places, lanes, values = map(np.zeros, shapes)
        return cls(runs, places, lanes, values, read)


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


def reader(reading: Reading, columns: int) -> Program:
    """Return the program (agents, first, stop, values, stride) that works out what agents show.

    `values` gets a row for each number, of the length `stride`, with a column for each agent.
    """

    def read(agents: Any, start: Any, stop: Any, values: Any, stride: Any) -> None:
        for first in each(start, stop, WIDTH):
            shown = reading.of(Rows(agents, columns, first, stop, WIDTH).read())
            for n, value in enumerate(shown):
                write_span(values, n * stride + (first - start), value, WIDTH)

    return Program(read, float, int, int, float, int)


@inline
def _run_start(patch: Patch, corner: int, run: int) -> int:
    return corner + run % 3 * patch.strides[1] + run // 3 * patch.strides[2]


@functools.cache
def deposit_kernel(width: int) -> Callable:
    """Return the kernel that adds the agents' readings to the nodes around them."""
    length = _run_length(width)

    def deposit(agents: Table, patch: Patch, pivot: float, scratch: Scratch, nodes: Reals) -> None:
        """Adding the pivot and taking it away rounds each term to a whole number of units."""
        runs, places, lanes, shown, read = scratch
        for first in range(0, len(agents), _AHEAD):
            count = min(_AHEAD, len(agents) - first)
            call(read, (agents, first, first + count, shown, _AHEAD))
            for start in range(0, count, WIDTH):
                rows, slots = (first + start, len(agents)), (start, start + WIDTH)
                corner, x, y, z = place_in(patch, load(agents, rows, 0, 3))
                values = load_spans(shown, start, width)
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

    return kernel(named(deposit, str(width)))


@functools.cache
def gather_kernel(width: int) -> Callable:
    """Return the kernel that interpolates the nodes at the agents, into a column of sums each."""
    length = _run_length(width)

    def gather(
        agents: Table, patch: Patch, nodes: Reals, own: OwnTerm, scratch: Scratch, sums: Table
    ) -> None:
        runs, places, _, shown, read = scratch
        for first in range(0, len(agents), _AHEAD):
            count = min(_AHEAD, len(agents) - first)
            call(read, (agents, first, first + count, shown, _AHEAD))
            for start in range(0, count, WIDTH):
                rows, slots = (first + start, len(agents)), (start, start + WIDTH)
                corner, x, y, z = place_in(patch, load(agents, rows, 0, 3))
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
                _, x, y, z = place_in(patch, load(agents, rows, 0, 3))
                missing = own.weight - weight_on_itself(own.near, x, y, z)
                values = load_spans(shown, start, width)
                found = load(runs, (start, count), 0, length)
                for n in range(width):
                    total = missing * values[n]
                    for node in range(3):
                        total = fma(x[node], found[node * width + n], total)
                    store_span(sums, n, rows[0], where(abs(total) <= own.rounding, 0.0, total))

    return kernel(named(gather, str(width)))
