"""From a case to its solver's plan."""

import dataclasses
from pathlib import Path

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings
from sohb_mpi.case.user_code import is_at_hand
from sohb_mpi.contract.plan import Plan, Start
from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.formats import open_initial_file
from sohb_mpi.loading import revised
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.solvers import solver_of
from sohb_mpi.storage.checkpoints import Checkpoint


def make_plan(case: Case, comm: Communicator, checkpoint: Checkpoint | None) -> Plan:
    case = revised(case, {})  # the caller may have changed it with dataclasses.replace
    for name, label in vars(case.python).items():
        if not is_at_hand(label):
            raise InputError(
                f"python.{name} = {label!r} stands for code that only its script has. Run or "
                f"resume the case from Python, and give that code to load_case again."
            )
    initial = case.initial
    decided: Settings = {}
    start: Start = checkpoint
    if initial.state == "file" and checkpoint is None:
        start = file = comm.on_root(lambda: open_initial_file(Path(initial.path), initial.frame))
        decided = (
            {"ibm.agents": file.count}
            if isinstance(file, AgentFile)
            else {"grid.cells": file.cells}
        )
        case = revised(case, decided)
    plan = solver_of(case).plan(case, comm, start)
    return dataclasses.replace(plan, set_by_file=next(iter(decided), None))
