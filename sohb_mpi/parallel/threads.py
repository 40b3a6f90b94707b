"""The threads of one rank. Kernels release Python's lock, so they run side by side."""

import itertools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")


class Team:
    """So many threads, of which the caller is number 0. Only that one may call MPI."""

    def __init__(self, size: int = 1) -> None:
        self.size = size
        # The pool starts its threads when they are first needed, and ends them with the team.
        self._pool = ThreadPoolExecutor(size - 1, "sohb_mpi") if size > 1 else None

    def spans(self, count: int, fewest: int) -> list[tuple[int, int]]:
        """Cut range(count) into an even (first, stop) for each thread that is worth waking.

        A thread is worth it for `fewest` items or more.
        """
        parts = max(1, min(self.size, count // fewest))
        return [(count * part // parts, count * (part + 1) // parts) for part in range(parts)]

    def map(self, work: Callable[[int, Item], Value], items: Sequence[Item]) -> list[Value]:
        """Return work(thread, item) for each item. A thread takes the next item when it is free."""
        if self._pool is None or len(items) < 2:
            return [work(0, item) for item in items]
        results: dict[int, Value] = {}
        tickets = itertools.count()

        def serve(thread: int) -> None:
            while (number := next(tickets)) < len(items):
                results[number] = work(thread, items[number])

        others = [self._pool.submit(serve, n) for n in range(1, min(self.size, len(items)))]
        try:
            serve(0)
        finally:
            wait(others)  # even after an error, or they would go on writing to the arrays
        for other in others:
            other.result()
        return [results[number] for number in range(len(items))]
