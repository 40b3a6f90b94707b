"""Pencils: long thin boxes along x, one reach wide in y and in z.

An agent's neighbours all lie in its own pencil and the eight around it, or in a plane the two
beside it. Pencils belong to the whole box, and agents within one are ordered by x and then by id.
So every agent meets its neighbours in the same order, and sums them to the same bits, on any ranks.

A rank numbers the pencils modulo a table whose size follows its agents, and not its volume. Far
pencils may then share a number. That adds only sources which are out of reach, and changes no bit.
Bins along each pencil serve only to find an x quickly.
"""

import itertools
from typing import Any

import numpy as np

from sohb_mpi.ibm.engine.regions import Region
from sohb_mpi.simd.compiler import IndexTable, Indices, Reals, Stack, Table, inline
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import Real, floor
from sohb_mpi.simd.tracing.structs import Struct

#: A row's key is KINDS times its pencil, plus its kind. The kinds that a rank owns are odd.
GHOST, EDGE, CORE, KINDS = 0, 1, 3, 4
#: Each thread sorts its rows as so many streams.
STREAMS = 4
#: A window reaches so many reaches along x, which leaves room for the rounding of its ends.
HALF_WINDOW = 1.000005
#: In a box of no more reaches along x, a gap is too short to matter.
LONG_BOX = 128

_SAMPLES = 255
_FEWEST_PER_PENCIL = 4  # rows, on average, beyond the first thousand pencils


class Pencils(Struct):
    """How one rank numbers the pencils, and where their rows stand after `sorting`.

    A slot is a place in the list of all rows that the rank sees, pencil by pencil.
    """

    reach: float
    per_length: float
    #: The index along y and along z of the pencil that gets the number 0.
    lowest_y: float
    lowest_z: float
    #: The size of the table along y, and in all. Both are powers of two.
    across: int
    count: int
    #: A stretch of x with next to no agents, on which no bins are spent.
    gap_start: float
    gap_stop: float
    #: Three regions, each inside the one before: what the rank sees, what it owns, and its core,
    #: of which no other rank sees anything, nor the rank itself a periodic image.
    zones: Stack
    #: For each stream, how many of its rows have each key. A last pencil takes the unseen rows.
    counts: IndexTable
    #: Each pencil's first slot, and then the number of slots. The same, of the agents alone.
    starts: Indices
    agent_starts: Indices
    #: The most slots in one pencil, and the room that a `Ring` needs.
    longest: int
    needed: int
    #: For each pencil, the work that a slot took in the last pass.
    work: Reals

    def __init__(self, reach: float, dimension: int, threads: int) -> None:
        super().__init__(reach=reach, per_length=1 / reach)
        self._dimension, self._threads = dimension, threads

    def fit(self, zones: list[Region], rows: int) -> None:
        """Number the pencils for these zones and about so many rows. That outdates every key."""
        (lower, upper), self.zones, self.fitted_rows = zones[0], np.array(zones), rows
        _, self.lowest_y, self.lowest_z = np.floor(lower * self.per_length) - 1
        across, up = (_power_of_two(side * self.per_length) for side in (upper - lower)[1:])
        up = up if self._dimension == 3 else 1
        while across * up > _most_pencils(rows):
            across, up = (across // 2, up) if across > up else (across, up // 2)
        self.across, self.count = across, across * up
        self.counts = np.empty((STREAMS * self._threads, KINDS * (self.count + 1)), np.int32)
        self.starts, self.agent_starts = np.zeros((2, self.count + 1), np.int32)
        self.work = np.ones(self.count)

    def find_gap(self, rows: Table) -> None:
        """Look for a wide, empty stretch of x, as when a flock lies across a periodic side."""
        places = rows[:: 1 + len(rows) // _SAMPLES, 0]
        places = np.sort(places[np.isfinite(places)])
        self.gap_start, self.gap_stop = (
            _gap_among(places, self.reach) if len(places) > 1 else (0.0, 0.0)
        )


def has_own_numbers(side: float, reach: float, rows: int) -> bool:
    """Return whether no two pencils share a number, in a plane this high with so many rows."""
    return _power_of_two(side / reach + 3) <= _most_pencils(rows)


def _power_of_two(reaches: float) -> int:
    return max(4, 1 << int(reaches + 2).bit_length())


def _most_pencils(rows: int) -> int:
    return 1024 + rows // _FEWEST_PER_PENCIL


def _gap_among(places: Reals, reach: float) -> tuple[float, float]:
    widest = np.diff(places).argmax()
    start, stop = places[widest : widest + 2]
    margin = (places[-1] - places[0]) - (stop - start) + 4 * reach
    return (start + margin, stop - margin) if stop - start > 4 * margin else (0.0, 0.0)


def pencils_around(pencils: Any, pencil: Any, dimension: int) -> list:
    """Return the numbers of a pencil and of those around it, in the order of z and then of y."""
    steps = itertools.product((-1, 0, 1) if dimension == 3 else (0,), (-1, 0, 1))
    across, count = pencils.across, pencils.count
    return [pencil_beside(pencil, across, count, step_y, step_z) for step_z, step_y in steps]


@inline
def pencil_beside(pencil: int, across: int, count: int, step_y: int, step_z: int) -> int:
    """Return the number of the pencil that lies so many steps away along y and z."""
    return (((pencil & -across) + step_z * across) & (count - 1)) + (
        (pencil + step_y) & (across - 1)
    )


@inline
def closed_up(pencils: Any, x: Real) -> Real:
    """Return x with the gap taken out. It never falls as x rises, and never rises faster."""
    return minimum(x, pencils.gap_start) + maximum(x - pencils.gap_stop, 0.0)


@inline
def bin_on_ruler(along: Real, offset: Real, scale: Real, first: Real, stop: Real) -> Real:
    """Return the bin from `first` to `stop` − 1 in which a pencil's ruler puts a `closed_up` x."""
    return maximum(minimum(floor((along - offset) * scale) + first, stop - 1.0), first)
