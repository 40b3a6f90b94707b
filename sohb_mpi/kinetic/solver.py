"""The coefficients of f in one rank's cells, and the step that advances them."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.errors import SohbError
from sohb_mpi.kinetic.basis import FIRST_MOMENTS, MASS, of_degree
from sohb_mpi.kinetic.convolution import convolve, reach_in_cells
from sohb_mpi.kinetic.model import Model
from sohb_mpi.kinetic.stepping import TABLES, exponential_step
from sohb_mpi.kinetic.tendency import BLOCKS, Stencil, find_tendency
from sohb_mpi.model.rates import nu_range
from sohb_mpi.model.targets import TARGETS
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Block
from sohb_mpi.parallel.grid import Grid, end_of_step
from sohb_mpi.parallel.sums import exact_sums
from sohb_mpi.parallel.surroundings import Surroundings
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.compiler import Table, Triple
from sohb_mpi.simd.lanes import WIDTH
from sohb_mpi.so3.quaternions import determinant
from sohb_mpi.theory.order import bulk_observables, order_of

_COURANT = 1.5  # summed over the axes; the scheme is stable up to 1.7
_ROUNDING = 1e-12  # of the density; a smaller M counts as 0
_FEWEST_NUMBERS = 2**13  # of the tendency, that are worth waking a thread for


def step_rate(case: Case, nu: tuple[float, ...], target_size: float) -> float:
    """Return one over the longest stable step, for ν's coefficients and a target of this size.

    Degrees above κ = ν/D do not shorten it, since they are damped faster than the drift moves them.
    """
    model = case.model
    drift = target_size * max(map(abs, nu_range(nu, target_size)))
    moved = min(case.kinetic.degree, drift / model.diffusion) if drift else 0.0
    sides = zip(case.grid.cells, case.box.size, strict=True)
    crossing = model.speed * sum(count / side for count, side in sides if count > 1)
    return (drift * max(2.5, moved / 2) + crossing / _COURANT) / case.kinetic.cfl


class KineticSolver:
    """One rank's part of the kinetic equation. Call `fill` before anything else.

    `f` has a row for each cell, with the coefficients of f(x, ·, t) in the real Wigner functions.
    Every method is collective.
    """

    def __init__(
        self, case: Case, model: Model, comm: Communicator, grid: Grid, timers: Timers
    ) -> None:
        self._case, self._comm, self._grid, self._timers = case, comm, grid, timers
        self.model, self.time, self.steps = model, 0.0, 0
        shape = (math.prod(grid.shape), model.basis.size)
        self.f, self._tables = np.empty(shape), np.empty((TABLES, *shape))
        self._blocks = np.zeros((comm.team.size, BLOCKS, model.basis.size, WIDTH))
        groups = comm.team.spans(-(-shape[0] // WIDTH), 1 + _FEWEST_NUMBERS // (WIDTH * shape[1]))
        self._spans = [slice(first * WIDTH, stop * WIDTH) for first, stop in groups]
        self._surroundings = Surroundings(comm, grid, reach_in_cells(case), 9)
        x, y, z = (case.model.speed * count for count in grid.per_length(case.box.size))
        self._stencil = Stencil(grid.own_rows().astype(np.int32), grid.strides, (x, y, z))

    def fill(self, read: Callable[[Triple, NDArray], None]) -> None:
        """Let `read(lower, block)` set this rank's cells, indexed (x, y, z, coefficient)."""
        with self._comm.together():
            read(self._grid.lower, self._grid.by_position(self.f))

    def next_time(self, limit: float) -> float:
        """Return the end of the next stable step, so that equal steps land on `limit`."""
        size = 1.0
        if self._case.model.target_grows:  # no singular value of M exceeds the density
            size = self._comm.maximum(self.f[:, MASS].max())
        rate = step_rate(self._case, tuple(self.model.nu), size)
        return end_of_step(self.time, limit, rate)

    def step(self, time: float) -> None:
        """Advance to `time`. The diffusion, which damps degree l at D l(l + 1), is exact."""
        degrees = np.arange(self.model.basis.degree + 1)
        decay = self._case.model.diffusion * degrees * (degrees + 1)
        columns, dt = self.model.basis.degrees, time - self.time
        exponential_step(self.f, self.tendency, decay, columns, dt, self._tables, self._comm.team)
        self.time, self.steps = time, self.steps + 1
        if self._comm.maximum(not np.isfinite(self.f[:, :10]).all()):
            raise SohbError(
                f"A value stopped being finite at t = {time:g}. Lower kinetic.cfl, or raise "
                f"kinetic.degree and grid.cells. Earlier output is whole."
            )

    def tendency(self, f: Table, result: Table) -> None:
        """Store ∂t f without the diffusion in `result`: the transport and the alignment."""
        with self._timers.phase("targets"):
            floors = _ROUNDING * abs(f[:, MASS])
            targets = TARGETS[self._case.model.target].as_matrices(self._local_means(f), floors)
        with self._timers.phase("exchange"):
            ghosted = self._grid.with_ghosts(f)

        def find(thread: int, cells: slice) -> None:
            stencil, room = (
                self._stencil._replace(rows=self._stencil.rows[cells]),
                self._blocks[thread],
            )
            operators, nu = self.model.operators, self.model.nu
            find_tendency(operators, nu, ghosted, stencil, targets[cells], room, result[cells])

        with self._timers.phase("operators"):
            self._comm.team.map(find, self._spans)

    def observables(self) -> dict[str, float]:
        """Return the bulk observables, and the two shares that show a lack of resolution."""
        density, squares = self.f[:, MASS], np.square(self.f, out=self._tables[0])
        terms = (
            density,
            density * (determinant(tuple(self._local_means(self.f).T)) <= 0),
            np.maximum(-density, 0),
            squares.sum(axis=1),
            squares[:, of_degree(self.model.basis.degree)].sum(axis=1),
            self.f[:, FIRST_MOMENTS] / math.sqrt(3),
        )
        mass, nonpositive, negative, energy, last, *moments = exact_sums(
            self._comm, np.column_stack(terms)
        )
        volume = self._case.box.volume / math.prod(self._case.grid.cells)
        return bulk_observables(mass * volume, np.array(moments) / mass, nonpositive / mass) | {
            "last_degree_energy": last / energy,
            "negative_mass": negative / mass,
        }

    def fields(self) -> dict[str, Block]:
        """Return each cell's density ρ, and the order of its mean attitude J = ∫ A f dA / ρ."""
        cells = self._grid.by_position(self.f)
        density = cells[..., MASS]
        mean = (
            cells[..., FIRST_MOMENTS]
            / np.where(density > 0, math.sqrt(3) * density, np.inf)[..., None]
        )
        fields = {"density": density, **order_of(mean)._asdict()}
        return {
            name: Block(data, self._grid.lower, self._grid.cells) for name, data in fields.items()
        }

    def particles(self) -> dict[str, Block]:
        """Return nothing, since there are no agents."""
        return {}

    def state(self) -> tuple[dict[str, Block], dict[str, float]]:
        """Return what a checkpoint holds: the coefficients, as (z, y, x, coefficient)."""
        return {"cells": self._grid.as_stored(self.f)}, {}

    def _local_means(self, f: Table) -> Table:
        """Return M = K * ∫ A f dA in each cell, as rows of nine entries."""
        padded = self._surroundings.gather(f[:, FIRST_MOMENTS] / math.sqrt(3))
        means = convolve(padded, self.model.kernel_weights)
        return np.ascontiguousarray(means.swapaxes(0, 2)).reshape(-1, 9)
