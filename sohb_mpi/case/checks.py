"""Cases to refuse, for a reason that involves several keys."""

from collections.abc import Iterator

from sohb_mpi.case.rates import nu_range
from sohb_mpi.case.schema import MOST_STEPS, Case
from sohb_mpi.errors import InputError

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
    by_solver = {"ibm": _agent_problems, "kinetic": _kinetic_problems, "sohb": _continuum_problems}
    yield from by_solver[case.solver](case)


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


def _radius_problems(case: Case) -> Iterator[str]:
    model, half_side = case.model, min(case.box.periods) / 2
    if model.radius > half_side:
        yield (
            f"model.radius = {model.radius:g} is over half a periodic side of box.size, so an "
            f"agent would meet a neighbour twice. Use at most {half_side:g}, or a larger box."
        )


def _agent_problems(case: Case) -> Iterator[str]:
    model, finest = case.model, _FINEST_RADIUS * max(case.box.size)
    if case.ibm.precision == "single":
        finest *= 4  # so that a float counts the tiles
    yield from _radius_problems(case)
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


def _kinetic_problems(case: Case) -> Iterator[str]:
    model = case.model
    covered = {
        'model.dynamics = "jump"': model.dynamics == "diffusion",
        "model.vision under 360": model.vision == 360,
        "walls in box.boundary": not any(case.box.walls),
        "model.diffusion = 0 with alignment": model.diffusion > 0 or not any(model.nu),
        'python.nu with model.target = "mean"': not case.python.nu or model.target == "polar",
    }
    for setting in (setting for setting, is_covered in covered.items() if not is_covered):
        yield f'solver = "kinetic" does not cover {setting}. Change that, or use solver = "ibm".'
    yield from _radius_problems(case)
    yield from _grid_problems(case)


def _continuum_problems(case: Case) -> Iterator[str]:
    cells = dict(zip("xyz", case.grid.cells, strict=True))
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
    yield from _grid_problems(case)


def _grid_problems(case: Case) -> Iterator[str]:
    initial, cells = case.initial, dict(zip("xyz", case.grid.cells, strict=True))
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
