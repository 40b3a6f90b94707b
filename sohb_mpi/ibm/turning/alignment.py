"""The alignment term dA = ν(T·A) P_A(T) dt, with each agent's target T held through the step."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from sohb_mpi.case.rates import rate_of
from sohb_mpi.case.schema import Case
from sohb_mpi.ibm.neighbours import Neighbourhood
from sohb_mpi.ibm.turning.splitting import Group, Term
from sohb_mpi.model.rates import Rate
from sohb_mpi.model.targets import TARGETS, Target, relax
from sohb_mpi.simd.compiler import inline, named
from sohb_mpi.simd.lanes import load_wide_spans
from sohb_mpi.so3.quaternions import Quaternion


class Alignment(NamedTuple):
    """The rate, and the two numbers of `Neighbourhood` that make a target of a neighbour sum."""

    nu: Rate
    floor: float
    factor: float


def alignment(case: Case, neighbourhood: Neighbourhood) -> Term:
    """Return the term for the case's rate and target. A user's ν may raise `InputError`."""
    parameters = Alignment(rate_of(case), neighbourhood.floor, neighbourhood.factor)
    return Term(parameters, *_functions(TARGETS[case.model.target]))


@functools.cache
def _functions(target: Target) -> tuple[Callable, Callable]:
    from_sum, flow, mu = target.from_sum, target.flow, target.alignment

    def align(parameters: Alignment, held: Any, q: Quaternion, duration: float) -> Quaternion:
        return relax(q, held, flow, mu, parameters.nu, duration)

    def hold_target(parameters: Alignment, group: Group) -> Any:
        total = load_wide_spans(group.sums, group.rows[0], 9)
        return from_sum(total, parameters.floor, parameters.factor)

    return inline(named(align, from_sum.__name__)), inline(named(hold_target, from_sum.__name__))
