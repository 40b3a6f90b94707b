"""The viscous terms on a grid, by central differences of second order.

Each kernel runs over a span of rows of the table with ghosts, corners included. Its own tables have
a column for each of those rows, and a row for each quantity. A rank's cells are taken tile by
tile, so that those tables need little memory.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.model.alignments.base import Equations
from sohb_mpi.parallel.grid import Grid
from sohb_mpi.simd.compiler import Point, Table, Triple, inline, kernel, named
from sohb_mpi.simd.elementary import maximum
from sohb_mpi.simd.lanes import (
    WIDTH,
    Real,
    Span,
    any_lane,
    load_span,
    load_spans,
    splat,
    sqrt,
    store_span,
)
from sohb_mpi.so3.quaternions import Quaternion, add_scaled, heading_of, scale
from sohb_mpi.so3.vectors import Vector, inner, plus, times, unit_vector
from sohb_mpi.sohb.cells import COLUMNS, difference, load_cells
from sohb_mpi.sohb.layout import FEWEST_CELLS
from sohb_mpi.theory.viscous_terms import (
    Gradients,
    Viscosities,
    split_gradients,
    starting_slip,
    viscous_flux,
    viscous_turn,
)

Four = Quaternion  # of ρ, and of a rotation vector
_TINY = 1e-300
_SMALL_SLIP = 0.2  # radians. At a jump the expansion would give any amount

#: At a front, the terms in ∇ρ count so many times. The kinetic equation spreads the density of a
#: strong front much further than its heading, which no first-order expansion can know. The
#: number is fitted to the kinetic equation's fronts, for κ from 1 to 10.
DENSITY_WEIGHT = 3.5

MOST_CELLS = 2**15  # of a tile, without its ghosts
_ROWS = {"cells": 4, "widths": 1, "slopes": 12, "fluxes": 12, "rates": 4}

Tile = tuple[range, ...]  # of a rank's cells, along z, y and x


class Law(NamedTuple):
    """The viscosities, and how strongly they act."""

    k: Viscosities
    #: 1 with sohb.viscous, and otherwise 0; and that times the largest viscosity of `k`.
    everywhere: float
    physical: float
    #: A front's largest viscosity over its width, and the factor on `k` that gives it 1.
    per_width: float
    per_viscosity: float
    #: The expansion fails where ρ changes within this length.
    free_path: float
    #: The share of the starting slip that is made in a unit of time, in this step.
    slipping: float = 0.0


class Work(NamedTuple):
    """Where the cells lie, and the tables that the kernels fill in turn."""

    #: The rows to the next cell along each axis, and 1/dx. Both are 0 along a uniform axis.
    strides: Triple
    per_length: Point
    #: ρ and Ω, and the width that `fronts.py` gives each cell.
    cells: Table
    widths: Table
    #: Four rows for each axis, at each cell's upper face: the slopes of ln ρ and of Λ, and fluxes.
    slopes: Table
    fluxes: Table
    #: The rates of change of ρ, and ρ times the angular velocity.
    rates: Table


@inline
def four_at(table: Table, axis: int, column: int) -> Four:
    """Return the four numbers that a table has for one axis, in WIDTH columns."""
    row = 4 * axis
    a, b = load_span(table, row, column), load_span(table, row + 1, column)
    return a, b, load_span(table, row + 2, column), load_span(table, row + 3, column)


@inline
def _store_four(table: Table, axis: int, column: int, values: Four) -> None:
    for n in range(4):
        store_span(table, 4 * axis + n, column, values[n])


@functools.cache
def slope_kernel(equations: Equations) -> Callable:
    """Return the kernel that fills `cells` and `slopes`. No slope of ln ρ exceeds 2/dx."""
    turn_between = equations.turn_between

    def find_slopes(span: Span, ghosted: Table, work: Work) -> None:
        last = len(ghosted) - 1
        for row in range(span[0], span[1], WIDTH):
            cell = load_cells(ghosted, row, min(WIDTH, last + 1 - row))
            x, y, z = heading_of(cell[1])
            _store_four(work.cells, 0, row, (cell[0], x, y, z))
            for axis in range(3):
                if work.strides[axis]:
                    above = min(row + work.strides[axis], last)
                    other = load_cells(ghosted, above, min(WIDTH, last + 1 - above))
                    rise, x, y, z = difference(cell, other, turn_between)
                    changes = rise / (cell[0] + other[0] + _TINY), x, y, z
                    _store_four(work.slopes, axis, row, scale(2.0 * work.per_length[axis], changes))

    return kernel(named(find_slopes, equations.flux.__name__))


@inline
def _central(work: Work, axis: int, row: int) -> Four:
    """Return twice the slopes at the cells' centres."""
    below = four_at(work.slopes, axis, row - work.strides[axis])
    return add_scaled(four_at(work.slopes, axis, row), 1.0, below)


@inline
def _at_face(work: Work, axis: int, normal: int, row: int) -> Four:
    if axis == normal:
        return four_at(work.slopes, axis, row)
    if not work.strides[axis]:
        return splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    above = _central(work, axis, row + work.strides[normal])
    return scale(0.25, add_scaled(_central(work, axis, row), 1.0, above))


@inline
def _factors(law: Law, width: Real, x: Four, y: Four, z: Four) -> tuple[Real, Real]:
    """Return the factor on all the terms, and one more on those in ∇ρ."""
    at_front = maximum(law.per_width * width - law.physical, 0.0) * law.per_viscosity
    ell, everywhere = (x[0], y[0], z[0]), splat(law.everywhere)
    if law.free_path:  # so that no flux beside a vacuum outruns the agents
        everywhere = everywhere / sqrt(1.0 + law.free_path * law.free_path * inner(ell, ell))
    total = everywhere + at_front
    return total, 1.0 + (DENSITY_WEIGHT - 1.0) * at_front / (total + _TINY)


@inline
def _gradients(omega: Vector, weight: Real, x: Four, y: Four, z: Four) -> Gradients:
    return split_gradients(omega, times(weight, (x[0], y[0], z[0])), (x[1:], y[1:], z[1:]))


@kernel
def find_fluxes(span: Span, law: Law, work: Work) -> None:
    """Fill `fluxes`. A face has the harmonic mean of the densities, so none leaves a vacuum."""
    for row in range(span[0], span[1], WIDTH):
        own = load_spans(work.cells, row, 4)
        for normal in range(3):
            if not work.strides[normal]:
                continue
            above, zero = row + work.strides[normal], splat(0.0)
            width = 0.5 * (load_span(work.widths, 0, row) + load_span(work.widths, 0, above))
            if not (law.everywhere or any_lane(width > 0.0)):
                _store_four(work.fluxes, normal, row, (zero, zero, zero, zero))
                continue
            other = load_spans(work.cells, above, 4)
            between = plus(own[1:], 1.0, other[1:])
            omega = times(1.0 / maximum(sqrt(inner(between, between)), 1e-3), between)
            x, y = _at_face(work, 0, normal, row), _at_face(work, 1, normal, row)
            z = _at_face(work, 2, normal, row)
            factor, weight = _factors(law, width, x, y, z)
            g = _gradients(omega, weight, x, y, z)
            mass, (a, b, c) = viscous_flux(law.k, g, unit_vector(normal))
            density = 2.0 * own[0] * other[0] / (own[0] + other[0] + _TINY)
            _store_four(work.fluxes, normal, row, scale(factor * density, (mass, a, b, c)))


@kernel
def find_rates(span: Span, law: Law, work: Work) -> None:
    """Fill `rates`. None is −0, so a cell has the same bits if its tile is left out."""
    for row in range(span[0], span[1], WIDTH):
        zero, width = splat(0.0), load_span(work.widths, 0, row)
        total = zero, zero, zero, zero
        if law.everywhere or any_lane(width > 0.0):
            own = load_spans(work.cells, row, 4)
            x, y = scale(0.5, _central(work, 0, row)), scale(0.5, _central(work, 1, row))
            z = scale(0.5, _central(work, 2, row))
            factor, weight = _factors(law, width, x, y, z)
            a, b, c = viscous_turn(law.k, _gradients(own[1:], weight, x, y, z), 1.0 / weight)
            total = add_scaled(total, factor * own[0], (zero, a, b, c))
            if law.slipping:
                a, b, c = starting_slip(law.k, _gradients(own[1:], splat(1.0), x, y, z))
                rate = law.slipping / (1.0 + inner((a, b, c), (a, b, c)) * (1 / _SMALL_SLIP**2))
                total = add_scaled(total, rate * own[0], (zero, a, b, c))
        for axis in range(3):
            if work.strides[axis]:
                below = four_at(work.fluxes, axis, row - work.strides[axis])
                net = add_scaled(four_at(work.fluxes, axis, row), -1.0, below)
                total = add_scaled(total, work.per_length[axis], net)
        _store_four(work.rates, 0, row, total)


class ViscousTerms:
    """Finds for each of this rank's cells what the law adds to ∂t ρ and to ρ ω.

    With curved walls, mass passes only the `apertures`, which are those of `CutCells`.
    """

    def __init__(self, case: Case, grid: Grid, law: Law, apertures: dict[int, NDArray]) -> None:
        self._case, self._grid, self.law, self._apertures = case, grid, law, apertures
        self._tiles, self._halo = _tiles(grid.shape[::-1], grid.team.size), grid.halo[::-1]
        self._padded = tuple(np.add(grid.shape[::-1], np.multiply(2, self._halo)).tolist())
        self._find_slopes = slope_kernel(case.alignment.equations)
        self._room: dict[int, tuple[Table, Work]] = {}  # by thread
        self._rates = np.empty((math.prod(grid.shape), 4))

    def take_widths(self, ghosted: Table | None) -> None:
        """Take the widths of the cells and their ghosts, or None if there is no front."""
        no_fronts = np.broadcast_to(0.0, self._padded)
        self._widths = no_fronts if ghosted is None else ghosted.reshape(self._padded)

    def rates_of(self, ghosted: Table) -> Table:
        """Return four rates for each cell, from a table whose ghosts include the corners."""
        cells = ghosted.reshape(*self._padded, COLUMNS)
        rates = self._rates.reshape(*self._grid.shape[::-1], 4)

        def work_on(thread: int, tile: Tile) -> None:
            own = tuple(slice(r.start, r.stop) for r in tile)
            wide = self._with_ghosts(tile)
            if self.law.everywhere or self._widths[wide].any():
                rates[own] = self._of_tile(thread, tile, cells[wide], self._widths[wide])
            else:
                rates[own] = 0.0

        self._grid.team.map(work_on, self._tiles)
        return self._rates

    def _with_ghosts(self, tile: Tile) -> tuple[slice, ...]:
        return tuple(slice(r.start, r.stop + 2 * h) for r, h in zip(tile, self._halo, strict=True))

    def _of_tile(self, thread: int, tile: Tile, cells: NDArray, widths: NDArray) -> NDArray:
        shape, count = widths.shape, widths.size
        table, work = self._room_for(thread, shape)
        np.copyto(table[:count].reshape(cells.shape), cells)
        np.copyto(work.widths[0, :count].reshape(shape), widths)
        first = sum(h * stride for h, stride in zip(self._grid.halo, work.strides, strict=True))
        reach = sum(work.strides)
        self._find_slopes((first - reach, count - first + reach), table[:count], work)
        find_fluxes((first - max(work.strides), count - first), self.law, work)
        self._close_walls(tile, work.fluxes[::4, :count].reshape(3, *shape))
        find_rates((first, count - first), self.law, work)
        inner = (slice(h, h + len(r)) for r, h in zip(tile, self._halo, strict=True))
        return np.moveaxis(work.rates[:, :count].reshape(4, *shape), 0, -1)[tuple(inner)]

    def _close_walls(self, tile: Tile, mass_fluxes: NDArray) -> None:
        grid = self._grid
        for axis, shares in self._apertures.items():
            mass_fluxes[axis] *= shares[self._with_ghosts(tile)]
        for axis in np.flatnonzero(self._case.box.walls).tolist():
            along, layers = np.moveaxis(mass_fluxes[axis], 2 - axis, 0), tile[2 - axis]
            if grid.lower[axis] + layers.start == 0:
                along[grid.halo[axis] - 1] = 0
            if grid.lower[axis] + layers.stop == grid.cells[axis]:
                along[-grid.halo[axis] - 1] = 0

    def _room_for(self, thread: int, shape: tuple[int, ...]) -> tuple[Table, Work]:
        if thread not in self._room:
            largest = np.max([list(map(len, tile)) for tile in self._tiles], axis=0)
            rows = math.prod(largest + 2 * np.array(self._halo)) + 4 * WIDTH | 8  # no power of two
            tables = {name: np.zeros((count, rows)) for name, count in _ROWS.items()}
            per_length = self._grid.per_length(self._case.box.sides)
            self._room[thread] = np.zeros((rows, COLUMNS)), Work((0, 0, 0), per_length, **tables)
        table, work = self._room[thread]
        x, y, z = (
            n * (h > 0)
            for n, h in zip((1, shape[2], shape[2] * shape[1]), self._grid.halo, strict=True)
        )
        return table, work._replace(strides=(x, y, z))


def _tiles(shape: tuple[int, ...], threads: int) -> list[Tile]:
    """Cut the longest side again and again, until the tiles are small and each thread has one."""
    cuts, total = [1, 1, 1], math.prod(shape)
    while math.prod(cuts) < max(total / MOST_CELLS, min(threads, total // FEWEST_CELLS)):
        cuts[int(np.argmax(np.divide(shape, cuts)))] += 1
    spans = (
        [range(count * n // parts, count * (n + 1) // parts) for n in range(parts)]
        for count, parts in zip(shape, cuts, strict=True)
    )
    return list(itertools.product(*spans))
