"""Cases that run, but may not be what the user meant."""

from collections.abc import Iterator

from sohb_mpi.case.defaults import accurate_step, step_rates
from sohb_mpi.case.rates import neighbours_per_agent, nu_range, target_size
from sohb_mpi.case.schema import Case

_LONGEST_STEP = 0.25  # in units of the fastest of `step_rates`


def warnings_for(case: Case) -> Iterator[str]:
    yield from _continuum_warnings(case) if case.solver == "sohb" else _attitude_warnings(case)
    if case.solver == "ibm":
        yield from _agent_warnings(case)
    if case.solver == "kinetic" and case.initial.state == "disorder":
        yield (
            "Disorder has M = 0 everywhere, and the kinetic equation has no noise to break that "
            'symmetry. Start from "flock" with a small initial.concentration.'
        )
    if case.initial.path and case.initial.state != "file":
        yield f'initial.path is not used, since initial.state is "{case.initial.state}".'


def _continuum_warnings(case: Case) -> Iterator[str]:
    if case.sohb.cfl > 0.5:
        yield f"sohb.cfl = {case.sohb.cfl:g} is too long a step for sharp fronts. Use 0.5 or less."
    if case.initial.state == "disorder":
        yield (
            "Disorder has no mean attitude, so each cell gets a random one. The result depends on "
            "grid.cells, and does not converge."
        )


def _agent_warnings(case: Case) -> Iterator[str]:
    model = case.model
    cause, rate = max(step_rates(case).items(), key=lambda item: item[1])
    if rate * min(case.ibm.dt, case.time.end) > _LONGEST_STEP * (1 + 1e-9):
        yield (
            f"ibm.dt = {case.ibm.dt:g} is too long to be accurate for this {cause}. "
            f"Use {accurate_step(case):g}, or at most {_LONGEST_STEP / rate:.3g}."
        )
    if any(model.nu) and case.ibm.agents > 100 and neighbours_per_agent(case) < 1:
        yield (
            f"An agent has {neighbours_per_agent(case):.2g} neighbours on average, so most align "
            f"only with themselves. Raise ibm.agents or model.radius."
        )


def _attitude_warnings(case: Case) -> Iterator[str]:
    model, initial = case.model, case.initial
    if model.target == "mean" and any(model.nu):
        clumped = 10 * target_size(case)
        if not nu_range(model.nu, clumped)[0] > 0:
            yield (
                'With model.target = "mean", mu = M.A grows with the density and can leave '
                "[-1/2, 3/2]. This model.nu turns negative there, and agents then turn away from M."
            )
    drawn_from_model = (
        initial.state not in ("disorder", "file")
        and initial.concentration == "model"
        and not case.python.agents
    )
    if drawn_from_model and not any(model.nu) and model.diffusion > 0:
        yield (
            f'With model.nu = 0 the equilibrium is uniform, so "{initial.state}" starts with no '
            f"order. Set initial.concentration (inf aligns the agents exactly)."
        )
