"""Which changes to its case a resumed run accepts: those that leave its physics alone."""

import hashlib
from pathlib import Path
from typing import Any

from sohb_mpi.case.schema import NAMED, Case
from sohb_mpi.case.settings import replace, settings_of
from sohb_mpi.case.terms import is_use
from sohb_mpi.errors import InputError
from sohb_mpi.loading import build_case
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.solvers import relevant_settings, solver_of

_FREE = (
    "time.end",
    "output.checkpoints",
    "output.checkpoint_every",
    "output.checkpoint_minutes",
    "output.particles",
    "output.distribution",
)
_SAMPLES, _SAMPLE_BYTES = 64, 2**16


def reconcile(comm: Communicator, stored: Case, wanted: Case, record: dict[str, Any]) -> Case:
    """Return the stored case with the changes of `wanted`, or refuse one by its key.

    `record` is the run's run.json.
    """
    settings, given = settings_of(stored), relevant_settings(wanted)
    free = (*_FREE, *solver_of(stored).may_change_on_resume)
    for key in (key for key in given if key.startswith("python.")):
        if given[key] != settings[key]:
            raise InputError(
                f"The stored run has {key} = {settings[key] or 'nothing'}, and this case has "
                f"{given[key] or 'nothing'}. That is a name and a digest of the values. Resume "
                f"it from Python, with the code and the parameters that started it."
            )
        settings[key] = given[key]  # which has the code, and not only its label
    for tables in ("terms", *NAMED):
        then, now = (", ".join(vars(getattr(case, tables))) or "none" for case in (stored, wanted))
        if then != now:
            raise InputError(
                f"The stored run's {tables} are {then}, and this case's are {now}. --resume cannot "
                f"change the model. Start a new run from this one's output."
            )
    by_file = {record.get("set_by_file")}
    by_file |= {"ibm.density"} if "ibm.agents" in by_file else set()
    # Only the digest of a term's code counts, and not where it is. So it may get new parameters.
    settings |= {k: x for k, x in given.items() if is_use(k) or k not in settings}
    for key, value in given.items():
        if value == settings[key] or key in wanted.derived or key in by_file:
            continue
        if key == "initial.path":
            comm.on_root(lambda: _check_same_file(stored, wanted, record))
        elif key not in free:
            raise InputError(
                f"{key} is {settings[key]!r} in the stored run, and --resume cannot change it to "
                f"{value!r}. Set it back, or start a new run from this one's output."
            )
        settings[key] = value
    # Overrides of another solver's keys change nothing, and get the warning that says so.
    idle = {key: settings_of(wanted)[key] for key in wanted.overridden - given.keys()}
    notes = {"given": wanted.overridden, "overridden": wanted.overridden}
    return replace(build_case(settings | idle), notes)


def fingerprint(path: Path) -> str | None:
    """Return a text that tells a file's content from another's, or None if there is no such file.

    Of a file over 4 MB, it covers the size and 64 evenly spaced pieces. Every run takes one, so it
    must be cheap, and a resumed run's numbers do not depend on it. Studies start new runs from the
    file, so they use `studies.start_files.start_digest`, which reads the whole state.
    """
    try:
        if not path.is_file():
            return None
        size, digest = path.stat().st_size, hashlib.sha256()
        with path.open("rb") as file:
            for piece in range(_SAMPLES):
                file.seek(size * piece // _SAMPLES)
                digest.update(file.read(_SAMPLE_BYTES))
    except OSError:
        return None
    return f"{size}-{digest.hexdigest()[:16]}"


def start_file_warnings(case: Case, record: dict[str, Any]) -> list[str]:
    """Return a warning if the initial file is no longer the one from which the run started."""
    then = record.get("initial_file")
    if then and fingerprint(Path(case.initial.path)) not in (None, then):
        return [
            f"{case.initial.path} has changed since the run started from it. The run goes on from "
            f"its checkpoint; to start from the new file, use --overwrite."
        ]
    return []


def _check_same_file(stored: Case, wanted: Case, record: dict[str, Any]) -> None:
    """Refuse another start file. A moved one is known by its content, or else by its name."""
    before, path = Path(stored.initial.path), Path(wanted.initial.path)
    then, now = record.get("initial_file") or fingerprint(before), fingerprint(path)
    if not (then == now if then and now else before.name == path.name):
        raise InputError(
            f"initial.path is {stored.initial.path!r} in the stored run, and "
            f"{wanted.initial.path!r} is not that file. Resume without a case, which needs no "
            f"initial file, or start a new run."
        )
