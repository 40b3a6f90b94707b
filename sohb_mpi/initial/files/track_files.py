"""Reading tracks from any source that `open_tracks` takes."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files import hoomd_gsd, lammps, numpy_files, track_start, track_table
from sohb_mpi.initial.files.formats import format_of
from sohb_mpi.initial.files.messages import blaming_damage
from sohb_mpi.initial.files.track_simulations import fixes_of_dump, fixes_of_gsd
from sohb_mpi.initial.files.track_table import ROLES, Renaming
from sohb_mpi.tracks.fixes import Fixes, fixes_of_arrays


def _fixes_of_npz(path: Path, has_dt: bool) -> Fixes:
    with blaming_damage(path), np.load(path) as arrays:
        return fixes_of_arrays(dict(arrays), str(path))


# By the function with which a run would start from the same file.
_READERS = {
    lammps.open_file: fixes_of_dump,
    hoomd_gsd.open_file: fixes_of_gsd,
    numpy_files.open_npz: _fixes_of_npz,
}


def fixes_of(source: Any, columns: Renaming | None, has_dt: bool) -> Fixes:
    """Return the rows of a dict of arrays, a DataFrame, or a file, whose content tells its kind."""
    if isinstance(source, Mapping):
        _refuse_columns(columns, "arrays")
        return fixes_of_arrays(source)
    # Whoever has a DataFrame has imported pandas.
    if isinstance(source, getattr(sys.modules.get("pandas"), "DataFrame", ())):
        return track_table.fixes_of_data_frame(source, _checked(columns or {}), has_dt)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Tracks come from a file, a pandas DataFrame or a dict of arrays, and not from a "
            f"{type(source).__name__}. Give an array as {{'position': array}}."
        )
    path = Path(os.path.expanduser(source))  # noqa: PTH111, as Path's raises for ~stranger
    if path.is_dir():
        raise InputError(f"{path} is a folder, and tracks are one file. `open_run` opens a run.")
    try:
        known = format_of(path)
        if known.open_file is track_start.open_table:
            return track_table.read_fixes(path, _checked(columns or {}), has_dt)
        if known.open_file not in _READERS:
            raise InputError(
                f"{path} is in the format of {known.name}. Tracks can be text tables, LAMMPS text "
                f"dumps, GSD or .npz. For a run, give its folder."
            )
        _refuse_columns(columns, known.name)
        return _READERS[known.open_file](path, has_dt)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None


def _refuse_columns(columns: Renaming | None, kind: str) -> None:
    if columns:
        raise InputError(f"Only a table's columns can be named, and not those of {kind}.")


def _checked(columns: Renaming) -> Renaming:
    if not isinstance(columns, Mapping) or not all(
        role in ROLES and isinstance(name, str | None) for role, name in columns.items()
    ):
        raise InputError(
            f"columns must give the table's own name for any of {', '.join(ROLES)}, as in "
            f"{{'id': 'bird'}}. But it is {columns!r}."
        )
    return columns
