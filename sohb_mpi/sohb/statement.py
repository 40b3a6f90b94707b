"""What the continuum solver supports."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar

from sohb_mpi.case.checks import grid_problems, grid_warnings
from sohb_mpi.case.limit import looks_ahead, vision_problems
from sohb_mpi.case.schema import Case
from sohb_mpi.case.unused import unused_on_a_grid
from sohb_mpi.case.walls import too_few_cells_for_walls, walls_under_the_cells
from sohb_mpi.contract.statement import Statement
from sohb_mpi.model.kernels import SHAPES
from sohb_mpi.sohb.alarms import foreseen_field

if TYPE_CHECKING:
    from sohb_mpi.contract.plan import Plan, Start
    from sohb_mpi.parallel.communicator import Communicator

_LOCAL = (
    "the continuum model is the limit of a small radius, unless sohb.viscous is true or "
    "model.vision is a cone"
)
_KERNEL = ("model.radius", "model.kernel", "python.kernel")


class Continuum(Statement):
    """The SOHB equations for the density ρ and the mean attitude Λ."""

    name, title, is_continuum = "sohb", "SOHB", True
    supports: ClassVar = {
        "model.dynamics": "through c1 to c4",
        "box.boundary": "two cells or more",
        "python.nu": "through c1 to c4",
        "model.alignment": "SOH, without spin",
        "box.size": "SOH",
        "model.normalisation": "",
        "model.vision": "through c2 and c4, without sohb.viscous",
        **dict.fromkeys(_KERNEL, "with sohb.viscous or a cone"),
        "steering.uniform": "",
        "steering.roost": "",
        "steering.repulsion": "",
        "steering.attraction": "",
        "steering.spin": "",
        "python.steering": "",
        "walls": "",
        "python.walls": "",
    }
    takes: ClassVar = {
        "model.alignment": ("attitude", "heading"),
        "model.target": ("polar",),
        "model.normalisation": ("mass", "sum", "count"),
        "model.dynamics": ("diffusion", "jump"),
        "model.kernel": tuple(SHAPES),  # it needs only a shape's profile
        "box.boundary": ("periodic", "wall"),
    }
    no_effect: ClassVar = {
        "initial.concentration": "the continuum model is always in local equilibrium",
        "output.particles": "the continuum model has no agents",
        "output.distribution": "only the kinetic solver has a distribution f",
    }
    field_weights: ClassVar = {0.0: 0.5, 1.0: 0.5}

    def problems(self, case: Case) -> Iterator[str]:
        """Refuse a roll that Vicsek's flock lacks, a model that has no limit, and few cells."""
        if case.alignment.rolls_freely and any(case.steering.spin):
            yield (
                'With model.alignment = "heading" the rolls are random, so steering.spin has no '
                'continuum limit. Set it to 0, or use solver = "ibm" or "kinetic".'
            )
        if not case.alignment.has_roll and (self.given_coefficients(case) or (0,) * 4)[3]:
            yield "Where only headings align there is no twist. Set c4 in sohb.coefficients to 0."
        if not any(case.model.nu) and not self.given_coefficients(case):
            yield (
                "model.nu = 0 has no continuum limit, since nothing aligns. Raise it, set "
                'sohb.coefficients, or use solver = "ibm".'
            )
        if case.sohb.viscous and self.given_coefficients(case):
            yield (
                "sohb.viscous takes its viscosities from model.nu and model.diffusion, which "
                "sohb.coefficients sets aside. Leave one of the two out."
            )
        if case.sohb.viscous and (len(case.model.nu) > 1 or case.python.nu):
            yield (
                "sohb.viscous is for a constant rate. Give model.nu as one number, or use solver = "
                '"kinetic".'
            )
        if case.sohb.viscous and looks_ahead(case):
            yield (
                "sohb.viscous has the viscosities of agents that see all round, and the cone of "
                "model.vision changes them at the same order. Leave one of the two out, or use "
                'solver = "ibm".'
            )
        if not self.given_coefficients(case):
            yield from vision_problems(case)
        yield from grid_problems(case)
        yield from too_few_cells_for_walls(case)

    def warnings(self, case: Case) -> Iterator[str]:
        """Warn of a step too long for fronts, and of a start that has no mean attitude."""
        if (cfl := case.sohb.cfl) > 0.5:
            yield f"sohb.cfl = {cfl:g} is too long a step for sharp fronts. Use 0.5 or less."
        yield from grid_warnings(case)
        yield from foreseen_field(case)
        yield from walls_under_the_cells(case)
        if case.initial.state == "disorder":
            yield (
                "Disorder has no mean attitude, so each cell gets a random one. The result depends "
                "on grid.cells, and does not converge."
            )

    def unused(self, case: Case) -> Mapping[str, str]:
        """Name the keys that the limit or given coefficients leave idle, and an idle seed."""
        unused = dict.fromkeys(_KERNEL, _LOCAL) | {**self.no_effect, **unused_on_a_grid(case)}
        pulls = (name for name in ("repulsion", "attraction") if vars(case.steering)[name])
        if any(f"steering.{name}_radius" in case.derived for name in pulls):
            del unused["model.radius"]  # a radius in use has taken its default from it
        if not case.model.radius:
            unused["model.vision"] = "model.radius is 0"
        if max(case.cells) == 1:
            unused |= dict.fromkeys(
                ("sohb.viscous", "model.vision"), "one cell is uniform in space"
            )
        elif case.sohb.viscous or (case.model.has_cone and not self.given_coefficients(case)):
            unused.pop("model.radius", "")
            for key in ("model.kernel", "python.kernel"):
                if case.model.radius:
                    del unused[key]
                else:
                    unused[key] = "model.radius is 0"
        if self.given_coefficients(case):
            idle = ("model.nu", "model.diffusion", "model.dynamics", "model.vision", "python.nu")
            unused |= dict.fromkeys(idle, "sohb.coefficients takes its place")
        if not case.initial.perturbation and case.initial.state != "disorder":
            unused["seed"] = "the continuum model has no noise, and initial.perturbation is 0"
        return unused

    def given_coefficients(self, case: Case) -> tuple[float, ...] | None:
        """Return sohb.coefficients, if they are numbers."""
        return None if isinstance(case.sohb.coefficients, str) else case.sohb.coefficients

    def plan(self, case: Case, comm: "Communicator", start: "Start") -> "Plan":
        """Return the plan of `sohb.plan`."""
        from sohb_mpi.sohb.plan import plan

        return plan(case, comm, start)
