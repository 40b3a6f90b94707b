"""The few numbers that differ from step to step, which the compiled programs read and count on."""

from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from sohb_mpi.simd.elementary import to_word
from sohb_mpi.simd.lanes import floor
from sohb_mpi.simd.tracing.memory import Array, entry
from sohb_mpi.simd.tracing.program import Program

#: The most steps in one call. Their count and an id then fit into one double.
MOST_STEPS_AT_ONCE = 4000
#: Once in so many steps, the run measures how stiff the rates of users' terms are.
STEPS_BETWEEN_PROBES = 64


class Moment(NamedTuple):
    """One step, as symbols that all lanes share."""

    #: Its number as a word, its length, and the time of its sum.
    step: Any
    dt: Any
    time: Any
    #: How many steps come before it in the present call.
    done: Any
    #: Flags: whether stiffness is measured in it, whether it goes straight on into the next, and
    #: whether it is only tried, and must leave the agents as they are.
    probes: Any
    opens_next: Any
    is_trial: Any


class Clock:
    """The steps being taken. A whole one is `dt` long, and has its sum after this `share`."""

    def __init__(self, dt: float, share: float) -> None:
        # The present step, the call's first, the first that it does not open, dt, and `is_trial`.
        self._numbers, self._share = np.zeros(5), share
        # So that three steps of 0.1 end at 0.3.
        above, below = Decimal(repr(dt)).as_integer_ratio()
        self._ratio = (float(above), float(below)) if max(above, below) < 2**53 else (dt, 1.0)

        def tick() -> None:
            Array(self._numbers)[0] += 1.0

        #: The program that goes on to the next step.
        self.tick = Program(tick)

    def set(
        self, steps: range, dt: float, opens_next: bool = False, is_trial: bool = False
    ) -> None:
        """Begin these steps, each of this length. All before them were whole."""
        self._numbers[:] = steps.start, steps.start, steps.stop + opens_next, dt, is_trial

    @property
    def time(self) -> float:
        """Return the time of the present step's sum."""
        return float(self._time_of(self._numbers[0], self._numbers[3]))

    def moment(self, ahead: int = 0) -> Moment:
        """Trace the present step, or the one so many further on."""
        step, first, stop, dt, is_trial = (entry(self._numbers, place) for place in range(5))
        number, step = to_word(step) + ahead, step + ahead
        probes = floor(step * (1 / STEPS_BETWEEN_PROBES)) * STEPS_BETWEEN_PROBES == step
        time = self._time_of(step, dt)
        return Moment(number, dt, time, step - first, probes, step + 1.0 < stop, is_trial > 0.0)

    def _time_of(self, step: Any, dt: Any) -> Any:
        return step * self._ratio[0] / self._ratio[1] + self._share * dt
