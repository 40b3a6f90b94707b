"""From a case to a plan: the only module that knows each solver by name."""

import importlib
from pathlib import Path

from sohb_mpi.case.loading import build_case
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import settings_of
from sohb_mpi.errors import InputError
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.simulation.protocol import Plan
from sohb_mpi.storage.agent_files import AgentFile
from sohb_mpi.storage.initial_file import open_initial_file

# Imported on demand, so that a run compiles only its own solver's kernels.
_PLANNERS = {"ibm": "sohb_mpi.simulation.plan_ibm", "sohb": "sohb_mpi.simulation.plan_sohb"}


def make_plan(case: Case, comm: Communicator) -> Plan:
    if not isinstance(case, Case):
        raise InputError(f"A simulation needs a case from sohb_mpi.load_case, but got {case!r}.")
    case = build_case(settings_of(case))  # the caller may have changed it with dataclasses.replace
    file, initial = None, case.initial
    if initial.state == "file":
        file = comm.on_root(lambda: open_initial_file(Path(initial.path), initial.frame))
        decided = (
            {"ibm.agents": file.count}
            if isinstance(file, AgentFile)
            else {"grid.cells": file.cells}
        )
        case = build_case(settings_of(case) | decided)
    return importlib.import_module(_PLANNERS[case.solver]).plan(case, comm, file)
