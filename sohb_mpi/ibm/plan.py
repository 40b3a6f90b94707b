"""The plan of a run of the agents: what it will cost, and how its solver starts."""

import functools

from sohb_mpi.case.bounds import as_agents, total_bounds
from sohb_mpi.case.schema import Case
from sohb_mpi.case.species import agents_by_species
from sohb_mpi.case.user_code import content_of
from sohb_mpi.contract.extremes import ALIGNMENT, TURNING, Alarm
from sohb_mpi.contract.plan import Plan, Start
from sohb_mpi.ibm import costs
from sohb_mpi.ibm.carried import as_rows, columns_of, stored_parts
from sohb_mpi.ibm.crowding import neighbours_per_agent
from sohb_mpi.ibm.solver import AgentSolver
from sohb_mpi.ibm.steps import (
    LONGEST_STEP,
    PER_DIFFUSION,
    agent_steps,
    has_forecast,
    is_single,
    too_long_a_step,
)
from sohb_mpi.ibm.totals import describe_mesh
from sohb_mpi.initial.agents import initial_agents
from sohb_mpi.initial.checks import check_initial_file
from sohb_mpi.initial.files.agents import ArrayAgents
from sohb_mpi.model.terms.hooks import Hooks
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.storage.checkpoints import Checkpoint


def plan(case: Case, comm: Communicator, start: Start) -> Plan:
    """Return the plan for a case on these ranks. It is collective."""
    steps, columns, column_bytes = agent_steps(case), columns_of(case), 8 * case.ibm.agents
    stored = (
        sum(width for width, _ in stored_parts(columns).values()) + 3
    )  # and the periodic images
    if arrays := content_of(case.python.agents):
        start = start or ArrayAgents(*arrays)

    details = {"neighbours per agent": f"{neighbours_per_agent(case):.4g}"} if case.aligns else {}
    if case.species and case.initial.state != "file":  # which may say otherwise
        counts = zip(vars(case.species), agents_by_species(case), strict=True)
        details["species"] = ", ".join(f"{count:,} {name}" for name, count in counts)
    if case.has_curved_walls:
        details["walls"] = (
            f"leave {case.volume / case.box.volume:.1%} of the box open; agents see through them"
        )
    for hooks in case.user_terms:
        details[hooks.key] = _summary_of(case, hooks)
    if case.ibm.has_mesh:
        details["mesh"] = comm.on_root(lambda: describe_mesh(case))
    if is_single(case):
        details["precision"] = "single"
    details["steps"] = f"{steps:,} of {case.ibm.dt:g}, to t = {case.time.end:g}"
    compiled: list[AgentSolver] = []

    def build(timers: Timers) -> AgentSolver:
        solver = compiled.pop() if compiled else AgentSolver(case, comm)
        saved = start if isinstance(start, Checkpoint) else None
        tables = initial_agents(case, comm, start, case.carried)
        solver.start((as_rows(x, saved, columns) for x in tables), timers, are_new=not saved)
        if saved:
            solver.restore(saved)
        return solver

    return Plan(
        case=case,
        process_grid=costs.process_grid(case, comm.size),
        size=case.ibm.agents,
        unit="agent",
        steps=steps,
        bytes_per_rank=costs.bytes_per_rank(case, comm.size),
        particle_bytes=(stored - 4 * has_forecast(case)) * column_bytes * case.output.particles,
        state_bytes=stored * column_bytes,
        details=details,
        alarms=_step_alarms(case),
        cures=costs.cures(case),
        check_input=lambda: check_initial_file(case, comm, start, as_agents=True),
        build=build,
        compile=lambda may_copy: compiled.append(AgentSolver(case, comm, may_copy)),
    )


def _summary_of(case: Case, hooks: Hooks) -> str:
    parts = [type(hooks.term).__name__]
    if hooks.width:
        parts.append(f"{neighbours_per_agent(case, hooks.term.radius):.4g} neighbours per agent")
    if hooks.term.carries:
        parts.append(f"carries {', '.join(hooks.term.carries)}")
    return "; ".join(parts)


def _step_alarms(case: Case) -> tuple[Alarm, ...]:
    """Return the alarms for a clump, a field or a user's term that acts too fast for the step."""
    limit = (LONGEST_STEP + 1e-9) / (min(case.ibm.dt, case.time.end) or case.ibm.dt)
    expected = total_bounds(case, as_agents(case))

    def too_fast(what: str, rate: float) -> str:
        return f"{what} at the rate {rate:.3g}. {too_long_a_step(case, 'that', rate)}"

    def alarm(quantity: str, what: str, estimate: float) -> Alarm:
        return Alarm(quantity, limit, functools.partial(too_fast, what)).unless_foreseen(estimate)

    return (
        alarm(ALIGNMENT, "agents in a clump have aligned", expected.relaxation),
        alarm(TURNING, "steering has turned some agents", expected.field + expected.spin),
        *(
            alarm(
                hooks.key,
                f"{hooks.key} has changed some agents",
                PER_DIFFUSION * hooks.steady_diffusion,
            )
            for hooks in case.user_terms
        ),
    )
