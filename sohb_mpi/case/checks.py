"""What involves several keys: cases to refuse, and cases to warn about."""

from collections.abc import Iterator

from sohb_mpi.case.defaults import accurate_step, step_rates
from sohb_mpi.case.rates import neighbours_per_agent, nu_range, target_size
from sohb_mpi.case.schema import MOST_STEPS, Case
from sohb_mpi.errors import InputError

_LONGEST_STEP = 0.25  # in units of the fastest of `step_rates`
_FINEST_RADIUS = 1e-9  # of the longest side; distances keep seven digits


def check(case: Case) -> None:
    """Raise `InputError` for the first thing that makes the case impossible."""
    for problem in _problems(case):
        raise InputError(problem)


def _problems(case: Case) -> Iterator[str]:
    model = case.model
    lowest, _ = nu_range(model.nu)
    if model.nu != (0.0,) and not lowest > 0:
        yield (
            f"model.nu must be 0, or positive for every mu in [-1/2, 3/2], but it falls to "
            f"{lowest:g}. Raise its first coefficient."
        )
    if model.dynamics == "jump" and (len(model.nu) > 1 or case.python.nu):
        yield 'model.dynamics = "jump" has a constant rate. Give model.nu as one number.'
    if model.dynamics == "jump" and model.target != "polar":
        yield 'model.dynamics = "jump" draws about a rotation. Set model.target = "polar".'
    yield from _start_problems(case)
    yield from _agent_problems(case) if case.solver == "ibm" else _continuum_problems(case)


def _start_problems(case: Case) -> Iterator[str]:
    python = case.python
    if python.agents and (case.solver != "ibm" or python.density or python.attitude):
        yield 'python.agents needs solver = "ibm", and excludes python.density and python.attitude.'
    if case.initial.state == "file" and (python.agents or python.density or python.attitude):
        yield 'initial.state = "file" excludes a start from Python. Choose another state.'
    if case.initial.state == "disorder" and python.attitude:
        yield 'initial.state = "disorder" has no attitude for python.attitude to set. Use "flock".'
    if case.initial.state == "file" and not case.initial.path:
        yield 'initial.path is missing. initial.state = "file" needs the file to start from.'
    if (
        case.initial.state == "riemann"
        and case.initial.left_density == case.initial.right_density == 0
    ):
        yield "initial.left_density and initial.right_density are both 0. Raise one of them."


def _agent_problems(case: Case) -> Iterator[str]:
    model = case.model
    half_side, finest = min(case.box.periods) / 2, _FINEST_RADIUS * max(case.box.size)
    if model.radius > half_side:
        yield (
            f"model.radius = {model.radius:g} is over half a periodic side of box.size, so an "
            f"agent would meet a neighbour twice. Use at most {half_side:g}, or a larger box."
        )
    if model.radius < finest:
        yield (
            f"model.radius = {model.radius:g} is too small for agents in this box.size. "
            f"Use at least {finest:g}."
        )
    if case.time.end / case.ibm.dt > MOST_STEPS:
        yield (
            f"time.end / ibm.dt is {case.time.end / case.ibm.dt:.3g} steps, and the limit is "
            f"{MOST_STEPS:,}. Shorten time.end, or lengthen ibm.dt (its default follows model.nu, "
            f"model.diffusion and model.speed)."
        )


def _continuum_problems(case: Case) -> Iterator[str]:
    initial, cells = case.initial, dict(zip("xyz", case.grid.cells, strict=True))
    if case.model.target != "polar":
        yield 'model.target must be "polar" for solver = "sohb", whose equations are its limit.'
    if case.model.vision != 360:
        yield 'model.vision must be 360 for solver = "sohb". A cone of vision needs the agents.'
    for axis, is_wall in zip("xyz", case.box.walls, strict=True):
        if is_wall and cells[axis] == 1:
            yield f"box.boundary has walls along {axis}, where grid.cells has 1. Use more cells."
    if not any(case.model.nu) and case.sohb.coefficients == "model":
        yield (
            "model.nu = 0 has no continuum limit, since nothing aligns. Raise it, set "
            'sohb.coefficients, or use solver = "ibm".'
        )
    needs = {
        "mill": ("z", 2 * abs(initial.winding) + 1),
        "tilted": ("z", 2 * abs(initial.winding) + 1),
        "helix": ("x", 2 * abs(initial.winding) + 1),
        "riemann": (initial.axis, 2),
    }
    axis, fewest = needs.get("" if case.python.attitude else initial.state, ("x", 1))
    if cells[axis] < fewest:
        yield (
            f'grid.cells has {cells[axis]} along {axis}, and this "{initial.state}" state varies '
            f"along it. Use at least {fewest}, and many more for accuracy."
        )


def warnings_for(case: Case) -> Iterator[str]:
    """What will run, but may not be what the user meant."""
    yield from _agent_warnings(case) if case.solver == "ibm" else _continuum_warnings(case)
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
    model, initial = case.model, case.initial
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
