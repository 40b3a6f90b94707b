"""Copies of a run's indexes that hold the data themselves, and so need no other file."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sohb_mpi.analysis.only_copies import keep_if_only_copy
from sohb_mpi.analysis.run import Run
from sohb_mpi.case.settings import to_toml
from sohb_mpi.errors import InputError
from sohb_mpi.parallel.decomposition import pieces_of
from sohb_mpi.storage.blocks import LARGEST_PIECE
from sohb_mpi.storage.durable import free_bytes
from sohb_mpi.storage.frames import DISTRIBUTION, FrameEntry, read_entry
from sohb_mpi.storage.guards import nearest_existing
from sohb_mpi.storage.hdf5 import CASE_ATTRIBUTE, fixed_string, h5py, mark_as_ours
from sohb_mpi.storage.indexes import INDEXES, rows_with, type_and_filler
from sohb_mpi.storage.products import producing


def pack(run: Run, folder: Path, warn: Callable[[str], None]) -> list[Path]:
    """Write the run's fields, and any agents, into one file each in `folder`. Return the files.

    An earlier file that has frames which the run has lost is renamed, and `warn` is told.
    """
    frames = {int(frame.path.stem): frame for frame in run.frames}
    entries = [read_entry(frame.path) for frame in run.frames]
    _check_space(run, folder, entries)
    if any(frame.has_distribution for frame in run.frames):
        warn("The packed files hold the fields, and not the distribution f. Keep frames/ for that.")

    def copy(target: Any, view: str, listed: Sequence[FrameEntry], group: str, name: str) -> None:
        shape, holders = rows_with(listed, group, name)
        kind, filler = type_and_filler(name)
        stacked = target.create_dataset(view, (len(listed), *shape), kind, fillvalue=filler)
        parts = [
            tuple(slice(first, first + n) for first, n in zip(corner, piece.shape, strict=True))
            for corner, piece in pieces_of(np.broadcast_to(0.0, shape), LARGEST_PIECE)
        ]
        for row, entry in holders.items():
            for part in parts:
                stacked[row, *part] = frames[entry.number].read(f"{group}/{name}", part)

    written = []
    for index in INDEXES:
        if listed := [entry for entry in entries if index.group in entry.shapes]:
            written.append(folder / index.name)
            with producing(written[-1]) as draft:
                with h5py.File(draft, "w", track_order=True) as file:
                    mark_as_ours(file, run.record.get("run"))
                    file.attrs[CASE_ATTRIBUTE] = fixed_string(to_toml(run.case))
                    index.fill(file, run.case, listed, copy)
                keep_if_only_copy(written[-1], run, warn)
    return written


def _check_space(run: Run, folder: Path, entries: Sequence[FrameEntry]) -> None:
    if not run.frames:
        raise InputError(f"{run.folder} has no frames to pack.")
    needed = sum(frame.path.stat().st_size for frame in run.frames)
    left_out = (shape for entry in entries for shape in entry.shapes.get(DISTRIBUTION, {}).values())
    needed -= 8 * sum(map(math.prod, left_out))
    if needed > (free := free_bytes(nearest_existing(folder))):
        raise InputError(
            f"The copy needs up to {math.ceil(needed / 1e6):,} MB, and {folder} has "
            f"{free // 10**6:,} MB free. Make room, or choose another --output."
        )
