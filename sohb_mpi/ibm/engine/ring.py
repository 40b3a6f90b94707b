"""The ring: one thread's cache of the pencils that it has made ready for sums.

A pencil is ready once its rows are ordered and have become sources. A sweep visits the pencils in
order, and needs only those around the present one. So the sources of the others need never be in
memory, and in a plane they stay in the processor's cache. What the ring holds changes no bit.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sohb_mpi.buffers import aligned
from sohb_mpi.ibm.engine.pencils import Pencils
from sohb_mpi.ibm.engine.store import SPARE
from sohb_mpi.simd.compiler import Indices, Longs, Reals, SingleTable, Table
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import where
from sohb_mpi.simd.tracing.loops import Variable, each, when
from sohb_mpi.simd.tracing.structs import Struct

#: The sums list the sources of so many groups ahead at most, and stop at so many entries.
GROUPS_AHEAD, LISTED_AHEAD = 64, 1024


class Ring(Struct):
    """Arrays with an entry for each place. A ready pencil has a run of places, one to a slot.

    `widths` are those of the two tables of sources.
    """

    #: How many places there are, how many this pass uses, and the first that is free.
    capacity: int
    room: int
    head: int
    #: The first free place that the sums have not yet asked the cache for.
    next_written: int
    #: The places that have ever been used up, by now and at the start of this pass.
    used: int
    used_before: int
    #: A pencil is still whole if no more than so many places have been used since it was made.
    lifetime: int
    #: For each pencil: `used` when it was made ready; its first place; and its ruler, which is
    #: where its first bin begins, and its bins in a unit of length.
    stamps: Longs
    firsts: Indices
    rulers: Table

    #: For each place: its row, and whether the rank owns that.
    order: Indices
    is_owned: Indices
    #: The positions in reaches, with a row of the length `stride` for each axis. They serve only to
    #: find candidates, so floats will do in all but huge boxes. Both tables are the same memory.
    positions: Table
    rough_positions: SingleTable
    stride: int
    #: Each bin's first place. A pencil has as many bins as places, and they share their numbers.
    bin_starts: Indices
    #: What `sources` writes.
    singles: SingleTable
    doubles: Table

    #: Scratch, with three entries for each place. `ordering` uses all of it, and names what for.
    #: Between its calls, `integers` holds the lists of `candidates`.
    reals: Reals
    more_reals: Reals
    integers: Indices
    more_integers: Indices
    further_integers: Indices
    last_integers: Indices
    #: Scratch for the windows of a group, and the square of the reach that the last one needed.
    around: Reals
    windows: Indices
    groups: Indices
    furthest: Reals

    def __init__(self, widths: tuple[int, int]) -> None:
        super().__init__(around=np.zeros(64), windows=np.zeros(32, np.int32), capacity=-1)
        self.groups = np.zeros(2 * GROUPS_AHEAD, np.int32)
        self.furthest, self.stamps, self._widths = np.full(1, np.inf), np.empty(0, np.int64), widths

    def fit(self, pencils: Pencils, places: int) -> None:
        """See to it that there is an entry for each pencil, and that there are so many places."""
        if len(self.stamps) != pencils.count:
            self.stamps, self.rulers = (
                np.zeros(pencils.count, np.int64),
                np.zeros((pencils.count, 2)),
            )
            self.firsts = np.zeros(pencils.count, np.int32)
        if places <= self.capacity:
            return
        self.capacity = places + places // 4
        length = (self.capacity + 2 * SPARE + LISTED_AHEAD) // SPARE * SPARE + 16
        self.order, self.is_owned, self.bin_starts = _arrays(3, length, np.int32)
        self.positions, self.stride = aligned((3, length)), length
        self.rough_positions = self.positions.view(np.float32)
        self.singles = aligned((length, self._widths[0]), np.float32)
        self.doubles = aligned((length, self._widths[1]))
        self.reals, self.more_reals = _arrays(2, 3 * length, float)
        self.integers, self.more_integers, self.further_integers, self.last_integers = _arrays(
            4, 3 * length, np.int32
        )


def _arrays(count: int, length: int, dtype: Any) -> list:
    return [aligned((length,), dtype) for _ in range(count)]


def _reserve(pencils: Any, dimension: int) -> Any:
    """Return the places that the pencils around one can use up, or lose at the ring's end."""
    return (3 ** (dimension - 1) + 1) * pencils.longest + SPARE


def room_needed(pencils: Any, dimension: int) -> Any:
    """Trace how many places a sweep needs to make each pencil ready only once."""
    starts, count, most = pencils.starts, pencils.count, Variable(0)
    between = 2 * pencils.across + 3 if dimension == 3 else 3
    for pencil in each(0, count):
        most.value = maximum(most.value, starts[minimum(pencil + between, count)] - starts[pencil])
    return minimum(most.value + pencils.longest + _reserve(pencils, dimension), starts[count])


def begin_pass(ring: Any, pencils: Any, dimension: int, room: Any) -> None:
    """Trace how the ring forgets all pencils. With room for all slots, it then forgets none."""
    ring.room, ring.head, ring.used = room, 0, ring.used + 1
    ring.used_before, has_all = ring.used, room >= pencils.starts[pencils.count]
    ring.lifetime = where(has_all, room, room - _reserve(pencils, dimension))


def make_ready(ring: Any, pencils: Any, pencil: Any, fill: Callable[[Any, Any], None]) -> None:
    """Trace `fill(first, count)` for the places of a pencil, unless the ring still has it."""
    count = pencils.starts[pencil + 1] - pencils.starts[pencil]
    oldest = maximum(ring.used_before, ring.used - ring.lifetime)
    with when((count > 0) & (ring.stamps[pencil] < oldest)):
        with when(ring.head + count > ring.room):
            ring.used, ring.head = ring.used + ring.room - ring.head, 0
        first = ring.firsts[pencil] = ring.head
        ring.stamps[pencil], ring.used, ring.head = ring.used, ring.used + count, first + count
        fill(first, count)
