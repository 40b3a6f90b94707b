"""From a name or a file, and overrides, to a checked case with every default filled in."""

import itertools
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sohb_mpi.case.probing import probe_user_code
from sohb_mpi.case.reading import read_overrides, read_settings
from sohb_mpi.case.schema import MOST_AGENTS, Case
from sohb_mpi.case.settings import Settings, parse_settings, replace, settings_of
from sohb_mpi.case.species import species_problems
from sohb_mpi.case.term_code import TermCode
from sohb_mpi.case.terms import as_settings, with_code
from sohb_mpi.case.user_code import is_at_hand
from sohb_mpi.case.values import LARGEST, SMALLEST
from sohb_mpi.case.walls import wall_problems
from sohb_mpi.errors import InputError
from sohb_mpi.solvers import SOLVERS, problems_of

_VOLUME_ERROR = 1e-4


def load_case(
    source: str | os.PathLike[str] | None = None, overrides: Mapping[str, Any] | None = None
) -> Case:
    """Return a checked case, with every default filled in. A bad one raises `InputError`.

    :param source: a TOML file, or the name of a bundled case. By default it is the demonstration.
    :param overrides: values that replace the source's, by key.

    >>> sohb_mpi.load_case("mill", {"ibm.agents": 1000}).ibm.agents
    1000
    """
    if not isinstance(source, str | bytes | os.PathLike | None):
        raise InputError(
            f"load_case takes a file or a bundled name first, but got a {type(source).__name__}. "
            f'Give keys as overrides, as in load_case("flock", {{"model.nu": 40}}).'
        )
    if not isinstance(overrides, Mapping | None):
        raise InputError('The overrides of load_case must be a dict, such as {"model.nu": 40}.')
    path, settings = read_settings(source)
    changes = read_overrides(overrides or {}, path)
    notes = {"overridden": frozenset(changes), "empty_file": "" if settings else str(path)}
    return replace(build_case(_overridden(settings, changes)), notes | {"name": path.stem})


def with_overrides(case: Case, overrides: Mapping[str, Any], with_defaults: bool) -> Case:
    """Return a checked copy of a case, with overrides such as `load_case` takes.

    Defaults that followed from other keys keep their values, unless `with_defaults` is set.
    """
    changes = read_overrides(overrides, Path.cwd() / "case.toml")
    settings = _settings_without_defaults(case) if with_defaults else settings_of(case)
    new = build_case(_overridden(settings, changes))
    notes = {
        "given": case.given | changes.keys(),
        "overridden": case.overridden | changes.keys(),
        "replaced": case.replaced - changes.keys() | new.replaced,
        "derived": case.derived - changes.keys(),
        "name": case.name,
    }
    return replace(new, notes)


def _overridden(settings: Settings, changes: Settings) -> Settings:
    # A term that is given as an object replaces all of the file's table, and a count its density.
    whole = tuple(k.removesuffix("use") for k, x in changes.items() if isinstance(x, TermCode))
    whole += ("ibm.density",) * ("ibm.agents" in changes)
    return with_code({key: x for key, x in settings.items() if not key.startswith(whole)} | changes)


def open_case(path: Path) -> Case:
    """Return the case in a run's folder, without running the code of any of its terms."""
    return replace(build_case(read_settings(path)[1]), {"name": path.stem})


def runnable(case: Case) -> Case:
    """Return a checked copy whose terms have their code. This runs the files that they name."""
    return revised(case, with_code(as_settings(case.terms)))


def build_case(settings: Settings) -> Case:
    """Return the checked case that has these settings, and the defaults for all other keys."""
    case = probe_user_code(parse_settings(settings))
    for problem in itertools.chain(species_problems(case), wall_problems(case)):
        raise InputError(problem)  # before the defaults, which follow from those tables
    case = _fill_defaults(_with_count(case, "ibm.agents" in settings))
    for problem in problems_of(case):
        raise InputError(problem)
    return replace(case, {"given": frozenset(settings)})


def revised(case: Case, changes: Settings, with_defaults: bool = False) -> Case:
    """Return a checked copy with some keys changed. It remembers which keys the user gave.

    Defaults that followed from other keys keep their values, unless `with_defaults` is set.
    """
    settings = _settings_without_defaults(case) if with_defaults else settings_of(case)
    notes = {
        "given": case.given,
        "overridden": case.overridden,
        "replaced": case.replaced,
        "name": case.name,
        "empty_file": case.empty_file,
        "derived": case.derived - changes.keys(),
    }
    return replace(build_case(settings | changes), notes)


def _settings_without_defaults(case: Case) -> Settings:
    """Leave out the keys that followed from others, unless dataclasses.replace has set them."""
    usual = settings_of(_fill_defaults(replace(case, dict.fromkeys(case.derived, math.nan))))
    return {k: v for k, v in settings_of(case).items() if k not in case.derived or v != usual[k]}


def _with_count(case: Case, has_count: bool) -> Case:
    """Return the case with as many agents as ibm.density asks for, if it is set.

    A stored case has both keys. Its count stands if it fits as well as the open volume is known.
    """
    if not case.ibm.density or case.python.agents or not is_at_hand(case.python.walls):
        return case
    count, slack = case.ibm.density * case.volume, _VOLUME_ERROR * case.has_curved_walls
    if not 0.5 < count <= MOST_AGENTS:
        raise InputError(
            f"ibm.density = {case.ibm.density:g} gives {count:.3g} agents in an open volume of "
            f"{case.volume:g}, and a run takes from 1 to {MOST_AGENTS:,}. Change it, or box.size."
        )
    if has_count and abs(case.ibm.agents - count) <= 0.5 + slack * count:
        return case
    return replace(case, {"ibm.agents": round(count), "replaced": case.replaced | {"ibm.agents"}})


def _fill_defaults(case: Case) -> Case:
    """Every solver's keys are filled in, so that a stored case runs on any of them."""
    duration = case.time.end or 1.0
    derived = {
        "output.observe_every": duration / 50,
        "output.frames_every": duration / 4,
        "output.checkpoint_every": duration / 2,
    }
    derived["steering.repulsion_radius"] = case.model.radius / 2
    derived["steering.attraction_radius"] = min(2 * case.model.radius, LARGEST)
    case = _with_defaults(case, derived)
    for solver in SOLVERS.values():
        case = _with_defaults(case, solver.defaults(case))
    return case


def _with_defaults(case: Case, defaults: Settings) -> Case:
    given = settings_of(case)
    missing = {
        key: max(value, SMALLEST) for key, value in defaults.items() if math.isnan(given[key])
    }
    return replace(case, {**missing, "derived": case.derived.union(missing)})
