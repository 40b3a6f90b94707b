"""The noise term dA = P_A ∘ 2√D dW: Brownian motion on SO(3)."""

from typing import NamedTuple

from sohb_mpi.case.schema import Case
from sohb_mpi.ibm.engine.columns import ID
from sohb_mpi.ibm.turning.splitting import Group, Term
from sohb_mpi.simd.compiler import inline
from sohb_mpi.simd.lanes import load_wide
from sohb_mpi.simd.random import NOISE, draw
from sohb_mpi.so3.quaternions import Quaternion, compose
from sohb_mpi.so3.sampling import brownian_rotation


class Noise(NamedTuple):
    """The diffusion coefficient D, and the seed of the random numbers."""

    diffusion: float
    seed: int


def noise(case: Case) -> Term:
    """Return the term. It draws one rotation for the whole step, so it must be the innermost."""
    return Term(Noise(case.model.diffusion, case.seed), _shake, _draw_rotation)


@inline
def _draw_rotation(parameters: Noise, group: Group) -> Quaternion:
    (ids,) = load_wide(group.agents, group.rows, ID, 1)
    words = draw(parameters.seed, ids, group.step, NOISE)
    return brownian_rotation(words, 2.0 * parameters.diffusion * group.dt)


@inline
def _shake(parameters: Noise, rotation: Quaternion, q: Quaternion, duration: float) -> Quaternion:
    return compose(rotation, q)
