"""What the kinetic solver supports, and its defaults."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar

from sohb_mpi.case.bounds import on_a_grid, total_bounds
from sohb_mpi.case.checks import (
    attitude_warnings,
    coupling_warnings,
    grid_problems,
    grid_warnings,
    radius_problems,
)
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings
from sohb_mpi.case.unused import unused_on_a_grid, uses_size_of_mean
from sohb_mpi.contract.statement import Statement
from sohb_mpi.model.kernels import SHAPES

if TYPE_CHECKING:
    from sohb_mpi.contract.plan import Plan, Start
    from sohb_mpi.parallel.communicator import Communicator

_USE_AGENTS = 'Change that, or use solver = "ibm".'
# By dimension: a and b of the default degree a + b √κ, and its least and greatest value. A plane
# can afford more, since each degree has only two functions there.
_DEGREES = {2: (4.0, 5.0, 4, 200), 3: (1.5, 3.3, 6, 40)}


class Kinetic(Statement):
    """The mean-field equation for the density f(x, A, t). Its frames need not hold f."""

    has_distribution = True
    name, title, frames_hold_state = "kinetic", "kinetic", False
    supports: ClassVar = {
        "model.radius": "0 is the local limit",
        "model.kernel": "",
        "model.target": "",
        "initial.concentration": "",
        "python.nu": "polar target",
        "python.kernel": "",
        "model.dynamics": "polar target",
        "model.alignment": "",
        "box.size": "",
        "model.saturation": "",
        "model.normalisation": "",
        "box.boundary": "two cells or more",
        "steering.uniform": "",
        "steering.roost": "",
        "steering.repulsion": "",
        "steering.attraction": "",
        "steering.spin": "",
        "python.steering": "",
    }
    takes: ClassVar = {
        "model.alignment": ("attitude", "heading"),
        "model.target": ("polar", "mean"),
        "model.normalisation": ("mass", "sum", "count"),
        "model.dynamics": ("diffusion", "jump"),
        "model.kernel": tuple(SHAPES),  # it needs only a shape's profile
        "box.boundary": ("periodic", "wall"),
    }
    no_effect: ClassVar = {"output.particles": "the kinetic solver has no agents"}
    field_weights: ClassVar = {0.0: 1 / 6, 0.5: 2 / 3, 1.0: 1 / 6}

    def defaults(self, case: Case) -> Settings:
        """Choose a degree that resolves the sharper of the equilibrium and the start.

        The energy of such a law in the degree l goes as exp(−l²/κ).
        """
        bounds = total_bounds(case, on_a_grid(case))
        drift = bounds.relaxation + bounds.field
        kappa = drift / case.model.diffusion if case.model.diffusion else 0.0
        if not isinstance(start := case.initial.concentration, str):
            kappa = max(kappa, start)
        return {"kinetic.degree": resolving_degree(case.box.dimension, kappa)}

    def problems(self, case: Case) -> Iterator[str]:
        """Refuse what the basis cannot represent, a kernel too wide, and too few cells."""
        model, refusal = case.model, f'solver = "{self.name}" does not cover'
        if model.diffusion == 0 and any(model.nu):
            yield f"{refusal} model.diffusion = 0 with alignment. {_USE_AGENTS}"
        if case.python.nu and model.target_grows:
            yield f'{refusal} python.nu with model.target = "mean". {_USE_AGENTS}'
        if model.jumps and model.target_grows:
            yield f'{refusal} model.dynamics = "jump" with model.target = "mean". {_USE_AGENTS}'
        if _counts_neighbours(case) and not model.radius:
            yield (
                'With model.normalisation = "sum", model.radius = 0 leaves no neighbours to sum. '
                'Raise it, or use "count" or "mass".'
            )
        yield from radius_problems(case)
        yield from grid_problems(case)

    def warnings(self, case: Case) -> Iterator[str]:
        """Warn of weak or doubtful alignment, of uniform axes, and that disorder stays as it is."""
        yield from attitude_warnings(case)
        yield from coupling_warnings(case, math.inf)
        yield from grid_warnings(case)
        if case.initial.state == "disorder" and not case.steers:
            yield (
                "Disorder has M = 0 everywhere, and the kinetic equation has no noise to break "
                'that symmetry, so it stays. Start from "flock" with a small initial.concentration.'
            )

    def unused(self, case: Case) -> Mapping[str, str]:
        """Name the keys that a uniform or local run leaves idle, and a seed that draws nothing."""
        unused = {**self.no_effect, **unused_on_a_grid(case)}
        if max(case.cells) == 1:
            idle = ["model.speed", "model.radius", "model.kernel", "python.kernel"]
            idle = idle[: 1 if _counts_neighbours(case) else None]
            unused |= dict.fromkeys(idle, "one cell is uniform in space")
        elif case.model.radius == 0:
            unused |= dict.fromkeys(("model.kernel", "python.kernel"), "model.radius is 0")
        if not case.initial.perturbation:
            unused["seed"] = "the kinetic equation has no noise, and initial.perturbation is 0"
        return unused

    def plan(self, case: Case, comm: "Communicator", start: "Start") -> "Plan":
        """Return the plan of `kinetic.plan`."""
        from sohb_mpi.kinetic.plan import plan

        return plan(case, comm, start)


def resolving_degree(dimension: int, kappa: float) -> int:
    """Return a degree that resolves a law of attitudes with this concentration."""
    base, slope, least, most = _DEGREES[dimension]
    return math.ceil(min(max(base + slope * math.sqrt(kappa), least), most))


def _counts_neighbours(case: Case) -> bool:
    return case.model.normalisation == "sum" and uses_size_of_mean(case)
