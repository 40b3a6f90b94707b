"""Two faster steps for jumps about the paper's own target, in which only those that jump sum.

They serve where agents fly straight between their jumps, and are then ten or more times as fast as
the step for any terms. Each has the methods of `ibm.stepping.Stepping`.
"""

import math

import numpy as np

from sohb_mpi.buffers import Buffer
from sohb_mpi.case.schema import Case
from sohb_mpi.ibm.carried import PLAIN, agent_in, row_with
from sohb_mpi.ibm.clock import Clock
from sohb_mpi.ibm.engine.batches import LARGE_BATCH, Group, action_of
from sohb_mpi.ibm.engine.store import Store
from sohb_mpi.ibm.engine.subdomain import Subdomain
from sohb_mpi.ibm.flight import flown
from sohb_mpi.ibm.images import Crossings
from sohb_mpi.ibm.jumping import draws
from sohb_mpi.ibm.jumping.windows import Sorted, room_for_windows
from sohb_mpi.ibm.steps import steps_per_round
from sohb_mpi.ibm.systems import system_of
from sohb_mpi.ibm.tallies import NONPOSITIVE, SUMS
from sohb_mpi.ibm.terms import aligning_of, reach_of, terms_of
from sohb_mpi.ibm.totals import Totals
from sohb_mpi.ibm.watch import Watch
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.compiler import Indices, Table
from sohb_mpi.simd.lanes import WIDTH
from sohb_mpi.simd.tracing.memory import entry
from sohb_mpi.so3.quaternions import determinant
from sohb_mpi.theory.von_mises import VonMises


class _PlainJumps:
    def __init__(self, case: Case, comm: Communicator) -> None:
        self._timers = Timers()
        self._case, self._aligning, self.watch = case, aligning_of(case), Watch(comm)
        self._law, self.counts = VonMises(case.model.nu, case.model.diffusion), dict[str, int]()
        self._redraw = draws.redrawing(case, self._aligning.floor)
        self.watch.start()
        self.crossings, self._distance = Crossings(comm.team.size), np.zeros(1)
        system = system_of(case, comm.size, keeps_all=not case.ibm.has_mesh)
        self.subdomain = Subdomain(system, comm)

        def fly(group: Group) -> list:
            me, distance = agent_in(group.row, case, 0.0), entry(self._distance, 0)
            return row_with(
                group.row, case, flown(me, case.box, distance, self.crossings.noting(group))
            )

        self._fly = action_of(fly, PLAIN.width, WIDTH)

    def give_first_values(self, rows: Table) -> None:
        """Do nothing, since these agents carry nothing."""

    def _fly_half(self, dt: float) -> None:
        self._distance[0] = 0.5 * dt * self._case.model.speed
        self.subdomain.apply(self._fly, self._timers)
        self.crossings.hand_on()

    def _planned(self, steps: range, dt: float) -> list[draws.Jumps]:
        with self._timers.phase("jump"):
            chance, seed = self._case.model.nu[0] * dt, self._case.seed
            return draws.plan_jumps(self.subdomain.agents, self._law, chance, seed, steps)

    def _counted(self, sums: Table, agents: int) -> Table:
        self.counts[SUMS] += agents
        self.counts[NONPOSITIVE] += np.count_nonzero(determinant(tuple(sums[:9, :agents])) <= 0)  # type: ignore[arg-type]
        return sums


class JumpsOnTracks(_PlainJumps):
    """Few agents jump in a step, so a round of steps shares one sort.

    The loop sees a whole round as one step, and so no output or resume falls within one.
    `nonpositive_det` is a share of the round's jumps.
    """

    def __init__(self, case: Case, comm: Communicator) -> None:
        # Every imported kernel gets compiled, and a mesh needs none of these.
        from sohb_mpi.ibm.jumping import track_sums, tracks

        super().__init__(case, comm)
        self._sum_few, self._on = track_sums.track_sum(self._aligning.weighting), tracks
        self._windows, self._reach = room_for_windows(), reach_of(case)
        self._jumpers, self._tracks = Store(PLAIN.width), Buffer(WIDTH)

    def start(self, timers: Timers, are_new: bool) -> None:
        """Sum all the agents' neighbours once, to count those with det M ≤ 0."""
        self._timers, subdomain = timers, self.subdomain
        near, slots = self._start_tracks(Timers())
        for first in range(0, len(slots), LARGE_BATCH):
            self._sums_of(slots[first : first + LARGE_BATCH], near, 0.0)
        subdomain.account(Timers(), self._pairs, steps_per_round(self._case))

    def advance(self, steps: range, dt: float) -> None:
        """Take a round of steps, in the middle of each of which some agents jump."""
        timers, subdomain, distance = self._timers, self.subdomain, self._case.model.speed * dt
        self._fly_half(dt)
        near, slots = self._start_tracks(timers)
        for done, due in enumerate(self._planned(steps, dt)):
            self._jump(due, slots[due.rows], near, done * distance, steps[done])
        with timers.phase("fly"):
            self._on.end_tracks(
                self._tracks.rows, slots, (len(steps) - 1) * distance, subdomain.agents
            )
        self._fly_half(dt)
        subdomain.account(timers, self._pairs, steps_per_round(self._case))

    def _start_tracks(self, timers: Timers) -> tuple[Sorted, Indices]:
        """Exchange and sort the agents, and return the sort with each owned agent's slot."""
        self.subdomain.sort(timers)
        near = Sorted.after(self.subdomain.passes)
        self.counts, self._pairs = {SUMS: 0, NONPOSITIVE: 0}, 0
        with timers.phase("sort"):
            rows = self._on.ROWS * math.ceil(len(near.order) / WIDTH)
            self._on.start_tracks(near, self._tracks.fresh(rows))
            return near, self._slots_of(self.subdomain.agents, near)

    def _jump(
        self, due: draws.Jumps, slots: Indices, near: Sorted, flown: float, step: int
    ) -> None:
        timers, box = self._timers, self._case.box
        if any(box.walls):
            with timers.phase("fly"):
                self._on.bounce_tracks(self._tracks.rows, flown, box.sides, box.walls)
        with timers.phase("neighbours"):
            sums = self._sums_of(slots, near, flown)
        with timers.phase("jump"):
            self._jumpers.count = 0
            jumpers = self._jumpers.extend(len(slots))
            np.take(self.subdomain.agents, due.rows, axis=0, out=jumpers, mode="clip")
            self._redraw(jumpers, sums, due.deviations, step)
        # The jumpers still hold the positions of the sort, so they reach the same ghosts.
        self.subdomain.add_images(self._jumpers, timers)
        seen = self._jumpers.used
        with timers.phase("jump"):
            slots = np.append(slots, self._slots_of(seen[len(slots) :], near))
            self._on.turn_tracks(seen, slots, flown, self._tracks.rows)

    def _sums_of(self, slots: Indices, near: Sorted, flown: float) -> Table:
        sums, influence = np.zeros((9, len(slots) + WIDTH)), self._aligning.influence
        self._pairs += self._sum_few(
            slots, near, self._tracks.rows, flown, self._reach, influence, self._windows, sums
        )
        return self._counted(sums, len(slots))

    def _slots_of(self, agents: Table, near: Sorted) -> Indices:
        slots = np.empty(len(agents), np.int32)
        self._on.find_slots(agents, near, slots)
        return slots


class JumpsOnMesh(_PlainJumps):
    """All agents have flown, and so all deposit in each step. Only those that jump gather."""

    def __init__(self, case: Case, comm: Communicator) -> None:
        super().__init__(case, comm)
        self.sums = Totals(case, terms_of(case), Clock(case.ibm.dt, 0.0)).on_meshes()

    def start(self, timers: Timers, are_new: bool) -> None:
        """Sum all the agents' neighbours once, to count those with det M ≤ 0."""
        self._timers, subdomain = timers, self.subdomain
        self.sums.start(subdomain)
        self._refresh(Timers())
        for first in range(0, len(subdomain.agents), LARGE_BATCH):
            self._sums_of(subdomain.agents[first : first + LARGE_BATCH])
        subdomain.account(Timers(), 0)

    def advance(self, steps: range, dt: float) -> None:
        """Fly for dt/2, let some agents jump, and fly for dt/2."""
        timers, subdomain = self._timers, self.subdomain
        self._fly_half(dt)
        self._refresh(timers)
        agents, (due,) = subdomain.agents, self._planned(steps, dt)
        for first in range(0, len(due.rows), LARGE_BATCH):
            rows, deviations = (values[first : first + LARGE_BATCH] for values in due)
            with timers.phase("neighbours"):
                jumpers = agents[rows]
                sums = self._sums_of(jumpers)
            with timers.phase("jump"):
                self._redraw(jumpers, sums, deviations, steps.start)
                agents[rows] = jumpers
        self._fly_half(dt)
        subdomain.account(timers, 0)

    def _refresh(self, timers: Timers) -> None:
        self.sums.refresh(timers)
        self.counts = {SUMS: 0, NONPOSITIVE: 0}

    def _sums_of(self, agents: Table) -> Table:
        return self._counted(self.sums.sums_of(agents), len(agents))
