"""When output is due."""

import math
from decimal import Decimal

_SLACK = 1e-12  # relative; a time within rounding of a deadline has reached it


def reached(time: float, deadline: float) -> bool:
    return time >= deadline * (1 - _SLACK)


class Schedule:
    """Due at the start, at the first step to reach each multiple of `interval`, and at `end`."""

    def __init__(self, interval: float, end: float) -> None:
        self._interval, self._end = interval, end
        self.deadline = 0.0

    def is_due(self, time: float) -> bool:
        """Asking moves the deadline on."""
        if not reached(time, self.deadline):
            return False
        passed = math.floor(time / self._interval * (1 + 2 * _SLACK))
        following = float(
            Decimal(repr(self._interval)) * (passed + 1)
        )  # 0.3, not 0.30000000000000004
        self.deadline = self._end if reached(following, self._end) else following
        return True

    def count(self, steps: int) -> int:
        """How often it is due at most, in a run of this many steps."""
        return 1 + min(steps, math.ceil(self._end / self._interval * (1 - _SLACK)))
