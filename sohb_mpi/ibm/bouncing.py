"""Flights among curved walls. All of it is traced.

A path is followed from one wall to the next, however many it meets in a step, and each reflects it
as a mirror does. So no agent ever lies beyond a wall, nor passes through an obstacle. Agents that
surely meet no wall in this step skip all that, and `ibm.flight` moves them.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

from sohb_mpi.case.schema import Case
from sohb_mpi.ibm.barriers import Hit, barriers_of, in_the_box
from sohb_mpi.model.terms.term import Agent
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import Mask, Real, any_lane, repeat_while, sqrt, where
from sohb_mpi.simd.tracing.loops import only_if
from sohb_mpi.simd.tracing.symbols import is_number
from sohb_mpi.so3.quaternions import choose, heading_of
from sohb_mpi.so3.vectors import Vector, inner, plus, times
from sohb_mpi.so3.walls import reflected_about

# A path leaves a wall at so many radians or more. One that glides along a hollow wall would
# otherwise meet it endlessly often.
_LEAST_ANGLE = 1e-4
# A stretch uses up at least the lesser of these shares of the path and of the longest side, so that
# an agent in a slit of no width cannot hold up the run.
_LEAST_OF_PATH, _LEAST_OF_SIDE = 1e-6, 1e-7
_MOST_STRETCHES = 2**26


class CurvedWalls:
    """The case's curved walls, and the box's flat ones between which they stand."""

    def __init__(self, case: Case) -> None:
        self._box, self._barriers = case.box, barriers_of(case)

    def flown(
        self, start: Vector, me: Agent, distance: Real, note_laps: Callable[[Real, list], None]
    ) -> tuple[Agent, Real]:
        """Return the agent, and how far it has yet to fly: all of `distance`, or near a wall 0.

        `start` is where it was before any term moved it. That move is a part of its path.
        """
        moved = tuple(0.0 if x is y else x - y for x, y in zip(me.point, start, strict=True))
        path = plus(moved, distance, heading_of(me.quaternion))  # type: ignore[arg-type]
        if is_number(square := inner(path, path), 0):
            return me, distance
        tests = (wall.may_meet(start, path) for wall in self._barriers)
        is_near = functools.reduce(operator.or_, tests) & (square > 0.0) & (square < math.inf)

        def among_walls(state: list) -> list:
            (now, q, origin, step), near = self._split(state[:-1]), state[-1] > 0.0
            end, q, laps = self._followed(origin, step, q, near)
            note_laps(me.id, laps)
            point = [where(near, a, b) for a, b in zip(end, now, strict=True)]
            return [*self._packed(point, q, origin, step), state[-1]]

        state = [*self._packed(me.point, me.quaternion, start, path), 1.0 * is_near]
        point, q, *_ = self._split(only_if(any_lane(is_near), among_walls, state, me.id.kind)[:-1])
        return me.with_(point=point, quaternion=q), where(is_near, 0.0, distance)

    def _followed(
        self, start: Vector, path: Vector, q: Any, is_near: Mask
    ) -> tuple[Any, Any, list]:
        """Return where a path ends, the attitude there, and its laps of the periodic box."""
        length = sqrt(inner(path, path))
        least = minimum(_LEAST_OF_PATH * length, _LEAST_OF_SIDE * max(self._box.size))

        def stretch(is_busy: Mask, state: tuple, _: tuple, __: int) -> tuple[Mask, tuple]:
            (point, q, direction, laps), left = self._split(state[:-1]), state[-1]
            hit = Hit(where(is_busy, left, 0.0), (0.0, 0.0, 0.0))
            for wall in self._barriers:
                hit = wall.shortened(hit, point, direction)
            end, crossed = in_the_box(self._box, plus(point, hit.length, direction))
            bounces = is_busy & (inner(hit.normal, hit.normal) > 0.5)
            q = choose(bounces, reflected_about(q, hit.normal), q)
            across = minimum(inner(direction, hit.normal), -_LEAST_ANGLE)
            onward = plus(direction, -2.0 * across, hit.normal)
            onward = times(1.0 / sqrt(inner(onward, onward)), onward)
            left = left - maximum(hit.length, least)
            after = [*self._packed(end, q, onward, plus(laps, 1.0, crossed)), left]
            return is_busy & (left > 0.0), tuple(
                where(is_busy, new, old) for new, old in zip(after, state, strict=True)
            )

        first = self._packed(start, q, times(1.0 / length, path), (0.0, 0.0, 0.0))
        last = repeat_while(is_near, stretch, (*first, length), (), _MOST_STRETCHES)
        end, q, _, laps = self._split(last[:-1])
        return end, q, list(laps)

    def _packed(self, point: Sequence, q: Sequence, *vectors: Sequence) -> list:
        """Return a flat list for a loop's state, without what is always 0 in a plane."""
        dimension = self._box.dimension
        own = q if dimension == 3 else (q[0], q[3])
        return [*own, *(x for vector in (point, *vectors) for x in vector[:dimension])]

    def _split(self, state: Sequence) -> list:
        """Return the point, the quaternion and the further vectors that were `_packed`."""
        dimension = self._box.dimension
        q = tuple(state[:4]) if dimension == 3 else (state[0], 0.0, 0.0, state[1])
        firsts = range(2 * dimension - 2, len(state), dimension)
        point, *vectors = ((*state[n : n + dimension], 0.0)[:3] for n in firsts)
        return [point, q, *vectors]
