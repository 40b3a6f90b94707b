"""Finding a case's file, and reading its settings. `loading` makes a checked case of them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sohb_mpi.case.bundled_cases import DEMONSTRATION, bundled_cases
from sohb_mpi.case.settings import Settings, flatten
from sohb_mpi.case.term_code import split_use
from sohb_mpi.case.terms import is_use
from sohb_mpi.case.toml_text import read_toml
from sohb_mpi.case.values import suggestion
from sohb_mpi.errors import InputError


def read_settings(source: str | os.PathLike[str] | None) -> tuple[Path, Settings]:
    """Return the path and the unchecked settings of a file, a bundled case or the demonstration."""
    path = _locate(DEMONSTRATION if source is None else source, bundled_only=source is None)
    settings = flatten(read_toml(path))
    _anchor_paths(settings, [path.parent])
    return path, settings


def read_overrides(overrides: Mapping[str, Any], case_file: Path) -> Settings:
    """Return overrides as settings. A path is sought in the current folder, then by the case."""
    changes = flatten(overrides)
    _anchor_paths(changes, [Path.cwd(), case_file.parent])
    return changes


def _locate(source: str | os.PathLike[str], bundled_only: bool) -> Path:
    name, bundled = os.fspath(source), bundled_cases()
    exists, is_folder = os.path.exists(name), os.path.isdir(name)  # noqa: PTH110, PTH112
    if exists and not is_folder and not bundled_only:
        return Path(name)
    if name in bundled:
        return bundled[name]
    if is_folder:
        raise InputError(
            f"{name} is a folder. Give a case file, such as {Path(name, 'case.toml')}. To go on "
            f"with the run in it, use --resume --output {name}."
        )
    raise InputError(
        f"There is no case file or bundled case named {name!r}.{suggestion(name, bundled)} "
        f"The bundled cases are {', '.join(bundled)}."
    )


def _anchor_paths(settings: Settings, folders: list[Path]) -> None:
    """Make initial.path and the terms' files absolute, so that the case runs from any folder."""

    def anchored(path: str | os.PathLike) -> str:
        name = os.path.expanduser(path)  # noqa: PTH111
        candidates = [str((folder / name).absolute()) for folder in folders]
        return next(filter(os.path.exists, candidates), candidates[0])

    for key, given in settings.items():
        if key == "initial.path" and given and isinstance(given, str | os.PathLike):
            settings[key] = anchored(given)
        elif is_use(key) and type(given) is str and (parts := split_use(given))[0]:
            settings[key] = f"{anchored(parts[0])}:{parts[1]}"
