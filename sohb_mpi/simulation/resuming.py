"""Finding where a stored run can go on from, with which case, and which output it keeps.

Start at `find_resumption`. Nothing here changes a file.
"""

import contextlib
import functools
import itertools
import shlex
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sohb_mpi.case.identity import changed_functions, changed_terms
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import flatten
from sohb_mpi.errors import InputError
from sohb_mpi.loading import build_case, open_case, runnable
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.simulation.changes import reconcile, start_file_warnings
from sohb_mpi.simulation.quenches import after_changes
from sohb_mpi.simulation.schedule import falls_due, last_deadline
from sohb_mpi.solvers import solver_of
from sohb_mpi.storage.checkpoints import CHECKPOINTS, Checkpoint, whole_checkpoints
from sohb_mpi.storage.folder import CASE, OBSERVABLES
from sohb_mpi.storage.frames import DISTRIBUTION, FIELDS, PARTICLES, FrameEntry, frame_name
from sohb_mpi.storage.hdf5 import check_version
from sohb_mpi.storage.observables import Table
from sohb_mpi.storage.run_folder import RunFolder
from sohb_mpi.storage.writer import Kept

_ROUNDING = 5e-6  # relative, of a time that was saved again with six digits
# Entries of run.json.
_LASTING = ("run", "case_name", "set_by_file", "initial_file", "warnings", "extremes", "changes")
_NOTHING = Kept(0, [], Table())
_CANNOT_MEND = "No checkpoint can restore that, so the run does without it."


class StoredOutput(NamedTuple):
    """What a folder holds of a run's frames and observables."""

    folder: RunFolder
    frames: list[FrameEntry]
    damaged: list[Path]  # frames
    table: Table  # empty if the file is missing or damaged

    @classmethod
    def of(cls, folder: RunFolder) -> "StoredOutput":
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

    def before(self, count: int) -> "StoredOutput":
        """Return this output with only the frames whose numbers are below `count`."""
        frames = [frame for frame in self.frames if frame.number < count]
        return self._replace(
            frames=frames, damaged=[p for p in self.damaged if int(p.stem) < count]
        )

    def at_the_end(self, end: float) -> Kept:
        """Return what a run that finished at `end` has. A table that stops short counts as none."""
        return Kept(0, self.frames, self.table if _reaches(self.table, end) else Table())


def _case_of(checkpoint: Checkpoint) -> Case:
    """Return the case as it was when the checkpoint was written."""
    return build_case(flatten(tomllib.loads(checkpoint.position.case)))


def _losses(output: StoredOutput, checkpoint: Checkpoint) -> list[str]:
    """Return a sentence for each harm to the output that going on from here would not mend.

    A frame that was deleted is none, since users remove or archive frames on purpose.
    """
    position = checkpoint.position
    kept = output.before(position.frames)._replace(table=checkpoint.observables() or output.table)
    return kept.faults(last_deadline(position.time, _case_of(checkpoint).output.observe_every))


def _kept_output(output: StoredOutput, checkpoint: Checkpoint, end: float) -> Kept:
    """Return the frames and rows from before a checkpoint, for a run that goes on to `end`."""
    case, now, count = _case_of(checkpoint), checkpoint.position.time, checkpoint.position.frames
    frames = output.before(count).frames
    had_frame = falls_due(now, case.output.frames_every, solver_of(case).output_lag(case))
    if now == end and had_frame and all(frame.number < count - 1 for frame in frames):
        count -= 1  # the last frame is written again, under its own number
    table = checkpoint.observables() or _rows_before(output.folder.observables(), checkpoint)
    full = (frame.time for frame in output.frames if {PARTICLES, DISTRIBUTION} & {*frame.shapes})
    return Kept(count, frames, table, max(full, default=0.0))


def _rows_before(table: Table, checkpoint: Checkpoint) -> Table:
    """Return the rows before an old checkpoint, which knows only how many bytes they took."""
    case, now, times = _case_of(checkpoint), checkpoint.position.time, table.times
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


class Resumption(NamedTuple):
    """How a stored run goes on."""

    case: Case
    checkpoint: Checkpoint | None  # None if it has finished, or was killed before its first
    is_finished: bool
    warnings: list[str]
    record: dict[str, Any]  # the entries of run.json that pass from job to job
    kept: Kept


def find_resumption(
    comm: Communicator, folder: RunFolder, record: dict[str, Any], wanted: Case | None
) -> Resumption:
    """Return how a run goes on with the `wanted` case, or with its own. `record` is run.json."""
    check_version(record["format_version"], folder.path)
    # Only the root looks at the output, and so takes every decision that follows from it.
    output = StoredOutput.of(folder) if comm.is_root else StoredOutput(folder, [], [], Table())
    checkpoint, detours = _best_checkpoint(comm, output)
    if checkpoint:  # a kill may have come before run.json learnt of the last change
        record = record | comm.on_root(checkpoint.after_changes)
    lasting = {"case_name": ""} | {key: record[key] for key in _LASTING if key in record}
    lasting |= comm.on_root(lambda: _run_id(output, record, checkpoint))
    # The checkpoint's copy decides, since case.toml may have been edited.
    stored = _case_of(checkpoint) if checkpoint else _listed_case(comm, folder, None)
    asked = wanted or _listed_case(comm, folder, stored)
    asked, kept_changes = after_changes(asked, stored, record.get("changes", []))
    case = reconcile(comm, stored, asked, record)
    comm.on_root(lambda: _check_end(output, checkpoint, case.time.end, stored.time.end))

    if record.get("status") == "finished" and record.get("time") == case.time.end:
        is_whole = not detours and comm.broadcast(output.is_whole_until(case.time.end))
        # Only a checkpoint from near the end makes it cheap to write the last output again.
        if is_whole or not (checkpoint and case.output.checkpoints):
            faults = comm.on_root(lambda: output.faults(case.time.end))
            warnings = [f"{fault} {_CANNOT_MEND}" for fault in detours + faults]
            return Resumption(case, None, True, warnings, lasting, output.at_the_end(case.time.end))
    if checkpoint is None:
        if record.get("changes"):
            detours.append("A script has changed the run on its way.")
        comm.on_root(lambda: _check_that_nothing_is_lost(output, case, detours))
        return Resumption(case, None, False, [], {}, _NOTHING)
    with comm.together():
        case = runnable(case)
        for key in changed_terms(case, record.get("terms", {})):
            raise InputError(
                f"{key} now calculates something else than in the stored run, whose run.json has "
                f"its source. Resume with that code, or start a new run from this one's output."
            )
    changes = comm.on_root(lambda: changed_functions(case, record.get("functions", {})))

    kept = _NOTHING
    with comm.together():
        if comm.is_root:
            kept = _kept_output(output, checkpoint, case.time.end)
    for_all = comm.broadcast(kept._replace(frames=[], table=Table()))
    kept = kept if comm.is_root else for_all
    warnings = [f"{detour} Going back to t = {checkpoint.position.time:g}." for detour in detours]
    losses = comm.on_root(lambda: _losses(output, checkpoint))
    warnings += [f"{loss} {_CANNOT_MEND}" for loss in losses]
    warnings += comm.on_root(lambda: start_file_warnings(case, record))
    return Resumption(case, checkpoint, False, warnings + changes + kept_changes, lasting, kept)


def _best_checkpoint(
    comm: Communicator, output: StoredOutput
) -> tuple[Checkpoint | None, list[str]]:
    """Choose the checkpoint to resume from, and return a message for each that was skipped.

    That is the newest undamaged one, or an older one if it can rewrite more of the damaged output.
    """
    best, lost, reasons, passed = None, list[str](), list[str](), list[str]()
    for found in whole_checkpoints(comm, output.folder.path):
        if not isinstance(found, Checkpoint):
            passed.append(f"{found} is damaged: its checksum is wrong.")
            continue
        losses = comm.on_root(functools.partial(_losses, output, found))
        if best is None or len(losses) < len(lost):
            reasons = passed + [loss for loss in lost if loss not in losses]
            best, lost = found, losses
        if not losses:
            break
    return best, reasons if best else passed


def _run_id(output: StoredOutput, record: dict, checkpoint: Checkpoint | None) -> dict[str, str]:
    """Return the run's id as an entry of run.json, if it has one. Refuse another run's file."""
    ids = {output.folder.path / frame_name(frame.number): frame.run for frame in output.frames}
    ids = ({checkpoint.path: checkpoint.run} if checkpoint else {}) | ids
    own = next(filter(None, (record.get("run"), *ids.values())), None)
    for path, run in ids.items():
        if run not in (None, own):
            raise InputError(f"{path} belongs to another run. Move it out of this run's folder.")
    return {"run": own} if own else {}


def _listed_case(comm: Communicator, folder: RunFolder, fallback: Case | None) -> Case:
    path = folder.path / CASE
    if fallback and not comm.on_root(path.exists):
        return fallback
    return comm.on_root(lambda: open_case(path))


def _check_end(output: StoredOutput, checkpoint: Checkpoint | None, end: float, old: float) -> None:
    """Refuse an end that the stored run has already passed.

    A row counts only against an end below the `old` one, since its time may be rounded up.
    """
    saved = checkpoint.position.time if checkpoint else 0.0
    exact = max([saved, *(frame.time for frame in output.frames)])
    if end < exact or end < min(old, output.reached):
        raise InputError(
            f"time.end is {end!r}, but the stored run has already reached t = "
            f"{max(saved, output.reached)!r}, and --resume removes no results. Give at least that "
            f"time, or start the shorter run with another --output."
        )


def _check_that_nothing_is_lost(output: StoredOutput, case: Case, problems: list[str]) -> None:
    """Refuse to restart a run that has no checkpoint, if it has come to its second frame."""
    numbers = [frame.number for frame in output.frames] + [int(p.stem) for p in output.damaged]
    if not (problems or any(numbers) or output.reached > case.output.frames_every):
        return
    folder, solver = output.folder.path, solver_of(case)
    again = shlex.join(["sohb-mpi", "run", str(folder / CASE), "--output", str(folder)])
    ways = ["Restore one from a copy", f"repeat the run from t = 0 with `{again} --overwrite`"]
    state = PARTICLES if solver.has_agents else FIELDS if solver.frames_hold_state else DISTRIBUTION
    if starts := [frame for frame in output.frames if state in frame.shapes]:
        ways.append(
            f'start a new run from t = {starts[-1].time:g} with initial.state = "file" and '
            f'initial.path = "{folder / frame_name(starts[-1].number)}"'
        )
    cause = " ".join(problems) or "output.checkpoints is false." * (not case.output.checkpoints)
    raise InputError(
        f"{folder / CHECKPOINTS} has no checkpoint to resume from. {cause}".rstrip()
        + f" {', or '.join(ways)}."
    )
