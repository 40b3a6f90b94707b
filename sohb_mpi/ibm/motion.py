"""The two halves of the dynamics: agents fly straight, and agents turn.

A step flies for dt/2, sums the neighbours, turns for dt, and flies for dt/2.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from sohb_mpi.ibm.relaxation import mean_flow, polar_alignment, polar_flow, relax
from sohb_mpi.ibm.table import ATTITUDE, ID, POSITION
from sohb_mpi.simd.compiler import Point, Reals, Table, inline, kernel
from sohb_mpi.simd.lanes import WIDTH, Real, floor, load, store, where
from sohb_mpi.simd.random import NOISE, draw
from sohb_mpi.so3.polar import evaluate, polar_rotation, quadratic_form, scale_form
from sohb_mpi.so3.quaternions import Quaternion, compose, heading, to_matrix
from sohb_mpi.so3.sampling import brownian_rotation


class Turning(NamedTuple):
    """What all agents share as they turn."""

    nu: Reals  # the coefficients of ν(μ), lowest power first
    diffusion: float
    polar: bool  # relax to PD(M), or else to M
    peak: float  # makes M of a neighbour sum
    seed: int


@inline
def wrap(x: Real, side: Real) -> Real:
    """The periodic image in [0, side)."""
    image = x - side * floor(x / side)
    return where((image < 0.0) | (image >= side), 0.0, image)  # only by rounding


@kernel
def fly(agents: Table, distance: float, box: Point) -> None:
    """dX = v0 A e1 dt, over a given distance."""
    for first in range(0, len(agents), WIDTH):
        rows = (first, len(agents))
        x, y, z = load(agents, rows, POSITION, 3)
        along = heading(to_matrix(load(agents, rows, ATTITUDE, 4)))
        moved = (
            wrap(x + distance * along[0], box[0]),
            wrap(y + distance * along[1], box[1]),
            wrap(z + distance * along[2], box[2]),
        )
        store(agents, rows, POSITION, moved)


@inline
def _split_turn(
    q: Quaternion,
    noise: Quaternion,
    target: Any,
    flow: Callable,
    mu: Callable,
    nu: Reals,
    dt: float,
) -> Quaternion:
    """Half a relaxation, the noise, and half a relaxation."""
    q = relax(q, target, flow, mu, nu, 0.5 * dt)
    return relax(compose(noise, q), target, flow, mu, nu, 0.5 * dt)


@kernel
def turn(agents: Table, sums: Table, turning: Turning, step: int, dt: float) -> None:
    """dA = P_A ∘ [ν(T·A) T dt + 2√D dW], with each agent's target T held fixed."""
    for first in range(0, len(agents), WIDTH):
        rows = (first, len(agents))
        q, total = load(agents, rows, ATTITUDE, 4), load(sums, rows, 0, 9)
        (ids,) = load(agents, rows, ID, 1)
        noise = brownian_rotation(
            draw(turning.seed, ids, step, NOISE), 2.0 * turning.diffusion * dt
        )
        if turning.polar:
            target = polar_rotation(total)
            q = _split_turn(q, noise, target, polar_flow, polar_alignment, turning.nu, dt)
        else:
            form = scale_form(turning.peak, quadratic_form(total))
            q = _split_turn(q, noise, form, mean_flow, evaluate, turning.nu, dt)
        store(agents, rows, ATTITUDE, q)
