"""Decisions that follow from the wall clock and from signals, which all ranks must take alike."""

import os
import re
import signal
import subprocess
import time
from typing import NamedTuple

import numpy as np

from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.signals import pending_signal

# Ranks confer about this often. Open MPI's mpirun kills them a second after its SIGTERM.
_SECONDS_BETWEEN_POLLS = 0.05
_DURATION = re.compile(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+(?:\.\d+)?)")


class Verdict(NamedTuple):
    """What the ranks have agreed on after a step. An empty `stop_reason` means to go on."""

    stop_reason: str = ""
    checkpoint_is_due: bool = False


class Watch:
    """Watches for signals and time limits. `walltime` is a limit in seconds from now."""

    def __init__(self, comm: Communicator, walltime: float | None) -> None:
        self._comm = comm
        start = time.monotonic()
        limits = {"the walltime": walltime, "SLURM's time limit": comm.on_root(slurm_seconds_left)}
        # Leave a little for what cannot be timed, such as ending the processes.
        self._deadlines = {
            name: start + seconds - min(0.05 * seconds, 60.0)
            for name, seconds in limits.items()
            if seconds is not None
        }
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
        if number:
            reasons.insert(0, signal.Signals(int(number)).name)
        return Verdict(reasons[0] if reasons else "", unsaved >= checkpoint_interval)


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


def slurm_seconds_left() -> float | None:
    """Return the seconds until SLURM ends this job. None outside a job, or if it does not say."""
    if not (job := os.environ.get("SLURM_JOB_ID")):
        return None
    if (end := os.environ.get("SLURM_JOB_END_TIME", "")).isdecimal():  # since SLURM 23.02
        return max(int(end) - time.time(), 0.0)
    try:
        command = ["squeue", "--noheader", f"--jobs={job}", "--format=%L"]
        answer = subprocess.run(command, capture_output=True, text=True, timeout=20).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    return parse_duration(answer)
