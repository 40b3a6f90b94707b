"""Cox and Matthews's exponential Runge–Kutta method of fourth order, for ∂t f = DΔf + N(f).

The diffusion is exact, so the highest degree does not limit the step, and an equilibrium stays
one at any step.

A step goes from f through three stages to the new f. Each of those four is written as a sum of the
earlier ones and of N at the one before. So no N is stored, and each pass writes only one table.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.kinetic.blocks import aligned_zeros, padded
from sohb_mpi.simd.compiler import Indices, Reals, Stack, Table, inline, kernel, unsigned
from sohb_mpi.simd.lanes import WIDTH, Span, fma, load_span, store_span

STAGES = (0.0, 0.5, 0.5, 1.0)  # the shares of the step at which the tendency is asked for
_DIFFERENCES = (0, 0, 1, 3)  # how many stages each sum takes, besides f
_TERMS_OF_SERIES = 20


class Pass(NamedTuple):
    """One pass over the cells. It finds N at one state, and sets another to a sum:

    w0 N + w1 f + w2 (state 1 − f) + ...,

    with weights for each coefficient. Written with differences, it keeps the mass to rounding.
    """

    source: int  # the state whose N it finds
    goal: int
    differences: int  # how many of those the sum has
    weights: Table


class ExponentialStep:
    """The four passes of a step, over four states: f, and then the stages.

    `decay` has the rate at which each degree is damped, and may change between steps. `degrees` has
    the degree of each column.
    """

    def __init__(self, decay: NDArray, degrees: NDArray) -> None:
        self.decay, self._degrees = np.array(decay, float), degrees.astype(np.int32)
        self._weights = aligned_zeros(len(STAGES), 2 + max(_DIFFERENCES), padded(len(degrees)))
        self._passes = [
            (share, Pass(n, (n + 1) % len(STAGES), _DIFFERENCES[n], self._weights[n]))
            for n, share in enumerate(STAGES)
        ]

    def passes(self, dt: float) -> list[tuple[float, Pass]]:
        """Return each pass, after the share of dt at which it takes N."""
        _find_weights(self.decay, self._degrees, dt, self._weights)
        return self._passes


def only_the_tendency(size: int) -> Pass:
    """Return the pass that sets state 2 to N at state 1, and leaves f alone."""
    return Pass(1, 2, 0, np.outer([1.0, 0.0], np.ones(padded(size))))


@inline
def write_sum(
    sweep: Pass, tendency: Table, lane: int, states: Stack, cell: int, columns: Span
) -> None:
    """Write some columns of one cell's sum. The row `lane` of `tendency` has their N."""
    weights, start, goal = sweep.weights, states[0], states[sweep.goal]
    for n in range(columns[0], columns[1], WIDTH):
        f = load_span(start, cell, n)
        change = load_span(weights, 0, n) * load_span(tendency, lane, n - columns[0])
        for k in range(1, len(STAGES)):  # of a fixed length, so that the compiler unrolls it
            if k <= sweep.differences:
                difference = load_span(states[k], cell, n) - f
                change = fma(load_span(weights, k + 1, n), difference, change)
        store_span(goal, cell, n, fma(load_span(weights, 1, n), f, change))


@kernel
def _find_weights(decay: Reals, degrees: Indices, dt: float, weights: Stack) -> None:
    first = 0
    for degree in range(len(decay)):
        stop = first
        while stop < len(degrees) and degrees[stop] == degree:
            stop += 1
        shrink, mean, _, _ = _phi(-decay[degree] * dt / 2)
        whole, phi1, phi2, phi3 = _phi(-decay[degree] * dt)
        gain, lost = dt / 2 * mean, 1 - shrink
        # The method's weights on the first N and on the middle two, over `gain`.
        early, middle = 2 * (phi1 - 3 * phi2 + 4 * phi3) / mean, 4 * (phi2 - 2 * phi3) / mean
        by_pass = (
            (gain, shrink, 0.0, 0.0, 0.0),
            (gain, shrink, 0.0, 0.0, 0.0),
            (2 * gain, shrink - lost, -lost, 0.0, 0.0),
            (
                dt * (4 * phi3 - phi2),
                whole + lost * (early + 2 * middle),
                early + lost * middle / 2,
                middle,
                middle / 2,
            ),
        )
        for number in range(len(by_pass)):
            for term in range(2 + _DIFFERENCES[number]):
                row, value = weights[number, term], by_pass[number][term]
                for column in range(unsigned(first), unsigned(stop)):
                    row[column] = value
        first = stop


@inline
def _phi(z: float) -> tuple[float, float, float, float]:
    """Return φ_k(z) = Σ zⁿ/(n + k)! for k from 0 to 3."""
    if abs(z) < 1:
        series = 1.0
        for n in range(_TERMS_OF_SERIES, 3, -1):
            series = 1 + series * z / n
        third = series / 6
        second = 1 / 2 + z * third
        first = 1 + z * second
        return 1 + z * first, first, second, third
    first = (math.exp(z) - 1) / z
    second = (first - 1) / z
    return math.exp(z), first, second, (second - 1 / 2) / z
