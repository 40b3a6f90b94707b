"""The cells of one rank, and the step that advances them."""

import enum
import math
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.bounds import on_a_grid
from sohb_mpi.case.schema import Case
from sohb_mpi.contract.extremes import ALIGNMENT, SharedExtremes
from sohb_mpi.contract.grid_plan import checked_end_of_step
from sohb_mpi.errors import InputError, SohbError
from sohb_mpi.initial.cells import NO_MASS
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Block
from sohb_mpi.parallel.grid import Grid
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.compiler import Table, Triple
from sohb_mpi.so3.arrays import facing, matrices
from sohb_mpi.sohb.alarms import EPSILON, FRONT_SWING, SHARPEST_TURN, epsilon
from sohb_mpi.sohb.cells import ATTITUDE, COLUMNS, DENSITY
from sohb_mpi.sohb.cut_cells import CutCells
from sohb_mpi.sohb.dissipation import Dissipation, step_rate
from sohb_mpi.sohb.layout import (
    FEWEST_CELLS,
    Part,
    flux_lines,
    layout_of,
    mirror_in_walls,
    parts_of,
)
from sohb_mpi.sohb.measures import crossing_rate, local_order, totals
from sohb_mpi.sohb.turning import Turning
from sohb_mpi.sohb.update import stage_kernel
from sohb_mpi.storage.frames import OPEN_SHARE
from sohb_mpi.theory.continuum import Coefficients
from sohb_mpi.theory.waves import fastest_wave

#: The name under which a checkpoint holds the mobility.
MOBILITY = "mobility"

_MOST_HALVINGS = 20


class Source(enum.Enum):
    """What kind of values a solver is filled with."""

    FORMULA = enum.auto()  # those at the cells' centres, with any mass
    FIELDS = enum.auto()  # each cell's mass over its open volume
    AGENTS = enum.auto()  # each cell's mass over its whole volume
    CHECKPOINT = enum.auto()  # the solver's own


class ContinuumSolver:
    """One rank's part of the SOHB equations. Call `fill` before anything else.

    A cell holds the density ρ and the quaternion of the mean attitude Λ. `coefficients` are c1 to
    c4 for the speed 1, a steering field F turns Λ at `mobility` times Ω × F, and the grid has
    corners. Every method is collective.
    """

    def __init__(
        self,
        case: Case,
        coefficients: Coefficients,
        mobility: float,
        comm: Communicator,
        grid: Grid,
        timers: Timers,
    ) -> None:
        self._case, self._comm, self._grid, self._timers = case, comm, grid, timers
        self.time, self.steps = 0.0, 0
        self._coefficients, self._c = coefficients, coefficients.at_speed(case.model.speed)
        self._mobility = mobility
        self._layout = layout_of(grid, case)
        self._parts = parts_of(self._layout, comm.team.size)
        layouts = [part.layout for part in self._parts]
        self._fluxes = [flux_lines(layouts) for _ in layouts[: comm.team.size]]  # by thread
        self._cells, self._spare = np.empty((2, math.prod(grid.shape), COLUMNS))
        self._advance_stage = stage_kernel(case.alignment.equations)
        self._cut = CutCells(case, self._c, comm, grid) if case.has_curved_walls else None
        self.dissipation = Dissipation(case, self._c, comm, grid, self._layout, self._cut)
        self._looked_at = -1  # the step for which it has looked for fronts
        self._turning = None
        if case.steers_or_spins:
            shares = self._cut.shares if self._cut else None
            self._turning = Turning(case, mobility, comm, grid, shares)
        self._shared = SharedExtremes(case, on_a_grid(case), fastest_wave(self._c), mobility)

    def fill(self, read: Callable[[Triple, NDArray], object], source: Source) -> None:
        """Let `read(lower, block)` set this rank's cells (x, y, z, 5). A formula gets mass 1."""
        with self._comm.together():
            read(self._grid.lower, self._grid.by_position(self._cells))
        if self._cut and source is Source.AGENTS:
            self._cells[:, DENSITY] = self._cut.over_open_volumes(self._cells[:, DENSITY])
        if self._cut and source in (Source.AGENTS, Source.FIELDS):
            self._cut.pool(self._cells)
        self._settle(self._cells)
        if source is Source.FORMULA:
            self._scale_to_unit_mass()
        self._rate = self._checked_rate()

    def next_time(self, limit: float) -> float:
        """Return the end of the next step within sohb.cfl, so that equal steps land on `limit`."""
        rate = self._rate
        if self._turning:
            rate += self._turning.rate(self._cells, self.time, limit)
        self._look_for_fronts()
        rate = step_rate(self._case, rate, self.dissipation.largest)
        return checked_end_of_step(self._case, self.time, limit, rate)

    def step(self, time: float) -> None:
        """Advance to `time`, or less far if a density would turn negative."""
        self._look_for_fronts()
        # Waves can speed up within a step. A short enough one keeps every density positive.
        for _ in range(_MOST_HALVINGS):
            if self._try_step(time - self.time):
                break
            time = (self.time + time) / 2
        else:
            raise self._failure("The density turned negative", self._spare[:, DENSITY] < 0)
        self._cells, self._spare = self._spare, self._cells
        if self._turning:
            with self._timers.phase("steering"):
                self._turning.after_transport(self._cells, time, time - self.time)
            self._settle(self._cells)
        self.time, self.steps = time, self.steps + 1
        with self._timers.phase("wave speeds"):
            self._rate = self._checked_rate()

    def state(self) -> tuple[dict[str, Block], dict[str, float]]:
        """Return what a checkpoint holds: the cells (z, y, x, 5), and numbers such as c1 to c4."""
        scalars = self._coefficients._asdict() | {MOBILITY: self._mobility}
        scalars |= self.dissipation.scalars()
        cells = self._cut.without_images(self._cells) if self._cut else self._cells
        return {"cells": self._grid.as_stored(cells)}, scalars

    def state_with(self, arrays: Mapping[str, NDArray]) -> dict[str, Block]:
        """Return the cells of `state`, with another "density" or "orientation", or both."""
        if self._cut:
            raise InputError(
                "set_fields does not cover the cells that curved walls cut. Start a new run from "
                "python.density and python.attitude."
            )
        table = self._cells.copy()
        cells = self._grid.by_position(table)
        cells[..., DENSITY] = arrays.get("density", cells[..., DENSITY])
        cells[..., ATTITUDE:] = arrays.get("orientation", cells[..., ATTITUDE:])
        self.dissipation.end_calm()
        return {"cells": self._grid.as_stored(table)}

    def extremes(self) -> dict[str, float]:
        """Return the extremes that all solvers report, and how steep the fronts have been.

        They include ε, unless the case gives its own coefficients.
        """
        seen, field = self.dissipation, self._turning.field if self._turning else None
        met = self._shared.at(*((field.densest, field.largest()) if field else (0.0, 0.0)))
        met |= {FRONT_SWING: seen.steepest, SHARPEST_TURN: seen.sharpest_turn}
        if isinstance(self._case.sohb.coefficients, str):
            met[EPSILON] = epsilon(self._case, seen.gradient)
        else:
            del met[ALIGNMENT]  # model.nu is not used
        return met | (field.missed(self.time) if field else {})

    def observables(self) -> dict[str, float]:
        """Return the bulk observables, for the mean attitude J = c1 ∫ ρΛ dx / ∫ ρ dx."""
        count = math.prod(self._case.cells)
        density, momentum = totals(self._comm, self._over_whole_cells(), count)
        mass = density / count * self._case.box.volume
        mean = self._coefficients.c1 * momentum / density
        return self._case.alignment.observables(mass, mean, 0.0)

    def fields(self) -> dict[str, Block]:
        """Return ρ, Λ, and the order and heading of J = c1 Λ, valid until the next step."""
        table = self._over_whole_cells()
        local_order(self._coefficients.c1, table, self._spare)
        cells, derived = self._grid.by_position(table), self._grid.by_position(self._spare)
        fields = {
            "density": cells[..., DENSITY],
            "orientation": cells[..., ATTITUDE:],
            "order": derived[..., 3],
            "heading": derived[..., :3],
        }
        if self._cut:
            fields[OPEN_SHARE] = self._grid.by_position(self._cut.shares)[..., 0]
        if not self._case.alignment.has_roll:
            fields["orientation"] = facing(matrices(cells[..., ATTITUDE:])[..., ::3])
        return {
            name: Block(data, self._grid.lower, self._grid.cells) for name, data in fields.items()
        }

    def particles(self) -> dict[str, Block]:
        """Return nothing, since there are no agents."""
        return {}

    def _over_whole_cells(self) -> Table:
        return self._cut.over_whole_cells(self._cells) if self._cut else self._cells

    def _settle(self, cells: Table) -> None:
        if self._cut:
            with self._timers.phase("walls"):
                self._cut.settle(cells)

    def _look_for_fronts(self) -> None:
        if self._looked_at != self.steps:
            with self._timers.phase("fronts"):
                self.dissipation.look(self._cells, self._parts, self.steps)
            self._looked_at = self.steps

    def _scale_to_unit_mass(self) -> None:
        if self._comm.maximum(self._cells[:, DENSITY].max()) == 0:
            raise InputError(NO_MASS)
        self._cells[:, DENSITY] /= self.observables()["mass"]

    def _try_step(self, dt: float) -> bool:
        """Step by Heun's method into the spare table. Return False if a density went negative."""
        start = self._cells
        self.dissipation.begin_step(self.time, dt)
        if self._turning:
            with self._timers.phase("steering"):
                start = self._turning.before_transport(self._cells, self.time, dt)
            self._settle(start)
        positive = self._stage(start, start, dt, average=False)
        positive &= self._stage(self._spare, start, dt, average=True)
        with self._timers.phase("exchange"):
            return not self._comm.maximum(not positive)

    def _stage(self, source: Table, start: Table, dt: float, average: bool) -> bool:
        with self._timers.phase("exchange"):
            ghosted = self._grid.with_ghosts(source)
            mirror_in_walls(ghosted, self._grid, self._layout)
        with self._timers.phase("viscosity"):
            viscous = self.dissipation.rates(ghosted)

        def advance(thread: int, part: Part) -> bool:
            return self._advance_stage(
                self._c,
                ghosted,
                part,
                self._fluxes[thread],
                viscous,
                dt,
                start,
                average,
                self._spare,
            )

        with self._timers.phase("fluxes"):
            positive = all(self._comm.team.map(advance, self._parts))
        if not self._cut:
            return positive
        with self._timers.phase("walls"):
            self._cut.advance(ghosted, viscous, dt, start if average else None, self._spare)
            # The kernel's verdict was also on the cells whose results have now been replaced.
            return not (self._spare[:, DENSITY] < 0).any()

    def _checked_rate(self) -> float:
        team, per_length = self._comm.team, self._grid.per_length(self._case.box.sides)
        rates = team.map(
            lambda _, span: crossing_rate(self._c, self._cells[slice(*span)], per_length),
            team.spans(len(self._cells), 8 * FEWEST_CELLS),
        )
        rate = self._comm.maximum(max(rates))
        if math.isinf(rate):
            raise self._failure(
                "A value stopped being finite", ~np.isfinite(self._cells).all(axis=1)
            )
        return rate

    def _failure(self, what: str, mask: NDArray) -> SohbError:
        """Return an error for all ranks to raise, which names the first cell of any mask."""
        found = np.argwhere(self._grid.by_position(mask[:, None])[..., 0])[:1] + self._grid.lower
        cell = min(cell for cells in self._comm.gather_all(found.tolist()) for cell in cells)
        centre = (np.array(cell) + 0.5) * self._case.box.sides / self._grid.cells
        return SohbError(
            f"{what} at t = {self.time:g}, in cell {tuple(cell)} at "
            f"({', '.join(f'{x:g}' for x in centre)}). Lower sohb.cfl, or smooth the start. "
            f"Earlier output is whole."
        )
