"""Where each rank's time goes."""

import time
from collections import defaultdict
from statistics import fmean

from sohb_mpi.parallel.communicator import Communicator

Spread = dict[str, float]  # the "min", "mean" and "max" over ranks

# Any other phase is a solver's own, and part of STEPS.
RUN_PHASES = ("compile", "set-up", "steps", "observe", "write", "checkpoint")
COMPILE, SET_UP, STEPS, OBSERVE, WRITE, CHECKPOINT = RUN_PHASES


class _Phase:
    """A class, since a generator's context would cost several times as much in each batch."""

    __slots__ = ("_name", "_seconds", "_start")

    def __init__(self, seconds: dict[str, float], name: str) -> None:
        self._seconds, self._name = seconds, name

    def __enter__(self) -> None:
        self._start = time.perf_counter()

    def __exit__(self, *_: object) -> None:
        self._seconds[self._name] += time.perf_counter() - self._start


class Timers:
    """The seconds of each phase, and counts of what was done in them."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.counts: dict[str, float] = defaultdict(float)

    def phase(self, name: str) -> "_Phase":
        """Return a context that adds the time spent in it to a phase."""
        return _Phase(self.seconds, name)

    def of_thread(self, thread: int) -> "Timers":
        """Return the timers for one thread of a team. Only the time of thread 0 counts."""
        return Timers() if thread else self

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
