"""Checks that involve several keys, and that more than one solver needs.

Each yields messages that name the cause and the cure. A solver's statement picks those that apply.
"""

from collections.abc import Iterator
from fractions import Fraction

from sohb_mpi.case.plane import plane_problems
from sohb_mpi.case.rates import relaxation_rate, target_size, uniform_mean_size
from sohb_mpi.case.schema import Case
from sohb_mpi.case.species import species_warnings
from sohb_mpi.case.walls import wall_warnings
from sohb_mpi.model.rates import nu_range
from sohb_mpi.theory.exact import WINDING_AXIS

_LEAST_COUPLING = 2.0  # the rate of alignment over D under which no uniform flock is ordered


def shared_problems(case: Case) -> Iterator[str]:
    """Yield the reasons why no solver can run this case."""
    model = case.model
    lowest, _ = nu_range(model.nu, 1.0, case.alignment.mu_range)
    if model.nu != (0.0,) and not lowest > 0:
        yield (
            f"model.nu must be 0, or positive for every mu in {_usual_mu(case)}, but it falls to "
            f"{lowest:g}. Raise its first coefficient."
        )
    if model.jumps and (len(model.nu) > 1 or case.python.nu):
        yield 'model.dynamics = "jump" has a constant rate. Give model.nu as one number.'
    if not case.alignment.has_head and (model.jumps or len(model.nu) > 1 or case.python.nu):
        yield (
            'model.alignment = "nematic" has no jumps, and no rate that depends on the angle. Give '
            'model.nu as one number, with model.dynamics = "diffusion" or "discrete".'
        )
    if model.is_discrete and model.noise == "angular" and max(case.by_species("eta")) > 1:
        yield (
            "Angular noise turns by up to eta times half a turn, so model.eta and each species' "
            "eta must be at most 1."
        )
    for key, radius in case.radii.items():
        if key != "model.radius":  # which not every solver uses
            yield from _too_wide(case, key, radius)
    yield from plane_problems(case)
    yield from _start_problems(case)


def shared_warnings(case: Case) -> Iterator[str]:
    """Yield the warnings that hold for every solver."""
    yield from species_warnings(case)
    yield from wall_warnings(case)
    if case.empty_file:
        yield (
            f"{case.empty_file} is empty: it sets no key, so the defaults run. "
            f"`sohb-mpi cases mill` prints a case to start from."
        )


def radius_problems(case: Case) -> Iterator[str]:
    """For a solver that applies the kernel: its support must fit the periodic box."""
    if case.aligns:
        yield from _too_wide(case, "model.radius", case.model.radius)


def grid_problems(case: Case) -> Iterator[str]:
    """For a solver on a grid: the cells must be able to hold the initial state."""
    initial, cells = case.initial, dict(zip("xyz", case.cells, strict=True))
    for axis, is_wall in zip("xyz", case.box.walls, strict=True):
        if is_wall and cells[axis] == 1:
            yield f"box.boundary has walls along {axis}, where grid.cells has 1. Use more."
    needs = {
        "mill": ("z", 2 * abs(initial.winding) + 1),
        "tilted": ("z", 2 * abs(initial.winding) + 1),
        "helix": ("x", 2 * abs(initial.winding) + 1),
        "riemann": (initial.axis, 2),
    }
    axis, fewest = needs.get("" if case.python.attitude else initial.state, ("x", 1))
    is_roll = initial.state in WINDING_AXIS
    if cells[axis] < fewest and (case.alignment.has_roll or not is_roll):
        yield (
            f'grid.cells has {cells[axis]} along {axis}, and this "{initial.state}" state varies '
            f"along it. Use at least {fewest}, and many more for accuracy."
        )


def attitude_warnings(case: Case) -> Iterator[str]:
    """For a solver that follows the whole law of the attitudes, and not only their mean."""
    model, initial = case.model, case.initial
    if model.target_grows and any(model.nu):
        clumped = 10 * target_size(case)
        if not nu_range(model.nu, clumped, case.alignment.mu_range)[0] > 0:
            yield (
                'With model.target = "mean", mu = M.A grows with the density and can leave '
                f"{_usual_mu(case)}. This model.nu turns negative there, and agents then turn away "
                f"from M."
            )
    drawn_from_model = (
        initial.state not in ("disorder", "file")
        and initial.concentration == "model"
        and not (case.python.agents or model.is_discrete)
    )
    if drawn_from_model and not any(model.nu) and model.diffusion > 0:
        yield (
            f'With model.nu = 0 the equilibrium is uniform, so "{initial.state}" starts with no '
            f"order. Set initial.concentration (inf aligns the agents exactly)."
        )


def coupling_of(case: Case, agents: float) -> float:
    """Return the rate at which the mean target aligns a uniform flock of so many agents.

    It is ν times the size of M. With the normalisation "mass", that is ν over the open volume.
    """
    return relaxation_rate(case, uniform_mean_size(case, agents))


def coupling_warnings(case: Case, agents: float) -> Iterator[str]:
    """For the mean target: yield a message where a size sets its rate, and model.nu does not."""
    model = case.model
    if not (model.target_grows and any(model.nu) and model.normalisation == "mass"):
        return
    rate, nu = coupling_of(case, agents), relaxation_rate(case, 1.0)
    is_a_clump = case.initial.state == "blob" or case.python.density  # far over the mean density
    if model.nearest:
        yield (
            f'With model.nearest and model.target = "mean", model.radius is more than a limit to '
            f"the search: each neighbour weighs 1/(N R^{case.box.dimension}). The flock now aligns "
            f"at the rate {rate:.3g}. Scale model.nu with the radius, or use the polar target."
        )
    elif 2 * rate < _LEAST_COUPLING * model.diffusion < nu and not is_a_clump:
        yield (
            f'With model.target = "mean", a uniform flock aligns at model.nu over the volume of '
            f"box.size. That rate is {rate:.3g}, far too weak for order beside model.diffusion = "
            f"{model.diffusion:g}. For the rate {nu:g}, multiply model.nu by {nu / rate:.4g}, "
            f'or set model.normalisation = "count".'
        )


def grid_warnings(case: Case) -> Iterator[str]:
    """For a solver on a grid: what an axis of one cell cannot show."""
    uniform = ["xyz"[axis] for axis, count in enumerate(case.grid.cells) if count == 1]
    if case.steering.roost and 0 < len(uniform) < case.box.dimension:
        yield (
            f"steering.roost does not pull along {' and '.join(uniform)}, where grid.cells has 1. "
            f"It would pull agents along every axis."
        )


def _usual_mu(case: Case) -> str:
    return "[{}, {}]".format(*map(Fraction, case.alignment.mu_range))


def _too_wide(case: Case, key: str, radius: float) -> Iterator[str]:
    if radius > (half_side := min(case.box.periods) / 2):
        yield (
            f"{key} = {radius:g} is over half a periodic side of box.size, so an agent would meet "
            f"a neighbour twice. Use at most {half_side:g}, or a larger box."
        )


def _start_problems(case: Case) -> Iterator[str]:
    python, initial = case.python, case.initial
    if python.agents and (python.density or python.attitude):
        yield "python.agents excludes python.density and python.attitude. Leave one out."
    if initial.state == "file" and (python.agents or python.density or python.attitude):
        yield 'initial.state = "file" excludes a start from Python. Choose another state.'
    if initial.state == "disorder" and python.attitude:
        yield 'initial.state = "disorder" has no attitude for python.attitude to set. Use "flock".'
    if initial.state == "file" and not initial.path:
        yield 'initial.path is missing. initial.state = "file" needs the file to start from.'
    if initial.state == "riemann" and initial.left_density == initial.right_density == 0:
        yield "initial.left_density and initial.right_density are both 0. Raise one of them."
