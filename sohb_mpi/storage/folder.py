"""A run's folder: the names in it, and the rules that keep a run from harming other files."""

import contextlib
import json
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sohb_mpi.errors import InputError
from sohb_mpi.storage.checkpoints import CHECKPOINTS, UNNAMED, stored_checkpoints
from sohb_mpi.storage.durable import replace_text, temporary_name
from sohb_mpi.storage.frames import FRAMES, stored_frames
from sohb_mpi.storage.hdf5 import FORMAT_VERSION, h5py
from sohb_mpi.storage.lock import is_starting

CASE, RECORD, LOG, OBSERVABLES = "case.toml", "run.json", "run.log", "observables.csv"
H5MD, VTKHDF = "particles.h5md", "fields.vtkhdf"
DEFAULT_PARENT = Path("results")

_FORMAT_NAME = "sohb_mpi run"


def read_record(folder: Path) -> dict[str, Any] | None:
    """run.json, or None if the folder holds no run."""
    try:
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    return record if isinstance(record, dict) and record.get("format") == _FORMAT_NAME else None


def write_record(folder: Path, entries: dict[str, Any]) -> None:
    record = {"format": _FORMAT_NAME, "format_version": FORMAT_VERSION, **entries}
    replace_text(folder / RECORD, json.dumps(record, indent=2) + "\n")


def unfinished_files(folder: Path) -> list[Path]:
    """What a job was writing when it was killed."""
    frames = (path for path in (folder / FRAMES).glob("*.h5.tmp") if path.name[:-7].isdecimal())
    named = [temporary_name(folder / name) for name in (CASE, H5MD, VTKHDF, RECORD)]
    return [*frames, *filter(os.path.lexists, [*named, folder / UNNAMED])]


def run_files(folder: Path) -> list[Path]:
    """The files that have a name which a run writes. Without the first, the folder holds no run."""
    named = [folder / name for name in (RECORD, CASE, LOG, OBSERVABLES, H5MD, VTKHDF)]
    stored = stored_checkpoints(folder) + stored_frames(folder) + unfinished_files(folder)
    return [*filter(os.path.lexists, named), *stored]


def nearest_existing(folder: Path) -> Path:
    folder = folder.absolute()
    return next(path for path in (folder, *folder.parents) if os.path.lexists(path))


def check_folder(folder: Path | None, overwrite: bool, inputs: list[Path]) -> None:
    """Refuse a folder that cannot be written, or where writing would destroy something."""
    target = folder or DEFAULT_PARENT
    for path in map(nearest_existing, (target, target / FRAMES, target / CHECKPOINTS)):
        if not os.access(path, os.W_OK | os.X_OK) or not path.is_dir():
            raise InputError(
                f"Cannot write to {target}: {path} is not a writable folder. "
                f"Choose another --output."
            )
    with _refusing_the_output():
        existing = [] if folder is None else run_files(folder)
    if not existing:
        return
    holds_run = read_record(target) is not None
    if not holds_run and not is_starting(target):
        raise InputError(
            f"{existing[0]} was not written by a run, and a run would replace it. "
            f"Move it, or choose another --output."
        )
    if holds_run and not overwrite:
        raise InputError(
            f"{folder} already holds a run. Add --resume or --overwrite, or change --output."
        )
    doomed = {path.resolve() for path in existing}
    for path in inputs:
        if path.resolve() in doomed:
            raise InputError(
                f"initial.path is {path}, which --overwrite would remove. Choose another --output."
            )


def probe_hdf5(folder: Path | None) -> None:
    """Try a small file now, rather than fail at the first frame."""
    place = nearest_existing(folder or DEFAULT_PARENT)
    with (
        _refusing_the_output(),
        tempfile.NamedTemporaryFile(dir=place, prefix=".sohb_mpi-") as probe,
    ):
        try:
            h5py.File(probe.name, "w").close()
        except OSError as error:
            cure = "Check its space and quota, or choose another --output."
            if "lock" in str(error).lower():
                cure = "Set HDF5_USE_FILE_LOCKING=FALSE, as Lustre and NFS often need."
            raise InputError(f"HDF5 cannot write in {place}: {error}. {cure}") from None


def make_folder(folder: Path | None) -> Path:
    """Make a checked folder, or a new numbered one. Returns its absolute path."""
    with _refusing_the_output():
        folder = folder or new_numbered_folder("run")
        for name in (FRAMES, CHECKPOINTS):
            (folder / name).mkdir(parents=True, exist_ok=True)
    return folder.absolute()


@contextlib.contextmanager
def _refusing_the_output() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write to {error.filename}: {error.strerror}. Choose another --output."
        ) from None


def new_numbered_folder(kind: str) -> Path:
    names = (re.fullmatch(rf"{kind}-(\d+)", path.name) for path in DEFAULT_PARENT.glob("*"))
    number = max((int(name[1]) for name in names if name), default=0)
    while True:
        number += 1
        folder = DEFAULT_PARENT / f"{kind}-{number:03d}"
        with (
            _refusing_the_output(),
            contextlib.suppress(FileExistsError),
        ):  # another job was quicker
            folder.mkdir(parents=True)
            return folder
