"""The midpoint coupling: a turn of second order for agents that all turn at once.

An agent should turn toward the target of the middle of its step. So it shows its neighbours the
attitude that it expects to have by then, and turns from its true attitude once the sum is taken.
The forecast is half a turn with the target of the step before, and so needs no second sum. That
target is off by O(dt), and the forecast by O(dt²).

The forecast is kept as a rotation and not as an attitude, so that it survives a wall's reflection.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sohb_mpi.ibm.carried import ATTITUDE, FORECAST
from sohb_mpi.ibm.engine.passes import Move
from sohb_mpi.ibm.turning.splitting import Group, Term, combined
from sohb_mpi.simd.compiler import Table, kernel, named
from sohb_mpi.simd.lanes import WIDTH, load, load_wide, store
from sohb_mpi.so3.quaternions import compose, normalise, relative, scale

# Between `Show` and the turn, the forecast's columns keep the true attitude.
_TRUE_ATTITUDE = FORECAST


class MidpointTurn:
    """Does as `splitting.Turn`, with the sums of the attitudes in the middle of the step."""

    def __init__(self, terms: Sequence[Term | None]) -> None:
        whole, hint = combined(terms)
        self._parameters, self._kernel = whole.parameters, _kernel(*whole[1:], hint)
        _show_kernel()

    def prepare(self, agents: Table, sums: Table, dt: float) -> None:
        """Give a batch its forecasts for the first step, unless a checkpoint has done so."""
        forecasts = slice(FORECAST, FORECAST + 4)
        if not agents[:, forecasts].any():
            copies = agents.copy()
            copies[:, _TRUE_ATTITUDE : _TRUE_ATTITUDE + 4] = agents[:, ATTITUDE : ATTITUDE + 4]
            self._kernel(copies, sums, self._parameters, 0, 0.0, 0, dt)  # a turn of no length
            agents[:, forecasts] = copies[:, forecasts]

    def before_sum(self, flight: Move, share: float) -> Move:
        """Return the move that precedes the sum, in a step that has this share of a whole one."""
        return Show(flight, share)

    def __call__(self, agents: Table, sums: Table, step: int, dt: float) -> None:
        """Turn a batch, which `Show` has moved, through the step, and forecast the next."""
        self._kernel(agents, sums, self._parameters, step, dt, step + 1, dt)


@dataclass(frozen=True)
class Show:
    """A move for the engine: the flight, after which each agent shows its forecast attitude."""

    flight: Move
    #: How much of the forecast rotation is made. It is 1, except in a shorter last step.
    share: float

    def __call__(self, agents: Table) -> None:
        self.flight(agents)
        _show_kernel()(agents, self.share)


@functools.cache
def _show_kernel() -> Callable:
    """Name the kernel only when it is wanted, since every named kernel gets compiled."""

    def show_forecast(agents: Table, share: float) -> None:
        for first in range(0, len(agents), WIDTH):
            rows = (first, len(agents))
            q = load(agents, rows, ATTITUDE, 4)
            w, x, y, z = scale(share, load(agents, rows, FORECAST, 4))
            store(agents, rows, ATTITUDE, normalise(compose((w + (1.0 - share), x, y, z), q)))
            store(agents, rows, _TRUE_ATTITUDE, q)

    return kernel(show_forecast)


@functools.cache
def _kernel(advance: Callable, hold: Callable, foresee: Callable, hint: Any) -> Callable:
    def turn_and_forecast(
        agents: Table,
        sums: Table,
        parameters: Any,
        step: int,
        dt: float,
        next_step: int,
        next_dt: float,
    ) -> None:
        for first in range(0, len(agents), 2 * WIDTH):
            rows = (first, len(agents))
            held = hold(parameters, Group(agents, rows, sums, step, dt))
            q = advance(parameters, held, load_wide(agents, rows, _TRUE_ATTITUDE, 4), dt)
            store(agents, rows, ATTITUDE, q)
            held = foresee(parameters, held, Group(agents, rows, sums, next_step, next_dt))
            store(agents, rows, FORECAST, relative(q, advance(parameters, held, q, 0.5 * next_dt)))

    return kernel(named(turn_and_forecast, advance.__name__), parameters=hint)
