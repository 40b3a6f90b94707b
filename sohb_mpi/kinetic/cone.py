"""Alignment within a cone of vision, where the neighbours' mean depends on an agent's own heading.

Whether the heading Ω sees the direction u is a series Σ c_l Y_i(Ω) Y_i(u), in the functions Y_i of
a heading, where l is the degree of Y_i. So each Y_i has a kernel K Y_i(u), with sums of its own.
Those of the degree l are of the order (R ∇)^l, so the series is cut off at one of the ORDERS.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import eval_legendre

from sohb_mpi.case.schema import Case
from sohb_mpi.kinetic.basis import Basis, raising_factor
from sohb_mpi.kinetic.field_terms import FieldTerm, Turning
from sohb_mpi.kinetic.fourier import FourierBasis
from sohb_mpi.kinetic.sphere import SphereBasis
from sohb_mpi.mean_field.convolution import directed_stencils
from sohb_mpi.model.terms.term import Agent
from sohb_mpi.so3.quaternions import heading_of

#: By dimension: the highest power of the radius to which the cone is exact.
ORDERS = {2: 8, 3: 4}
#: The name of the ratio of the two `missed_sizes`, among a run's extremes.
MISSED_OF_CONE = "missed_of_cone"


def within_cone(case: Case, term: FieldTerm) -> FieldTerm:
    """Return the term as agents with the case's cone apply it. It takes its sums for each Y_i."""
    basis = _headings(case.box.dimension)
    factors = _series(case)[basis.degrees].tolist()

    def turning(me: Agent, sums: Sequence) -> Turning:
        values = _functions_of(basis, heading_of(me.quaternion))
        weights = [factor * value for factor, value in zip(factors, values, strict=True)]
        seen = [
            sum(weight * x for weight, x in zip(weights, sums[n :: term.width], strict=True))
            for n in range(term.width)
        ]
        return term.turning(me, seen)

    return dataclasses.replace(term, turning=turning, views=basis.size)


def cone_stencils(case: Case, term: FieldTerm) -> list[NDArray]:
    """Return the stencil of K Y_i for each function. The first is that of K itself."""
    functions = functools.partial(_functions_of, _headings(case.box.dimension))
    return directed_stencils(case, term.radius, term.kernel, functions)


def missed_sizes(case: Case, sums: NDArray) -> tuple[float, float]:
    """Return about how large the dropped part of any cell's sums is, and how large they are.

    `sums` is (cells, functions, width). The next degree is taken to be as large as the last one.
    """
    basis, series = _headings(case.box.dimension), _series(case)
    last, first = (np.square(sums[:, basis.of_degree(n)]) for n in (basis.degree, 0))
    sizes = [math.sqrt(squares.sum(axis=(1, 2)).max()) for squares in (last, first)]
    return abs(series[-2:]).max() * sizes[0], series[0] * sizes[1]


@functools.cache
def _headings(dimension: int) -> Basis:
    return (FourierBasis if dimension == 2 else SphereBasis)(ORDERS[dimension])


def _series(case: Case) -> NDArray:
    return cone_series(case, ORDERS[case.box.dimension] + 3)  # to two degrees beyond the last


def cone_series(case: Case, count: int) -> NDArray:
    """Return c_l for so many degrees. c_0 is the share of all that is in sight."""
    half, each = math.radians(case.model.vision / 2), np.arange(count)
    if case.box.is_planar:
        return half / math.pi * np.sinc(each * half / math.pi)
    lower, upper = (eval_legendre(each + step, math.cos(half)) for step in (-1, 1))  # P_−1 is 1
    return (lower - upper) / (4 * each + 2)


def _functions_of(basis: Basis, direction: Sequence) -> list:
    """Return each function's value at a unit vector, whose components are symbols or arrays."""
    values = [1.0]
    for degree in range(basis.degree):
        left, right = basis.couplings[degree, degree + 1]
        lower, factor = values[basis.of_degree(degree)], raising_factor(degree, basis.freedom)
        for row in (factor * right[0, 0, 0] * left).swapaxes(0, 1):
            pairs = zip(*np.nonzero(row), strict=True)
            values.append(sum(float(row[a, n]) * direction[a] * lower[n] for a, n in pairs))
    return values
