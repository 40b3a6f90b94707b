"""What every way of summing neighbours offers to the step that uses it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from sohb_mpi.ibm.engine.sources import SourceLayout
from sohb_mpi.parallel.threads import Team
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.compiler import Table
from sohb_mpi.simd.lanes import WIDTH, Span

if TYPE_CHECKING:
    from sohb_mpi.ibm.engine.subdomain import Subdomain

BATCH = 16384  # the most agents whose sums stay in the cache until they are used

#: move(rows) changes each row by itself, on any thread. Equal moves must compare equal.
Move = Callable[[Table], None]
#: action(batch, sums, timers) may change the batch's rows, on any thread. sums[n, k] is the nth
#: sum of the batch's kth agent. No change affects another sum of the same pass.
Action = Callable[[Table, Table, Timers], Any]

_SMALLEST_BATCH = 512


class Sums(Protocol):
    """A way to sum over each agent's neighbours. Making one names the kernels that it needs."""

    #: What it needs of a subdomain: the sources that the sort makes, and whether there are ghosts.
    sources: SourceLayout | None
    has_ghosts: bool

    def start(self, subdomain: "Subdomain") -> None:
        """Take the subdomain whose agents it will visit. It is collective."""

    def visit(
        self, move: Move | None, action: Action, timers: Timers, next_move: Move | None = None
    ) -> list:
        """Move the agents, sum their neighbours, and return the action's result for each batch.

        It is collective. `next_move` is what the next pass will probably begin with. Whoever gives
        one may change the agents only through moves and actions.
        """


def batches(first: int, stop: int, team: Team) -> list[Span]:
    """Cut a span of rows into even batches, as many for each thread."""
    count, rounds = stop - first, -((first - stop) // (BATCH * team.size))
    parts = min(rounds * team.size, -(-count // _SMALLEST_BATCH))
    return [(first + count * n // parts, first + count * (n + 1) // parts) for n in range(parts)]


def room_for_sums(width: int, agents: int) -> Table:
    """Return a table with a row for each of `width` sums, and a column for each agent.

    It has columns to spare, so that the last agents can fill all lanes too.
    """
    return np.zeros((width, agents + 3 * WIDTH))
