"""From a name or a file, and overrides, to a checked case."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sohb_mpi.case.bundled_cases import DEMONSTRATION, bundled_cases
from sohb_mpi.case.checks import check
from sohb_mpi.case.defaults import fill_defaults
from sohb_mpi.case.probing import probe_user_code
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings, flatten, parse_settings
from sohb_mpi.case.toml_text import read_toml
from sohb_mpi.case.values import suggestion
from sohb_mpi.errors import InputError


def load_case(
    source: str | os.PathLike[str] | None = None, overrides: Mapping[str, Any] | None = None
) -> Case:
    """Read a TOML file or a bundled case; with no `source`, the demonstration.

    `overrides` replaces keys, as in {"model.nu": 40}. Raises `InputError` for a bad case.
    """
    path = _locate(DEMONSTRATION if source is None else source, bundled_only=source is None)
    settings = flatten(read_toml(path))
    _anchor_path(settings, [path.parent])
    changes = flatten(overrides or {})
    _anchor_path(changes, [Path.cwd(), path.parent])
    return build_case(settings | changes)


def build_case(settings: Settings) -> Case:
    case = fill_defaults(probe_user_code(parse_settings(settings)))
    check(case)
    return case


def _locate(source: str | os.PathLike[str], bundled_only: bool) -> Path:
    name, bundled = os.fspath(source), bundled_cases()
    exists, is_folder = os.path.exists(name), os.path.isdir(name)  # noqa: PTH110, PTH112
    if exists and not is_folder and not bundled_only:
        return Path(name)
    if name in bundled:
        return bundled[name]
    if is_folder:
        raise InputError(
            f"{name} is a folder. Give a case file, such as {Path(name, 'case.toml')}."
        )
    raise InputError(
        f"There is no case file or bundled case named {name!r}.{suggestion(name, bundled)} "
        f"The bundled cases are {', '.join(bundled)}."
    )


def _anchor_path(settings: Settings, folders: list[Path]) -> None:
    """Make initial.path absolute, so that the stored case runs from any folder."""
    given = settings.get("initial.path")
    if given and isinstance(given, str | os.PathLike):
        name = os.path.expanduser(given)  # noqa: PTH111
        candidates = [str((folder / name).absolute()) for folder in folders]
        settings["initial.path"] = next(filter(os.path.exists, candidates), candidates[0])
