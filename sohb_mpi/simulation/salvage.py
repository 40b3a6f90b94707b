"""What a run that goes on from a checkpoint can keep of the output in its folder."""

import contextlib
import itertools
import tomllib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import flatten
from sohb_mpi.errors import InputError
from sohb_mpi.loading import build_case
from sohb_mpi.simulation.schedule import falls_due, last_deadline
from sohb_mpi.solvers import solver_of
from sohb_mpi.storage.checkpoints import Checkpoint
from sohb_mpi.storage.folder import OBSERVABLES
from sohb_mpi.storage.frames import PARTICLES, FrameEntry
from sohb_mpi.storage.observables import Table
from sohb_mpi.storage.run_folder import RunFolder
from sohb_mpi.storage.writer import Kept

_ROUNDING = 5e-6  # relative, of a time that was saved again with six digits


class Output(NamedTuple):
    """What a folder holds of a run's frames and observables."""

    folder: RunFolder
    frames: list[FrameEntry]
    damaged: list[Path]  # frames
    table: Table  # empty if the file is missing or damaged

    @classmethod
    def of(cls, folder: RunFolder) -> "Output":
        """Look through the folder."""
        table = Table()
        with contextlib.suppress(InputError):  # it matters only if no checkpoint has the rows
            table = folder.observables()
        return cls(folder, *folder.frames(), table)

    @property
    def reached(self) -> float:
        """The latest time of which there is a frame or a row, or 0."""
        return max([0.0, *self.table.times[-1:].tolist(), *(frame.time for frame in self.frames)])

    def is_whole_until(self, end: float) -> bool:
        """Return whether a frame and a row stand at this time."""
        return _reaches(self.table, end) and any(frame.time == end for frame in self.frames)

    def faults(self, end: float) -> list[str]:
        """Return a sentence for each damaged frame, and for a table that stops before `end`."""
        found = [f"{path} is damaged or cut short." for path in self.damaged]
        if not _reaches(self.table, end):
            found.append(f"{self.folder.path / OBSERVABLES} is damaged, cut short or missing.")
        return found

    def before(self, count: int) -> "Output":
        """Return this output with only the frames whose numbers are below `count`."""
        frames = [frame for frame in self.frames if frame.number < count]
        return self._replace(
            frames=frames, damaged=[p for p in self.damaged if int(p.stem) < count]
        )

    def at_the_end(self, end: float) -> Kept:
        """Return what a run that finished at `end` has. A table that stops short counts as none."""
        return Kept(0, self.frames, self.table if _reaches(self.table, end) else Table())


def case_of(checkpoint: Checkpoint) -> Case:
    """Return the case as it was when the checkpoint was written."""
    return build_case(flatten(tomllib.loads(checkpoint.position.case)))


def losses(output: Output, checkpoint: Checkpoint) -> list[str]:
    """Return a sentence for each harm to the output that going on from here would not mend.

    A frame that was deleted is none, since users remove or archive frames on purpose.
    """
    position = checkpoint.position
    kept = output.before(position.frames)._replace(table=checkpoint.observables() or output.table)
    return kept.faults(last_deadline(position.time, case_of(checkpoint).output.observe_every))


def kept_output(output: Output, checkpoint: Checkpoint, end: float) -> Kept:
    """Return the frames and rows from before a checkpoint, for a run that goes on to `end`."""
    case, now, count = case_of(checkpoint), checkpoint.position.time, checkpoint.position.frames
    frames = output.before(count).frames
    had_frame = falls_due(now, case.output.frames_every, solver_of(case).output_lag(case))
    if now == end and had_frame and all(frame.number < count - 1 for frame in frames):
        count -= 1  # the last frame is written again, under its own number
    table = checkpoint.observables() or _rows_before(output.folder.observables(), checkpoint)
    agents_until = max((f.time for f in output.frames if PARTICLES in f.shapes), default=0.0)
    return Kept(count, frames, table, agents_until)


def _rows_before(table: Table, checkpoint: Checkpoint) -> Table:
    """For a checkpoint without a copy of the rows, which knows only how many bytes they took."""
    case, now, times = case_of(checkpoint), checkpoint.position.time, table.times
    ends = list(itertools.accumulate(map(len, table.lines())))
    if checkpoint.position.observables_bytes in ends:
        count = ends.index(checkpoint.position.observables_bytes)
        if (times[:count] <= now).all() and (times[count:] >= now).all():
            return Table(table.columns, table.rows[:count])
    # The numbers were rounded, or rows were removed.
    interval, lag = case.output.observe_every, solver_of(case).output_lag(case)
    slack = min(_ROUNDING * now, (lag or interval) / 4)
    count = int(np.searchsorted(times, now - slack))
    if falls_due(now, interval, lag) and (times[count : count + 1] <= now + slack).any():
        rows = table.rows[: count + 1].copy()
        rows[-1, 0] = now
        return Table(table.columns, rows)
    return Table(table.columns, table.rows[:count])


def _reaches(table: Table, time: float) -> bool:
    return bool((table.times >= time * (1 - _ROUNDING)).any())
