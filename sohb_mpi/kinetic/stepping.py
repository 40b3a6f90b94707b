"""Cox and Matthews's exponential Runge–Kutta method of fourth order, for ∂t f = DΔf + N(f).

The diffusion is exact, so the highest degree does not limit the step, and an equilibrium stays
one at any step.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.threads import Team
from sohb_mpi.simd.compiler import Reals, Table, kernel

STAGES = (0.0, 0.5, 0.5, 1.0)  # the shares of the step at which the tendency is asked for
TABLES = 4  # of scratch
_FEWEST_NUMBERS = 2**16  # that are worth waking a thread for


def exponential_step(
    f: Table,
    tendency: Callable[[Table, Table], None],
    decay: NDArray,
    degrees: NDArray,
    dt: float,
    scratch: NDArray,
    team: Team = Communicator.team,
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
    spans = [slice(*span) for span in team.spans(len(f), 1 + _FEWEST_NUMBERS // len(degrees))]

    def add_slope(state: Table, *sums: tuple[Reals, Table, Reals, Table]) -> None:
        """Find the slope at `state`. Then, for each (a, x, b, y), set y = a x + b slope."""

        def combine(_: int, rows: slice) -> None:
            for a, x, b, y in sums:
                _combine(a, x[rows], b, slope[rows], y[rows])

        tendency(state, slope)
        team.map(combine, spans)

    halfway = (shrink, f, gain, stage)
    add_slope(f, (whole[0].copy(), f, first, result), halfway, (shrink, stage, -gain, kept))
    add_slope(stage, (one, result, middle, result), halfway)
    add_slope(stage, (one, result, middle, result), (one, kept, 2 * gain, stage))
    add_slope(stage, (one, result, last, f))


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
