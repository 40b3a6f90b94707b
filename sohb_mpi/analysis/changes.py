"""Allowing for what a script has changed in mid-run, as run.json records it.

A run's `case` is that of its last frame. A frame at the very time of a change is from before it.
"""

import copy
import math
import tomllib
from typing import Any

from sohb_mpi.analysis.run import Run, frame_of
from sohb_mpi.analysis.species import case_of_species
from sohb_mpi.case.settings import flatten
from sohb_mpi.loading import build_case


def last_change(run: Run, array: str = "") -> float:
    """Return the time of the last change before the last frame, or −inf if there is none.

    That is a change of the model's keys, or if an `array` is named, one that set that array.
    """

    def counts(change: dict[str, Any]) -> bool:
        keys = change.get("keys", {}).keys() - {"time.end", "seed"}
        return array in change.get("arrays", ()) if array else bool(keys)

    times = [change["time"] for change in run.record.get("changes", ()) if counts(change)]
    return max((time for time in times if time < run.frames[-1].time), default=-math.inf)


def as_of(run: Run, frame: int) -> Run:
    """Return the run with the case that it had when it wrote the frame with this number."""
    chosen = frame_of(run, frame)
    if chosen.time > last_change(run) or not (text := chosen.case_text()):
        return run
    earlier = copy.copy(run)
    earlier.case = earlier.whole_case = build_case(flatten(tomllib.loads(text)))
    if run.case is not run.whole_case:
        earlier.case = case_of_species(earlier.whole_case, run.species, run.case.ibm.agents)
    return earlier
