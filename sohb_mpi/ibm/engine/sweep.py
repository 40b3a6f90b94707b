"""The sweep: one thread's way through its slots, from the sorted rows to those of the next pass.

For each pencil it makes those around it ready, lists its agents, and sums their neighbours. Once a
batch is full it lets the action change those agents, and gives them their next keys. So each row is
read from memory once and written once, and all else happens in the processor's caches.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from sohb_mpi.ibm.engine.balance import AGENT_WORK
from sohb_mpi.ibm.engine.batches import Batch
from sohb_mpi.ibm.engine.columns import Columns
from sohb_mpi.ibm.engine.ordering import ordering_of
from sohb_mpi.ibm.engine.pair_sums import PairSummer
from sohb_mpi.ibm.engine.pencils import Pencils, bin_on_ruler, closed_up, pencils_around
from sohb_mpi.ibm.engine.ring import Ring, begin_pass, make_ready
from sohb_mpi.ibm.engine.sorting import sorting_of
from sohb_mpi.ibm.engine.store import Store
from sohb_mpi.simd.compiler import Longs, Reals
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import FLOATS, any_lane
from sohb_mpi.simd.tracing.across import lanes_below
from sohb_mpi.simd.tracing.loops import Variable, as_long_as, each, when
from sohb_mpi.simd.tracing.program import Callee, Program, call, nanoseconds
from sohb_mpi.simd.tracing.structs import Struct
from sohb_mpi.simd.tracing.symbols import INDEX, SCALAR, Kind, as_kind

_PHASES = ("exchange", "sort", "neighbours", "turn")
_INTEGERS = Kind("int32", FLOATS)


class Sweep(Struct):
    """What one thread is to do in a pass, and what it has done."""

    action: Callee
    #: The two programs of a `PairSummer`, if there is one.
    write_sources: Callee
    sum_pairs: Callee
    #: Its span of slots, and a pencil that is not after that of the first.
    first: int
    stop: int
    pencil: int
    #: Whether the changed rows get their keys, since the next pass takes them as they are.
    gives_keys: int
    #: Whether to write each agent's work into `weights`, in the order of the next rows.
    weighs: int
    weights: Reals
    #: The pairs that it has looked at. The nanoseconds of each phase, and when the last one ended.
    pairs: int
    is_timed: int
    times: Longs
    since: int

    def __init__(self, summer: PairSummer | None) -> None:
        super().__init__(times=np.zeros(len(_PHASES) + 8, np.int64), is_timed=1)
        if summer:
            self.write_sources, self.sum_pairs = summer.sources.write, summer.sum

    def take_seconds(self) -> dict[str, float]:
        """Return the seconds of each phase since the last call."""
        spent, self.times[:] = self.times.tolist(), 0
        return {phase: 1e-9 * time for phase, time in zip(_PHASES, spent, strict=False) if time}


def end_phase(sweep: Any, phase: str | None) -> None:
    """Trace how the time since the last such call goes to a phase, or with None to no phase."""
    with when(sweep.is_timed > 0):
        now = nanoseconds(sweep.times.at(len(_PHASES)))
        if phase:
            sweep.times[_PHASES.index(phase)] += now - sweep.since
        sweep.since = now


@functools.cache
def sweeping(columns: Columns, sums_pairs: bool, keeps_all: bool) -> Program:
    """Return the program (sweep, pencils, store, ring, batch).

    If it `keeps_all`, as a `System` may, the ring must have a place for each slot. Each slot then
    ends up in the place that has its number.
    """

    def sweep_slots(*structs: Any) -> None:
        _TracedSweep(columns, sums_pairs, keeps_all, *structs).trace()

    return Program(sweep_slots, Sweep, Pencils, Store, Ring, Batch)


@dataclass
class _TracedSweep:
    """Has a method for each part of the program."""

    columns: Columns
    sums_pairs: bool
    keeps_all: bool
    sweep: Any
    pencils: Any
    store: Any
    ring: Any
    batch: Any

    def trace(self) -> None:
        sweep, pencils, batch, keeps_all = (self.sweep, self.pencils, self.batch, self.keeps_all)
        starts, agent_starts = pencils.starts, pencils.agent_starts
        end_phase(sweep, None)
        room = self.ring.capacity if keeps_all else pencils.needed
        begin_pass(self.ring, pencils, self.columns.dimension, room)
        for pencil in each(0, pencils.count) if keeps_all else ():
            self._prepare(pencil)
        slot, present = Variable(sweep.first), Variable(sweep.pencil)
        batch.rows, batch.target, batch.count = self.store.rows, self.store.next_rows, 0
        for _ in as_long_as(lambda: slot.value < sweep.stop):
            for _ in as_long_as(lambda: starts[present.value + 1] <= slot.value):
                present.value += 1
            pencil, first = present.value, slot.value
            stop = slot.value = minimum(minimum(starts[pencil + 1], sweep.stop), first + batch.size)
            with when(first == sweep.first):
                batch.first = agent_starts[pencil]
            with when(agent_starts[pencil + 1] > agent_starts[pencil]):
                self._take_slots(pencil, first, stop)
            with when((batch.count >= batch.size) | (stop == sweep.stop) & (batch.count > 0)):
                self._act(pencil)

    def _prepare(self, pencil: Any) -> None:
        def fill(first: Any, count: Any) -> None:
            call(ordering_of(self.columns), self.pencils, self.store, self.ring, pencil)
            if self.sums_pairs:
                call(self.sweep.write_sources, self.store, self.ring, first, first + count)

        make_ready(self.ring, self.pencils, pencil, fill)

    def _take_slots(self, pencil: Any, first: Any, stop: Any) -> None:
        """Add the agents among some slots of one pencil to the batch, and sum their neighbours."""
        sweep, pencils, ring, batch = self.sweep, self.pencils, self.ring, self.batch
        around = pencils_around(pencils, pencil, self.columns.dimension)
        for other in around if self.sums_pairs else [pencil]:
            self._prepare(other)
        shift, listed = ring.firsts[pencil] - pencils.starts[pencil], batch.count
        with when(first == sweep.first):  # the thread before has the pencil's agents up to here
            for place in each(ring.firsts[pencil], first + shift):
                batch.first += ring.is_owned[place]
        self._list_agents(first + shift, stop + shift)
        with when(sweep.weighs > 0, is_rare=True):
            self._weigh(pencil, listed)
        work = AGENT_WORK * (batch.count - listed)
        end_phase(sweep, "sort")
        if self.sums_pairs:
            pairs = call(sweep.sum_pairs, pencils, ring, batch, pencil, listed, batch.count)
            sweep.pairs, work = sweep.pairs + pairs, work + pairs
            end_phase(sweep, "neighbours")
        pencils.work[pencil] = as_kind(work, SCALAR) / (stop - first)

    def _list_agents(self, first: Any, stop: Any) -> None:
        """Append the rows of these places that the rank owns. The last also fills the lanes."""
        ring, listed, count = self.ring, self.batch.listed, Variable(self.batch.count)
        for start in each(first, stop, FLOATS):
            left = minimum(stop - start, FLOATS)
            is_ghost = (ring.is_owned.lanes(start, FLOATS) == 0) & lanes_below(left, FLOATS)
            with when(~any_lane(is_ghost)):
                listed[count.value] = ring.order.lanes(start, FLOATS)
                count.value += left
            with when(any_lane(is_ghost)):
                for place in each(start, start + left):
                    listed[count.value] = ring.order[place]
                    count.value += ring.is_owned[place]
        self.batch.count, last = count.value, listed[maximum(count.value - 1, 0)]
        for spare in (0, FLOATS):  # an action has two registers of lanes at most
            listed[count.value + spare] = as_kind(last, _INTEGERS)

    def _weigh(self, pencil: Any, start: Any) -> None:
        """Guess the candidates of the batch's agents from `start` on, from their own pencil."""
        pencils, ring, batch, columns = self.pencils, self.ring, self.batch, self.columns
        first, count = ring.firsts[pencil], pencils.starts[pencil + 1] - pencils.starts[pencil]
        ends = (as_kind(place, SCALAR) for place in (first, first + count))
        ruler = ring.rulers[2 * pencil], ring.rulers[2 * pencil + 1], *ends
        for n in each(start, batch.count):
            x = closed_up(pencils, self.store.rows[batch.listed[n] * columns.width])
            low, high = (
                as_kind(bin_on_ruler(x + s * pencils.reach, *ruler), INDEX) for s in (-1, 1)
            )
            in_window = ring.bin_starts[high + 1] - ring.bin_starts[low]
            self.sweep.weights[batch.first + n] = in_window * 3 ** (columns.dimension - 1)

    def _act(self, pencil: Any) -> None:
        """Hand the batch to the action, while the sweep is at this pencil, and begin the next."""
        sweep, pencils, store, batch = self.sweep, self.pencils, self.store, self.batch
        columns, first, stop = self.columns, batch.first, batch.first + batch.count
        # The first pencil that is not ready yet.
        unready = pencil + (2 + pencils.across * (columns.dimension == 3) if self.sums_pairs else 1)
        between = (
            pencils.agent_starts[minimum(unready, pencils.count)] - pencils.agent_starts[pencil]
        )
        batch.lead = between + batch.count
        call(sweep.action, batch)
        with when(sweep.gives_keys > 0):
            call(sorting_of(columns).give_keys, pencils, store.next_rows, store.keys, first, stop)
        batch.first, batch.count = stop, 0
        end_phase(sweep, "turn")
