"""The table of solvers, and the questions whose answer depends on a case's solver.

This is the only place where a solver is found by its name. All other code asks the statement.
"""

from collections.abc import Iterator

from sohb_mpi import ibm, kinetic, sohb
from sohb_mpi.case.checks import shared_problems, shared_warnings
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings, settings_of
from sohb_mpi.case.unused import unused_by_any_solver, uses_size_of_mean
from sohb_mpi.contract.statement import Statement
from sohb_mpi.errors import InputError

_TABLE = (
    ibm.Agents(),
    kinetic.Kinetic(),
    sohb.Continuum(),
)
SOLVERS: dict[str, Statement] = {solver.name: solver for solver in _TABLE}


def solver_of(case: Case) -> Statement:
    """Return the statement of the solver that the case names."""
    if case.solver not in SOLVERS:
        listed = ", ".join(f'"{name}"' for name in SOLVERS)
        raise InputError(f"solver must be one of {listed}, but it is {case.solver!r}.")
    return SOLVERS[case.solver]


def problems_of(case: Case) -> Iterator[str]:
    """Yield a message for each reason why the case cannot run."""
    yield from shared_problems(case)
    for refusal in solver_of(case).refusals(case):
        able = [f'"{name}"' for name, other in SOLVERS.items() if not any(other.refusals(case))]
        yield f"{refusal} Change that" + f", or use solver = {' or '.join(able)}" * bool(able) + "."
    yield from solver_of(case).problems(case)


def warnings_for(case: Case) -> Iterator[str]:
    """Yield a message for each setting that runs, but may not be what the user meant."""
    yield from solver_of(case).warnings(case)
    yield from shared_warnings(case)
    unused = unused_settings(case)
    for key in set_but_unused(case):
        # One file may serve several solvers, but an override was typed for this very run.
        if key in case.overridden or key == "initial.path":
            yield f"{key} is not used, since {unused[key]}."


def unused_settings(case: Case) -> dict[str, str]:
    """Return every key that cannot change this run, each with a reason that follows "since"."""
    foreign = settings_of(case).keys() - relevant_settings(case).keys()
    unused = dict.fromkeys(sorted(foreign), f'solver is "{case.solver}"')
    return unused_by_any_solver(case) | unused | dict(solver_of(case).unused(case))


def set_but_unused(case: Case) -> list[str]:
    """Return the unused keys that the user has moved from their defaults."""
    values, defaults = settings_of(case), settings_of(Case())
    changed = {key for key in case.given if values[key] != defaults.get(key)}
    # The user's code or ibm.density sets these. A value is then unused only where it differs.
    changed -= {"model.nu"} if case.python.nu else set()
    changed -= {"ibm.agents"} if case.python.agents or case.ibm.density else set()
    return [key for key in unused_settings(case) if key in changed | (case.replaced & case.given)]


def relevant_settings(case: Case) -> Settings:
    """Return the case's settings without the tables of the other solvers.

    Where model.normalisation or a term counts agents, their number matters to every solver.
    """
    foreign = tuple(f"{name}." for name in SOLVERS if name != case.solver)
    scaling = case.model.normalisation
    counts = (scaling == "sum" and uses_size_of_mean(case)) or (scaling != "mass" and case.pulls)
    shared = ("ibm.agents", "ibm.density") if counts or case.terms else ()
    return {k: x for k, x in settings_of(case).items() if k in shared or not k.startswith(foreign)}
