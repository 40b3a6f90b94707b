"""A group of ranks. This base class is the group of one, which needs no MPI."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import SohbError
from sohb_mpi.parallel.threads import Team

Value = TypeVar("Value")


class Growing(Protocol):
    """A table that takes more rows at its end, as a `buffers.Buffer` does."""

    row_bytes: int

    def extend(self, count: int) -> NDArray:
        """Add so many rows of arbitrary content, and return them."""


class Swap:
    """Rows on their way between partners. This base class is a swap that has arrived."""

    def finish(self) -> None:
        """Wait until all rows have left and arrived."""


class Communicator:
    """The ranks that work on one run, and the messages between them.

    Every method is collective unless it says otherwise: all ranks must call it, in the same order.
    """

    rank = 0
    size = 1
    mpi: Any = None  # mpi4py's communicator, for libraries that take one
    team = Team()  # this rank's threads

    @property
    def is_root(self) -> bool:
        """Whether this is rank 0, which prints and writes the small files. It is not collective."""
        return self.rank == 0

    def broadcast(self, value: Value, root: int = 0) -> Value:
        """Return the value that the rank `root` gives. It must be small, and fit for pickle."""
        return value

    def gather_all(self, value: Value) -> list[Value]:
        """Return a list of every rank's small value, in order of rank."""
        return [value]

    def sum(self, values: NDArray) -> NDArray:
        """Return the sum of an array over the ranks. Reals round with the count of ranks."""
        return values

    def maxima(self, values: NDArray) -> NDArray:
        """Return the largest value over the ranks, for each entry of an array."""
        return values

    def maximum(self, value: float) -> float:
        """Return the largest of one number over the ranks. Of truth values, whether any is true."""
        return float(self.maxima(np.array([value], np.float64))[0])

    def barrier(self) -> None:
        """Wait until every rank has come here."""

    def split(self, group: int) -> "Communicator":
        """Return the ranks that name the same group as this one."""
        return self

    def all_to_all(self, rows: NDArray, counts: NDArray) -> NDArray:
        """Send the first counts[0] rows to rank 0, and so on. Return the rows that arrive."""
        return rows

    def swap(self, outgoing: Mapping[int, NDArray], incoming: Growing) -> None:
        """Send rows to each partner, and append theirs to `incoming`.

        Only partners take part, and each must name the other, even if it has nothing to send.
        """
        self.begin_swap(outgoing, incoming).finish()

    def begin_swap(self, outgoing: Mapping[int, NDArray], incoming: Growing) -> Swap:
        """Begin a `swap`. Leave its arrays alone, and begin no other, until it has finished."""
        for rows in outgoing.values():
            incoming.extend(len(rows))[:] = rows
        return Swap()

    def funnel(self, items: Iterator[tuple[Any, NDArray]]) -> Iterator[tuple[Any, NDArray]]:
        """On the root, yield every rank's labelled arrays, one at a time. Elsewhere, yield none."""
        return items

    def roll_call(self) -> None:
        """Begin a call that needs all ranks. End the job if the script of one has ended."""

    def all_leave_within(self, seconds: float) -> bool:
        """Return whether all ranks are leaving a call through an exception, as this one is."""
        return True

    def abort(self, status: int) -> None:
        """End every rank of the job, from this one alone."""
        raise SystemExit(status)

    @contextmanager
    def together(self) -> Iterator[None]:
        """If the block raises `SohbError` on any rank, raise the lowest rank's on all of them.

        The block itself must make no collective call.
        """
        failure = None
        try:
            yield
        except SohbError as error:
            failure = error
        lowest = -int(self.maximum(-self.rank if failure else -self.size))
        if lowest < self.size:
            failure = self.broadcast(failure, lowest)
        if failure:
            raise failure

    def on_root(self, action: Callable[[], Value]) -> Value:
        """Call `action` on the root, and give every rank its result or its `SohbError`."""
        result: Any = None
        with self.together():
            if self.is_root:
                result = action()
        return self.broadcast(result)
