"""The sweep: one thread's way through its slots, from the sorted rows to those of the next pass.

For each pencil it makes those around it ready, lists its agents, and sums their neighbours. Once a
batch is full it lets the action change those agents, and gives them their next keys. So each row is
read from memory once and written once, and all else happens in the processor's caches.
"""

from typing import Any

import numpy as np

from sohb_mpi.ibm.engine import balance
from sohb_mpi.ibm.engine.batches import Batch
from sohb_mpi.ibm.engine.columns import Columns
from sohb_mpi.ibm.engine.ordering import ordering_of
from sohb_mpi.ibm.engine.pair_sums import PairSummer
from sohb_mpi.ibm.engine.pencils import Pencils, bin_on_ruler, closed_up, pencils_around
from sohb_mpi.ibm.engine.ring import Ring, begin_pass, make_ready
from sohb_mpi.ibm.engine.sorting import sorting_of
from sohb_mpi.ibm.engine.store import SPARE, Store
from sohb_mpi.simd.compiler import Longs, Reals
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import FLOATS, any_lane
from sohb_mpi.simd.tracing.across import lane_numbers
from sohb_mpi.simd.tracing.loops import Variable, as_long_as, each, when
from sohb_mpi.simd.tracing.program import Callee, Program, call, nanoseconds
from sohb_mpi.simd.tracing.structs import Struct
from sohb_mpi.simd.tracing.symbols import INDEX, SCALAR, Kind, as_kind

_PHASES = ("exchange", "sort", "neighbours", "turn")
_INTEGERS = Kind("int32", FLOATS)


class Sweep(Struct):
    """What one thread is to do in a pass, and what it has done."""

    action: Callee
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

    def __init__(self) -> None:
        super().__init__(times=np.zeros(len(_PHASES) + 8, np.int64), is_timed=1)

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


def sweeping(columns: Columns, summer: PairSummer | None, keeps_all: bool) -> Program:
    """Return the program (sweep, pencils, store, ring, batch).

    If it `keeps_all`, the ring must have a place for each slot, and in the end those are the same.
    """
    dimension, give_keys = columns.dimension, sorting_of(columns).give_keys

    def sweep_slots(sweep: Any, pencils: Any, store: Any, ring: Any, batch: Any) -> None:
        def fill(pencil: Any, first: Any, count: Any) -> None:
            call(ordering_of(columns), pencils, store, ring, pencil)
            if summer:
                call(summer.sources.write, store, ring, first, first + count)

        def prepare(pencil: Any) -> None:
            make_ready(ring, pencils, pencil, lambda *places: fill(pencil, *places))

        starts, agent_starts = pencils.starts, pencils.agent_starts
        unready = 2 + pencils.across * (dimension == 3) if summer else 1  # pencils further on
        end_phase(sweep, None)
        begin_pass(ring, pencils, dimension, ring.capacity if keeps_all else pencils.needed)
        for pencil in each(0, pencils.count) if keeps_all else ():
            prepare(pencil)
        slot, present = Variable(sweep.first), Variable(sweep.pencil)
        batch.rows, batch.target, batch.count = store.rows, store.next_rows, 0
        for _ in as_long_as(lambda: slot.value < sweep.stop):
            for _ in as_long_as(lambda: starts[present.value + 1] <= slot.value):
                present.value += 1
            pencil, is_first = present.value, slot.value == sweep.first
            stop = minimum(minimum(starts[pencil + 1], sweep.stop), slot.value + batch.size)
            with when(is_first):
                batch.first = agent_starts[pencil]
            with when(agent_starts[pencil + 1] > agent_starts[pencil]):
                for other in pencils_around(pencils, pencil, dimension) if summer else [pencil]:
                    prepare(other)
                first, listed = ring.firsts[pencil], batch.count
                places = first + slot.value - starts[pencil], first + stop - starts[pencil]
                with when(is_first):  # the thread before has the agents up to here
                    for place in each(first, places[0]):
                        batch.first += ring.is_owned[place]
                _list_agents(ring, batch, *places)
                with when(sweep.weighs > 0, is_rare=True):
                    _weigh(sweep.weights, pencils, store, ring, batch, columns, pencil, listed)
                work = balance.AGENT_WORK * (batch.count - listed)
                if summer:
                    end_phase(sweep, "sort")
                    pairs = call(summer.sum, pencils, ring, batch, pencil, listed, batch.count)
                    end_phase(sweep, "neighbours")
                    sweep.pairs, work = sweep.pairs + pairs, work + pairs
                pencils.work[pencil] = as_kind(work, SCALAR) / (stop - slot.value)
            slot.value = stop
            with when((batch.count >= batch.size) | (stop == sweep.stop) & (batch.count > 0)):
                first, stop = batch.first, batch.first + batch.count
                if not summer:
                    end_phase(sweep, "sort")
                batch.lead = (
                    agent_starts[minimum(pencil + unready, pencils.count)]
                    - agent_starts[pencil]
                    + batch.count
                )
                call(sweep.action, batch)
                with when(sweep.gives_keys > 0):
                    call(give_keys, pencils, store.next_rows, store.keys, first, stop)
                batch.first, batch.count = stop, 0
                end_phase(sweep, "turn")

    return Program(sweep_slots, Sweep, Pencils, Store, Ring, Batch)


def _list_agents(ring: Any, batch: Any, first: Any, stop: Any) -> None:
    """Append the rows of these places that the rank owns, and repeat the last to fill the lanes."""
    count = Variable(batch.count)
    for start in each(first, stop, FLOATS):
        left = minimum(stop - start, FLOATS)
        is_ghost = (ring.is_owned.lanes(start, FLOATS) == 0) & (lane_numbers(_INTEGERS) < left)
        with when(~any_lane(is_ghost)):
            batch.listed[count.value] = ring.order.lanes(start, FLOATS)
            count.value += left
        with when(any_lane(is_ghost)):
            for place in each(start, start + left):
                batch.listed[count.value] = ring.order[place]
                count.value += ring.is_owned[place]
    batch.count, last = count.value, batch.listed[maximum(count.value - 1, 0)]
    for spare in range(0, SPARE // 2, FLOATS):
        batch.listed[count.value + spare] = as_kind(last, _INTEGERS)


def _weigh(
    weights: Any,
    pencils: Any,
    store: Any,
    ring: Any,
    batch: Any,
    columns: Columns,
    pencil: Any,
    start: Any,
) -> None:
    """Guess the candidates of the batch's agents from `start` on, by those in their own pencil."""
    first, count = ring.firsts[pencil], pencils.starts[pencil + 1] - pencils.starts[pencil]
    ends = (as_kind(place, SCALAR) for place in (first, first + count))
    ruler = ring.rulers[2 * pencil], ring.rulers[2 * pencil + 1], *ends
    for n in each(start, batch.count):
        x = closed_up(pencils, store.rows[batch.listed[n] * columns.width])
        low, high = (as_kind(bin_on_ruler(x + s * pencils.reach, *ruler), INDEX) for s in (-1, 1))
        weights[batch.first + n] = (ring.bin_starts[high + 1] - ring.bin_starts[low]) * 3 ** (
            columns.dimension - 1
        )
