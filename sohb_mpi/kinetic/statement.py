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
from sohb_mpi.case.rates import least_diffusion
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings
from sohb_mpi.case.unused import unused_on_a_grid, uses_size_of_mean
from sohb_mpi.case.walls import too_few_cells_for_walls, walls_under_the_cells
from sohb_mpi.contract.statement import Statement
from sohb_mpi.kinetic.field_terms import beyond_a_mean_field, least_freedom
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
        "model.vision": "to the order R⁴, or R⁸ in a plane; no jumps",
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
        "model.affinity": "",
        "species": "",
        "walls": "",
        "python.walls": "",
        "terms": "that only turn, and sum what is `shown`",
    }
    takes: ClassVar = {
        "model.alignment": ("attitude", "heading", "nematic"),
        "model.target": ("polar", "mean"),
        "model.normalisation": ("mass", "sum", "count"),
        "model.dynamics": ("diffusion", "jump"),
        "model.kernel": tuple(SHAPES),  # it needs only a shape's profile
        "box.boundary": ("periodic", "wall"),
    }
    limits_of_words: ClassVar = {"nematic": "constant ν, no jumps"}
    no_effect: ClassVar = {"output.particles": "the kinetic solver has no agents"}
    field_weights: ClassVar = {0.0: 1 / 6, 0.5: 2 / 3, 1.0: 1 / 6}

    def defaults(self, case: Case) -> Settings:
        """Choose a degree that resolves the sharper of the equilibrium and the start.

        The energy of such a law in the degree l goes as exp(−l²/κ). Users' terms count only if
        this solver is to run the case, since they must be compiled to learn their rates.
        """
        bounds = total_bounds(case, on_a_grid(case))
        drift, noise = bounds.relaxation + bounds.field, least_diffusion(case)
        is_wanted = case.solver == self.name and math.isnan(case.kinetic.degree)
        if is_wanted and case.user_terms and not any(_beyond_terms(case)):
            from sohb_mpi.kinetic.probes import Probes

            freedom = max(case.alignment.freedom, least_freedom(case))
            rates = Probes(case, freedom).rates(1 / case.volume)
            drift, noise = drift + rates.drift, noise + rates.least_noise
        kappa = drift / noise if noise else 0.0
        if not isinstance(start := case.initial.concentration, str):
            kappa = max(kappa, start)
        return {"kinetic.degree": resolving_degree(case.box.dimension, kappa)}

    def problems(self, case: Case) -> Iterator[str]:
        """Refuse what the basis cannot represent, a kernel too wide, and too few cells."""
        model, refusal = case.model, f'solver = "{self.name}" does not cover'
        for name in _beyond_terms(case):
            yield f"{refusal} {name}. {_USE_AGENTS}"
        # A case that was only opened lacks the code of its terms.
        is_shaken = [bool(hooks.keys["noise"]) for hooks in case.user_terms] or [bool(case.terms)]
        if any(model.nu) and not least_diffusion(case) and (model.jumps or not any(is_shaken)):
            own = [name for name, x in vars(case.species).items() if x.diffusion == 0]
            key = f"species.{own[0]}.diffusion" if own else "model.diffusion"
            yield f"{refusal} {key} = 0 with alignment. {_USE_AGENTS}"
        if case.kinetic.degree < 2 and not case.alignment.has_head:
            yield 'The axis of model.alignment = "nematic" has the degree 2. Raise kinetic.degree.'
        if case.python.nu and model.target_grows:
            yield f'{refusal} python.nu with model.target = "mean". {_USE_AGENTS}'
        if model.jumps and model.target_grows:
            yield f'{refusal} model.dynamics = "jump" with model.target = "mean". {_USE_AGENTS}'
        if model.jumps and model.has_cone:
            yield f'{refusal} model.dynamics = "jump" with model.vision under 360. {_USE_AGENTS}'
        if _counts_neighbours(case) and not model.radius:
            yield (
                'With model.normalisation = "sum", model.radius = 0 leaves no neighbours to sum. '
                'Raise it, or use "count" or "mass".'
            )
        yield from radius_problems(case)
        yield from grid_problems(case)
        yield from too_few_cells_for_walls(case)

    def warnings(self, case: Case) -> Iterator[str]:
        """Warn of weak or doubtful alignment, of uniform axes, and that disorder stays as it is."""
        yield from attitude_warnings(case)
        yield from coupling_warnings(case, math.inf)
        yield from grid_warnings(case)
        yield from walls_under_the_cells(case)
        if case.initial.state == "disorder" and not case.steers:
            yield (
                "Disorder has M = 0 everywhere, and the kinetic equation has no noise to break "
                f"that symmetry, so it stays{' unless a term does' * bool(case.terms)}. Start from "
                '"flock" with a small initial.concentration.'
            )

    def unused(self, case: Case) -> Mapping[str, str]:
        """Name the keys that a uniform or local run leaves idle, and a seed that draws nothing."""
        unused = {**self.no_effect, **unused_on_a_grid(case)}
        if max(case.cells) == 1:
            idle = ["model.speed", "model.radius", "model.kernel", "python.kernel"]
            idle = idle[: 1 if _counts_neighbours(case) else None]
            idle += [f"species.{name}.speed" for name in vars(case.species)]
            unused |= dict.fromkeys(idle, "one cell is uniform in space")
        elif case.model.radius == 0:
            unused |= dict.fromkeys(("model.kernel", "python.kernel"), "model.radius is 0")
        if not case.aligns:
            names = ("affinity", "kernel", "target", "vision", "saturation", "radius")
            idle = [f"model.{name}" for name in names[: -1 if case.pulls else None]]
            unused |= dict.fromkeys([*idle, "python.kernel"], "model.nu is 0")
        counts = _counts_neighbours(case) or (case.pulls and case.model.normalisation != "mass")
        if case.user_terms and not (counts or any(hooks.width for hooks in case.user_terms)):
            unused |= dict.fromkeys(("ibm.agents", "ibm.density"), "no term sums its neighbours")
        if not (case.initial.perturbation or (case.species and case.initial.state == "file")):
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


def _beyond_terms(case: Case) -> Iterator[str]:
    for hooks in case.user_terms:
        yield from beyond_a_mean_field(hooks)


def _counts_neighbours(case: Case) -> bool:
    return case.model.normalisation == "sum" and uses_size_of_mean(case)
