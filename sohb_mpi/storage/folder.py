"""A run's folder: the names in it, and the rules that keep a run from harming other files."""

import contextlib
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sohb_mpi.errors import InputError
from sohb_mpi.storage.frames import FRAMES, frame_name, stored_frames
from sohb_mpi.storage.hdf5 import FORMAT_VERSION, temporary_name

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
    path = folder / RECORD
    temporary_name(path).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
    temporary_name(path).replace(path)


def run_files(folder: Path) -> list[Path]:
    """The files that have a name which a run writes. run.json comes last."""
    frames = stored_frames(folder)
    being_written = (frame_name(len(frames)), H5MD, VTKHDF, RECORD)
    named = [temporary_name(folder / name) for name in being_written]
    named += [folder / name for name in (CASE, LOG, OBSERVABLES, H5MD, VTKHDF, RECORD)]
    return frames + [path for path in named if os.path.lexists(path)]


def nearest_existing(folder: Path) -> Path:
    folder = folder.absolute()
    return next(path for path in (folder, *folder.parents) if os.path.lexists(path))


def check_folder(folder: Path | None, overwrite: bool, inputs: list[Path]) -> None:
    """Refuse a folder that cannot be written, or where writing would destroy something."""
    target = folder or DEFAULT_PARENT
    for path in (nearest_existing(target), nearest_existing(target / FRAMES)):
        if not os.access(path, os.W_OK | os.X_OK) or not path.is_dir():
            raise InputError(
                f"Cannot write to {target}: {path} is not a writable folder. "
                f"Choose another --output."
            )
    with _refusing_the_output():
        existing = [] if folder is None else run_files(folder)
    if not existing:
        return
    if read_record(target) is None:
        raise InputError(
            f"{existing[0]} was not written by a run, and a run would replace it. "
            f"Move it, or choose another --output."
        )
    if not overwrite:
        raise InputError(
            f"{folder} already holds a run. Choose another --output, or add --overwrite."
        )
    doomed = {path.resolve() for path in existing}
    for path in inputs:
        if path.resolve() in doomed:
            raise InputError(
                f"initial.path is {path}, which --overwrite would remove. Choose another --output."
            )


def make_folder(folder: Path | None) -> Path:
    """Make a checked folder, or a new numbered one, ready for a run."""
    with _refusing_the_output():
        folder = folder or _new_numbered_folder()
        (folder / FRAMES).mkdir(parents=True, exist_ok=True)
        for path in run_files(folder):
            path.unlink()
    return folder


@contextlib.contextmanager
def _refusing_the_output() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write to {error.filename}: {error.strerror}. Choose another --output."
        ) from None


def _new_numbered_folder() -> Path:
    names = (re.fullmatch(r"run-(\d+)", path.name) for path in DEFAULT_PARENT.glob("run-*"))
    number = max((int(name[1]) for name in names if name), default=0)
    while True:
        number += 1
        folder = DEFAULT_PARENT / f"run-{number:03d}"
        with contextlib.suppress(FileExistsError):  # another job was quicker
            folder.mkdir(parents=True)
            return folder
