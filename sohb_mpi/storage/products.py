"""Writing what is made from runs: tables, figures, pages and exports."""

import csv
import os
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from sohb_mpi.errors import InputError
from sohb_mpi.storage.folder import read_record, run_files


@contextmanager
def producing(path: Path) -> Iterator[Path]:
    """Yield a name to write to, with the same suffix. It replaces `path` once it is whole."""
    draft = path.parent / f".draft-{uuid.uuid4().hex}{path.suffix}"
    try:
        if read_record(path.parent) and path in run_files(path.parent):
            raise InputError(f"{path} belongs to a run. Choose another --output.")
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        yield draft
        draft.replace(path)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Cannot write {path}: {reason}. Choose another --output.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_table(rows: Sequence[Mapping[str, object]], path: Path) -> None:
    """CSV at full precision, with every column that any row has."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    with producing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)


def _inert(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
