"""Which keys a script may change in mid-run, and how run.json records what it has changed."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings, replace, settings_of
from sohb_mpi.case.terms import is_use
from sohb_mpi.errors import InputError
from sohb_mpi.loading import with_overrides
from sohb_mpi.solvers import solver_of, unused_settings, warnings_for

#: An entry of "changes" in run.json: its "time" and "step", a "text" for people, and either the
#: "keys" with the values that they went "from" and "to", or the names of the "arrays" it set.
Change = dict[str, Any]

# Any other key decides the start, the layout of the state, the clock, or the stored columns.
_MAY_CHANGE = re.compile(
    r"model\.(speed|nu|diffusion|eta|noise|radius|kernel|vision|saturation|affinity)"
    r"|steering\.\w+|species\.\w+\.(speed|diffusion|eta|spin)|terms\.\w+\.\w+"
    r"|sohb\.(cfl|coefficients)|kinetic\.cfl|seed|time\.end"
)
_LEEWAY = 1.25  # by which a default degree may fall short


def changed_case(case: Case, overrides: Mapping[str, Any]) -> tuple[Case, list[str]]:
    """Return the case after a change and its new warnings, or refuse a key by name."""
    if not isinstance(overrides, Mapping):
        raise InputError('change takes a dict, such as {"model.diffusion": 5}.')
    new = with_overrides(replace(case, {"overridden": frozenset()}), overrides, with_defaults=False)
    before, after, unused = settings_of(case), settings_of(new), unused_settings(new)
    differing = [key for key in after | before if before.get(key) != after.get(key)]
    for key in sorted(differing, key=lambda key: key not in new.overridden):
        if not _MAY_CHANGE.fullmatch(key) or is_use(key) or key not in before.keys() & after.keys():
            raise _fixed(key)
    for key in filter(is_use, after):  # a notebook may have defined the class anew, under its name
        if after[key].content is not before[key].content:
            raise _fixed(key)
    for key in sorted(new.overridden & new.replaced):
        raise InputError(f"{key} cannot change, since {unused.get(key, 'another key sets it')}.")
    known = {*warnings_for(case)}
    warnings = [warning for warning in warnings_for(new) if warning not in known]
    return new, warnings + _lack_of_degree(case, new)


def _lack_of_degree(before: Case, after: Case) -> list[str]:
    """Warn of a change that sharpens f beyond its basis. Refuse one that does so by far."""
    if not (solver := solver_of(after)).has_distribution:
        return []
    old, new = (
        solver.defaults(replace(case, {"kinetic.degree": math.nan}))["kinetic.degree"]
        for case in (before, after)
    )
    if new <= max(old, degree := after.kinetic.degree):
        return []
    message = (
        f"After this change the attitudes need kinetic.degree = {new}, and the run has {degree}, "
        f"which cannot change. Set kinetic.degree = {new} from the start."
    )
    if new > _LEEWAY * degree and "kinetic.degree" in before.derived:
        raise InputError(message)
    return [message]


def _fixed(key: str) -> InputError:
    return InputError(
        f"{key} cannot change in mid-run. Only the model's rates and radii can, with steering, the "
        f"parameters of its terms, seed and time.end. Set it from the start, or start a new run "
        f"from this one's arrays."
    )


def change_of_keys(before: Case, after: Case) -> Change:
    """Return the record of the keys that differ, without its time. It is empty if none does."""
    old, new = settings_of(before), settings_of(after)
    keys = {k: {"from": _plain(old[k]), "to": _plain(new[k])} for k in new if new[k] != old[k]}
    steps = (f"{key} went from {_shown(x['from'])} to {_shown(x['to'])}" for key, x in keys.items())
    return {"text": ", and ".join(steps), "keys": keys} if keys else {}


def change_of_arrays(names: list[str]) -> Change:
    """Return the record of the arrays that were set, without its time."""
    return {"text": f"the script set {' and '.join(names)}", "arrays": names}


def after_changes(wanted: Case, stored: Case, changes: list[Change]) -> tuple[Case, list[str]]:
    """Bring a case from before a stored run's changes up to date, with a warning for each key.

    So the script that started a run can also resume it.
    """
    given, now = settings_of(wanted), settings_of(stored)
    outdated: Settings = {
        key: now[key]
        for change in changes
        for key, values in change.get("keys", {}).items()
        if key in given and given[key] != now[key] and _plain(given[key]) == values["from"]
    }
    return replace(wanted, outdated), [
        f"{key} was changed in mid-run, so the run goes on with {_shown(_plain(value))}."
        for key, value in outdated.items()
    ]


def _plain(value: Any) -> Any:
    """Return a value as it comes back from JSON."""
    return json.loads(json.dumps(value))


def _shown(value: Any) -> str:
    return str(value[0] if isinstance(value, list) and len(value) == 1 else value)
