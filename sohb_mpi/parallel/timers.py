"""Where each rank's time goes."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import fmean

from sohb_mpi.parallel.communicator import Communicator

Spread = dict[str, float]  # the "min", "mean" and "max" over ranks

# Any other phase is a solver's own, and part of STEPS.
RUN_PHASES = ("compile", "set-up", "steps", "observe", "write", "checkpoint")
COMPILE, SET_UP, STEPS, OBSERVE, WRITE, CHECKPOINT = RUN_PHASES


class Timers:
    """The seconds of each phase, and counts of what was done in them."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.counts: dict[str, float] = defaultdict(float)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Add the time that the block takes to the seconds of the phase `name`."""
        start = time.perf_counter()
        yield
        self.seconds[name] += time.perf_counter() - start

    def count(self, **amounts: float) -> None:
        """Add each amount to the count of its name."""
        for name, amount in amounts.items():
            self.counts[name] += amount


def spread_over_ranks(comm: Communicator, values: dict[str, float]) -> dict[str, Spread]:
    """Return the min, mean and max of each value over the ranks.

    A rank with no agents may have met fewer names, and counts as 0 for the rest.
    """
    ranks = comm.gather_all(dict(values))
    names = dict.fromkeys(name for own in sorted(ranks, key=len, reverse=True) for name in own)
    columns = {name: [own.get(name, 0.0) for own in ranks] for name in names}
    return {name: {"min": min(c), "mean": fmean(c), "max": max(c)} for name, c in columns.items()}
