"""The neighbours' mean attitude M_k = (1/N) Σ_i K(|x_i − x_k|) A_i, as a term for the engine.

The sum includes agent k itself. Kernels add up the kernel's shape, which is at most 1, times A_i.
The factor 1/(N ∫shape) that makes M of such a sum is applied only where M's size matters.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sohb_mpi.case.probing import user_kernel
from sohb_mpi.case.schema import Case
from sohb_mpi.ibm.carried import ATTITUDE
from sohb_mpi.ibm.engine.pair_sums import PairSums
from sohb_mpi.ibm.engine.pair_term import PairTerm, PlainSum, Reading
from sohb_mpi.ibm.engine.tiles import SINGLE_ROUNDING
from sohb_mpi.ibm.steps import is_single
from sohb_mpi.model.influence import Influence, cone_of, weighting
from sohb_mpi.model.kernels import SHAPES, integral_of_table
from sohb_mpi.simd.compiler import Table, inline, kernel, named
from sohb_mpi.simd.elementary import to_word
from sohb_mpi.simd.lanes import (
    WIDTH,
    fma,
    lane_numbers,
    load_spans,
    sum_of_lanes,
    where,
)
from sohb_mpi.so3.quaternions import Matrix, Quaternion, determinant, heading, to_matrix
from sohb_mpi.so3.vectors import Vector

_TABLE_INTERVALS = 2**12
# Of an agent's own term. It covers single precision, and yet nine random entries are all so small
# with a chance under 1e-45.
_ROUNDING = 1e-5
_ATTITUDE_MATRIX = Reading(ATTITUDE, 4, to_matrix)


class Neighbourhood(NamedTuple):
    """What a case says of the sum M."""

    influence: Influence
    #: The radius, and a margin that covers any rounding of coordinates.
    reach: float
    #: M over the sum of shape·A.
    factor: float
    #: A sum whose Frobenius norm is no larger counts as M = 0.
    floor: float


def neighbourhood_of(case: Case) -> Neighbourhood:
    """Return the numbers of the sum. It calls a user's kernel, which may raise `InputError`."""
    model, table = case.model, np.empty(0)
    integral, own_weight = SHAPES[model.kernel].integral, SHAPES[model.kernel].profile(1.0, 0.0)
    if case.python.kernel:
        shares = np.linspace(0, 1, _TABLE_INTERVALS + 1)
        table = user_kernel(case, shares)
        table = table / table.max()
        integral, own_weight = integral_of_table(shares, table), table[0]
    stretch = 1 + SINGLE_ROUNDING * is_single(case)
    # At exactly half the box, rounding could bring two images of one agent into range.
    halves = (
        side / 2 / stretch - 8 * math.ulp(side) for side in case.box.periods if side < math.inf
    )
    radius = min([model.radius, *halves])
    return Neighbourhood(
        Influence(radius, cone_of(model.vision), table),
        reach=radius * stretch + 8 * math.ulp(max(*case.box.size, radius)),
        factor=1 / (integral * model.radius**3 * case.ibm.agents),
        floor=_ROUNDING * float(own_weight),
    )


def weight_of(case: Case) -> Callable:
    """Return the case's function for a neighbour's weight, from `model.influence.weighting`."""
    return weighting(None if case.python.kernel else SHAPES[case.model.kernel], case.model.has_cone)


def pair_sums(case: Case, neighbourhood: Neighbourhood) -> PairSums:
    """Return the case's way to sum shape·A_i over pairs. It has nine sums, row by row."""
    influence, model = neighbourhood.influence, case.model
    if SHAPES[model.kernel].is_flat and not (case.python.kernel or model.has_cone):
        return PairSums(PlainSum(_ATTITUDE_MATRIX), influence.radius, is_single(case))
    return PairSums(attitude_sum(weight_of(case)), influence, is_single(case))


@inline
def _heading_of(q: Quaternion) -> Vector:
    return heading(to_matrix(q))


@functools.cache
def attitude_sum(weight: Callable) -> PairTerm:
    """Return the term weight·A_i, whose nine sums are the matrix's entries row by row."""

    def add(
        influence: Influence, total: Matrix, omega: Vector, offset: Vector, a: Matrix
    ) -> Matrix:
        w = weight(influence, omega, offset)
        return (
            fma(w, a[0], total[0]), fma(w, a[1], total[1]), fma(w, a[2], total[2]),
            fma(w, a[3], total[3]), fma(w, a[4], total[4]), fma(w, a[5], total[5]),
            fma(w, a[6], total[6]), fma(w, a[7], total[7]), fma(w, a[8], total[8]),
        )  # fmt: skip

    return PairTerm(
        name=weight.__name__,
        source=_ATTITUDE_MATRIX,
        receiver=Reading(ATTITUDE, 4, _heading_of),
        width=9,
        add=inline(named(add, weight.__name__)),
        parameters=Influence,
    )


@kernel
def count_nonpositive_determinants(sums: Table, agents: int) -> int:
    """Return how many of the first agents' sums break the theory's assumption that det M > 0."""
    count = 0
    for first in range(0, agents, WIDTH):
        counts = where(lane_numbers() < agents - first, 1.0, 0.0)
        breaks = determinant(load_spans(sums, first, 9)) <= 0.0
        count += sum_of_lanes(to_word(where(breaks, counts, 0.0)))
    return count
