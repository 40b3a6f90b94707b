"""Convolutions on the grid, such as the neighbours' mean attitude M = K * ∫ A f dA."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.case.probing import kernel_shape
from sohb_mpi.case.schema import Case
from sohb_mpi.model.kernels import integral_of_table
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import ProcessGrid
from sohb_mpi.parallel.grid import Grid
from sohb_mpi.parallel.surroundings import Surroundings
from sohb_mpi.simd.lanes import WIDTH
from sohb_mpi.simd.tracing.loops import count_up
from sohb_mpi.simd.tracing.memory import entry, span, write_span
from sohb_mpi.simd.tracing.program import Program
from sohb_mpi.simd.tracing.symbols import Kind, Symbol

#: The cells beyond a block on which a convolution may be wanted, for a derivative of fourth order.
MARGIN = 2

_NODES = range(-2, 4)
_WIDEST_POLAR = 24  # cells of reach, beyond which points in polar coordinates would skip cells
_BYTES_OF_INDICES, _BYTES_PER_COLUMN = 32, 24  # for each cell around a rank's block
_FEWEST_POINTS = 192  # across a kernel, for a wider stencil
_SPANS = 4  # of WIDTH sums that grow together, so that no addition waits for the one before

Profile = Callable[[NDArray], NDArray]  # a kernel's shape, from shares of its radius


class Convolution:
    """Applies a stencil to the cells of all ranks. Nothing lies beyond a wall.

    The result also covers `margins` more cells on both sides of this rank's block, on each axis.
    """

    def __init__(
        self,
        case: Case,
        comm: Communicator,
        grid: Grid,
        weights: NDArray,
        columns: int,
        margins: ArrayLike = 0,
    ) -> None:
        reach = np.array(weights.shape) // 2 + margins
        self._grid, self._is_local = grid, not reach.any() and weights.item() == 1
        # The radius 0 sees the density in a cell's open part, and any other its mass.
        self._open = None
        if self._is_local and case.has_curved_walls:
            shares = case.space.shares_of_cells(case.cells, grid.lower, grid.shape).T.reshape(-1, 1)
            self._open = np.where(shares > 0, shares, np.inf)
        self._surroundings = Surroundings(comm, grid, reach, columns)
        #: The shape of what `padded` returns.
        self.shape = (*(grid.shape + 2 * reach), columns)
        self._stencil = BlockStencil(weights, self.shape)
        self._beyond_walls = []
        for axis in np.flatnonzero(case.box.walls):
            index = np.arange(-reach[axis], grid.shape[axis] + reach[axis]) + grid.lower[axis]
            beyond = (index < 0) | (index >= grid.cells[axis])
            self._beyond_walls.append((*[slice(None)] * axis, beyond))

    def __call__(self, table: NDArray) -> NDArray:
        """Return the block (x, y, z, column) for a table of this rank's cells."""
        if self._is_local:
            return self._grid.by_position(self._as_seen(table))
        return self._stencil(self.padded(table))

    def padded(self, table: NDArray) -> NDArray:
        """Return the block with its surroundings, for any `BlockStencil` of the same extent."""
        padded = self._surroundings.gather(self._as_seen(table))
        for region in self._beyond_walls:
            padded[region] = 0
        return padded

    def _as_seen(self, table: NDArray) -> NDArray:
        return table if self._open is None else table / self._open


class BlockStencil:
    """Applies weights to blocks (x, y, z, column) of one shape, padded with their surroundings.

    The result has no padding. Every cell adds its terms in the same order, on any ranks.
    """

    def __init__(self, weights: NDArray, shape: tuple[int, ...]) -> None:
        self._shape = (*(np.subtract(shape[:3], weights.shape) + 1).tolist(), shape[3])
        places = np.arange(math.prod(shape), dtype=np.int32).reshape(shape)
        self._offsets, self._weights = places[(*np.nonzero(weights), 0)], weights[weights != 0]
        # The result's numbers lie side by side in the block, from the last padded axis on.
        last = max((axis for axis in range(3) if weights.shape[axis] > 1), default=0)
        self._length = math.prod(self._shape[last:])
        lines = places[tuple(map(slice, self._shape))].reshape(-1, self._length)[:, ::WIDTH]
        self._lines, self._numbers = len(lines), lines.size * WIDTH
        self._starts = np.pad(lines.ravel(), (0, -lines.size % _SPANS))
        self._block = np.zeros(places.size + WIDTH)  # a line's last span may run over its end

    def __call__(self, padded: NDArray) -> NDArray:
        """Return the weighted sum around each cell within the padding."""
        self._block[:-WIDTH] = padded.ravel()
        starts, weights = self._starts, self._weights
        sums = np.empty(len(starts) * WIDTH)
        _compiled_sums()(
            self._block, starts, len(starts), self._offsets, weights, len(weights), sums
        )
        lines = sums[: self._numbers].reshape(self._lines, -1)
        return lines[:, : self._length].reshape(self._shape)


def as_rows(block: NDArray) -> NDArray:
    """Return a block (x, y, z, ...) as a table with a row for each cell, x fastest."""
    return np.ascontiguousarray(block.swapaxes(0, 2)).reshape(math.prod(block.shape[:3]), -1)


def cell_centres(case: Case, grid: Grid) -> NDArray:
    """Return the centres (cells, 3) of a rank's cells."""
    index = as_rows(np.moveaxis(np.indices(grid.shape), 0, -1)) + grid.lower
    return (index + 0.5) * case.box.sides / case.cells


def kernel_weights(case: Case) -> NDArray:
    """Return the stencil of the alignment's kernel K."""
    return stencil_of(case, case.model.radius, lambda shares: kernel_shape(case, shares))


def stencil_of(case: Case, radius: float, profile: Profile) -> NDArray:
    """Return a kernel's weights on the cells around one, with one cell along a uniform axis.

    A weight is K integrated against the quintic that interpolates that cell. So the stencil has K's
    second moment even where the radius is smaller than a cell. The weights sum to 1, less any that
    lie too far beyond a wall to matter.
    """
    reach = _reach(case, radius)
    if not reach.any():
        return np.ones((1, 1, 1))
    if is_too_wide_to_direct(case, radius):
        return _wide_stencil(case, radius, profile)
    return directed_stencils(case, radius, profile, lambda _: [1.0])[0]


def is_too_wide_to_direct(case: Case, radius: float) -> bool:
    """Return whether a kernel spans more cells than `directed_stencils` can take."""
    return bool(_reach(case, radius).max() > _WIDEST_POLAR)


def directed_stencils(
    case: Case, radius: float, profile: Profile, factors: Callable[[NDArray], list]
) -> list[NDArray]:
    """Return the stencil of a kernel times each of some functions of the direction to a neighbour.

    `factors` gives their values at unit vectors (3, n). The first must be 1.
    """
    reach = _reach(case, radius).astype(int)
    points, masses = {2: _disc, 3: _ball}[case.box.dimension](profile, max(4 * reach.max(), 32))
    directed = [masses * x for x in factors(points.T / np.sqrt(np.square(points).sum(axis=1)))]
    places = points * radius * np.divide(case.cells, case.box.sides) + reach
    shape = tuple(2 * reach + 1)
    stencils = np.zeros((len(directed), math.prod(shape)))
    along = (_quintic(x) if width else [(0, 1.0)] for x, width in zip(places.T, reach, strict=True))
    for (i, a), (j, b), (k, c) in itertools.product(*along):
        index = np.broadcast_to(np.ravel_multi_index((i, j, k), shape), len(points))
        for weights, own in zip(stencils, directed, strict=True):
            weights += np.bincount(index, own * a * b * c, len(weights))
    stencils /= stencils[0].sum()
    stencils[abs(stencils).max(axis=1) < 1e-13] = 0  # by symmetry, where an axis is uniform
    return list(stencils.reshape(-1, *shape))


def convolution_bytes(
    case: Case, parts: ProcessGrid, radii: Mapping[str, float]
) -> dict[str, float]:
    """Return the memory that a rank needs for the cells within each radius, by the radius's key."""
    block = np.ceil(np.divide(case.cells, parts))
    return {
        key: (_BYTES_OF_INDICES + _BYTES_PER_COLUMN * (9 if key == "model.radius" else 1))
        * float((block + 2 * _within_walls(case, _reach(case, radius))).prod() - block.prod())
        for key, radius in radii.items()
    }


def convolve(
    block: Symbol,
    starts: Symbol,
    count: Symbol,
    offsets: Symbol,
    weights: Symbol,
    terms: Symbol,
    sums: Symbol,
) -> None:
    """Trace Σ weight · block[start + offset], for WIDTH numbers from each of `count` starts."""
    lanes = Kind("float64", WIDTH)

    def sum_some(first: Symbol, _: list) -> list:
        places = [entry(starts, first + n) for n in range(_SPANS)]

        def add_term(term: Symbol, totals: list) -> list:
            weight, offset = entry(weights, term, WIDTH), entry(offsets, term)
            pairs = zip(totals, places, strict=True)
            return [total + weight * span(block, at + offset, WIDTH) for total, at in pairs]

        for n, total in enumerate(count_up((0, terms), 1, add_term, [0.0] * _SPANS, lanes)):
            write_span(sums, (first + n) * WIDTH, total, WIDTH)
        return []

    count_up((0, count), _SPANS, sum_some, [], lanes)


@functools.cache
def _compiled_sums() -> Program:
    return Program(convolve, float, np.int32, int, np.int32, float, int, float)


def _reach(case: Case, radius: float) -> NDArray:
    """Return over how many cells on either side a kernel spreads, along each axis."""
    cells = np.array(case.cells)
    return (np.ceil(radius * cells / case.box.sides) + 2) * (cells > 1) * (radius > 0)


def _within_walls(case: Case, reach: NDArray) -> NDArray:
    """Return the reach without the offsets that lead from every cell to far beyond a wall."""
    return np.where(case.box.walls, np.minimum(reach, np.add(case.cells, MARGIN - 1)), reach)


def _wide_stencil(case: Case, radius: float, profile: Profile) -> NDArray:
    """Return the stencil of a kernel that spans many cells, from Gauss's points in every cell."""
    shares, dimension = np.linspace(0, 1, 2**12 + 1), case.box.dimension
    table, reach = profile(shares * (1 - 1e-12)), _reach(case, radius)
    kept = _within_walls(case, reach).astype(int)
    spacing = np.divide(case.box.sides, case.cells) / radius
    axes = [_along_an_axis(*pair) for pair in zip(spacing[:dimension], kept, strict=False)]
    (xs, by_x), (ys, by_y), (zs, by_z) = (*axes, (np.zeros(1), np.ones((1, 1))))[:3]
    across = ys[:, None] ** 2 + zs**2
    slices = (np.interp(np.sqrt(x * x + across), shares, table, right=0.0) for x in xs)
    weights = np.tensordot(by_x, np.array([by_y @ values @ by_z.T for values in slices]), 1)
    is_whole = (kept == reach).all()
    return weights / (weights.sum() if is_whole else integral_of_table(shares, table, dimension))


def _along_an_axis(spacing: float, reach: int) -> tuple[NDArray, NDArray]:
    """Return points across a kernel of the radius 1, and their weights (cells, points).

    The points lie in threes, within equal parts of the intervals between the cells' centres.
    """
    half = min(1.0, (reach + 3) * spacing) if reach else 1.0
    width = 6 * half / _FEWEST_POINTS
    if reach and spacing < half:
        width = spacing / math.ceil(spacing / width)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    parts = np.arange(-math.ceil(half / width), math.ceil(half / width))
    points = ((parts[:, None] + (nodes + 1) / 2) * width).ravel()
    masses, by_cell = (
        np.tile(weights * width / 2, len(parts)),
        np.zeros((2 * reach + 1, len(points))),
    )
    for cell, share in _quintic(points / spacing + reach) if reach else [(0, 1.0)]:
        by_cell += (np.arange(2 * reach + 1)[:, None] == cell) * (share * masses)
    return points, by_cell


def _ball(shape: Profile, count: int) -> tuple[NDArray, NDArray]:
    """Return Gauss's points (n, 3) in the unit ball, and their weights times K."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    shares, turns = (nodes + 1) / 2, (np.arange(2 * count) + 0.5) * math.pi / count
    profile = shape(shares)
    r, height, turn = np.meshgrid(shares, nodes, turns, indexing="ij")
    across = r * np.sqrt(1 - height**2)
    points = np.stack([across * np.cos(turn), across * np.sin(turn), r * height], axis=-1)
    return points.reshape(-1, 3), np.repeat(
        np.outer(weights * shares**2 * profile, weights), len(turns)
    )


def _disc(shape: Profile, count: int) -> tuple[NDArray, NDArray]:
    """Return points (n, 3) in the unit disc at z = 0, and their weights in an integral of K."""
    nodes, weights = np.polynomial.legendre.leggauss(4 * count)
    shares, turns = (nodes + 1) / 2, (np.arange(8 * count) + 0.5) * math.pi / (4 * count)
    rim = np.column_stack([np.cos(turns), np.sin(turns), 0 * turns])
    points = (shares[:, None, None] * rim).reshape(-1, 3)
    return points, np.repeat(weights * shares * shape(shares), len(turns))


def _quintic(places: NDArray) -> list[tuple]:
    """Return the six nearest cells, each with its Lagrange weight."""
    whole = np.floor(places).astype(int)
    return [
        (
            whole + node,
            math.prod(
                (places - whole - other) / (node - other) for other in _NODES if other != node
            ),
        )
        for node in _NODES
    ]
