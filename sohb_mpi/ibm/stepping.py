"""The step for any list of terms. For the paper's own (Section 3.1), it integrates

dX = v0 A e1 dt,    dA = P_A ∘ [ν(T·A) T dt + 2√D dW].

`ibm.scheme` says what happens to one agent before the sum over neighbours, and after it. Here that
is compiled into actions for the engine. The one after the sum goes straight on to the part before
the next step's sum, so that a run of steps takes one pass for each, and one more to begin.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError
from sohb_mpi.ibm.bouncing import CurvedWalls
from sohb_mpi.ibm.carried import (
    FORECAST,
    ORIENTATION,
    agent_in,
    columns_of,
    in_double,
    quaternion_in,
    row_with,
)
from sohb_mpi.ibm.clock import Clock, Moment
from sohb_mpi.ibm.engine.batches import LARGE_BATCH, SMALL_BATCH, Batch, Group, action_of
from sohb_mpi.ibm.engine.columns import ID
from sohb_mpi.ibm.engine.subdomain import Subdomain
from sohb_mpi.ibm.flight import flown
from sohb_mpi.ibm.images import Crossings
from sohb_mpi.ibm.outer_field import OuterField
from sohb_mpi.ibm.scheme import Scheme
from sohb_mpi.ibm.steps import flight_before, has_forecast, turns_in_single
from sohb_mpi.ibm.systems import system_of
from sohb_mpi.ibm.tallies import COUNTS, FEWER, NONPOSITIVE, Tallies
from sohb_mpi.ibm.terms import density_per_neighbour, terms_of
from sohb_mpi.ibm.totals import ALIGNING, STEERING, Totals
from sohb_mpi.ibm.watch import Watch
from sohb_mpi.model.terms.built_in import Step
from sohb_mpi.model.terms.term import Agent
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.compiler import Table
from sohb_mpi.simd.lanes import FLOATS, Mask, where
from sohb_mpi.simd.tracing.loops import here, only_if
from sohb_mpi.simd.tracing.memory import entry
from sohb_mpi.simd.tracing.symbols import as_kind, identities
from sohb_mpi.so3.quaternions import compose, determinant, normalise, relative, scale

#: The squares of the largest neighbour sum and of the strongest steering field, among its peaks.
LARGEST_SUM, STRONGEST_FIELD = "sum", "field"


class Stepping:
    """Takes the steps of a rank's agents. Making it compiles them, and is not collective."""

    def __init__(self, case: Case, comm: Communicator) -> None:
        self._case, self._comm, self._terms = case, comm, terms_of(case)
        self._seed = np.array([case.seed], np.int64)
        self._in_single, width = turns_in_single(case), columns_of(case).width
        lanes = FLOATS * (1 + self._in_single)  # two registers at once hide each other's waits
        self.watch, self._clock = Watch(comm, lanes), Clock(case.ibm.dt, flight_before(case))
        self._scheme = Scheme(case, self._terms, self.watch)
        self._totals = Totals(case, self._terms, self._clock)
        self.crossings, self._tallies = Crossings(comm.team.size), Tallies(case, comm.team.size)
        self._outer = OuterField(case, comm, self._clock) if case.python.steering else None
        self._walls = CurvedWalls(case) if case.has_curved_walls else None
        batch = LARGE_BATCH if self._outer else SMALL_BATCH
        system = system_of(case, comm.size, pair_sum=self._totals.pair_sum(), batch=batch)
        self.subdomain = Subdomain(system, comm)
        self._mesh = self._totals.on_meshes() if case.ibm.has_mesh else None
        self._open = action_of(self._change_to_begin, width, lanes)
        self._step = action_of(
            self._change_after_sum, width, lanes, self._outer.find if self._outer else None
        )
        self._first_values = (
            action_of(self._change_at_start, width, lanes) if case.carried else None
        )
        self.watch.start()
        self._is_under_way = False
        #: Of this rank's agents in the last step.
        self.counts: dict[str, int] = {}

    def take_numbers(self, case: Case) -> None:
        """Take this case's seed and `strengths`, in place of those that it was compiled for."""
        self._seed[0] = case.seed
        self._scheme.strengths.take(case)

    def give_first_values(self, rows: Table) -> None:
        """Give new agents what they carry, wherever their rows have NaN for it."""
        if self._first_values:
            self._clock.set(range(1), 0.0)
            batch = Batch(0, LARGE_BATCH, rows.shape[1])
            for first in range(0, len(rows), LARGE_BATCH):
                batch.change(rows[first : first + LARGE_BATCH], self._first_values)

    def start(self, timers: Timers, are_new: bool) -> None:
        """Once the subdomain has its agents, try a step: to count them, and for a first forecast.

        If a term already fails on agents that `are_new`, this raises `InputError`.
        """
        self._timers = timers
        self.watch.note_faults(-1)
        if self._mesh:
            self._mesh.start(self.subdomain)
        self._clock.set(range(1), self._case.ibm.dt, is_trial=True)
        self._run(range(1), Timers(), ())
        if are_new:
            self.watch.note_faults(0)
        self.watch.start()
        if fault := self.watch.first_fault():
            raise InputError(f"{fault[0]} for agent {fault[2]:,} at the start. {fault[3]}")

    def advance(
        self, steps: range, dt: float, tallied: Sequence[int] = (), opens_next: bool = False
    ) -> NDArray:
        """Take the steps with these numbers, and return this rank's tallies after those `tallied`.

        Only a run's last step may be shorter than ibm.dt. If it `opens_next`, the agents are left
        just before the sum of the next step, which must be whole.
        """
        self._clock.set(steps, dt, opens_next)
        if not self._is_under_way:
            self.subdomain.apply(self._open, self._timers)
        self._is_under_way = opens_next
        tallies = self._run(steps, self._timers, tallied)
        self.watch.note_faults(steps.start)
        return tallies

    def _run(self, steps: range, timers: Timers, tallied: Sequence[int]) -> NDArray:
        self._tallies.ask_for(steps, [*tallied, *([] if self._is_under_way else steps[-1:])])
        (self._mesh or self.subdomain).run(self._step, timers, len(steps), self._clock.tick)
        self.crossings.hand_on()
        if self._outer:
            self._outer.raise_failure()
        tallies = self._tallies.taken()
        if not self._is_under_way:
            self.counts = dict(zip(COUNTS, tallies[-1, -len(COUNTS) :].tolist(), strict=True))
        return tallies[: len(tallied)]

    def _begin(self, row: list, group: Group, moment: Moment) -> tuple[Agent, Step]:
        me = agent_in(row, self._case, moment.time, self._in_single)
        self.watch.begin(group, me.id, moment)
        return me, Step(entry(self._seed, 0), moment.step, moment.dt)

    def _flown(self, row: list, group: Group, me: Agent, duration: Any, turned_from: str) -> Agent:
        """Return the agent after a flight, which is always in double precision."""
        case = self._case
        q, given = (
            quaternion_in(row, case, turned_from, single) for single in (False, self._in_single)
        )
        if identities(me.quaternion) != identities(given):
            q = in_double(me.quaternion, q) if self._in_single else me.quaternion
        me, note_laps = me.with_(quaternion=q), self.crossings.noting(group)
        distance = duration * me.own(case.by_species("speed"))
        if self._walls:
            start = agent_in(row, case, me.time).point
            me, distance = self._walls.flown(start, me, distance, note_laps)
        return flown(me, case.box, distance, note_laps)

    def _change_at_start(self, group: Group) -> list:
        moment = self._clock.moment()
        given, step = (
            agent_in(group.row, self._case, moment.time),
            Step(entry(self._seed, 0), moment.step, moment.dt),
        )
        self.watch.begin(group, given.id, moment)

        def unless_given(others: dict) -> Agent:
            carried = {
                name: tuple(
                    where(x == x, x, other) for x, other in zip(own, others[name], strict=True)
                )
                for name, own in given.carried.items()
            }
            return given.with_(carried=carried)

        defaults = {name: x.ravel().tolist() for name, x in self._case.carried_defaults.items()}
        me = unless_given(dict(self._scheme.started(unless_given(defaults), step).carried))
        self.watch.end()
        return row_with(group.row, self._case, me)

    def _change_to_begin(self, group: Group) -> list:
        return self._before_sum(group.row, group, self._clock.moment())

    def _before_sum(self, row: list, group: Group, moment: Moment) -> list:
        """With the midpoint coupling, each agent ends by showing its forecast attitude.

        An agent should turn toward the target of the middle of its step. So it shows its neighbours
        the attitude that it expects to have by then, and turns from its true one once the sum is
        taken. The forecast is half a turn with the sums of the step before, and is off by O(dt²).
        It is kept as a rotation and not as an attitude, so that it survives a wall's reflection.
        Until the turn, its columns keep the true attitude.

        Near alignment, each forecast and each new attitude is a weighted mean of earlier ones, so
        no step is unstable. A shorter last step uses its share of the forecast. Checkpoints hold
        the forecast and frames do not, so a run that starts from a frame makes its own.
        """
        case, (me, step) = self._case, self._begin(row, group, moment)
        me = self._scheme.before_sum(me, step)
        self.watch.end()
        me = self._flown(row, group, me, flight_before(case) * step.dt, ORIENTATION)
        if not has_forecast(case):
            return row_with(row, case, me)
        share = step.dt / case.ibm.dt  # which is 1, except in a shorter last step
        w, x, y, z = scale(share, quaternion_in(row, case, FORECAST))
        shown = normalise(compose((w + (1.0 - share), x, y, z), me.quaternion))
        return row_with(row, case, me.with_(quaternion=shown), {FORECAST: me.quaternion})

    def _change_after_sum(self, group: Group) -> list:
        moment, kind = self._clock.moment(), group.row[0].kind
        row = self._after_sum(group, moment)

        def go_on(row: list) -> list:
            same = [*row[:ID], group.row[ID]]  # so that the trace finds the draws that it has made
            return self._before_sum(same, group, self._clock.moment(ahead=1))[:ID] + row[ID:]

        row = only_if(moment.opens_next, go_on, row, kind, is_rare=False)
        return only_if(moment.is_trial, lambda tried: self._undone(group.row, tried), row, kind)

    def _after_sum(self, group: Group, moment: Moment) -> list:
        case, row, others = self._case, list(group.row), {}
        places, true = columns_of(case).places, FORECAST if has_forecast(case) else ORIENTATION
        me, step = self._begin(row, group, moment)
        sums = self._totals.read(group.sum, self._totals.agent(row))
        pulled, outer = [*sums.get(STEERING, ()), 0.0, 0.0, 0.0], [0.0] * 3
        if self._outer:
            outer = self._outer.read(group)
        sums[STEERING] = [pulled[axis] + outer[axis] for axis in range(3)]
        self._note_sums(me, sums)
        if has_forecast(case):  # a trial takes no time, and makes the forecast for the first step
            both = zip(row[places[ORIENTATION]], row[places[FORECAST]], strict=True)
            row[places[FORECAST]] = [where(moment.is_trial, *pair) for pair in both]
            me = me.with_(quaternion=quaternion_in(row, case, FORECAST, self._in_single))
            step = step._replace(dt=where(moment.is_trial, 0.0, step.dt))
        me = self._scheme.after_sum(me, sums, step, moment)
        self.watch.end()
        if has_forecast(case):
            number = where(moment.is_trial, moment.step, self._clock.moment(ahead=1).step)
            expected = self._scheme.forecast(me, sums, Step(step.seed, number, moment.dt))
            others[FORECAST] = relative(me.quaternion, expected.quaternion)
        me = self._flown(row, group, me, (1.0 - flight_before(case)) * step.dt, true)
        self._tallies.add(group, moment, me, lambda: self._counted(me, sums))
        return [as_kind(column, row[0].kind) for column in row_with(row, case, me, others)]

    def _undone(self, before: list, tried: list) -> list:
        """Return the row as it was before a trial, with the trial's forecast if it had none."""
        row = list(before)
        if place := columns_of(self._case).places.get(FORECAST):
            has_none = sum(map(abs, before[place])) == 0.0  # a checkpoint has its own
            row[place] = [
                where(has_none, *pair) for pair in zip(tried[place], before[place], strict=True)
            ]
        return row

    def _counted(self, me: Agent, sums: dict[Any, list]) -> dict[str, Mask]:
        """Return which agents break the theory's det M > 0, and which lack neighbours."""
        aligning, counted = self._terms.aligning, {}
        if aligning:
            near: Any = aligning.neighbourhood(me, [*map(here, sums[ALIGNING])])
            if aligning.alignment.has_roll:
                counted[NONPOSITIVE] = determinant(near.total) <= 0.0
            if aligning.nearest:
                counted[FEWER] = near.chosen <= aligning.nearest
        return counted

    def _note_sums(self, me: Agent, sums: dict[Any, list]) -> None:
        """Keep the largest neighbour sum, where the rates grow with it, and the strongest field."""
        case, watch, (aligning, _, _, steering, _) = self._case, self.watch, self._terms
        if aligning and (case.model.target_grows or case.steering.repulsion):
            total = aligning.neighbourhood(me, sums[ALIGNING]).total
            # So that the sum's size is the density, where all attitudes are the same.
            of_one = math.hypot(*aligning.alignment.shown((1.0, 0.0, 0.0, 0.0)))
            unit = density_per_neighbour(case) / (of_one * (case.model.strongest_affinity or 1))
            watch.peak(LARGEST_SUM, sum(x * x for x in total) * (unit * unit))
        if steering:
            x, y, z = sums[STEERING]
            watch.peak(STRONGEST_FIELD, sum(x * x for x in steering.field(me, (x, y, z))))
