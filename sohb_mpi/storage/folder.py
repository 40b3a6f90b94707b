"""The names in a run's folder, and run.json, the record that marks a folder as a run's.

run.json has `format_version`, which also covers the table and the log. It rises only when an
earlier release would misread the files. The other entries are:

- `run` and `job`, which are ids, and `solver`, `case_name`, `time` and `steps`.
- `status`. It is "paused" between calls of `advance`, and "failed" comes with a `reason`.
- `warnings`, `extremes` and `changes` in mid-run, over all jobs of the run.
- `set_by_file`, the key that a start file decided, and `initial_file`, that file's fingerprint.
- `functions` and `terms`, which identify the user's code. `terms` has its source too.
- `ranks`, `threads`, `process_grid`, `writer` and the libraries' `versions`.
- `seconds` in each phase and counts `per_step`, over the `timed_steps` of the latest job. Each has
  its min, mean and max over the ranks. For agents, the counts are of agents, ghosts, pairs, work,
  messages and bytes. Pairs and work are the balancer's estimates of time, in units of one pair.
"""

import contextlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sohb_mpi.errors import InputError
from sohb_mpi.storage.durable import replace_text
from sohb_mpi.storage.hdf5 import FORMAT_VERSION

CASE, RECORD, LOG, OBSERVABLES = "case.toml", "run.json", "run.log", "observables.csv"
H5MD, VTKHDF = "particles.h5md", "fields.vtkhdf"
DEFAULT_PARENT = Path("results")

_FORMAT_NAME = "sohb_mpi run"


def read_record(folder: Path) -> dict[str, Any] | None:
    """Return the content of run.json, or None if the folder has none that a run wrote."""
    try:
        record = json.loads((folder / RECORD).read_bytes())  # in any encoding of Unicode
    except (OSError, ValueError):
        return None
    is_ours = isinstance(record, dict) and record.get("format") == _FORMAT_NAME
    return record if is_ours and isinstance(record.get("format_version"), int) else None


def write_record(folder: Path, entries: dict[str, Any]) -> None:
    """Replace run.json by these entries, under the format's name and version."""
    record = {"format": _FORMAT_NAME, "format_version": FORMAT_VERSION, **entries}
    replace_text(folder / RECORD, json.dumps(record, indent=2) + "\n")


def new_numbered_folder(kind: str) -> Path:
    """Make and return results/KIND-001, or the next number after those that exist."""
    names = (re.fullmatch(rf"{kind}-(\d+)", path.name) for path in DEFAULT_PARENT.glob("*"))
    number = max((int(name[1]) for name in names if name), default=0)
    while True:
        number += 1
        folder = DEFAULT_PARENT / f"{kind}-{number:03d}"
        with refusing_the_output(), contextlib.suppress(FileExistsError):  # another job was quicker
            folder.mkdir(parents=True)
            return folder


@contextlib.contextmanager
def refusing_the_output() -> Iterator[None]:
    """Turn a failed file operation within the block into a refusal of --output."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write to {error.filename}: {error.strerror}. Choose another --output."
        ) from None
