"""When output is due."""

import math
from decimal import Decimal

_SLACK = 1e-12  # relative; a time within rounding of a deadline has reached it


def reached(time: float, deadline: float) -> bool:
    """Return whether a time has come to a deadline, to within rounding."""
    return time >= deadline * (1 - _SLACK)


class Schedule:
    """Output that is due at the start, and at the first step to reach each multiple of a time.

    It knows nothing of time.end, so that a run which is extended repeats a longer one.
    """

    def __init__(self, interval: float) -> None:
        self._interval, self._in_decimal = interval, Decimal(repr(interval))
        self.deadline = 0.0
        self.last_due = math.nan

    def is_due(self, time: float) -> bool:
        """Return whether output is due at this time, and if so move on to the next deadline."""
        if not reached(time, self.deadline):
            return False
        passed = _intervals_in(time, self._interval)
        # In decimal, to give 0.3 and not 0.30000000000000004.
        self.deadline, self.last_due = float(self._in_decimal * (passed + 1)), time
        return True


def last_deadline(time: float, interval: float) -> float:
    """Return the latest multiple of `interval` that this time has reached."""
    return _intervals_in(time, interval) * interval


def falls_due(time: float, interval: float, lag: float) -> bool:
    """Return whether the step that ends at `time` writes output, if it may be `lag` late."""
    return time - last_deadline(time, interval) <= max(lag, 2 * _SLACK * time)


def _intervals_in(time: float, interval: float) -> int:
    return math.floor(time / interval * (1 + 2 * _SLACK))


def most_outputs(interval: float, end: float, steps: int) -> int:
    """Return how often a run of so many steps writes at most, with its first and last states."""
    return 1 + min(steps, math.ceil(end / interval * (1 - _SLACK)))
