"""Finding where a stored run can go on from, and with which case."""

import tomllib
from pathlib import Path
from typing import NamedTuple

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import flatten, settings_of
from sohb_mpi.errors import InputError
from sohb_mpi.loading import build_case, load_case
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.solvers import relevant_settings, solver_of
from sohb_mpi.storage.checkpoints import CHECKPOINTS, Checkpoint, whole_checkpoints
from sohb_mpi.storage.folder import CASE, OBSERVABLES
from sohb_mpi.storage.frames import frame_name, stored_frames
from sohb_mpi.storage.hdf5 import check_version

_FREE = (
    "output.checkpoints",
    "output.checkpoint_every",
    "output.checkpoint_minutes",
)


class Resumption(NamedTuple):
    case: Case
    checkpoint: Checkpoint | None  # None if the run was killed before its first
    is_finished: bool
    warnings: list[str]
    set_by_file: str | None


def find_resumption(
    comm: Communicator, folder: Path, record: dict, wanted: Case | None
) -> Resumption:
    """Changes nothing. `record` is the folder's run.json."""
    check_version(record["format_version"], folder)
    in_folder = comm.on_root(lambda: load_case(folder / CASE))
    checkpoint, warnings = _newest_usable(comm, folder)
    # The checkpoint's copy decides, since case.toml may have been edited.
    stored = (
        build_case(flatten(tomllib.loads(checkpoint.position.case))) if checkpoint else in_folder
    )
    case = _reconcile(stored, wanted or in_folder, record.get("set_by_file"))
    if wanted and case.time.end < in_folder.time.end:
        raise _shortened(case, in_folder)
    ended = record["status"] == "finished" and record["time"] == case.time.end
    # Only a checkpoint from the last step lets the run stay as it is.
    is_finished = ended and in_folder.output.checkpoints and bool(checkpoint) and not warnings
    return Resumption(
        case,
        checkpoint,
        is_finished,
        warnings,
        record.get("set_by_file"),
    )


def _newest_usable(comm: Communicator, folder: Path) -> tuple[Checkpoint | None, list[str]]:
    problems = []
    for found in whole_checkpoints(comm, folder):
        if isinstance(found, Path):
            problems.append(f"{found} is damaged: its checksum is wrong.")
        elif missing := comm.broadcast(comm.is_root and _missing_output(folder, found)):
            problems.append(f"{found.path} follows output that is missing from {missing}.")
        else:
            return found, [f"{problem} Going back to the one before." for problem in problems]
    if problems or comm.on_root(lambda: len(stored_frames(folder))) > 1:
        raise InputError(
            f"{folder / CHECKPOINTS} has no checkpoint to resume from. {' '.join(problems)} "
            f"Restore the files from a copy, or start again with --overwrite."
        )
    return None, []


def _missing_output(folder: Path, checkpoint: Checkpoint) -> str:
    table = folder / OBSERVABLES
    if not table.exists() or table.stat().st_size < checkpoint.position.observables_bytes:
        return OBSERVABLES
    names = map(frame_name, range(checkpoint.position.frames))
    return next((name for name in names if not (folder / name).exists()), "")


def _reconcile(stored: Case, wanted: Case, set_by_file: str | None) -> Case:
    """The stored case with those changes that leave the physics alone."""
    settings = settings_of(stored)
    free = ("time.end", *_FREE, *solver_of(stored).may_change_on_resume)
    given = relevant_settings(wanted)
    for key in (key for key in given if key.startswith("python.")):
        if given[key] != settings[key]:
            raise InputError(
                f"The stored run has {key} = {settings[key] or 'nothing'}, and this case has "
                f"{given[key] or 'nothing'}. Resume it from Python, with the code that started it."
            )
        settings[key] = given[key]  # which has the code, and not only its label
    for key, value in given.items():
        if value == settings[key] or key in wanted.derived or key == set_by_file:
            continue
        if key not in free:
            raise InputError(
                f"{key} is {settings[key]!r} in the stored run, and --resume cannot change it to "
                f"{value!r}. Set it back, or start a new run from this one's output."
            )
        settings[key] = value
    if wanted.time.end < stored.time.end:
        raise _shortened(wanted, stored)
    return build_case(settings)


def _shortened(wanted: Case, stored: Case) -> InputError:
    return InputError(
        f"time.end is {stored.time.end:g} in the stored run, and --resume can only extend it, not "
        f"shorten it to {wanted.time.end:g}."
    )
