"""Decisions that follow from the wall clock and from signals, which all ranks must take alike."""

import signal
import time
from typing import NamedTuple

import numpy as np

from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.signals import pending_signal
from sohb_mpi.simulation import slurm

# Ranks confer about this often. Open MPI's mpirun kills them a second after its SIGTERM.
_SECONDS_BETWEEN_POLLS = 0.05
_SLURM = "SLURM's time limit"
_LEAST_EXTENSION = 30.0  # seconds; SLURM counts limits in minutes


class Verdict(NamedTuple):
    """What the ranks have agreed on after a step. An empty `stop_reason` means to go on."""

    stop_reason: str = ""
    checkpoint_is_due: bool = False


class Watch:
    """Watches for signals and time limits. `walltime` is a limit in seconds from now."""

    def __init__(self, comm: Communicator, walltime: float | None) -> None:
        self._comm = comm
        start = time.monotonic()
        self._deadlines: dict[str, float] = {}
        self._ends: dict[str, float] = {}
        self._set_limit("the walltime", start, walltime)
        self._set_limit(_SLURM, start, comm.on_root(slurm.seconds_left))
        self._last_poll = self._last_checkpoint = start
        self._longest_gap = self._checkpoint_seconds = 0.0
        self._steps_per_poll = self._steps_left = 1

    def restart(self) -> None:
        """Begin timing anew, since the time between calls of `advance` says nothing of a step's."""
        self._last_poll, self._steps_per_poll, self._steps_left = time.monotonic(), 1, 1

    def note_checkpoint(self, seconds: float) -> None:
        """Note that a checkpoint has just been written, and how long that took."""
        self._last_checkpoint = time.monotonic()
        self._checkpoint_seconds = max(self._checkpoint_seconds, seconds)

    def after_step(self, checkpoint_interval: float) -> Verdict:
        """Return whether to stop, and whether the last checkpoint is so many seconds old."""
        self._steps_left -= 1
        if self._steps_left > 0:
            return Verdict()
        now = time.monotonic()
        gap, self._last_poll = now - self._last_poll, now
        self._longest_gap = max(self._longest_gap, gap)
        reserve = 2 * self._longest_gap + 3 * self._checkpoint_seconds
        out_of_time = [now + reserve > deadline for deadline in self._deadlines.values()]
        opinion = [gap, pending_signal(), now - self._last_checkpoint, *out_of_time]
        gap, number, unsaved, *expired = self._comm.maxima(np.array(opinion, np.float64))

        fitting = self._steps_per_poll * _SECONDS_BETWEEN_POLLS / max(gap, 1e-6)
        self._steps_left = self._steps_per_poll = max(
            1, min(int(fitting), 2 * self._steps_per_poll)
        )
        reasons = [name for name, is_over in zip(self._deadlines, expired, strict=True) if is_over]
        if reasons == [_SLURM] and not number and self._job_was_extended():
            reasons = []
        if number:
            reasons.insert(0, signal.Signals(int(number)).name)
        return Verdict(reasons[0] if reasons else "", unsaved >= checkpoint_interval)

    def _set_limit(self, name: str, now: float, seconds: float | None) -> None:
        if seconds is not None:
            self._ends[name] = now + seconds
            # Leave a little for what cannot be timed, such as ending the processes.
            self._deadlines[name] = now + seconds - min(0.05 * seconds, 60.0)

    def _job_was_extended(self) -> bool:
        """Ask SLURM again before stopping for its limit, and take a later one."""
        now = time.monotonic()

        def longer_limit() -> float | None:
            seconds = slurm.ask_seconds_left() or 0.0
            return seconds if now + seconds > self._ends[_SLURM] + _LEAST_EXTENSION else None

        seconds = self._comm.on_root(longer_limit)
        self._set_limit(_SLURM, now, seconds)
        self.restart()
        return seconds is not None


def agreed_signal(comm: Communicator) -> str:
    """Return the name of a signal that is pending on any rank, or ""."""
    number = int(comm.maximum(pending_signal()))
    return signal.Signals(number).name if number else ""
