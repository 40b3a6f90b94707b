"""Cox and Matthews's exponential Runge–Kutta method of fourth order, for ∂t f = DΔf + N(f).

The diffusion is exact, so the highest degree does not limit the step, and an equilibrium stays
one at any step.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.simd.compiler import Reals, Table, kernel

TABLES = 4  # of scratch


def exponential_step(
    f: Table,
    tendency: Callable[[Table, Table], None],
    decay: NDArray,
    degrees: NDArray,
    dt: float,
    scratch: NDArray,
) -> None:
    """Advance the coefficients f (cells, size) by dt, in place.

    `tendency(f, out)` writes N(f). `decay` has D l(l + 1) for each degree l, `degrees` has the l of
    each column, and `scratch` is room for TABLES arrays like f.
    """
    half, whole = (
        np.array([_phi(-rate * span) for rate in decay]).T[:, degrees] for span in (dt / 2, dt)
    )
    shrink, gain, one = half[0].copy(), dt / 2 * half[1], np.ones(len(degrees))
    first = dt * (whole[1] - 3 * whole[2] + 4 * whole[3])
    middle, last = dt * (2 * whole[2] - 4 * whole[3]), dt * (4 * whole[3] - whole[2])
    slope, stage, result, kept = scratch

    tendency(f, slope)
    _combine(whole[0].copy(), f, first, slope, result)
    _combine(shrink, f, gain, slope, stage)
    _combine(shrink, stage, -gain, slope, kept)
    tendency(stage, slope)
    _combine(one, result, middle, slope, result)
    _combine(shrink, f, gain, slope, stage)
    tendency(stage, slope)
    _combine(one, result, middle, slope, result)
    _combine(one, kept, 2 * gain, slope, stage)
    tendency(stage, slope)
    _combine(one, result, last, slope, f)


def _phi(z: float) -> list[float]:
    """Return φ_k(z) = Σ zⁿ/(n + k)! for k from 0 to 3."""
    if abs(z) < 1:
        return [math.fsum(z**n / math.factorial(n + k) for n in range(20)) for k in range(4)]
    values = [math.exp(z)]
    for k in range(3):
        values.append((values[k] - 1 / math.factorial(k)) / z)
    return values


@kernel
def _combine(a: Reals, x: Table, b: Reals, y: Table, result: Table) -> None:
    for row in range(len(result)):
        for column in range(len(a)):
            result[row, column] = a[column] * x[row, column] + b[column] * y[row, column]
