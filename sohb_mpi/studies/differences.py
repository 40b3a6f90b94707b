"""Telling whether two cases give the same numbers, so that a stored run can stand for a case."""

from collections.abc import Collection
from pathlib import Path

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings, settings_of
from sohb_mpi.case.terms import is_use
from sohb_mpi.solvers import solver_of, unused_settings

_STORAGE = (
    "output.checkpoints",
    "output.checkpoint_every",
    "output.checkpoint_minutes",
    "output.particles",
    "output.distribution",
)


def free_settings(case: Case) -> Settings:
    """Return the settings that leave every row of the case's observables.csv alone."""
    free = {*_STORAGE, *solver_of(case).may_change_on_resume} - {"output.observe_every"}
    return {key: value for key, value in settings_of(case).items() if key in free}


def deciding_settings(case: Case, also: Collection[str] = ()) -> Settings:
    """Return the settings that decide the case's observables, with its seed and the keys `also`."""
    idle = {*unused_settings(case), *free_settings(case)} - {"seed", *also}
    found = {key: value for key, value in settings_of(case).items() if key not in idle}
    # A term's file may move with its project. A run's record tells whether its code has changed.
    return found | {key: Path(use).name for key, use in found.items() if is_use(key)}


def difference(
    stored: Case, wanted: Case, but: Collection[str] = (), also: Collection[str] = ()
) -> str:
    """Return words such as "model.nu = 5.0, not 7.0" for the first deciding key that differs.

    The keys `but` are left out, and the keys `also` count. The result is "" if the cases agree.
    """
    old, new = deciding_settings(stored, also), deciding_settings(wanted, also)
    if (names := list(vars(stored.terms))) != list(vars(wanted.terms)):
        return f"the terms {names}, not {list(vars(wanted.terms))}"
    for key in old:
        if key in new and key not in but and old[key] != new[key]:
            return f"{key} = {as_typed(old[key])!r}, not {as_typed(new[key])!r}"
    return ""


def as_typed(value: object) -> object:
    """Return a setting's value as users write it: a list, or one number for a constant rate."""
    if isinstance(value, tuple):
        if any(isinstance(row, tuple) for row in value):
            return [list(row) for row in value]
        return value[0] if len(value) == 1 else list(value)
    return value
