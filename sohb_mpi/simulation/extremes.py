"""Keeping a run's extremes in run.json, and warning when one of them passes its limit."""

import math
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np

from sohb_mpi.case.probing import probe_points, user_steering
from sohb_mpi.case.schema import Case
from sohb_mpi.contract.extremes import Alarm
from sohb_mpi.contract.plan import Plan, Solver
from sohb_mpi.solvers import solver_of
from sohb_mpi.storage.writer import MemoryWriter, RunWriter

_WORTH_STORING, _WORTH_REPEATING = 1.05, 1.5  # factors by which an extreme has grown
MISSED_TURN = "missed_turn"

_POINTS = 256
_PAIRS_IN_A_RUN, _MOST_PAIRS_IN_A_STEP = 1000, 32  # of moments; every step has at least one pair
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples never fall in step with a periodic field
_TOLERATED = 0.05  # radians


class Extremes:
    """The largest values that a run has met, in this job and in those before. All ranks agree."""

    def __init__(
        self,
        plan: Plan,
        writer: RunWriter | MemoryWriter,
        warn: Callable[[str], None],
        earlier: Mapping[str, float],
    ) -> None:
        self._writer, self._warn, self._gusts = writer, warn, Gusts(plan.case)
        self._alarms = [*plan.alarms, *self._gusts.alarms]
        self._sounded: dict[int, float] = {}  # the value at which each alarm went off
        self.largest, self._stored = dict(earlier), dict(earlier)

    def note_step(self, start: float, end: float) -> None:
        """Look at what the step between these two times may have missed."""
        self._gusts.note_step(start, end)

    def update(self, solver: Solver, *rows: Mapping[str, float], flush: bool = False) -> None:
        """Take the solver's extremes, and sound the alarms that they or these rows set off.

        While the run goes on, run.json may lag by a few percent. `flush` brings it up to date.
        """
        met = solver.extremes() | self._gusts.extremes()
        for name, value in met.items():
            # Six digits hide the rounding of sums over ranks, and JSON has no infinity.
            met[name] = value if value < sys.float_info.max else sys.float_info.max
            self.largest[name] = max(float(f"{met[name]:.6g}"), self.largest.get(name, 0.0))
        slack = 1.0 if flush else _WORTH_STORING
        if any(value > slack * self._stored.get(name, -1) for name, value in self.largest.items()):
            self._stored = dict(self.largest)
            self._writer.update_record(extremes=self._stored)
        for row in rows:
            self._sound(row.get("time", solver.time), row)
        self._sound(solver.time, met)

    def repeat_outdated(self, time: float) -> None:
        """Repeat each warning whose cure was worked out for a much smaller value than the last."""
        for number, value in list(self._sounded.items()):
            quantity, _, meaning = self._alarms[number]
            if callable(meaning) and self.largest[quantity] > _WORTH_REPEATING * value:
                self._sounded[number] = self.largest[quantity]
                self._warn(f"By t = {time:g}, {meaning(self.largest[quantity])}")

    def _sound(self, time: float, values: Mapping[str, float]) -> None:
        for number, (quantity, limit, meaning) in enumerate(self._alarms):
            if number not in self._sounded and (value := values.get(quantity, 0.0)) > limit:
                self._sounded[number] = value
                self._warn(
                    f"By t = {time:g}, {meaning(value)}"
                    if callable(meaning)
                    else f"At t = {time:g}, {quantity} is {value:.3g}, over {limit:g}: {meaning}"
                )


class Gusts:
    """Adds up what the steps miss of python.steering. Every rank looks at the same points.

    A solver takes the field at one to three moments of a step, and would never know of a gust
    between them. So the field at some fixed points is also integrated over time from other moments.
    The difference between the two integrals is the angle by which the flock may be off.
    """

    def __init__(self, case: Case) -> None:
        self._case, self._statement = case, solver_of(case)
        self._points = probe_points(case, _POINTS)
        self._missed, self._most, self._steps = np.zeros((_POINTS, 3)), 0.0, 0
        self.alarms = [Alarm(MISSED_TURN, _TOLERATED, self._meaning)] * bool(case.python.steering)

    def note_step(self, start: float, end: float) -> None:
        """Compare the solver's integral of the field over this step with a finer one."""
        self._steps, dt = self._steps + 1, end - start
        share_of_run = dt / (self._case.time.end or dt)
        pairs = min(math.ceil(_PAIRS_IN_A_RUN * share_of_run), _MOST_PAIRS_IN_A_STEP)
        early = (np.arange(pairs) + self._steps * _GOLDEN % 1) / (2 * pairs)
        finer = [(share, 0.5 / pairs) for share in (*early, *(1 - early))]
        taken = [(share, -weight) for share, weight in self._statement.field_weights.items()]
        with suppress(Exception):  # the field need only be valid where and when the flock is
            self._missed += dt * sum(
                weight * user_steering(self._case, self._points, float(start + share * dt))
                for share, weight in finer + taken
            )
        self._most = max(self._most, math.sqrt(np.square(self._missed).sum(axis=1).max()))

    def extremes(self) -> dict[str, float]:
        """Return the largest angle that has been missed at any point, if there is a field."""
        return {MISSED_TURN: self._most} if self.alarms else {}

    def _meaning(self, angle: float) -> str:
        return (
            f"python.steering has changed so fast within the steps that they turned the flock "
            f"wrongly, by up to {angle:.2g} radians. Make {self._statement.step_key} a few times "
            f"shorter than the field's quickest change."
        )
