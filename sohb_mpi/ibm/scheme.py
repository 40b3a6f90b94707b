"""How the terms of a model make up one step, for one agent. All of it is traced.

A step is: fly for dt/2, sum the neighbours, let the terms act for dt, and fly for dt/2. With a rule
in discrete time it is: sum, update, and fly for dt.

The built-in terms act by Strang's splitting. The terms [a, b, c] give a(dt/2) b(dt/2) c(dt) b(dt/2)
a(dt/2), which is of second order if each term is. Users' rates are integrated together by the
midpoint rule, with the sums held.

Half of a user's noise comes before the sum, and half after the rates. Had it all come between the
sum and the rates, each agent would be pulled back toward where its neighbours last saw it. If a
term turns the agents, model.diffusion is split in the same way. A group's mean angle then diffuses
at the true rate, which it does not under the built-in alignment with the frozen coupling.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sohb_mpi.case.schema import Case
from sohb_mpi.contract.extremes import TERMS_MOVE, TERMS_TURN
from sohb_mpi.ibm.clock import Moment
from sohb_mpi.ibm.steps import PER_CROSSING, PER_DIFFUSION, has_forecast
from sohb_mpi.ibm.stiffness import length_of, stiffness
from sohb_mpi.ibm.strengths import Strengths
from sohb_mpi.ibm.terms import Terms
from sohb_mpi.ibm.totals import ALIGNING, STEERING
from sohb_mpi.ibm.watch import Watch
from sohb_mpi.model.terms.built_in import BuiltIn, Step
from sohb_mpi.model.terms.hooks import Hooks, Results
from sohb_mpi.model.terms.term import MOST_DRAWS, Agent, Random
from sohb_mpi.simd.lanes import Real, sqrt, where
from sohb_mpi.simd.random import TERM_DRAWS, TERM_NOISE, normal_pair
from sohb_mpi.simd.tracing.symbols import is_number
from sohb_mpi.so3 import quaternions, sampling
from sohb_mpi.so3.headings import turned_to
from sohb_mpi.so3.polar import polar_rotation
from sohb_mpi.so3.quaternions import compose, normalise, renormalised
from sohb_mpi.so3.vectors import times
from sohb_mpi.tolerances import OUT_OF_PLANE

#: flow(me, step, duration) returns the agent after one part of the model has acted for so long.
Flow = Callable[[Agent, Step, Real], Agent]

_DRAWS_PER_KEY = 256  # of its noise, at most
_IN_PLANE = "There a vector has no z, and an angular velocity has only z."
# For each key, the components that must vanish in a plane.
_OUT_OF_PLANE = {
    "turn": (0, 1),
    "move": (2,),
    "heading": (2,),
    "position": (2,),
    "attitude": (2, 5, 6, 7),
}


class Scheme:
    """The parts of a case's step that come before its sum and after it, flights apart."""

    def __init__(self, case: Case, terms: Terms, watch: Watch) -> None:
        self._case, self._terms, self._watch = case, terms, watch
        self.strengths = Strengths(case)
        users, self._in_plane = terms.users, case.box.dimension == 2
        # The case's own noise goes with the users' wherever they turn the agents.
        turns = any("turn" in hooks.keys["rates"] for hooks in users)
        self._shares_noise = bool(turns and terms.noise and not has_forecast(case))
        self._noisy = ["turn", "move", *case.carried]  # a key's place decides its random numbers

    def started(self, me: Agent, step: Step) -> Agent:
        """Return the agent with the first values that the terms give to what it carries."""
        values: Results = {}
        for hooks in self._terms.users:
            values |= self._results(hooks, "start", me, self._random(hooks, me, step, 0))
        return _with_values(me, values)

    def before_sum(self, me: Agent, step: Step) -> Agent:
        """Return the agent after the first half of all noise that needs no sums."""
        return self._shaken(me, step, None)

    def after_sum(self, me: Agent, sums: Mapping[Any, list], step: Step, moment: Moment) -> Agent:
        """Return the agent after the terms have acted. `sums` are those of `Totals.read`."""
        values: Results = {}
        for hooks in self._terms.users:
            total, random = hooks.total(sums.get(hooks.key, ())), self._random(hooks, me, step, 1)
            values |= self._results(hooks, "update", me, total, step.dt, random)
        if values.keys() & {"heading", "attitude"}:
            self._watch.peak(TERMS_TURN, (np.pi / self._case.ibm.dt) ** 2)
        if "position" in values:
            leap = length_of(a - b for a, b in zip(values["position"], me.point, strict=True))
            self._watch.peak(TERMS_MOVE, (leap / self._case.ibm.dt) ** 2)
        summed, me = me, _with_values(me, values)
        updated = me
        for flows in self._stages(sums):
            me = _by_strang(flows, me, step, step.dt)
        me = self._shaken(me, step, sums)
        # Last, since its rare branch would cut the rest in two.
        self._note_rates(summed, updated, sums, moment)
        if any("turn" in keys for hooks in self._terms.users for keys in hooks.keys.values()):
            me = me.with_(quaternion=renormalised(me.quaternion))  # so that no rounding builds up
        for hooks in self._terms.users:
            for name in hooks.term.carries:
                self._watch.require_finite(me.carried[name], f"{hooks.key}: {name!r} is not finite")
        return me

    def forecast(self, me: Agent, sums: Mapping[Any, list], step: Step) -> Agent:
        """Return the agent half way through the next step, as far as this step's sums tell."""
        (flows,) = self._stages(sums)
        return _by_strang(flows, me, step._replace(is_forecast=True), 0.5 * step.dt)

    def _stages(self, sums: Mapping[Any, list]) -> list[list[Flow]]:
        """Return lists of flows. Those of a list act together, and each list after the one before.

        Spin and steering turn a flock as a whole. Without a forecast they must come last, or the
        alignment's older target would pull the flock back by the share ν dt/2.
        """
        aligning, noise, spin, steering, users = self.strengths.traced_into(self._terms)

        def flows(*terms: tuple[BuiltIn | None, str]) -> list[Flow]:
            return [
                functools.partial(_turned, t, tuple(sums.get(key, ()))) for t, key in terms if t
            ]

        has_rates = any(hooks.keys["rates"] for hooks in users)
        drift: list[Flow] = [functools.partial(self._drifted, sums)] * has_rates
        inner = flows((aligning, ALIGNING), (None if self._shares_noise else noise, ""))
        outer = flows((spin, ""), (steering, STEERING))
        if self._case.model.is_discrete:  # whose rule would undo all that came before it
            return [inner, drift, outer]
        return [outer + drift + inner] if has_forecast(self._case) else [drift, inner, outer]

    def _drifted(self, sums: Mapping[Any, list], me: Agent, step: Step, duration: Real) -> Agent:
        def rates(agent: Agent) -> Results:
            users = self._terms.users
            totals = [hooks.total(sums.get(hooks.key, ())) for hooks in users]
            found = [
                self._results(h, "rates", agent, x) for h, x in zip(users, totals, strict=True)
            ]
            return functools.reduce(_added, found)

        first = rates(me)
        for key, name in {"turn": TERMS_TURN, "move": TERMS_MOVE}.items():
            if key in first and not step.is_forecast:
                self._watch.peak(name, sum(x * x for x in first[key]))
        midway = _advanced(me, first, 0.5 * duration, is_rough=True)
        return _advanced(me, rates(midway), duration)

    def _shaken(self, me: Agent, step: Step, sums: Mapping[Any, list] | None) -> Agent:
        """Return the agent after a half of the noise: the second half if there are `sums`.

        Independent noises add up, so each key takes one draw for all terms. A noise that depends on
        the sums acts only in the second half, but for the whole step.
        """
        is_second, spreads = sums is not None, Results()  # each is 2D times the half step
        noise = self.strengths.traced_into(self._terms).noise
        if self._shares_noise and noise and any(self._case.by_species("diffusion")):
            spreads["turn"] = (me.own(noise.diffusion) * step.dt,)
        for hooks in self._terms.users:
            # Before the sum, any symbol will do for it, since no noise that reads it is used.
            own = [me.id] * hooks.width if sums is None else sums.get(hooks.key, ())
            found = hooks.results("noise", me, hooks.total(own))
            for key in hooks.keys["noise"]:
                if halves := 2 * is_second if key in hooks.late_noise else 1:
                    spreads = _added(
                        spreads, {key: tuple(halves * step.dt * x for x in found[key])}
                    )
                    self._note_noise(hooks, key, found[key])
        for key, spread in spreads.items():
            if not all(is_number(x, 0) for x in spread):
                me = self._diffused(me, key, spread, self._normals(me, step, key, is_second))
        return me

    def _normals(self, me: Agent, step: Step, key: str, is_second: bool) -> list:
        """Return the normal numbers for one half of a key's noise. Unused ones cost nothing.

        Such numbers come in pairs. A step's second half takes one of each pair, and the first half
        of the next step takes the other, since the two are worked out together.
        """
        shared, first = (
            step._replace(number=step.number + int(is_second)),
            TERM_NOISE + _DRAWS_PER_KEY * self._noisy.index(key),
        )
        count = len(me.carried[key]) if key in me.carried else 3
        draws = [shared.noise_words(me, first + n) for n in range((count + 1) // 2)]
        return [normal_pair(*words[n : n + 2])[is_second] for words in draws for n in (0, 2)]

    def _diffused(self, me: Agent, key: str, spreads: Any, normals: list) -> Agent:
        if key != "turn":
            spreads = (*spreads[:2], 0.0) if key == "move" and self._in_plane else spreads
            steps = tuple(sqrt(spread) * x for spread, x in zip(spreads, normals, strict=False))
            return _advanced(me, {key: steps}, 1.0)
        if self._in_plane:
            turn = sampling.brownian_yaw(normals, spreads[-1])
        elif len(spreads) == 1:
            turn = sampling.brownian_rotation(normals, spreads[0])
        else:
            turn = sampling.brownian_rotation_by_axis(normals, spreads)
        return me.with_(quaternion=compose(me.quaternion, turn))  # about its own axes

    def _results(self, hooks: Hooks, hook: str, *arguments: Any) -> Results:
        """Call a hook, and require that what it gives is finite, and stays in a flock's plane."""
        found = hooks.results(hook, *arguments)
        for key, values in found.items():
            fault = f"{hooks.key}: {hook} gave {key!r}"
            self._watch.require_finite(values, f"{fault} as NaN or infinity")
            if key == "heading":
                self._watch.require(
                    sum(map(abs, values)) > 0.0, f"{fault} as the vector 0", "Give any other."
                )
            if self._in_plane and (places := _OUT_OF_PLANE.get(key)):
                size = OUT_OF_PLANE * sum(map(abs, values))
                if not is_number(outside := sum(abs(values[n]) for n in places), 0):
                    self._watch.require(
                        outside <= size, f"{fault} out of the flock's plane", _IN_PLANE
                    )
                found[key] = tuple(0.0 if n in places else x for n, x in enumerate(values))
        return found

    def _random(self, hooks: Hooks, me: Agent, step: Step, use: int) -> Random:
        first = TERM_DRAWS + MOST_DRAWS * (2 * self._terms.users.index(hooks) + use)
        return Random(lambda n: step.words(me, first + n))

    def _note_rates(
        self, summed: Agent, me: Agent, sums: Mapping[Any, list], moment: Moment
    ) -> None:
        """Keep the square of each term's fastest rate, scaled as `steps.step_rate` is."""
        for hooks in self._terms.users:
            found = self._results(hooks, "rates", me, hooks.total(sums.get(hooks.key, ())))
            for key in hooks.keys["rates"]:

                def rate_at(
                    agent: Agent, sign: Real, hooks: Hooks = hooks, key: str = key
                ) -> tuple:
                    own = sums.get(hooks.key, ())
                    up, down = (sums.get((hooks.key, key, s), own) for s in (1.0, -1.0))
                    total = [where(sign > 0.0, a, b) for a, b in zip(up, down, strict=True)]
                    return hooks.results("rates", agent, hooks.total(total))[key]

                slope = stiffness(self._case, summed, me, key, found[key], rate_at, moment.probes)
                self._watch.peak(hooks.key, slope * slope)
                scale = {"turn": 1.0, "move": PER_CROSSING / self._least_radius}.get(key, 0.0)
                self._watch.peak(hooks.key, scale * scale * sum(x * x for x in found[key]))

    def _note_noise(self, hooks: Hooks, key: str, values: tuple) -> None:
        fault = f"{hooks.key}: noise gave {key!r} as a negative number, NaN or infinity"
        self._watch.require_finite(map(sqrt, values), fault)
        scale = {"turn": PER_DIFFUSION, "move": PER_DIFFUSION / self._least_radius**2}.get(key, 0.0)
        for value in values:
            self._watch.peak(hooks.key, (scale * value) * (scale * value))

    @property
    def _least_radius(self) -> float:
        return min(self._case.radii.values(), default=np.inf)


def _by_strang(flows: Sequence[Flow], me: Agent, step: Step, duration: Real) -> Agent:
    if len(flows) < 2:
        return flows[0](me, step, duration) if flows else me
    me = _by_strang(flows[1:], flows[0](me, step, 0.5 * duration), step, duration)
    return flows[0](me, step, 0.5 * duration)


def _turned(term: BuiltIn, total: tuple, me: Agent, step: Step, duration: Real) -> Agent:
    return me.with_(quaternion=term.flow(me, total, step, duration))


def _added(first: Results, second: Results) -> Results:
    """Add two terms' results key by key. One number counts for all three axes."""
    both = dict(first)
    for key, values in second.items():
        own = both.get(key, (0.0,))
        count = max(len(own), len(values))
        both[key] = tuple(own[n % len(own)] + values[n % len(values)] for n in range(count))
    return both


def _advanced(me: Agent, rates: Results, duration: Real, is_rough: bool = False) -> Agent:
    """Return the agent after constant rates have acted. A rough turn is good to second order."""
    values: Results = {}
    for key, rate in rates.items():
        if key != "turn":
            before = me.point if key == "move" else me.carried[key]
            after = tuple(x + duration * change for x, change in zip(before, rate, strict=True))
            values["position" if key == "move" else key] = after
    if "turn" in rates:
        x, y, z = times(duration, rates["turn"])  # type: ignore[arg-type]
        if is_rough:
            turn = normalise((1.0, 0.5 * x, 0.5 * y, 0.5 * z))
        elif is_number(x, 0) and is_number(y, 0):
            turn = quaternions.rotation(z, (0.0, 0.0, 1.0))
        else:
            turn = quaternions.exponential((x, y, z))
        me = me.with_(quaternion=compose(turn, me.quaternion))
    return _with_values(me, values)


def _with_values(me: Agent, values: Mapping[str, Any]) -> Agent:
    """Return the agent with a new "position", "heading" or "attitude", or new carried values."""
    q, in_plane = me.quaternion, is_number(me.point[2], 0) and is_number(me.quaternion[1], 0)
    goal = values.get("heading")
    if "attitude" in values and in_plane:
        goal = quaternions.heading(values["attitude"])
    elif "attitude" in values:
        q = polar_rotation(values["attitude"])
    if goal:
        q = turned_to(q, times(1.0 / length_of(goal), goal))
    carried = {name: values.get(name, old) for name, old in me.carried.items()}
    return me.with_(point=values.get("position", me.point), quaternion=q, carried=carried)
