"""When output is due."""

import math
from decimal import Decimal

_SLACK = 1e-12  # relative; a time within rounding of a deadline has reached it


def reached(time: float, deadline: float) -> bool:
    return time >= deadline * (1 - _SLACK)


class Schedule:
    """Due at the start, and at the first step to reach each multiple of `interval`.

    It knows nothing of time.end, so that a run which is extended repeats a longer one.
    """

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self.deadline = 0.0
        self.last_due = math.nan

    def is_due(self, time: float) -> bool:
        """Asking moves the deadline on."""
        if not reached(time, self.deadline):
            return False
        passed = math.floor(time / self._interval * (1 + 2 * _SLACK))
        # In decimal, to give 0.3 and not 0.30000000000000004.
        self.deadline, self.last_due = float(Decimal(repr(self._interval)) * (passed + 1)), time
        return True


def most_outputs(interval: float, end: float, steps: int) -> int:
    """How often a run writes at most, with its first and last states."""
    return 1 + min(steps, math.ceil(end / interval * (1 - _SLACK)))
