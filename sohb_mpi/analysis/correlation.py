"""The correlations of attitudes and of headings against distance.

A sum over all pairs at one offset is an autocorrelation, which an FFT of a grid gives at once.
That suits a large flock. Tracks, and any call with `bins`, take the exact sums of `pairs.py`.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sohb_mpi.analysis.frame import Frame, agents_in_pieces, positions_in_pieces
from sohb_mpi.analysis.moments import DENSITY, Cells, coarser, moments_on
from sohb_mpi.analysis.run import Frames, Run, frames_of
from sohb_mpi.analysis.statistics.pairs import Bins, mean_products
from sohb_mpi.analysis.tracks import Tracks, mean_heading
from sohb_mpi.case.schema import IDENTITY, Box, Case
from sohb_mpi.errors import InputError
from sohb_mpi.so3.arrays import matrices

_MOST_CELLS, _MOST_CELLS_FOR_AGENTS = 96**3, 128**3
_CELLS_PER_AGENT = 64
_FEW_AGENTS = 2000
_SLICES = 2**16  # in which to seek the flock's edges


class _Grid(NamedTuple):
    cells: Cells
    spacing: NDArray
    ends: Sequence[bool]  # for each axis, whether it ends rather than wraps round

    def pair_sums(self, fields: Iterable[NDArray]) -> NDArray:
        """Return Σ f(x) f(x + offset) over all cells and fields, for every offset."""
        power = sum(abs(fft.rfftn(field, self._padded)) ** 2 for field in fields)
        return fft.irfftn(power, self._padded)

    def distances(self) -> NDArray:
        """Return the length of every offset."""
        along = (fft.fftfreq(n, 1 / n) * h for n, h in zip(self._padded, self.spacing, strict=True))
        return np.sqrt(sum(offset**2 for offset in np.ix_(*along)))

    @property
    def _padded(self) -> list[int]:
        return [n * (1 + (ends and n > 1)) for n, ends in zip(self.cells, self.ends, strict=True)]


def attitude_correlation(
    run: Run, frame: Frames = -1, *, bins: Bins = None
) -> tuple[NDArray, NDArray]:
    """Return distances, and the mean of tr(AᵀB)/3 over pairs of agents that far apart.

    It is c1² in a uniform flock and 0 in disorder. Distances are between cells' centres, so an
    axis with one cell adds nothing to them. Pairs are grouped by their distance, rounded to whole
    cells of the finest axis, up to half the longest side. In a plane it is the mean of Ω·Ω'.
    For rods at the angle θ it is that of P2(cos θ), or in a plane of cos 2θ. Tracks have
    no cells, and give the sum over their pairs: of Ω·Ω' too, if their rolls are not known. A run's
    grid is first coarsened to at most 96³ cells.

    :param run: from `open_run` or `open_tracks`.
    :param frame: its number, from 0 or from −1 at the end. A slice or a list gives the mean.
    :param bins: their count, or their edges. With them, it is the exact sum over pairs of agents.

    >>> distances, correlations = diagnostics.attitude_correlation(run)
    """
    frames, alignment = frames_of(run, frame), run.case.alignment
    which = np.arange(DENSITY)[alignment.correlated]
    norm = np.square(alignment.measure(np.array(IDENTITY))[which]).sum()  # of an agent with itself

    def shown(chosen: Frame) -> NDArray:
        if isinstance(run, Tracks) and not run.trajectory.has_rolls:
            return matrices(chosen.orientation)[:, ::3]
        return alignment.measure(chosen.orientation)[:, which] / math.sqrt(norm)

    def on_the_grid(chosen: Frame) -> NDArray:
        grid, moments = _stored_grid(run.case, chosen)
        products = grid.pair_sums(moments[..., entry] for entry in which) / norm
        return _between_cells(grid, moments[..., DENSITY], products)

    if bins is not None or isinstance(run, Tracks):
        return mean_products(run, frames, bins, shown)
    return _means(np.sum([*map(on_the_grid, frames)], axis=0))


def heading_correlation(
    run: Run, frame: Frames = -1, *, bins: Bins = None
) -> tuple[NDArray, NDArray]:
    """Return distances, and the mean of δΩ·δΩ' over pairs of agents that far apart.

    δΩ is an agent's heading less the mean of all, so it is 0 for independent agents even if they
    are aligned. For tracks, for several frames, and for up to 2,000 agents without periodic sides,
    it is an exact sum over pairs, whose bins follow from the flock and not from its box. Otherwise
    distances go to half the longest side, and are good to a cell of a grid of up to 128³ cells
    over the flock. A frame without agents uses the cells of `attitude_correlation`.

    By default the exact sum has 40 bins, which span the flock or its nearest 20 million pairs.

    :param run: from `open_run` or `open_tracks`.
    :param frame: its number, from 0 or from −1 at the end. A slice or a list gives the mean.
    :param bins: their count, or their edges. With them, it is the exact sum over pairs of agents.

    >>> distances, correlations = diagnostics.heading_correlation(run)
    """
    frames, box = frames_of(run, frame), run.case.box
    count, is_walled = frames[0].agent_count, not frames[0].periods.any()
    is_exact = isinstance(run, Tracks) or len(frames) > 1 or (is_walled and count <= _FEW_AGENTS)
    if bins is not None or (count and is_exact):
        return mean_products(run, frames, bins, _heading_fluctuations)
    if count:
        return _means(_of_binned_agents(box, frames[0]))
    return _means(np.sum([_of_fields(run.case, chosen) for chosen in frames], axis=0))


def correlation_length(run: Run, frame: Frames = -1, *, bins: Bins = None) -> float:
    """Return the distance at which `heading_correlation` first falls through 0.

    That is interpolated between two bins. Since the mean heading is taken out, the correlation
    of any flock crosses 0 somewhere: look at the curve, to see that it is more than noise. Raises
    `InputError` if it is not positive in the first bin, or never falls so far.

    :param run: from `open_run` or `open_tracks`.
    :param frame: its number, from 0 or from −1 at the end. A slice or a list gives the mean curve.
    :param bins: those of `heading_correlation`.

    >>> x = np.arange(100.0)
    >>> line = {"position": [np.c_[x, 0 * x]], "heading": [np.sin(x * np.pi / 25)]}
    >>> round(diagnostics.correlation_length(sohb_mpi.open_tracks(line)))
    13
    """
    return first_zero(*heading_correlation(run, frame, bins=bins))


def first_zero(distances: NDArray, correlations: NDArray) -> float:
    """Return where a correlation first falls through 0, or refuse one that does not."""
    r, c = (values[~np.isnan(correlations)] for values in (distances, correlations))
    if c[0] <= 1e-20:  # the square of a heading's rounding is no correlation
        raise InputError("The nearest agents' headings are not correlated, so there is no length.")
    if (c > 0).all():
        raise InputError(f"The correlation is still positive at {r[-1]:g}. Give longer bins.")
    n = int(np.argmax(c <= 0))
    return float(r[n - 1] + (r[n] - r[n - 1]) * c[n - 1] / (c[n - 1] - c[n]))


def _heading_fluctuations(frame: Frame) -> NDArray:
    return matrices(frame.orientation)[:, ::3] - mean_heading(frame)


def _of_fields(case: Case, frame: Frame) -> NDArray:
    grid, moments = _stored_grid(case, frame)
    density, flux = moments[..., DENSITY], np.moveaxis(moments[..., :DENSITY:3], -1, 0)
    return _between_cells(grid, density, grid.pair_sums(_less_their_means(flux, density)))


def _of_binned_agents(box: Box, chosen: Frame) -> NDArray:
    grid, corner = _grid_over_flock(box, chosen)
    counts, flux = _headings_on(grid, corner, box, chosen)
    pairs = np.round(grid.pair_sums([counts]))
    products = grid.pair_sums(_less_their_means(flux, counts))
    # No agent is its own partner.
    count, mean = chosen.agent_count, flux.reshape(len(flux), -1).sum(axis=1) / chosen.agent_count
    pairs.flat[0] -= count
    products.flat[0] -= count * (1 - mean @ mean)
    # The root mean square distance between the points of two cells, and shells that hold many.
    distance = np.sqrt(grid.distances() ** 2 + grid.spacing @ grid.spacing / 6)
    width = max(grid.spacing.max(), (np.prod(grid.spacing * grid.cells) / count) ** (1 / len(flux)))
    width = min(width, max(box.size) / 16)
    if not (within := (distance <= max(box.size) / 2) & (pairs > 0)).any():
        raise InputError("No two agents are within half the box of each other. Raise ibm.agents.")
    return _over_shells((distance / width).astype(int), within, distance, pairs, products)


def _stored_grid(case: Case, frame: Frame) -> tuple[_Grid, NDArray]:
    cells = coarser(case.cells, _MOST_CELLS)
    if max(cells) == 1:
        raise InputError("A correlation against distance needs more than one of grid.cells.")
    grid = _Grid(cells, np.divide(case.box.sides, cells), case.box.walls)
    return grid, moments_on(case, frame, cells)


def _between_cells(grid: _Grid, density: NDArray, products: NDArray) -> NDArray:
    varies, distance = np.array(grid.cells) > 1, grid.distances()
    farthest = (grid.spacing * grid.cells)[varies].max() / 2 * (1 + 1e-9)
    # Not within one cell, where each agent would pair with itself.
    within = (distance > 0) & (distance <= farthest)
    # A distance half way between two shells joins the outer, whatever its rounding.
    shell = (distance / grid.spacing[varies].min() + 0.5 + 1e-9).astype(int)
    return _over_shells(shell, within, distance, grid.pair_sums([density]), products)


def _over_shells(
    shell: NDArray, within: NDArray, distance: NDArray, pairs: NDArray, products: NDArray
) -> NDArray:
    """Return rows of each shell's pairs, and of their sums of distances and of products."""
    columns = (pairs, pairs * distance, products)
    sums = np.array([np.bincount(shell[within], values[within]) for values in columns])
    return sums * (sums[0] > 1e-12 * pairs.max())


def _means(sums: NDArray) -> tuple[NDArray, NDArray]:
    weights, lengths, products = sums[:, sums[0] > 0]
    return lengths / weights, products / weights


def _less_their_means(fields: NDArray, density: NDArray) -> Iterable[NDArray]:
    return (field - density * (field.sum() / density.sum()) for field in fields)


def _grid_over_flock(box: Box, frame: Frame) -> tuple[_Grid, NDArray]:
    """Return a grid of near cubes, and its corner. It leaves out what is empty of a wide box."""
    sides, has_agents = np.array(box.size), np.zeros((box.dimension, _SLICES), bool)
    for position in positions_in_pieces(frame):
        slices = (position[:, : box.dimension] * (_SLICES / sides)).astype(int)
        has_agents[np.arange(box.dimension), np.minimum(slices, _SLICES - 1)] = True
    firsts, spans, ends = zip(*map(_extent, has_agents, box.walls), strict=False)
    extents = sides * spans / _SLICES
    most = min(max(_CELLS_PER_AGENT * frame.agent_count, 2**15), _MOST_CELLS_FOR_AGENTS)
    width = (extents.prod() / most) ** (1 / box.dimension)
    while math.prod(cells := tuple(_cells_in(extent / width) for extent in extents)) > 1.3 * most:
        width *= 1.05
    return _Grid(cells, extents / cells, ends), sides * firsts / _SLICES


def _cells_in(widths: float) -> int:
    return fft.next_fast_len(max(1, round(widths)), real=True)


def _extent(has_agents: NDArray, has_walls: bool) -> tuple[int, int, bool]:
    """Return the flock's first slice along one axis, its count of slices, and whether it ends."""
    filled = np.flatnonzero(has_agents)
    gaps = np.diff(filled, prepend=filled[-1] - _SLICES)
    widest = 0 if has_walls else int(gaps.argmax())
    if has_walls or gaps[widest] > _SLICES // 2:  # then no pair is nearer across the gap
        return filled[widest], _SLICES - gaps[widest] + 1, True
    return 0, _SLICES, False


def _headings_on(grid: _Grid, corner: NDArray, box: Box, frame: Frame) -> tuple[NDArray, NDArray]:
    """Return the count of agents in each cell, and the sums of their headings' components."""
    sums = np.zeros((1 + box.dimension, math.prod(grid.cells)))
    for position, orientation in agents_in_pieces(frame):
        # With a margin for rounding at the corner.
        inside = position[:, : box.dimension] - corner + 1e-6 * grid.spacing
        inside = np.where(box.walls[: box.dimension], inside, inside % box.size)
        cell = np.ravel_multi_index(
            tuple((inside / grid.spacing).astype(int).T), grid.cells, "clip"
        )
        for total, values in zip(sums, [None, *matrices(orientation)[:, ::3].T], strict=False):
            total += np.bincount(cell, values, len(total))
    return sums[0].reshape(grid.cells), sums[1:].reshape(-1, *grid.cells)
