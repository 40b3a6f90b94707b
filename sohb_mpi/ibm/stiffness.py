"""Measuring how strongly the rates of a user's term depend on the very thing that they change.

A step must be short beside the time 1/λ in which a deviation decays or grows, even where the rates
themselves are small. So now and then each agent is nudged a little, and λ is the change of its
rate over the nudge. It is nudged both ways, and the lesser change counts, so that a jump in a
formula does not pass for a steep slope.
"""

import math
from collections.abc import Callable
from typing import Any

from sohb_mpi.case.schema import Case
from sohb_mpi.model.terms.hooks import Hooks
from sohb_mpi.model.terms.term import Agent
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import Real, sqrt
from sohb_mpi.simd.tracing.loops import loop
from sohb_mpi.simd.tracing.symbols import SCALAR, as_kind, is_single
from sohb_mpi.so3.quaternions import compose, normalise

# In double and in single precision: the nudge, as a share of a radian, of the reach or of a carried
# value; and what rounding can change of a rate.
_SHARES, _ROUNDINGS = (1e-6, 3e-3), (1e-12, 1e-6)


def nudges_of(hooks: Hooks) -> list[tuple[str, float]]:
    """Return each key that the term gives a rate for, with both signs of a nudge."""
    return [(key, sign) for key in hooks.keys["rates"] for sign in (1.0, -1.0)]


def nudge_size(case: Case, me: Agent, key: str) -> Real:
    """Return by how much to change the agent's attitude, position or a carried value."""
    share = _SHARES[is_single(me.quaternion[0])]
    if key in ("turn", "move"):
        return share if key == "turn" else share * case.reach
    return share * (length_of(me.carried[key]) + share)


def nudged(case: Case, me: Agent, key: str, nudge: Real) -> Agent:
    """Return the agent with that quantity changed by `nudge`, in a direction of no symmetry."""
    dimension = case.box.dimension
    if key == "turn":
        axis = _direction(3, 3) if dimension == 3 else (0.0, 0.0, 1.0)
        x, y, z = (0.5 * nudge * share for share in axis)
        return me.with_(quaternion=normalise(compose((1.0, x, y, z), me.quaternion)))
    values = me.point if key == "move" else me.carried[key]
    shares = _direction(dimension if key == "move" else len(values), len(values))
    moved = tuple(x + nudge * share for x, share in zip(values, shares, strict=True))
    return me.with_(point=moved) if key == "move" else me.with_(carried={**me.carried, key: moved})


def stiffness(
    case: Case, summed: Agent, me: Agent, key: str, rate: tuple, rate_at: Callable, is_due: Any
) -> Real:
    """Return λ for one key of a term's rates, or 0 unless the flag `is_due` is set.

    `rate_at(agent, sign)` gives that rate for the agent that has been nudged with this sign.
    `summed` is the agent before any `update`. The nudged sums were taken for it, so it sets the
    size of the nudge.
    """
    size, rounding = nudge_size(case, summed, key), _ROUNDINGS[is_single(summed.quaternion[0])]

    def measure(state: list) -> tuple[Any, list]:
        count, sign, least, _ = state  # the last is the result, which stays 0 if no round is due
        moved = nudged(case, me, key, size * sign)
        change = length_of([a - b for a, b in zip(rate_at(moved, sign), rate, strict=True)])
        least = minimum(maximum(change - rounding * length_of(rate), 0.0) / size, least)
        return count < 1, [count + 1, -sign, least, least]

    return loop(
        is_due, measure, [0, as_kind(1.0, SCALAR), math.inf, 0.0], me.id.kind, is_rare=True
    )[-1]


def length_of(values: Any) -> Real:
    """Return the root of the sum of squares."""
    return sqrt(sum(value * value for value in values))


def _direction(count: int, length: int) -> list[float]:
    """Return a unit vector with `count` unequal components, and then zeros up to `length`."""
    norm = math.sqrt(count * (count + 1) / 2)
    return [math.sqrt(n + 1) / norm * (n < count) for n in range(length)]
