"""The folder of a sweep: sweep.json, and an ordinary run for each point and seed."""

import json
import tomllib
from pathlib import Path

from sohb_mpi.case.settings import flatten, to_toml
from sohb_mpi.errors import InputError
from sohb_mpi.loading import build_case
from sohb_mpi.storage.folder import read_record
from sohb_mpi.storage.hdf5 import FORMAT_VERSION, check_version
from sohb_mpi.storage.products import producing
from sohb_mpi.studies.sweep.points import Point, Sweep

_RECORD, _FORMAT_NAME = "sweep.json", "sohb_mpi sweep"


def run_folder(folder: Path, seed: int, point: int) -> Path:
    return folder / "runs" / f"point-{point:04d}-seed-{seed:03d}"


def is_finished(run: Path) -> bool:
    return (read_record(run) or {}).get("status") == "finished"


def read_sweep(folder: Path) -> Sweep:
    try:
        record = json.loads((folder / _RECORD).read_text(encoding="utf-8"))
        version, points, seeds, length = (
            record[k] for k in ("format_version", "points", "seeds", "chain_length")
        )
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{folder / _RECORD} is not a sweep's. Choose another --output.") from None
    check_version(version, folder)
    cases = (build_case(flatten(tomllib.loads(point["case"]))) for point in points)
    return Sweep(
        [Point(p["values"], p["direction"], c) for p, c in zip(points, cases, strict=True)],
        seeds,
        length,
    )


def write_sweep(folder: Path, sweep: Sweep) -> None:
    """Start a sweep, or go on with the same one. It may gain seeds."""
    if (folder / _RECORD).exists():
        stored = read_sweep(folder)
        if (stored.points, stored.chain_length) != (
            sweep.points,
            sweep.chain_length,
        ) or stored.seeds > sweep.seeds:
            raise InputError(
                f"{folder} holds another sweep. Repeat its command, with as many --seeds or more, "
                f"or choose another --output."
            )
        if stored.seeds == sweep.seeds:
            return
    # Another part of the same sweep writes the record before any run.
    elif (
        any((folder / name).exists() for name in ("runs", "sweep.csv"))
        and not (folder / _RECORD).exists()
    ):
        raise InputError(f"{folder} has files that a sweep would replace. Choose another --output.")
    record = {
        "format": _FORMAT_NAME,
        "format_version": FORMAT_VERSION,
        "seeds": sweep.seeds,
        "chain_length": sweep.chain_length,
        "points": [point._asdict() | {"case": to_toml(point.case)} for point in sweep.points],
    }
    with producing(folder / _RECORD) as draft:
        draft.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
