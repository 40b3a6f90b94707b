"""Who jumps when, and to which attitude."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.ibm.carried import PLAIN
from sohb_mpi.ibm.jumping.windows import ATTITUDE, ID
from sohb_mpi.model.targets import vanishes
from sohb_mpi.simd.compiler import Table, kernel
from sohb_mpi.simd.elementary import log
from sohb_mpi.simd.lanes import WIDTH, any_lane, floor, load, store
from sohb_mpi.simd.random import (
    JUMP_ATTITUDE,
    JUMP_WAIT,
    JUMP_WITHOUT_TARGET,
    draw,
    fine_uniform,
    normal_pair,
)
from sohb_mpi.simd.tracing.loops import each, only_if
from sohb_mpi.simd.tracing.memory import Rows, span
from sohb_mpi.simd.tracing.program import Program
from sohb_mpi.so3.polar import polar_rotation
from sohb_mpi.so3.quaternions import Quaternion, choose, compose, normalise, rotation
from sohb_mpi.so3.sampling import axis_and_chance
from sohb_mpi.theory.von_mises import VonMises

_ANGLE = 3  # the column of a deviation that follows its axis


class Jumps(NamedTuple):
    """The jumps of one step."""

    #: The jumpers' rows in the agents' table, (n,).
    rows: NDArray
    #: How far each lands from its target, (n, 4): a unit axis and an angle in radians.
    deviations: Table


def plan_jumps(agents: Table, law: VonMises, nu_dt: float, seed: int, steps: range) -> list[Jumps]:
    """Return the jumps of each step of a round. Who jumps when depends on nothing but the ids."""
    rows, ids, times = np.arange(len(agents)), agents[:, ID : ID + 1].copy(), np.array(-1.0)
    found = []
    for number in itertools.count():
        waits = np.empty((len(rows), 1))
        _draw_waits(ids, nu_dt, seed, steps.start, JUMP_WAIT + number, waits)
        times = times + 1 + waits[:, 0]
        due = np.flatnonzero(times < len(steps))
        rows, ids, times, deviations = rows[due], ids[due], times[due], np.empty((len(due), 4))
        _draw_deviations(ids, seed, steps.start, JUMP_ATTITUDE + number, deviations)
        found.append((rows, times.astype(np.uint8), deviations))
        if not len(due):
            break
    rows, times, deviations = map(np.concatenate, zip(*found, strict=True))
    deviations[:, _ANGLE] = law.quantile(deviations[:, _ANGLE])
    order = np.argsort(times, kind="stable")
    by_step = np.split(order, np.searchsorted(times[order], range(1, len(steps))))
    return [Jumps(rows[chosen], deviations[chosen]) for chosen in by_step]


@kernel
def _draw_waits(ids: Table, nu_dt: float, seed: int, step: int, purpose: int, waits: Table) -> None:
    """Draw how many steps pass without a jump, each of which has the chance exp(−ν dt)."""
    scale = -1.0 / nu_dt if nu_dt else -math.inf
    for first in range(0, len(ids), WIDTH):
        rows = (first, len(ids))
        words = draw(seed, load(ids, rows, 0, 1)[0], step, purpose)
        store(waits, rows, 0, (floor(scale * log(fine_uniform(words[0], words[1]))),))


@kernel
def _draw_deviations(ids: Table, seed: int, step: int, purpose: int, deviations: Table) -> None:
    for first in range(0, len(ids), WIDTH):
        rows = (first, len(ids))
        store(
            deviations,
            rows,
            0,
            axis_and_chance(draw(seed, load(ids, rows, 0, 1)[0], step, purpose)),
        )


def redrawing(case: Case, rounding: float) -> Callable[..., int]:
    """Return redraw(jumpers, sums, deviations, step), which gives the jumpers new attitudes.

    The law is exp((ν/D) T·A), where T = PD(M). That is T turned by the deviation, about an axis of
    the box as the diffusion's noise is. Where a sum is no larger than its `rounding`, M and T are
    0, and the law is uniform.
    """

    def redraw(
        jumpers: Any, count: Any, sums: Any, stride: Any, deviations: Any, step: Any
    ) -> None:
        def redraw_lanes(first: Any) -> None:
            rows = Rows(jumpers, PLAIN.width, first, count, WIDTH)
            total: Any = tuple(span(sums, n * stride + first, WIDTH) for n in range(9))
            x, y, z, angle = Rows(deviations, 4, first, count, WIDTH).read()
            row, has_no_target = rows.read(), vanishes(total, rounding)

            def at_random(q: Any) -> Quaternion:
                a, b, c, d = draw(case.seed, row[ID], step, JUMP_WITHOUT_TARGET)
                return choose(has_no_target, normal_pair(a, b) + normal_pair(c, d), q)

            q: Any = compose(rotation(angle, (x, y, z)), polar_rotation(total))
            q = only_if(any_lane(has_no_target), at_random, q, angle.kind)
            rows.write([*row[:ATTITUDE], *normalise(q), row[ID]])

        for first in each(0, count, WIDTH):
            redraw_lanes(first)

    program = Program(redraw, float, int, float, int, float, int)
    return lambda jumpers, sums, *rest: program(jumpers, len(jumpers), sums, sums.shape[1], *rest)
