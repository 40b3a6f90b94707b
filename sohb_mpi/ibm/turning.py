"""Agents turn toward their targets, with noise."""

from collections.abc import Callable
from typing import Any, NamedTuple

from sohb_mpi.ibm.relaxation import Rate, mean_flow, polar_alignment, polar_flow, relax
from sohb_mpi.ibm.sums import load_sums
from sohb_mpi.ibm.table import ATTITUDE, ID
from sohb_mpi.simd.compiler import Table, inline, kernel
from sohb_mpi.simd.lanes import WIDTH, load, store
from sohb_mpi.simd.random import NOISE, draw
from sohb_mpi.so3.polar import evaluate, polar_rotation, quadratic_form, scale_form
from sohb_mpi.so3.quaternions import Quaternion, compose
from sohb_mpi.so3.sampling import brownian_rotation


class Turning(NamedTuple):
    """What all agents share as they turn."""

    nu: Rate
    diffusion: float
    polar: bool  # relax to PD(M), or else to M
    peak: float  # makes M of a neighbour sum
    seed: int


@inline
def _split_turn(
    q: Quaternion,
    noise: Quaternion,
    target: Any,
    flow: Callable,
    mu: Callable,
    nu: Rate,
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
        q, total = load(agents, rows, ATTITUDE, 4), load_sums(sums, first)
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
