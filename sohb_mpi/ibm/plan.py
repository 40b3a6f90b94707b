"""The plan of a run of the agents."""

from sohb_mpi.case.schema import Case
from sohb_mpi.case.user_code import content_of
from sohb_mpi.contract.plan import Plan, Start
from sohb_mpi.ibm import costs
from sohb_mpi.ibm.crowding import neighbours_per_agent
from sohb_mpi.ibm.influence import is_single, weighting
from sohb_mpi.ibm.neighbours import neighbour_sum
from sohb_mpi.ibm.solver import AgentSolver
from sohb_mpi.ibm.steps import agent_steps
from sohb_mpi.initial.agents import initial_agents
from sohb_mpi.initial.checks import check_initial_file
from sohb_mpi.initial.files.agents import ArrayAgents
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.storage.checkpoints import Checkpoint


def plan(case: Case, comm: Communicator, start: Start) -> Plan:
    steps, solver_class = agent_steps(case), _solver_class(case)
    if arrays := content_of(case.python.agents):
        start = start or ArrayAgents(*arrays)

    def build(timers: Timers) -> AgentSolver:
        solver = solver_class(case, comm, timers, initial_agents(case, comm, start))
        if isinstance(start, Checkpoint):
            solver.restore(start.position.time, start.position.steps, start.position.scalars)
        return solver

    return Plan(
        case=case,
        process_grid=costs.process_grid(case, comm.size),
        size=case.ibm.agents,
        unit="agent",
        steps=steps,
        bytes_per_rank=costs.bytes_per_rank(case, comm.size),
        particle_bytes=7 * 8 * case.ibm.agents if case.output.particles else 0,
        state_bytes=7 * 8 * case.ibm.agents,
        details={
            "neighbours per agent": f"{neighbours_per_agent(case):.4g}",
            "steps": f"{steps:,} of {case.ibm.dt:g}, to t = {case.time.end:g}",
        },
        check_input=lambda: check_initial_file(case, comm, start, as_agents=True),
        build=build,
    )


def _solver_class(case: Case) -> type[AgentSolver]:
    """Name only the kernels that this case needs, since all that are named get compiled."""
    if case.model.dynamics == "diffusion":
        from sohb_mpi.ibm.diffusion_solver import DiffusionSolver

        neighbour_sum(weighting(case), is_single(case))
        return DiffusionSolver
    from sohb_mpi.ibm.jump_solver import JumpSolver
    from sohb_mpi.ibm.track_sums import track_sum

    track_sum(weighting(case))
    return JumpSolver
