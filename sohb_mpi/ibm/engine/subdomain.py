"""A rank's part of the box: which agents it owns, what it sees, and how that changes."""

from collections.abc import Iterable, Iterator

import numpy as np

from sohb_mpi.buffers import Buffer
from sohb_mpi.ibm.engine.balance import AGENT_WORK, GHOST_WORK, Balancer
from sohb_mpi.ibm.engine.batches import copying
from sohb_mpi.ibm.engine.columns import ID
from sohb_mpi.ibm.engine.exchange import Exchange
from sohb_mpi.ibm.engine.passes import Passes
from sohb_mpi.ibm.engine.pencils import LONG_BOX
from sohb_mpi.ibm.engine.regions import Region, measuring_strays, wrap
from sohb_mpi.ibm.engine.store import Store
from sohb_mpi.ibm.engine.system import System
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Tiling
from sohb_mpi.parallel.redistribution import redistribute, redistribute_by_id
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.compiler import Table
from sohb_mpi.simd.tracing.program import Callee, Program

# A survey looks whether the tables still suit the agents. In a long box it also looks for a gap.
_PASSES_PER_SURVEY, _PASSES_PER_SURVEY_FOR_GAPS = 1024, 32


class Subdomain:
    """One rank's agents. Making one compiles, and every method is collective. Call `start` first.

    Actions, as in `batches`, move the agents, and must keep them inside the box.
    """

    def __init__(self, system: System, comm: Communicator) -> None:
        self.system, self.comm, self.team, columns = system, comm, comm.team, system.columns
        self._exchange = Exchange(
            comm, columns, system.box, system.walls, system.process_grid, system.halo
        )
        self._even_share = max(system.count // comm.size, 1)
        self.passes = Passes(system, self.team, self._exchange, self._even_share)
        self._store, self._copy = self.passes.store, copying(columns.width)
        self._balancer = Balancer(comm, system.balances, columns.dimension)
        self._measure_strays = measuring_strays(columns) if system.wanders else None
        self._travel, self._passes_to_survey = system.travel, 0

    def start(self, tables: Iterable[Table]) -> None:
        """Take this rank's share of the initial agents, wherever in the box they are."""
        system, dimension = self.system, self.system.columns.dimension
        box = np.array(system.box[:dimension])
        highest = np.where(system.walls[:dimension], np.nextafter(box, 0), np.inf)
        share = Buffer(system.columns.width, room=self._store.room)
        with self.comm.together():
            for rows in tables:
                rows[:, :dimension] = wrap(np.minimum(rows[:, :dimension], highest), box)
                share.extend(len(rows))[:] = rows
        # Cut the box by the agents first, or a clump would land on one rank.
        tiling = self._balancer.first_cut(
            Tiling.of_box(system.box, system.process_grid), share.rows
        )
        for rows in redistribute(self.comm, share.rows, tiling.owner_of):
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
        follows_strays = self.system.wanders and self.comm.size > 1
        while count:
            self._survey_if_due()
            done = self._balancer.passes_undisturbed(min(count, self._passes_to_survey))
            if done and not follows_strays and self._next_tiling is self.tiling:
                self.passes.run(action, tick, done, timers)
            else:
                self._take_pass(action, timers, gives_keys=True)
                tick()
                done = 1
            count -= done
            self.account(timers, steps=done, passes=done)

    def sort(self, timers: Timers) -> None:
        """Take a pass that only exchanges and sorts the agents. End it with `account`."""
        self._survey_if_due()
        self._take_pass(self._copy, timers, gives_keys=False)
        timers.reassign({"sort": sum(self.passes.sweeps[0].take_seconds().values())})

    def add_images(self, agents: Store, timers: Timers) -> None:
        """Append what this rank sees of the agents that all give, as of the last sort."""
        with timers.phase("exchange"):
            self._exchange.run(agents)

    def account(self, timers: Timers, pairs: int = 0, steps: int = 1, passes: int = 1) -> None:
        """End so many passes and steps, in which the caller has looked at so many further pairs."""
        for sweep in self.passes.sweeps:
            pairs, sweep.pairs = pairs + sweep.pairs, 0
        timers.reassign(self.passes.sweeps[0].take_seconds())
        count, sent = self._store.count, self._exchange.sent
        ghosts = int(self.passes.pencils.starts[-1]) - count
        work = pairs + passes * (AGENT_WORK * count + GHOST_WORK * ghosts)
        timers.count(agents=count * steps, ghosts=ghosts * steps, pairs=pairs, work=work, **sent)
        sent.update(messages=0, bytes=0)
        self._passes_to_survey -= passes
        if self.comm.size > 1:
            with timers.phase("balance"):
                self._next_tiling = self._balancer.next_tiling(
                    self.tiling, work // passes, passes, self._travel
                )

    def by_id(self) -> Iterator[Table]:
        """Yield in any order the rows of this rank's even share of the ids, and free memory."""
        self._store.spare_memory()
        return redistribute_by_id(self.comm, self.agents, ID, self.system.count)

    def _take_pass(self, action: Callee, timers: Timers, gives_keys: bool) -> None:
        """Take one pass, with whatever is new in it: other partners, another tiling, or weights."""
        passes = self.passes
        with timers.phase("exchange"):
            if self.system.wanders and self.comm.size > 1:
                self._allow_for(self.comm.maximum(self._strayed()))
            if is_cut_anew := self._next_tiling is not self.tiling:
                self._exchange.plan(self.tiling, self._next_tiling, self._travel)
                self.tiling = self._next_tiling
                self._fit_pencils()
            passes.give_keys()
            self._exchange.run(self._store)
            if is_cut_anew:
                self._exchange.plan(self.tiling, self.tiling, self._travel)
        with timers.phase("sort"):
            passes.sort()
        candidates = (
            np.empty(passes.pencils.agent_starts[-1]) if self._balancer.wants_weights else None
        )
        passes.sweep(action, gives_keys, candidates)
        if candidates is not None:
            self._balancer.weigh(self.agents, candidates * bool(self.system.halo))

    def _survey_if_due(self) -> None:
        """Keep memory and time in step with where the agents are. It changes no bit."""
        pencils = self.passes.pencils
        if self._passes_to_survey <= 0:
            if not 0.5 <= self._rows_to_fit / pencils.fitted_rows <= 2:
                self._fit_pencils()
            self._passes_to_survey = _PASSES_PER_SURVEY
            if self.system.box[0] > LONG_BOX * self.system.reach:
                pencils.find_gap(self.agents)
                self._passes_to_survey = _PASSES_PER_SURVEY_FOR_GAPS

    @property
    def _rows_to_fit(self) -> int:
        return max(self._store.count, self._even_share)

    def _fit_pencils(self) -> None:
        """The core ends a little further in than another rank sees, and not at all at a wall."""
        box, halo = np.array(self.system.box), self.system.halo
        owned, core = self._grown(0.0), self._grown(-halo - 8 * np.spacing(box.max()) * bool(halo))
        core = np.where(self.system.walls & (owned == [0 * box, box]), owned, core)
        self.passes.pencils.fit([self._grown(halo), owned, core], self._rows_to_fit)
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
