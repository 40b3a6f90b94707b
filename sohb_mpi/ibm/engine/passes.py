"""A pass over the rows that a rank holds: sort them, sum their neighbours, and act on them.

Python drives a pass that needs messages or threads, with a handful of calls. One rank with one
thread takes any number of passes in a single call, and returns only if a table must grow.
"""

import time
from typing import Any

import numpy as np

from sohb_mpi.ibm.engine.batches import LARGE_BATCH, Batch, spans_of_batches
from sohb_mpi.ibm.engine.candidates import Scale
from sohb_mpi.ibm.engine.exchange import Exchange
from sohb_mpi.ibm.engine.pair_sums import PairSummer
from sohb_mpi.ibm.engine.pencils import Pencils, has_own_numbers
from sohb_mpi.ibm.engine.ring import Ring
from sohb_mpi.ibm.engine.sorting import sorting_of
from sohb_mpi.ibm.engine.store import Store
from sohb_mpi.ibm.engine.sweep import Sweep, end_phase, sweeping
from sohb_mpi.ibm.engine.system import System
from sohb_mpi.parallel.threads import Team
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.compiler import Reals
from sohb_mpi.simd.lanes import Span
from sohb_mpi.simd.tracing.loops import Variable, as_long_as, when
from sohb_mpi.simd.tracing.program import Callee, Program, call
from sohb_mpi.simd.tracing.symbols import FLAG, INDEX, as_kind

_FEWEST_PER_THREAD = 4096  # rows
_PASSES_PER_TIMING = 8  # of a small flock's pass, the looks at the clock would take a twentieth


class Passes:
    """The programs of a pass, and each thread's room for it. Making one compiles them.

    A rank is expected to have about so many `rows`.
    """

    def __init__(self, system: System, team: Team, exchange: Exchange, rows: int) -> None:
        self._system, self._team, columns, term = system, team, system.columns, system.pair_sum
        are_distinct = has_own_numbers(system.box[1], system.reach, rows)
        scale = Scale(system.reach, max(system.box) / system.reach)
        summer = term and PairSummer(term, columns, scale, are_distinct)
        self._sorting = sorting_of(columns)
        self._sweep = sweeping(columns, summer is not None, system.keeps_all)
        self.store = Store(columns.width, 2 * rows)
        self.pencils = Pencils(system.reach, columns.dimension, team.size)
        threads, sums = range(team.size), term.width if term else 0
        self.sweeps = [Sweep(summer) for _ in threads]
        self.rings = [Ring(summer.sources.widths if summer else (0, 0)) for _ in threads]
        self.batches = [Batch(n, system.batch, columns.width, sums) for n in threads]
        self._large_batches = [Batch(n, LARGE_BATCH, columns.width) for n in threads]
        self._exchange, self._is_alone = exchange, system.process_grid == (1, 1, 1)
        self._rest_of_pass = Program(self._trace_rest_of_pass, Callee)
        self._all_passes = Program(self._trace_all_passes, Callee, int)

    def apply(self, action: Program) -> None:
        """Let an action that needs no sums change every row where it stands."""
        store = self.store

        def change(thread: int, span: Span) -> None:
            self._large_batches[thread].change(store.rows[span[0] : span[1]], action)
            self._sorting.give_keys(self.pencils, store.rows, store.keys, *span)

        self._team.map(change, spans_of_batches(store.count, self._team))
        store.keyed = store.count

    def give_keys(self) -> None:
        """Bring the keys of all rows up to date."""
        store, first = self.store, self.store.keyed
        if first == store.count:
            return

        def give(_: int, span: Span) -> None:
            start, stop = first + span[0], first + span[1]
            self._sorting.give_keys(self.pencils, store.rows, store.keys, start, stop)

        self._team.map(give, self._team.spans(store.count - first, _FEWEST_PER_THREAD))
        store.keyed = store.count

    def sort(self) -> None:
        """Deal the rows to their pencils."""
        self.give_keys()
        pencils, store, (_, count, find_starts, deal) = self.pencils, self.store, self._sorting
        parts = list(enumerate(self._team.spans(store.count, _FEWEST_PER_THREAD)))
        self._team.map(lambda _, part: count(pencils, store, part[0], *part[1]), parts)
        find_starts(pencils, len(parts))
        self._team.map(lambda _, part: deal(pencils, store, part[0], *part[1]), parts)

    def sweep(self, action: Callee, gives_keys: bool, weights: Reals | None = None) -> None:
        """After `sort`, let the action change the owned rows. `weights` may get their work."""
        pencils, store, slots = self.pencils, self.store, int(self.pencils.starts[-1])

        def run(thread: int, part: tuple[int, int, int]) -> None:
            sweep, ring = self.sweeps[thread], self.rings[thread]
            ring.fit(pencils, slots if self._system.keeps_all else pencils.needed)
            sweep.pencil, sweep.first, sweep.stop = part
            sweep.action, sweep.gives_keys, sweep.weighs = action, gives_keys, weights is not None
            if weights is not None:
                sweep.weights = weights
            self._sweep(sweep, pencils, store, ring, self.batches[thread])

        self._team.map(run, self._shares(slots))
        store.swap()
        store.count = int(pencils.agent_starts[-1])
        store.keyed = store.count * gives_keys

    def _shares(self, slots: int) -> list[tuple[int, int, int]]:
        """Return a pencil and a span of slots for each thread, by the work of the last pass."""
        parts = 1 if self._system.keeps_all else len(self._team.spans(slots, _FEWEST_PER_THREAD))
        if parts == 1:
            return [(0, 0, slots)]
        starts = self.pencils.starts
        has_agents = np.diff(self.pencils.agent_starts) > 0
        work = np.append(0.0, np.cumsum(np.diff(starts) * (self.pencils.work * has_agents + 1.0)))
        cuts = np.interp(np.arange(1, parts) / parts * work[-1], work, starts).astype(int).tolist()
        firsts = (np.searchsorted(starts, cuts, "right") - 1).tolist()
        return list(zip([0, *firsts], [0, *cuts], [*cuts, slots], strict=True))

    def run(self, action: Callee, tick: Program, count: int, timers: Timers) -> None:
        """Take so many whole passes, and call `tick` after each. All of them give keys."""
        assert not self._system.keeps_all, "only `sweep` makes the ring large enough for that"
        store, sweep = self.store, self.sweeps[0]
        self.give_keys()
        self.rings[0].fit(self.pencils, 0)
        while count:
            done, is_exchanged = 0, False
            if len(self._team.spans(store.count, _FEWEST_PER_THREAD)) == 1:
                sweep.action, sweep.gives_keys, sweep.weighs = action, True, False
                sweep.pencil = sweep.first = 0
                is_exchanged = not self._is_alone
                done = (self._run_alone if self._is_alone else self._run_among)(tick, count, timers)
            if done < count:  # threads share this pass, or a table must grow for it
                if not is_exchanged:
                    with timers.phase("exchange"):
                        self._exchange.run(store)
                with timers.phase("sort"):
                    self.sort()
                self.sweep(action, gives_keys=True)
                tick()
                done += 1
            count -= done

    def _run_alone(self, tick: Program, count: int, timers: Timers) -> int:
        """Return how many passes there was room for. The next has not begun."""
        sweep, start = self.sweeps[0], time.perf_counter()
        timers.reassign(sweep.take_seconds())
        done = self._all_passes(tick, count)
        self.store.note_swaps(done)
        sample, sweep.is_timed = sweep.take_seconds(), 1
        stretch = (time.perf_counter() - start) / (sum(sample.values()) or 1.0)
        timers.reassign({phase: stretch * seconds for phase, seconds in sample.items()})
        return done

    def _run_among(self, tick: Program, count: int, timers: Timers) -> int:
        """Return how many passes there was room for. The next has had its exchange."""
        store, finish = self.store, self._rest_of_pass
        with timers.phase("exchange"):  # the sweep's own times are taken from this
            try:
                for done in range(count):
                    self._exchange.run(store)
                    if not finish.bare(finish.address, tick.address):
                        return done
                    store.note_swaps(1)
                return count
            finally:
                timers.reassign(self.sweeps[0].take_seconds())

    def _trace_rest_of_pass(self, tick: Any) -> Any:
        """Sort and sweep on one thread. Return 1, or 0 if the ring is too small."""
        parts = self.store, self.pencils, self.sweeps[0], self.rings[0]
        store, pencils, sweep, ring = (part.traced() for part in parts)
        give_keys, count, find_starts, deal = self._sorting
        end_phase(sweep, None)
        call(give_keys, pencils, store.rows, store.keys, store.keyed, store.count)
        call(count, pencils, store, 0, 0, store.count)
        call(find_starts, pencils, 1)
        fits = pencils.needed <= ring.capacity
        with when(fits):
            call(deal, pencils, store, 0, 0, store.count)
            sweep.stop = pencils.starts[pencils.count]
            end_phase(sweep, "sort")
            call(self._sweep, sweep, pencils, store, ring, self.batches[0])
            store.swap("rows", "next_rows")
            store.count = store.keyed = pencils.agent_starts[pencils.count]
            call(tick)
        return fits

    def _trace_all_passes(self, tick: Any, most: Any) -> Any:
        store, exchange, sweep = (
            part.traced() for part in (self.store, self._exchange, self.sweeps[0])
        )
        done, fits = Variable(0), Variable(True, FLAG)
        for _ in as_long_as(lambda: fits.value & (done.value < most)):
            owned, sweep.is_timed = store.count, done.value & (_PASSES_PER_TIMING - 1) == 0
            end_phase(sweep, None)
            call(self._exchange.list_edge, exchange, store)
            for axis in range(self._system.columns.dimension):
                fits.value &= call(self._exchange.pack, exchange, store, axis) > 0
            end_phase(sweep, "exchange")
            with when(fits.value):
                fits.value = call(self._rest_of_pass, tick) > 0
            with when(~fits.value):
                store.count = owned
            done.value += as_kind(fits.value, INDEX)
        return done.value
