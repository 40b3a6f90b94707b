"""Agents fly straight, dX = v0 A e1 dt, round a periodic box or off its walls.

In a corner, the flat walls act in the order x, y, z.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

from sohb_mpi.case.schema import Box
from sohb_mpi.ibm.engine.regions import wrap
from sohb_mpi.model.terms.term import Agent
from sohb_mpi.simd.compiler import inline
from sohb_mpi.simd.elementary import minimum
from sohb_mpi.simd.lanes import Mask, Real, any_lane, floor
from sohb_mpi.simd.tracing.loops import only_if
from sohb_mpi.so3.quaternions import choose, heading_of
from sohb_mpi.so3.walls import reflected

JUST_INSIDE = 1.0 - 2.0**-52


@inline
def folded(x: Real, side: float) -> tuple[Real, Mask]:
    """Return where a flight between two walls ends, and whether it has been reflected.

    `x` is where it would have ended without them. Two reflections undo each other.
    """
    unfolded = wrap(x, 2.0 * side)
    return minimum(minimum(unfolded, 2.0 * side - unfolded), side * JUST_INSIDE), unfolded > side


def flown(me: Agent, box: Box, distance: Real, note_laps: Callable[[Real, list], None]) -> Agent:
    """Trace the agent after it has flown so far and come back into the box.

    Where some have left the box, `note_laps` gets the ids and the laps. Those are the periods along
    each axis between where an agent would have ended and where it did.
    """
    dimension, kind = box.dimension, me.id.kind
    axes = list(zip(box.sides, box.walls, strict=True))[:dimension]
    free = [
        x + distance * along for x, along in zip(me.point, heading_of(me.quaternion), strict=True)
    ]

    def as_agent(state: Sequence) -> Agent:
        q = _in_the_box(state[dimension:], dimension)
        return me.with_(point=(*state[:dimension], 0.0)[:3], quaternion=q)

    def bring_back(state: list) -> list:
        point, q, laps = state[:dimension], state[dimension:], [0.0] * 3
        for axis, (side, is_wall) in enumerate(axes):
            if is_wall:
                point[axis], is_reflected = folded(state[axis], side)
                q = _bounced(q, is_reflected, axis, dimension)
            else:
                point[axis] = wrap(state[axis], side)
                laps[axis] = floor((state[axis] - point[axis]) * (1.0 / side) + 0.5)
        note_laps(me.id, laps)
        return [*point, *q]

    outside = (
        (x < 0.0) | (x >= side * JUST_INSIDE) for x, (side, _) in zip(free, axes, strict=False)
    )
    has_left = any_lane(functools.reduce(operator.or_, outside))
    return as_agent(only_if(has_left, bring_back, [*free[:dimension], *me.quaternion], kind))


def _in_the_box(q: Sequence, dimension: int) -> Any:
    return tuple(q) if dimension == 3 else (q[0], 0.0, 0.0, q[3])


def _bounced(q: Sequence, is_reflected: Mask, axis: int, dimension: int) -> list:
    def reflect(state: list) -> Any:
        before = _in_the_box(state, dimension)
        return choose(is_reflected, reflected(before, axis), before)

    return only_if(any_lane(is_reflected), reflect, q, q[0].kind)
