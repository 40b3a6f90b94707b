"""When SLURM will end this job."""

import math
import os
import re
import subprocess
import time
from contextlib import suppress

_DURATION = re.compile(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+(?:\.\d+)?)")
_TRIES, _PATIENCE, _PAUSE = 2, 10.0, 0.5  # a busy controller can fail to answer; in seconds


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
