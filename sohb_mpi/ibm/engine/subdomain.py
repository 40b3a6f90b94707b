"""A rank's part of the box: which agents it owns, what it sees, and how that changes."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.buffers import Buffer
from sohb_mpi.ibm.engine import balance
from sohb_mpi.ibm.engine.batches import copying
from sohb_mpi.ibm.engine.columns import ID
from sohb_mpi.ibm.engine.exchange import Exchange
from sohb_mpi.ibm.engine.passes import Passes
from sohb_mpi.ibm.engine.regions import Region, measuring_strays, wrap
from sohb_mpi.ibm.engine.store import Store
from sohb_mpi.ibm.engine.system import System
from sohb_mpi.parallel.balancing import balanced, imbalance
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Tiling
from sohb_mpi.parallel.redistribution import redistribute, redistribute_by_id
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.compiler import Table
from sohb_mpi.simd.tracing.program import Callee, Program

_PASSES_PER_SURVEY = 256


class Subdomain:
    """One rank's agents. Making one compiles, and every method is collective. Call `start` first.

    Actions, as in `batches`, move the agents, and must keep them inside the box.
    """

    def __init__(self, system: System, comm: Communicator) -> None:
        self.system, self.comm, self.team, columns = system, comm, comm.team, system.columns
        self._exchange = Exchange(
            comm, columns, system.box, system.walls, system.process_grid, system.halo
        )
        self._fewest_rows = system.count // comm.size
        self.passes = Passes(system, self.team, self._exchange, self._fewest_rows)
        self._store, self._copy = self.passes.store, copying(columns.width)
        self._measure_strays = measuring_strays(columns) if system.wanders else None
        self._balances, self._travel = system.balances and comm.size > 1, system.travel
        self._interval, self._passes_to_check, self._is_uneven = 1, 1, False
        self._sample: tuple[Table, NDArray] | None = None
        self._ghosts = self._passes_to_survey = 0

    def start(self, tables: Iterable[Table]) -> None:
        """Take this rank's share of the initial agents, wherever in the box they are."""
        system, comm, dimension = self.system, self.comm, self.system.columns.dimension
        box, share = (
            np.array(system.box[:dimension]),
            Buffer(system.columns.width, room=self._store.room),
        )
        highest = np.where(system.walls[:dimension], np.nextafter(box, 0), np.inf)
        with comm.together():
            for rows in tables:
                rows[:, :dimension] = wrap(np.minimum(rows[:, :dimension], highest), box)
                share.extend(len(rows))[:] = rows
        tiling, (sample, stride) = (
            Tiling.of_box(system.box, system.process_grid),
            balance.sample_of(share.rows),
        )
        weights = np.full(len(sample), float(stride))
        # Cut the box by the agents first, or a clump would land on one rank.
        if self._balances and imbalance(comm, tiling, sample, weights) > balance.TOLERATED:
            tiling = balanced(comm, tiling, sample, weights)
        for rows in redistribute(comm, share.rows, tiling.owner_of):
            self._store.extend(len(rows))[:] = rows
        #: The boxes of all ranks, as of the last pass. A new cut makes a new object.
        self.tiling = self._next_tiling = tiling
        self._exchange.plan(tiling, tiling, self._travel)
        self._fit_pencils()

    @property
    def agents(self) -> Table:
        """Return the rows of the agents that this rank owns, valid until the next pass."""
        return self._store.used

    @property
    def extent(self) -> Region:
        """Return a region that holds every agent of this rank, or a periodic image of it."""
        return self._grown(self._strayed() if self.system.wanders else self._travel)

    def apply(self, action: Program, timers: Timers) -> None:
        """Let an action that needs no sums change all agents, with all threads."""
        with timers.phase("fly"):
            self.passes.apply(action)

    def run(self, action: Callee, timers: Timers, count: int, tick: Program) -> None:
        """Take so many passes with an action, and call the program `tick` after each."""
        while count:
            done = min(
                count, self._passes_to_survey, self._passes_to_check if self._balances else count
            )
            is_measured = self.system.wanders and self.comm.size > 1
            if (
                done > 0
                and not (self._is_uneven or is_measured)
                and self._next_tiling is self.tiling
            ):
                self.passes.run(action, tick, done, timers)
                self._end_passes(done)
            else:
                self._take_pass(action, timers, gives_keys=True)
                tick()
                done = 1
            count -= done
            self.account(timers, steps=done, passes=done)

    def sort(self, timers: Timers) -> None:
        """Take a pass that only exchanges and sorts the agents. End it with `account`."""
        self._take_pass(self._copy, timers, gives_keys=False)
        timers.reassign({"sort": sum(self.passes.sweeps[0].take_seconds().values())})

    def add_images(self, agents: Store, timers: Timers) -> None:
        """Append what this rank sees of the agents that all give, as of the last sort."""
        with timers.phase("exchange"):
            self._exchange.run(agents)

    def account(self, timers: Timers, pairs: int = 0, steps: int = 1, passes: int = 1) -> None:
        """End so many passes and steps, in which the caller has looked at so many further pairs.

        Now and then the ranks compare their work, the more seldom the longer it has been even. If
        it is not, the next pass weighs the agents, and the one after that has new boundaries.
        """
        for sweep in self.passes.sweeps:
            pairs, sweep.pairs = pairs + sweep.pairs, 0
        timers.reassign(self.passes.sweeps[0].take_seconds())
        comm, count, sent = self.comm, self._store.count, self._exchange.sent
        work = pairs + passes * (balance.AGENT_WORK * count + balance.GHOST_WORK * self._ghosts)
        timers.count(
            agents=count * steps, ghosts=self._ghosts * steps, pairs=pairs, work=work, **sent
        )
        sent.update(messages=0, bytes=0)
        self._passes_to_check -= passes
        if self._sample is not None:
            with timers.phase("balance"):
                (sample, weights), self._sample, self._is_uneven = self._sample, None, False
                weights *= work / max(weights.sum(), 1)
                self._next_tiling = balanced(comm, self.tiling, sample, weights)
            sides = (self._next_tiling.upper - self._next_tiling.lower)[
                :, : self.system.columns.dimension
            ]
            self._interval = balance.steps_between_cuts(sides.min(), self._travel) - 1
            self._passes_to_check = self._interval
        elif self._balances and self._passes_to_check <= 0:
            with timers.phase("balance"):
                mean = comm.sum(np.array([work]))[0] / comm.size
                self._is_uneven = balance.is_uneven(comm.maximum(work) / passes, mean / passes)
            self._interval = self._passes_to_check = balance.next_interval(self._interval)

    def by_id(self) -> Iterator[Table]:
        """Yield in any order the rows of this rank's even share of the ids, and free memory."""
        self._store.spare_memory()
        return redistribute_by_id(self.comm, self.agents, ID, self.system.count)

    def _take_pass(self, action: Callee, timers: Timers, gives_keys: bool) -> None:
        passes, store = self.passes, self._store
        with timers.phase("exchange"):
            if self.system.wanders and self.comm.size > 1:
                self._allow_for(self.comm.maximum(self._strayed()))
            if self._passes_to_survey <= 0:
                self._survey()
            if is_cut_anew := self._next_tiling is not self.tiling:
                self._exchange.plan(self.tiling, self._next_tiling, self._travel)
                self.tiling = self._next_tiling
                self._fit_pencils()
            passes.give_keys()
            self._exchange.run(store)
            if is_cut_anew:
                self._exchange.plan(self.tiling, self.tiling, self._travel)
        with timers.phase("sort"):
            passes.sort()
        windows = np.empty(passes.pencils.agent_starts[-1]) if self._is_uneven else None
        passes.sweep(action, gives_keys, windows)
        self._end_passes(1)
        if windows is not None:
            sample, stride = balance.sample_of(self.agents)
            per_candidate = balance.WORK_PER_CANDIDATE * bool(self.system.halo)
            self._sample = sample, balance.AGENT_WORK + per_candidate * windows[::stride]

    def _end_passes(self, count: int) -> None:
        self._ghosts = int(self.passes.pencils.starts[-1]) - self._store.count
        self._passes_to_survey -= count

    def _survey(self) -> None:
        """Keep memory and time in step with where the agents are. It changes no bit."""
        pencils, self._passes_to_survey = self.passes.pencils, _PASSES_PER_SURVEY
        if (
            not 0.5
            <= max(self._store.count, self._fewest_rows, 1) / max(pencils.fitted_rows, 1)
            <= 2
        ):
            self._fit_pencils()
        pencils.find_gap(self.agents)

    def _fit_pencils(self) -> None:
        """The core ends a little further in than another rank sees, and not at all at a wall."""
        box, halo = np.array(self.system.box), self.system.halo
        owned, core = self._grown(0.0), self._grown(-halo - 8 * np.spacing(box.max()) * bool(halo))
        core = np.where(self.system.walls & (owned == [0 * box, box]), owned, core)
        self.passes.pencils.fit(
            [self._grown(halo), owned, core], max(self._store.count, self._fewest_rows)
        )
        self._store.keyed = 0

    def _strayed(self) -> float:
        """Return how far this rank's agents have left its subdomain, along any axis."""
        assert self._measure_strays
        return self._measure_strays(self.agents, self._grown(0.0), self.system.box)

    def _allow_for(self, strayed: float) -> None:
        """Take in more partners if agents have come too far, and let them go when they do not."""
        if not self._travel / 8 <= max(strayed, self.system.travel) <= self._travel:
            self._travel = max(2 * strayed, self.system.travel)
            self._exchange.plan(self.tiling, self.tiling, self._travel)

    def _grown(self, by: float) -> Region:
        margins, rank = by * (np.arange(3) < self.system.columns.dimension), self.comm.rank
        return np.array([self.tiling.lower[rank] - margins, self.tiling.upper[rank] + margins])
