"""Jumps: at the rate ν, an agent redraws its attitude from the von Mises law about its target."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.ibm.sums import load_sums
from sohb_mpi.ibm.table import ATTITUDE, ID
from sohb_mpi.simd.compiler import Table, kernel
from sohb_mpi.simd.elementary import log
from sohb_mpi.simd.lanes import WIDTH, floor, load, store
from sohb_mpi.simd.random import JUMP_ATTITUDE, JUMP_WAIT, draw, fine_uniform
from sohb_mpi.so3.polar import polar_rotation
from sohb_mpi.so3.quaternions import compose, normalise, rotation
from sohb_mpi.so3.sampling import axis_and_chance
from sohb_mpi.theory.von_mises import VonMises

_ANGLE = 3  # the column of a deviation that follows its axis


class Jumps(NamedTuple):
    """Those of one step."""

    rows: NDArray  # in the agents' table
    deviations: Table  # from the targets, as an axis and an angle


def plan_jumps(agents: Table, law: VonMises, nu_dt: float, seed: int, steps: range) -> list[Jumps]:
    """For each step of a round. Who jumps when depends on nothing but the ids."""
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
    """The steps without a jump, each of which has the chance exp(−ν dt)."""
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


@kernel
def redraw(jumpers: Table, sums: Table, deviations: Table) -> None:
    """A = PD(M), turned by a deviation about an axis of the box, as the diffusion's noise is."""
    for first in range(0, len(jumpers), WIDTH):
        rows = (first, len(jumpers))
        x, y, z, angle = load(deviations, rows, 0, 4)
        target = polar_rotation(load_sums(sums, first))
        store(jumpers, rows, ATTITUDE, normalise(compose(rotation(angle, (x, y, z)), target)))
