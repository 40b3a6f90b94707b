"""From a case to its solver's plan, by way of the file that the run starts from."""

import dataclasses
from pathlib import Path

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings, replace, settings_of
from sohb_mpi.case.user_code import is_at_hand
from sohb_mpi.contract.plan import Plan
from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.fields import FieldFile, MomentFile
from sohb_mpi.initial.files.formats import open_initial_file
from sohb_mpi.initial.files.run_arrays import Stored
from sohb_mpi.loading import revised, runnable
from sohb_mpi.model.terms.term import SPECIES
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.solvers import solver_of, unused_settings
from sohb_mpi.storage.checkpoints import Checkpoint


def make_plan(case: Case, comm: Communicator, checkpoint: Checkpoint | None) -> Plan:
    """Return the plan of a new run, or of one that resumes from `checkpoint`. It writes nothing.

    An initial file is opened, but its values are not checked until the plan's `check_input`. The
    plan's case has the values that the file decides, and `replaced` has the keys that it overrules.
    """
    with comm.together():
        case = runnable(case)  # the caller may have changed it with dataclasses.replace
    for name, label in vars(case.python).items():
        if not is_at_hand(label):
            raise InputError(
                f"python.{name} = {label!r} stands for code that only its script has. Run or "
                f"resume the case from Python, and give that code to load_case again."
            )
    if case.initial.state == "file" and checkpoint is None:
        path, frame = Path(case.initial.path), case.initial.frame
        file = comm.on_root(lambda: open_initial_file(path, frame, case.carried))
        return _plan_from(case, comm, file)
    return solver_of(case).plan(case, comm, checkpoint)


def _plan_from(case: Case, comm: Communicator, file: AgentFile | FieldFile) -> Plan:
    if isinstance(file, AgentFile):
        decided: Settings = {"ibm.agents": file.count}
        if case.ibm.density and file.count != case.ibm.agents:
            decided["ibm.density"] = 0.0
        file.share_out(comm)
    elif case.box.is_planar and file.cells[2] > 1:
        raise InputError(
            f"box.size has two sides, but {file.path} has {file.cells[2]} cells along z. Give it "
            f"one, or give the box three sides."
        )
    else:
        decided = {"grid.cells": file.cells[: case.box.dimension]}
    overruled = _overruled(case, file, decided)
    case = replace(
        revised(case, decided, with_defaults=True), {"replaced": case.replaced.union(overruled)}
    )
    plan, unused = solver_of(case).plan(case, comm, file), unused_settings(case)
    warnings = [
        f"{key} is not used, since {reason}."
        for key, reason in overruled.items()
        if key in case.given and key not in unused  # those are reported with all other such keys
    ]
    if case.initial.perturbation and "initial.perturbation" not in {*unused, *case.overridden}:
        warnings.append(
            f"The case's initial.perturbation = {case.initial.perturbation:g} changes the flock of "
            f"initial.path. Set it to 0 to start from the file's own."
        )
    return dataclasses.replace(
        plan,
        details=_taken_from(file) | plan.details,
        check_input=lambda: warnings + plan.check_input(),
        set_by_file=next(iter(decided)),
    )


def _taken_from(file: AgentFile | FieldFile) -> dict[str, str]:
    """Return the summary's lines on which frame, which agents and which columns a file gave."""
    where = [str(file.path), file.frame if isinstance(file, AgentFile) else ""]
    if isinstance(file, Stored):
        time = file.origin.time
        where += [file.origin.frame, "" if time is None else f"at its t = {time:g}"]
    lines = {"starts from": ", ".join(filter(None, where))}
    if isinstance(file, AgentFile):
        lines["agents taken"] = f"{file.count:,} {file.ids or 'in the order of their rows'}"
        lines["read as"] = str(file.columns) + f"; not read: {file.unread}" * bool(file.unread)
    return lines


def _overruled(case: Case, file: AgentFile | FieldFile, decided: Settings) -> dict[str, str]:
    """Return the keys whose values the file sets aside, each with a reason that follows "since"."""
    before = settings_of(case)
    reasons = {
        key: f"initial.path sets it to {list(value) if isinstance(value, tuple) else value}"
        for key, value in decided.items()
        if value != before[key]
    }
    if "ibm.density" in reasons:
        reasons["ibm.density"] = f"initial.path has {decided['ibm.agents']:,} agents"
    is_mixture = isinstance(file, MomentFile) and file.kinds > 1 and not solver_of(case).has_agents
    if is_mixture or (isinstance(file, AgentFile) and SPECIES in file.columns.carried):
        given = (name for name, own in vars(case.species).items() if own.share != "rest")
        reasons |= {f"species.{n}.share": "initial.path has each agent's species" for n in given}
    has_the_law = isinstance(file, AgentFile) or (
        isinstance(file, MomentFile) and not solver_of(case).has_agents
    )
    if has_the_law and case.initial.concentration != "model":
        reasons["initial.concentration"] = "initial.path has the attitudes' own spread"
    return reasons
