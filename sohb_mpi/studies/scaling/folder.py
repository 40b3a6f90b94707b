"""The folder of a scaling study: study.json, and a case and a run for each rank count."""

import json
from pathlib import Path

from sohb_mpi.errors import InputError
from sohb_mpi.storage.durable import replace_text
from sohb_mpi.storage.hdf5 import FORMAT_VERSION, check_version

_RECORD, _FORMAT_NAME = "study.json", "sohb_mpi scaling study"


def run_folder(folder: Path, ranks: int) -> Path:
    return folder / f"ranks-{ranks:04d}"


def case_file(folder: Path, ranks: int) -> Path:
    return run_folder(folder, ranks).with_suffix(".toml")


def read_study(folder: Path) -> tuple[str, list[int]]:
    """Its kind and its rank counts."""
    try:
        record = json.loads((folder / _RECORD).read_text(encoding="utf-8"))
        version, kind, ranks = (record[key] for key in ("format_version", "kind", "ranks"))
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder} holds no study. Give the --output of `sohb-mpi scaling`."
        ) from None
    check_version(version, folder)
    return kind, ranks


def write_study(folder: Path, kind: str, cases: dict[int, str]) -> None:
    """Start a study, or add rank counts to the same one."""
    files = {case_file(folder, ranks): text for ranks, text in cases.items()}
    try:
        old_kind, old_ranks = read_study(folder) if (folder / _RECORD).exists() else (kind, [])
        changed = any(
            path.exists() and path.read_text("utf-8") != text for path, text in files.items()
        )
        if changed or old_kind != kind or (old_ranks and not cases.keys() & old_ranks):
            raise InputError(
                f"{folder} holds another study. Choose another --output, or repeat its case and "
                f"its rank counts."
            )
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in files.items():
            replace_text(path, text)
        record = {"format": _FORMAT_NAME, "format_version": FORMAT_VERSION, "kind": kind}
        replace_text(folder / _RECORD, json.dumps(record | {"ranks": sorted({*old_ranks, *cases})}))
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another --output."
        ) from None
