"""The viscosity that a step applies: the physical one, and at fronts as much as the cells need.

SOHB is not conservative, so a front's jump depends on the shape of the viscosity within it, though
not on its size. The scheme's own has the wrong shape. So a front gets the physical terms, made
strong enough to spread it over a few cells, beside which the scheme's own counts for little.
"""

import functools
import math

import numpy as np

from sohb_mpi.case.limit import model_viscosities
from sohb_mpi.case.schema import Case, Sohb
from sohb_mpi.mean_field.cut_geometry import LEAST_HOST
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.grid import Grid
from sohb_mpi.simd.compiler import Table
from sohb_mpi.sohb.cells import DENSITY
from sohb_mpi.sohb.cut_cells import CutCells
from sohb_mpi.sohb.fronts import KINKS, front_kernel
from sohb_mpi.sohb.layout import Layout, Part, mirror_in_walls
from sohb_mpi.sohb.viscous import DENSITY_WEIGHT, Law, ViscousTerms
from sohb_mpi.theory.continuum import Coefficients
from sohb_mpi.theory.viscosity import largest_viscosity
from sohb_mpi.theory.waves import fastest_wave

#: A front's largest viscosity, over dx times the fastest wave's speed.
FRONT_VISCOSITY = 1.0

_STIFFNESS = 2.2  # Heun's method needs dt (waves + 2 viscosity Σ 1/dx²) ≤ 1
_FIRST_FRONT = 0.15  # a kink that no smooth wave of one radian on 20 cells has
_CALM_STEPS = 8  # between two looks at a smooth flock, in which a wave crosses three cells
_SETTLING_STEPS = 40  # for a jump in the start to take the shape of its fronts
_THIN = 0.02  # of the largest density
_NO_RATES, _NO_WALLS = np.empty((0, 4)), np.empty((0, 2))


def step_rate(case: Case, waves: float, viscosity: float) -> float:
    """Return one over the longest step, for the waves' Σ speed/dx and the largest viscosity."""
    cfl, sides = case.sohb.cfl, zip(case.cells, case.box.sides, strict=True)
    spreading = (
        _STIFFNESS * viscosity * sum((count / side) ** 2 for count, side in sides if count > 1)
    )
    in_smallest = waves / LEAST_HOST if case.has_curved_walls else waves  # a cut cell drains sooner
    return max(waves / cfl, (in_smallest + spreading) * max(1, Sohb.cfl / cfl))


def viscous_law(case: Case, c: Coefficients) -> Law | None:
    """Return the case's law, or None if it has no viscosity. `c` is for the agents' speed."""
    if not isinstance(case.sohb.coefficients, str):
        return None
    k, freedom = model_viscosities(case), case.alignment.freedom
    largest, at_fronts = (largest_viscosity(k, freedom, w) for w in (1.0, DENSITY_WEIGHT))
    if not largest:
        return None
    is_on, speed = float(case.sohb.viscous), fastest_wave(c)
    free_path = is_on * largest / case.model.speed if case.model.speed else 0.0
    return Law(k, is_on, is_on * largest, FRONT_VISCOSITY * speed, 1 / at_fronts, free_path)


class Dissipation:
    """Looks for fronts before each step, and gives each stage its viscous rates.

    Every method is collective.
    """

    def __init__(
        self,
        case: Case,
        c: Coefficients,
        comm: Communicator,
        grid: Grid,
        layout: Layout,
        cut: CutCells | None,
    ) -> None:
        self._case, self._c, self._comm, self._grid, self._layout = case, c, comm, grid, layout
        self._walled: Table = cut.walled if cut else _NO_WALLS
        self._apertures = cut.apertures if cut else {}
        self._find_fronts = front_kernel(case.alignment.equations)
        self._widths = np.zeros((math.prod(grid.shape), 1))
        self._terms: ViscousTerms | None = None
        self._has_law: bool | None = None  # it is worked out only once it is needed
        self._swings: list[float] = []
        self._has_fronts, self._calm_until = False, 0  # the step of the next look
        #: Whether the flock starts in local equilibrium, and has a viscosity to take it out.
        self.slips = False
        #: The largest viscosity of this step.
        self.largest = 0.0
        #: The steepest front that has lasted: how far the heading swings over two cells.
        self.steepest = 0.0
        #: The largest angle between two neighbouring cells, and the largest mean gradient, so far.
        self.sharpest_turn = self.gradient = 0.0

    def look(self, cells: Table, parts: list[Part], step: int) -> None:
        """Find the fronts of the state from which this step starts."""
        widest = swing = 0.0
        if step >= self._calm_until:
            kink, widest, swing = self._measure(cells, parts)
            self._has_fronts = kink > (KINKS[0] if self._has_fronts else _FIRST_FRONT)
            self._calm_until = step + _CALM_STEPS * (not self._has_fronts)
            widest *= self._has_fronts
        self._swings = [*self._swings[-_SETTLING_STEPS:], swing]
        if len(self._swings) > _SETTLING_STEPS:
            self.steepest = max(self.steepest, min(self._swings))
        if self._has_law is None and (widest or self._case.sohb.viscous):
            law = self._comm.on_root(lambda: viscous_law(self._case, self._c))
            self._has_law = law is not None
            self._terms = (
                ViscousTerms(self._case, self._grid, law, self._apertures) if law else None
            )
        if terms := self._terms:
            self.largest = max(terms.law.physical, terms.law.per_width * widest)
            terms.take_widths(self._ghosted_widths() if widest else None)

    def begin_step(self, time: float, dt: float) -> None:
        """Spread the starting slip over the time in which the law of the attitudes settles."""
        if self._terms and self.slips:
            rate = 2 * self._case.model.nu[0] + 6 * self._case.model.diffusion
            share = math.exp(-rate * time) * -math.expm1(-rate * dt) * (rate * time < 30)
            self._terms.law = self._terms.law._replace(slipping=share / dt)

    def scalars(self) -> dict[str, float]:
        """Return what a checkpoint must hold, for `restore`."""
        flags = {"has_fronts": float(self._has_fronts), "slips": float(self.slips)}
        return {"calm_until": self._calm_until, **flags}

    def restore(self, scalars: dict[str, float]) -> None:
        """Restore what `scalars` gave a checkpoint. An older checkpoint lacks these numbers."""
        self._calm_until, self.slips = int(scalars.get("calm_until", 0)), bool(scalars.get("slips"))
        self._has_fronts = bool(scalars.get("has_fronts"))

    def end_calm(self) -> None:
        """Look for fronts in the very next step, since the cells have been replaced."""
        self._calm_until = 0

    def rates(self, ghosted: Table) -> Table:
        """Return the viscous rates of this rank's cells, or no rows if there are none."""
        return self._terms.rates_of(ghosted) if self._terms and self.largest else _NO_RATES

    def _measure(self, cells: Table, parts: list[Part]) -> list[float]:
        ghosted = self._grid.with_ghosts(cells)
        mirror_in_walls(ghosted, self._grid, self._layout)
        thin = _THIN * self._comm.maximum(cells[:, DENSITY].max())
        found = self._comm.team.map(
            lambda _, part: self._find_fronts(ghosted, part, thin, self._walled, self._widths),
            parts,
        )
        *fronts, sin_half = self._comm.maxima(np.max(found, axis=0)[:4]).tolist()
        gradient, mass = self._comm.sum(np.sum(found, axis=0)[4:]).tolist()
        self.sharpest_turn = max(self.sharpest_turn, 2 * math.asin(min(sin_half, 1.0)))
        self.gradient = max(self.gradient, gradient / mass if mass else 0.0)
        return fronts

    def _ghosted_widths(self) -> Table:
        ghosted = self._width_grid.with_ghosts(self._widths)
        mirror_in_walls(ghosted, self._width_grid, self._layout)
        return ghosted

    @functools.cached_property
    def _width_grid(self) -> Grid:
        return self._grid.alike(1)
