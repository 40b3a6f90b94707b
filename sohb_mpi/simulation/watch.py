"""Decisions that follow from the wall clock and from signals, which all ranks must take alike.

That includes asking SLURM when it will end this job.

Before a limit, a run keeps in hand two of its longest steps, three of its longest checkpoints, and
5 % of the time or a minute, whichever is less. It always takes at least one step.
"""

import math
import os
import re
import signal
import subprocess
import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.signals import pending_signal

# Ranks confer about this often. Open MPI's mpirun kills them a second after its SIGTERM.
_SECONDS_BETWEEN_POLLS = 0.05
_SLOW_STEP = 0.25  # seconds
_SLURM = "SLURM's time limit"
_LEAST_EXTENSION = 30.0  # seconds; SLURM counts limits in minutes
_DURATION = re.compile(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+(?:\.\d+)?)")
_TRIES, _PATIENCE, _PAUSE = 2, 10.0, 0.5  # a busy controller can fail to answer; in seconds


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
        self._set_limit(_SLURM, start, comm.on_root(seconds_left))
        self._last_poll = self._last_checkpoint = start
        self._longest_gap = self._checkpoint_seconds = 0.0
        #: After so many more steps the ranks confer. All ranks agree.
        self.steps_to_poll = self._steps_per_poll = 1
        #: Whether steps are known to be so quick that a stop can wait for one more. All ranks
        #: agree.
        self.can_wait = False

    def restart(self) -> None:
        """Begin timing anew, since the time between calls of `advance` says nothing of a step's."""
        self._last_poll, self._steps_per_poll, self.steps_to_poll = time.monotonic(), 1, 1
        self.can_wait = False

    def note_checkpoint(self, seconds: float) -> None:
        """Note that a checkpoint has just been written, and how long that took."""
        self._last_checkpoint = time.monotonic()
        self._checkpoint_seconds = max(self._checkpoint_seconds, seconds)

    def after_steps(self, count: int, checkpoint_interval: float) -> Verdict:
        """Return whether to stop, and whether the last checkpoint is so many seconds old."""
        self.steps_to_poll -= count
        if self.steps_to_poll > 0:
            return Verdict()
        now = time.monotonic()
        gap, self._last_poll = now - self._last_poll, now
        self._longest_gap = max(self._longest_gap, gap)
        reserve = 2 * self._longest_gap + 3 * self._checkpoint_seconds
        out_of_time = [now + reserve > deadline for deadline in self._deadlines.values()]
        opinion = [gap, pending_signal(), now - self._last_checkpoint, *out_of_time]
        gap, number, unsaved, *expired = self._comm.maxima(np.array(opinion, np.float64))

        self.can_wait = bool(gap < _SLOW_STEP * self._steps_per_poll)
        fitting = self._steps_per_poll * _SECONDS_BETWEEN_POLLS / max(gap, 1e-6)
        self.steps_to_poll = self._steps_per_poll = max(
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
            seconds = ask_seconds_left() or 0.0
            return seconds if now + seconds > self._ends[_SLURM] + _LEAST_EXTENSION else None

        seconds = self._comm.on_root(longer_limit)
        self._set_limit(_SLURM, now, seconds)
        self.restart()
        return seconds is not None


def agreed_signal(comm: Communicator) -> str:
    """Return the name of a signal that is pending on any rank, or ""."""
    number = int(comm.maximum(pending_signal()))
    return signal.Signals(number).name if number else ""


def parse_duration(text: str) -> float | None:
    """Return the seconds in [D-][HH:]MM:SS, as SLURM prints a time, or None for other text."""
    if not (found := _DURATION.fullmatch(text.strip())) or (found[1] and not found[2]):
        return None
    days, hours, minutes, seconds = (float(part or 0) for part in found.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def seconds_left() -> float | None:
    """Return the seconds until SLURM ends this job. None outside a job, or if it does not say.

    This spares the controller where it can, and so misses any extension since the job began.
    """
    end = os.environ.get("SLURM_JOB_END_TIME", "")  # since SLURM 23.02
    if os.environ.get("SLURM_JOB_ID") and end.isdecimal():
        return max(int(end) - time.time(), 0.0)
    return ask_seconds_left()


def ask_seconds_left() -> float | None:
    """Return the seconds that the controller gives this job now, or None if it does not say."""
    if not (job := os.environ.get("SLURM_JOB_ID")):
        return None
    if task := os.environ.get("SLURM_ARRAY_TASK_ID"):  # a bare id may stand for the whole array
        job = f"{os.environ.get('SLURM_ARRAY_JOB_ID', job)}_{task}"
    command = ["squeue", "--noheader", f"--jobs={job}", "--format=%L"]
    # Filters from the user's profile could hide the job.
    unfiltered = {name: text for name, text in os.environ.items() if not name.startswith("SQUEUE_")}
    for attempt in range(_TRIES):
        time.sleep(attempt * _PAUSE)
        with suppress(OSError, subprocess.SubprocessError):
            answer = subprocess.check_output(
                command, env=unfiltered, stderr=subprocess.DEVNULL, text=True, timeout=_PATIENCE
            )
            return math.inf if answer.strip() == "UNLIMITED" else parse_duration(answer)
    return None
