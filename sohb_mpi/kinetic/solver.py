"""The coefficients of f in one rank's cells, and the step that advances them."""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.bounds import on_a_grid, total_bounds
from sohb_mpi.case.rates import mean_size
from sohb_mpi.case.schema import Case
from sohb_mpi.contract.extremes import SharedExtremes
from sohb_mpi.contract.grid_plan import checked_end_of_step
from sohb_mpi.errors import SohbError
from sohb_mpi.initial.files.fields import FREEDOM
from sohb_mpi.kinetic.basis import MASS
from sohb_mpi.kinetic.blocks import aligned_zeros, padded
from sohb_mpi.kinetic.ghosts import Ghosts
from sohb_mpi.kinetic.groups import make_groups
from sohb_mpi.kinetic.model import Model
from sohb_mpi.kinetic.resolution import roughness
from sohb_mpi.kinetic.stepping import STAGES, ExponentialStep, Pass, only_the_tendency
from sohb_mpi.kinetic.targets import Targets
from sohb_mpi.kinetic.tendency import Pulls, find_tendency, make_operators, make_scratch
from sohb_mpi.kinetic.transport import Stencil
from sohb_mpi.mean_field.steering_field import SteeringField
from sohb_mpi.model.bounds import Bounds
from sohb_mpi.model.rates import nu_range
from sohb_mpi.model.steering import as_target
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Block
from sohb_mpi.parallel.grid import Grid
from sohb_mpi.parallel.sums import exact_sums
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.compiler import Table, Triple
from sohb_mpi.simd.lanes import WIDTH
from sohb_mpi.so3.quaternions import determinant
from sohb_mpi.theory.order import mean_attitudes

ROUGHNESS = "roughness"

_SETTLING_STEPS = 36
_COURANT = 1.5  # summed over the axes; the scheme is stable up to 1.7
_FEWEST_NUMBERS = 2**15  # of the tendency, that are worth waking a thread for
_NO_ROWS = np.empty((0, 9))


def step_rate(case: Case, bounds: Bounds) -> float:
    """Return one over the longest stable step, for physics that has these bounds.

    Degrees above κ = ν/D do not shorten it, since they are damped faster than the drift moves them.
    """
    model, degree, cfl = case.model, case.kinetic.degree, case.kinetic.cfl
    aligning, field = bounds.relaxation, bounds.field
    drift, damping = (field, 0.0) if model.jumps else (aligning + field, model.diffusion)
    moved = min(degree, drift / damping) if damping else degree
    sides = zip(case.cells, case.box.sides, strict=True)
    crossing = model.speed * sum(count / side for count, side in sides if count > 1)
    others = 2.5 * aligning * model.jumps + bounds.spin * max(2.5, degree / 2)
    return (
        drift * max(2.5, moved / 2) + crossing / _COURANT + others
    ) / cfl + bounds.frequency / cfl


@functools.lru_cache(maxsize=1)
def _largest_nu(nu: tuple[float, ...], size: float, usual: tuple[float, float]) -> float:
    return abs(nu[0]) if len(nu) == 1 else max(map(abs, nu_range(nu, size, usual)))


class KineticSolver:
    """One rank's part of the kinetic equation. Call `fill` before anything else.

    `f` has a row for each cell, with the coefficients of f(x, ·, t) in the model's basis.
    Every method is collective.
    """

    def __init__(
        self, case: Case, model: Model, comm: Communicator, grid: Grid, timers: Timers
    ) -> None:
        self._case, self._comm, self._grid, self._timers = case, comm, grid, timers
        self.model, self.time, self.steps, self._alignment = model, 0.0, 0, case.alignment
        basis, count = model.basis, math.prod(grid.shape)
        self._ghosts = Ghosts(comm, grid, padded(basis.size), model.walls)
        # f and the stages of a step, each with its ghosts.
        self._states = aligned_zeros(len(STAGES), self._ghosts.rows, padded(basis.size))
        self._cells = self._states[:, :count, : basis.size]
        self.f, self._spare = self._cells[:2]
        jumps, freedom = case.model.jumps, case.alignment.freedom
        self._operators = make_operators(basis, model.nu, jumps, freedom, model.spin)
        decay = case.model.diffusion * basis.damping
        if jumps:
            decay = case.model.nu[0] * (basis.damping > 0)
        self._method = ExponentialStep(decay, basis.degrees)
        self._scratch = [make_scratch(basis) for _ in range(comm.team.size)]
        self._groups = make_groups(grid.shape, self._ghosts.neighbours)
        fewest = 1 + _FEWEST_NUMBERS // (WIDTH * basis.size)
        self._spans = comm.team.spans(len(self._groups.cells), fewest)
        self._targets = Targets(case, basis, comm, grid, model.kernel_weights)
        self._steering = SteeringField(case, comm, grid) if case.steers else None
        self._expected, self._densest = total_bounds(case, on_a_grid(case)), 0.0
        self._shared = SharedExtremes(case, on_a_grid(case), case.model.speed)
        x, y, z = (case.model.speed * count for count in grid.per_length(case.box.sides))
        self._stencil = Stencil(self._ghosts.neighbours, (x, y, z))

    def fill(self, read: Callable[[Triple, NDArray], None]) -> None:
        """Let `read(lower, block)` set this rank's cells, indexed (x, y, z, coefficient)."""
        with self._comm.together():
            read(self._grid.lower, self._grid.by_position(self.f))

    def next_time(self, limit: float) -> float:
        """Return the end of the next stable step, so that equal steps land on `limit`."""
        case, density, size, field, waves = self._case, self.f[:, MASS], 1.0, 0.0, 0.0
        if case.model.target_grows:  # no singular value of M exceeds the density
            densest = self._comm.maximum(density.max())
            self._densest, size = max(self._densest, densest), mean_size(case, densest)
        if steering := self._steering:
            field = steering.strongest(steering.at(self.time, density), self.time, limit)
            waves = steering.wave_rate(density)
        aligning = size * _largest_nu(tuple(self.model.nu), size, self._alignment.mu_range)
        met = self._expected._replace(relaxation=aligning, field=field, frequency=waves)
        return checked_end_of_step(case, self.time, limit, step_rate(case, met))

    def step(self, time: float) -> None:
        """Advance to `time`. The damping of each degree l by diffusion or by jumps is exact."""
        dt = time - self.time
        for share, sweep in self._method.passes(dt):
            self._make_pass(sweep, self.time + share * dt)
        self.time, self.steps = time, self.steps + 1
        if self._comm.maximum(not np.isfinite(self.f[:, :10]).all()):
            raise SohbError(
                f"A value stopped being finite at t = {time:g}. Lower kinetic.cfl, or raise "
                f"kinetic.degree and grid.cells. Earlier output is whole."
            )

    def tendency(self, f: Table, result: Table, time: float = 0.0) -> None:
        """Store in `result` all of ∂t f but the damping, which the step takes exactly."""
        sweep = only_the_tendency(f.shape[1])
        self._cells[sweep.source] = f
        self._make_pass(sweep, time)
        result[:] = self._cells[sweep.goal]

    def observables(self) -> dict[str, float]:
        """Return the bulk observables, and the two shares that show a lack of resolution."""
        basis, density, squares = self.model.basis, self.f[:, MASS], np.square(self.f, self._spare)
        breaks = False
        if self._alignment.has_roll:
            breaks = determinant(tuple(self._targets.local_means(self.f).T)) <= 0
        terms = (
            density,
            np.maximum(density, 0) * breaks,  # a share of the positive mass
            np.maximum(-density, 0),
            squares.sum(axis=1),
            squares[:, basis.of_degree(basis.degree)].sum(axis=1),
            mean_attitudes(self.f, basis.freedom),
        )
        mass, nonpositive, negative, energy, last, *moments = exact_sums(
            self._comm, np.column_stack(terms)
        )
        volume = self._case.box.volume / math.prod(self._case.cells)
        share = min(nonpositive / (mass + negative), 1.0)
        bulk = self._alignment.observables(mass * volume, np.array(moments) / mass, share)
        return bulk | {"last_degree_energy": last / energy, "negative_mass": negative / mass}

    def extremes(self) -> dict[str, float]:
        """Return the extremes that all solvers report, and how rough the fronts are.

        A jump in the start counts less until it has settled.
        """
        case, steering, rough = self._case, self._steering, 0.0
        if any(case.model.nu) and case.model.speed:
            self._ghosts.fill(ghosted := self._states[0])
            freedom = self.model.basis.freedom
            rough = roughness(case, self._comm, ghosted, self._ghosts.neighbours, freedom)
        own = {ROUGHNESS: rough * min(self.steps / _SETTLING_STEPS, 1.0) ** 2}
        if not steering:
            return self._shared.at(self._densest, 0.0) | own
        shared = self._shared.at(max(self._densest, steering.densest), steering.largest())
        return shared | own | steering.missed(self.time)

    def fields(self) -> dict[str, Block]:
        """Return each cell's density ρ, and the order of its mean attitude J = ∫ A f dA / ρ."""
        cells = self._grid.by_position(self.f)
        density = cells[..., MASS]
        mean = mean_attitudes(cells, self.model.basis.freedom, density[..., None])
        fields = {"density": density, **self._alignment.order(mean)._asdict()}
        return {
            name: Block(data, self._grid.lower, self._grid.cells) for name, data in fields.items()
        }

    def particles(self) -> dict[str, Block]:
        """Return nothing, since there are no agents."""
        return {}

    def state(self) -> tuple[dict[str, Block], dict[str, float]]:
        """Return what a checkpoint holds: the coefficients, as (z, y, x, coefficient)."""
        return {"cells": self._grid.as_stored(self.f)}, {FREEDOM: self.model.basis.freedom}

    def _make_pass(self, sweep: Pass, time: float) -> None:
        states, source = self._states, self._states[sweep.source]
        with self._timers.phase("targets"):
            pulls = self._pulls(self._cells[sweep.source], time)
        with self._timers.phase("exchange"):
            self._ghosts.fill(source)

        def find(thread: int, span: tuple[int, int]) -> None:
            scratch = self._scratch[thread]
            find_tendency(
                self._operators, pulls, self._stencil, self._groups, sweep, states, span, scratch
            )

        with self._timers.phase("operators"):
            self._comm.team.map(find, self._spans)

    def _pulls(self, f: Table, time: float) -> Pulls:
        targets, steering, landings = self._targets.of(f), _NO_ROWS, _NO_ROWS
        if self._steering:
            steering = np.column_stack(as_target(tuple(self._steering.at(time, f[:, MASS]).T)))
        if law := self.model.jumps:
            nu, gain = self._case.model.nu[0], targets[:, 9]
            landings = np.ascontiguousarray((nu * gain * f[:, MASS])[:, None] * law.spectra(gain))
            landings[:, 0] = nu - nu * gain
        return Pulls(targets, steering, landings)
