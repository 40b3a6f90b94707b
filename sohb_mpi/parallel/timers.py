"""Where each rank's time goes."""

import time
from collections import defaultdict
from statistics import fmean

from sohb_mpi.parallel.communicator import Communicator

Spread = dict[str, float]  # the "min", "mean" and "max" over ranks

# Any other phase is a solver's own, and part of STEPS.
RUN_PHASES = ("compile", "set-up", "steps", "observe", "write", "checkpoint")
COMPILE, SET_UP, STEPS, OBSERVE, WRITE, CHECKPOINT = RUN_PHASES
OTHER = "other"  # the part of STEPS that lies in none of the solver's phases

_BESIDE_STEPS = frozenset(RUN_PHASES) - {STEPS}


class _Phase:
    """A class, since a generator's context would cost several times as much in each batch."""

    __slots__ = ("_name", "_timers")

    def __init__(self, timers: "Timers", name: str) -> None:
        self._timers, self._name = timers, name

    def __enter__(self) -> None:
        self._timers._charge().append(self._name)

    def __exit__(self, *_: object) -> None:
        self._timers._charge().pop()


class Timers:
    """The seconds of each phase, and counts of what was done in them.

    No moment counts twice, so the solver's phases and OTHER add up to STEPS. Where a solver's
    phases nest, the innermost gets the time. What a solver does for another of RUN_PHASES, as for
    writing a frame, counts for that one alone. What it does outside them all, as in choosing the
    length of a step, counts as stepping.
    """

    def __init__(self) -> None:
        self.counts: dict[str, float] = defaultdict(float)
        self._seconds: dict[str, float] = defaultdict(float)
        self._open: list[str] = []  # the phases that have begun and not ended, the outermost first
        self._since = 0.0

    @property
    def seconds(self) -> dict[str, float]:
        """Return the seconds so far of each phase, with the solver's own before OTHER."""
        seconds = self._seconds.copy()
        if parts := [spent for name, spent in seconds.items() if name not in _BESIDE_STEPS]:
            seconds[OTHER], seconds[STEPS] = seconds.pop(STEPS, 0.0), sum(parts)
        return seconds

    def phase(self, name: str) -> "_Phase":
        """Return a context that adds the time spent in it to a phase."""
        return _Phase(self, name)

    def _charge(self) -> list[str]:
        """Give the time since a phase last began or ended to its owner. Return the open phases."""
        now, phases = time.perf_counter(), self._open
        if phases:
            self._seconds[phases[0 if phases[0] in _BESIDE_STEPS else -1]] += now - self._since
        self._since = now
        return phases

    def reassign(self, seconds: dict[str, float]) -> None:
        """Move seconds from the present phase to a solver's own, which compiled code has timed."""
        if not (self._open and self._open[0] in _BESIDE_STEPS):
            for name, spent in seconds.items():
                self._seconds[name] += spent
                self._seconds[self._open[-1] if self._open else STEPS] -= spent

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
