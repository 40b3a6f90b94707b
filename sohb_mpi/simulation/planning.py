"""From a case to a plan: the only module that knows each solver by name."""

from pathlib import Path

import numpy as np

from sohb_mpi.case.loading import build_case
from sohb_mpi.case.rates import agent_steps, neighbours_per_agent
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import settings_of
from sohb_mpi.errors import InputError
from sohb_mpi.ibm import costs
from sohb_mpi.ibm.initial import DrawnAgents
from sohb_mpi.ibm.solver import AgentSolver, AgentSource
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import shares
from sohb_mpi.parallel.redistribution import chunk_length
from sohb_mpi.simulation.protocol import Plan
from sohb_mpi.storage.agent_files import AgentFile, open_agent_file


def make_plan(case: Case, comm: Communicator) -> Plan:
    if not isinstance(case, Case):
        raise InputError(f"A simulation needs a case from sohb_mpi.load_case, but got {case!r}.")
    case = build_case(settings_of(case))  # the caller may have changed it with dataclasses.replace
    return _PLANNERS[case.solver](case, comm)


def _plan_agents(case: Case, comm: Communicator) -> Plan:
    start: AgentSource
    warnings = []
    if case.initial.state == "file":
        start = file = comm.on_root(
            lambda: open_agent_file(Path(case.initial.path), case.initial.frame)
        )
        case = build_case(settings_of(case) | {"ibm.agents": file.count})
        if outside := _count_outside(file, case, comm):
            warnings.append(
                f"{outside:,} of the agents in initial.path lie outside the box [0, box.size), "
                f"and are wrapped into it."
            )
    else:
        start = DrawnAgents(case)
    return Plan(
        case=case,
        process_grid=costs.process_grid(case, comm.size),
        size=case.ibm.agents,
        unit="agent",
        steps=agent_steps(case),
        bytes_per_rank=costs.bytes_per_rank(case, comm.size),
        particle_bytes=7 * 8 * case.ibm.agents if case.output.particles else 0,
        details={
            "neighbours per agent": f"{neighbours_per_agent(case):.4g}",
            "time step": f"{case.ibm.dt:g}",
        },
        warnings=warnings,
        build=lambda timers: AgentSolver(case, comm, timers, start),
    )


def _count_outside(file: AgentFile, case: Case, comm: Communicator) -> int:
    """This reads every row, so a bad one is refused before anything is compiled."""
    first, stop = shares(file.count, comm.size)[comm.rank : comm.rank + 2].tolist()
    outside = 0
    with comm.together():
        for rows in file.read(first, stop, chunk_length(comm)):
            outside += np.count_nonzero(
                ((rows[:, :3] < 0) | (rows[:, :3] > case.box.size)).any(axis=1)
            )
    return int(comm.sum(np.array([outside]))[0])


_PLANNERS = {"ibm": _plan_agents}
