"""Where each rank's time goes."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import fmean

from sohb_mpi.parallel.communicator import Communicator

Spread = dict[str, float]  # the "min", "mean" and "max" over ranks


class Timers:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[name] += time.perf_counter() - start

    def spread(self, comm: Communicator) -> dict[str, Spread]:
        """The seconds of each phase, over all ranks. A rank with no agents may have met fewer."""
        ranks = comm.gather_all(dict(self.seconds))
        names = [name for seconds in sorted(ranks, key=len, reverse=True) for name in seconds]
        by_phase = {
            name: [seconds.get(name, 0.0) for seconds in ranks] for name in dict.fromkeys(names)
        }
        return {
            name: {"min": min(times), "mean": fmean(times), "max": max(times)}
            for name, times in by_phase.items()
        }
