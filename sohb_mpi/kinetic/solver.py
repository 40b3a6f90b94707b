"""The coefficients of f in one rank's cells, and the step that advances them."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.bounds import on_a_grid, total_bounds
from sohb_mpi.case.rates import least_diffusion, mean_size
from sohb_mpi.case.schema import Case
from sohb_mpi.contract.extremes import SharedExtremes
from sohb_mpi.contract.grid_plan import checked_end_of_step
from sohb_mpi.errors import SohbError
from sohb_mpi.initial.files.fields import FREEDOM, KINDS
from sohb_mpi.kinetic.basis import MASS, all_species
from sohb_mpi.kinetic.blocks import aligned_zeros, padded
from sohb_mpi.kinetic.cut_cells import CutCells
from sohb_mpi.kinetic.ghosts import Ghosts
from sohb_mpi.kinetic.groups import make_groups
from sohb_mpi.kinetic.model import Model, has_targets
from sohb_mpi.kinetic.population import NO_ROWS, Population
from sohb_mpi.kinetic.probes import Probes, Rates
from sohb_mpi.kinetic.resolution import roughness
from sohb_mpi.kinetic.start import with_fields
from sohb_mpi.kinetic.stepping import STAGES, Pass, only_the_tendency
from sohb_mpi.kinetic.targets import Targets
from sohb_mpi.kinetic.tendency import find_tendency, make_scratch
from sohb_mpi.kinetic.term_tendency import TermTendency, is_plain_alignment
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
from sohb_mpi.storage.frames import OPEN_SHARE

ROUGHNESS = "roughness"

_SETTLING_STEPS = 36
_COURANT = 1.5  # summed over the axes; the scheme is stable up to 1.7
_CUT_COURANT = 2 / 3  # with curved walls; two half open cells between walls are stable up to 0.69
_FEWEST_NUMBERS = 2**15  # of the tendency, that are worth waking a thread for
_NO_TERMS = Rates()


def step_rate(
    case: Case, bounds: Bounds, terms: Rates = _NO_TERMS, met: Rates = _NO_TERMS
) -> float:
    """Return one over the longest stable step, for physics that has these bounds.

    Degrees above κ = ν/D do not shorten it, since they are damped faster than the drift moves them.
    Users' `terms` can have the one set of rates, and have `met` the other in the present state.
    """
    model, degree, cfl = case.model, case.kinetic.degree, case.kinetic.cfl
    aligning, field = bounds.relaxation, bounds.field + max(terms.drift, met.drift)
    drift, damping = (field, 0.0) if model.jumps else (aligning + field, least_diffusion(case))
    damping += met.least_noise
    moved = min(degree, drift / damping) if damping else degree
    sides = zip(case.cells, case.box.sides, strict=True)
    crossing = case.top_speed * sum(count / side for count, side in sides if count > 1)
    others = 2.5 * aligning * model.jumps + bounds.spin * max(2.5, degree / 2)
    courant = _CUT_COURANT if case.has_curved_walls else _COURANT
    rate = drift * max(2.5, moved / 2) + crossing / courant + others
    # Only the middle of the terms' noise is taken exactly. The step must follow the rest of it in
    # every degree that the least noise does not damp within a step.
    undamped = min(degree * (degree + 1), max(12.0, rate / damping) if damping else math.inf)
    rate += max(6 * terms.noise_spread, undamped / 2 * met.noise_spread)
    return rate / cfl + bounds.frequency / cfl


@functools.lru_cache(maxsize=1)
def _largest_nu(nu: tuple[float, ...], size: float, usual: tuple[float, float]) -> float:
    return abs(nu[0]) if len(nu) == 1 else max(map(abs, nu_range(nu, size, usual)))


class KineticSolver:
    """One rank's part of the kinetic equation. Call `fill` before anything else.

    Every method is collective.
    """

    def __init__(
        self, case: Case, model: Model, comm: Communicator, grid: Grid, timers: Timers
    ) -> None:
        self._case, self._comm, self._grid, self._timers = case, comm, grid, timers
        self.model, self.time, self.steps, self._alignment = model, 0.0, 0, case.alignment
        basis, count, kinds = model.basis, math.prod(grid.shape), len(case.shares)
        self._ghosts = Ghosts(comm, grid, padded(basis.size), model.walls)
        self._cut, self._neighbours = None, self._ghosts.neighbours
        if case.has_curved_walls:
            self._cut = CutCells(case, basis, model.curved_walls, comm, grid, self._ghosts)
            self._neighbours = self._cut.neighbours
        # For each species, f and the stages of a step, each with its ghosts.
        self._states = aligned_zeros(kinds, len(STAGES), self._ghosts.rows, padded(basis.size))
        self._cells = self._states[:, :, :count, : basis.size].swapaxes(0, 1)
        #: The coefficients of f(x, ·, t) in the model's basis, as (species, cell, coefficient).
        #: Where a curved wall cuts a cell, they are times its open share.
        self.by_species, self._spare = self._cells[:2]
        self._terms = TermTendency(case, basis, model.terms, comm, grid) if model.terms else None
        self._probes = Probes(case, basis.freedom) if case.terms else None
        self._is_evaluated = False  # whether the terms have seen the present f
        steady = self._terms.steady if self._terms else None
        self._populations = [
            Population(case, model, kind, grid, self._neighbours, steady) for kind in range(kinds)
        ]
        self._scratch = [make_scratch(basis) for _ in range(comm.team.size)]
        self._groups = make_groups(grid.shape, self._neighbours)
        fewest = 1 + _FEWEST_NUMBERS // (WIDTH * basis.size)
        self._spans = comm.team.spans(len(self._groups.cells), fewest)
        self._targets, self._is_plain = None, case.aligns and is_plain_alignment(case)
        self._no_targets = [np.zeros((0 if self._is_plain else count, 10))] * kinds
        if has_targets(case):
            shares = self._cut.shares if self._cut else None
            self._targets = Targets(case, basis, comm, grid, model.kernel_weights, shares)
        self._steering = SteeringField(case, comm, grid) if case.steers else None
        self._expected, self._densest = total_bounds(case, on_a_grid(case)), 0.0
        self._shared = SharedExtremes(case, on_a_grid(case), case.top_speed)

    @property
    def f(self) -> NDArray:
        """A row for each cell, with each species' coefficients in turn.

        For one species it is the state itself, and for several a copy that cannot be written.
        """
        if len(self.by_species) == 1:
            return self.by_species[0]
        rows = np.hstack(list(self.by_species))
        rows.flags.writeable = False
        return rows

    def fill(self, read: Callable[[Triple, NDArray], None]) -> None:
        """Let `read(lower, block)` set this rank's cells, indexed (x, y, z, column of `f`)."""
        rows = self.f if len(self.by_species) == 1 else self.f.copy()
        with self._comm.together():
            read(self._grid.lower, self._grid.by_position(rows))
        if len(self.by_species) > 1:
            self.by_species[:] = self._split(rows)
        self._is_evaluated = False

    def confine(self, is_binned: bool) -> None:
        """Keep a start within any curved walls. One that is binned from agents has its shares."""
        if cut := self._cut:
            for own in self.by_species:
                own *= (cut.shares > 0 if is_binned else cut.shares)[:, None]
                cut.merged.pool(own)

    def next_time(self, limit: float) -> float:
        """Return the end of the next stable step, so that equal steps land on `limit`."""
        case, size, field, waves, densest = self._case, 1.0, 0.0, 0.0, 0.0
        density = all_species(self.by_species[:, :, MASS])
        if case.model.target_grows or self._probes:
            crowding = self._cut.over_open_volumes(density) if self._cut else density
            densest = self._comm.maximum(crowding.max())
            self._densest = max(self._densest, densest)
        if case.model.target_grows:  # no singular value of M exceeds the density
            size = mean_size(case, densest) * case.model.strongest_affinity
        if steering := self._steering:
            field = steering.strongest(steering.at(self.time, density), self.time, limit)
            waves = steering.wave_rate(density)
        aligning = size * _largest_nu(tuple(self.model.nu), size, self._alignment.mu_range)
        met = self._expected._replace(relaxation=aligning, field=field, frequency=waves)
        if not (self._probes and self._terms):
            return checked_end_of_step(case, self.time, limit, step_rate(case, met))
        self._evaluate_terms(0, self.time)
        rate = step_rate(case, met, self._probes.rates(densest, self.time), self._terms.rates())
        while True:
            end = checked_end_of_step(case, self.time, limit, self._comm.maximum(rate))
            if not self._comm.maximum(not self._probes.is_followed(densest, self.time, end)):
                return end
            rate = 2 / (end - self.time)

    def step(self, time: float) -> None:
        """Advance to `time`. The damping of each degree l by diffusion or by jumps is exact."""
        dt, noises = time - self.time, [0.0] * len(self._populations)
        if self._terms:
            if not self._is_evaluated:
                self._evaluate_terms(0, self.time)
            noises = self._terms.middle_noise()
        passes = [own.passes(dt, x) for own, x in zip(self._populations, noises, strict=True)]
        for share, sweeps in zip(STAGES, zip(*passes, strict=True), strict=True):
            self._make_pass(sweeps, self.time + share * dt, noises)
        self.time, self.steps = time, self.steps + 1
        if self._comm.maximum(not np.isfinite(self.by_species[:, :, :10]).all()):
            raise SohbError(
                f"A value stopped being finite at t = {time:g}. Lower kinetic.cfl, or raise "
                f"kinetic.degree and grid.cells. Earlier output is whole."
            )

    def tendency(self, f: Table, result: Table, time: float = 0.0) -> None:
        """Store in `result` all of ∂t f but the damping by model.diffusion or by jumps."""
        sweep, kinds = only_the_tendency(self.model.basis.size), len(self._populations)
        self._cells[sweep.source] = self._split(f)
        self._make_pass([sweep] * kinds, time, [0.0] * kinds)
        result[:] = np.hstack(list(self._cells[sweep.goal]))

    def observables(self) -> dict[str, float]:
        """Return the bulk observables, and the two shares that show a lack of resolution.

        Each species has its own mass, order and heading. The last degree's share is that of the
        species in which it is largest.
        """
        basis, alignment, f = self.model.basis, self._alignment, self.by_species
        squares, breaks, sums = np.square(f, self._spare), [False] * len(f), []
        if alignment.has_roll and self._targets:
            breaks = [determinant(tuple(x.T)) <= 0 for x in self._targets.local_means(f)]
        for own, square, is_broken in zip(f, squares, breaks, strict=True):
            terms = (
                own[:, MASS],
                np.maximum(own[:, MASS], 0) * is_broken,  # a share of the positive mass
                np.maximum(-own[:, MASS], 0),
                square.sum(axis=1),
                square[:, basis.of_degree(basis.degree)].sum(axis=1),
                alignment.mean_of(own, basis.freedom),
            )
            sums.append(exact_sums(self._comm, np.column_stack(terms)))
        mass, nonpositive, negative, _, _, *moments = all_species(np.array(sums)).tolist()
        volume = self._case.box.volume / math.prod(self._case.cells)
        share = min(nonpositive / (mass + negative), 1.0)
        row = alignment.observables(mass * volume, np.array(moments) / mass, share)
        row["last_degree_energy"] = max(
            last / energy for _, _, _, energy, last, *_ in sums if energy
        )
        row["negative_mass"] = negative / mass
        for name, (mass, _, _, _, _, *moments) in zip(vars(self._case.species), sums, strict=False):
            (found,) = alignment.observables_of(np.array([moments]) / (mass or math.inf))
            row |= {f"{key}_{name}": x for key, x in ({"mass": mass * volume} | found).items()}
        return row

    def extremes(self) -> dict[str, float]:
        """Return the extremes that all solvers report, and how rough the fronts are.

        A jump in the start counts less until it has settled.
        """
        case, steering, rough = self._case, self._steering, 0.0
        for ghosted in self._states[:, 0] if (any(case.model.nu) or case.terms) else ():
            if case.top_speed:
                self._ghosts.fill(ghosted)
                freedom, neighbours = self.model.basis.freedom, self._neighbours
                rough = max(rough, roughness(case, self._comm, ghosted, neighbours, freedom))
        own = {ROUGHNESS: rough * min(self.steps / _SETTLING_STEPS, 1.0) ** 2}
        if self._terms:
            own |= self._terms.extremes(self.by_species)
        if not steering:
            return self._shared.at(self._densest, 0.0) | own
        shared = self._shared.at(max(self._densest, steering.densest), steering.largest())
        return shared | own | steering.missed(self.time)

    def fields(self) -> dict[str, Block]:
        """Return each cell's density ρ, and the order of its mean attitude J = ∫ A f dA / ρ.

        They are for all species together, and then for each under its name.
        """
        low = self.by_species[:, :, : self.model.basis.size_up_to(2)]
        fields = self._fields_of(all_species(low))
        for species, own in zip(vars(self._case.species), low, strict=False):
            fields |= {f"{name}_{species}": x for name, x in self._fields_of(own).items()}
        if self._cut:
            fields[OPEN_SHARE] = self._grid.by_position(self._cut.shares)[..., 0]
        return {
            name: Block(data, self._grid.lower, self._grid.cells) for name, data in fields.items()
        }

    def particles(self) -> dict[str, Block]:
        """Return nothing, since there are no agents."""
        return {}

    def state(self) -> tuple[dict[str, Block], dict[str, float]]:
        """Return what a checkpoint holds: the rows of `f`, as (z, y, x, column).

        With curved walls it has the open shares too, so that it can start a run with other walls.
        """
        scalars: dict[str, float] = {FREEDOM: self.model.basis.freedom}
        scalars |= {KINDS: len(self.by_species)} if self._case.species else {}
        arrays = {"cells": self._grid.as_stored(self.f)}
        if self._cut:
            shares = self._cut.shares.reshape(self._grid.shape[::-1])
            arrays[OPEN_SHARE] = Block(shares, self._grid.lower[::-1], self._grid.cells[::-1])
        return arrays, scalars

    def state_with(self, arrays: Mapping[str, NDArray]) -> dict[str, Block]:
        """Return the rows of `state`, with another "density" or "orientation", or both."""
        rows = self.f.copy()
        with_fields(self._case, self._comm, self.model.basis, self._grid.by_position(rows), arrays)
        return {"cells": self._grid.as_stored(rows)}

    def _split(self, rows: Table) -> NDArray:
        return rows.reshape(len(rows), len(self.by_species), -1).swapaxes(0, 1)

    def _fields_of(self, f: Table) -> dict[str, NDArray]:
        cells = self._grid.by_position(f)
        mean = self._alignment.mean_of(cells, self.model.basis.freedom, cells[..., :1])
        return {"density": cells[..., MASS], **self._alignment.fields(mean)}

    def _evaluate_terms(self, state: int, time: float) -> None:
        if self._terms:
            with self._timers.phase("operators"):
                self._terms.evaluate(self._cells[state], time)
        self._is_evaluated = state == 0

    def _make_pass(self, sweeps: Sequence[Pass], time: float, noises: Sequence[float]) -> None:
        """Make one pass for each species. So much of the terms' noise is in the exact damping."""
        source, goal = sweeps[0].source, sweeps[0].goal
        f, steering = self._cells[source], NO_ROWS
        with self._timers.phase("targets"):
            targets = self._targets.of(f) if self._targets and self._is_plain else self._no_targets
            if self._steering:
                field = self._steering.at(time, all_species(f[:, :, MASS]))
                steering = np.column_stack(as_target(tuple(field.T)))
        if source:  # the step has begun with f itself
            self._evaluate_terms(source, time)
        for kind, (own, sweep) in enumerate(zip(self._populations, sweeps, strict=True)):
            with self._timers.phase("exchange"):
                self._ghosts.fill(self._states[kind, source])
            with self._timers.phase("operators"):
                pulls = own.pulls(f[kind], targets[kind], steering)
                given = own.operators, pulls, own.stencil, sweep, self._states[kind]
                self._comm.team.map(functools.partial(self._find, given), self._spans)
                weights, result = sweep.weights[0, : f.shape[2]], self._cells[goal, kind]
                if self._terms:
                    self._terms.add(kind, f[kind], noises[kind], weights, result)
            if self._cut:
                with self._timers.phase("walls"):
                    self._cut.add_transport(self._states[kind, source], own.speed * weights, result)
                    self._cut.merged.pool(result)

    def _find(self, given: tuple, thread: int, span: tuple[int, int]) -> None:
        operators, pulls, stencil, sweep, states = given
        find_tendency(
            operators, pulls, stencil, self._groups, sweep, states, span, self._scratch[thread]
        )
