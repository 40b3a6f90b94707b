"""A frame's f in pieces that fit in memory, with the neighbours' mean that each cell turns to."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.frame import NO_AGENTS, NO_DISTRIBUTION, Frame, regions_of
from sohb_mpi.analysis.moments import DENSITY, layers_of
from sohb_mpi.case.rates import mean_size
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import replace
from sohb_mpi.errors import InputError
from sohb_mpi.kinetic.series import EulerGrid, basis_of
from sohb_mpi.mean_field.convolution import kernel_weights
from sohb_mpi.model.alignments.base import Alignment
from sohb_mpi.solvers import solver_of
from sohb_mpi.storage.frames import OPEN_SHARE

_MOST_BINS = 1000


class Cells(NamedTuple):
    """Some cells of a frame, with a row for each. Moments are as in `analysis.moments`."""

    f: NDArray  # the coefficients (n, size)
    own: NDArray  # the moments (n, 10)
    neighbours: NDArray  # K * those moments
    scale: NDArray  # what model.normalisation multiplies the latter by, to give M
    open_share: NDArray


def require_attitudes(case: Case, frame: Frame, bins: int) -> Frame:
    """Return a frame that has agents or f, and refuse any other, or a bad number of bins."""
    if not (isinstance(bins, int | np.integer) and 2 <= bins <= _MOST_BINS):
        raise InputError(f"bins must be a whole number from 2 to {_MOST_BINS}, but it is {bins!r}.")
    if not (frame.agent_count or frame.has_distribution):
        lacking = NO_DISTRIBUTION if solver_of(case).has_distribution else NO_AGENTS
        raise InputError(lacking.format(frame.time))
    return frame


def bins_of(edges: NDArray, degree: int) -> tuple[NDArray, NDArray]:
    """Return angles (bins, n) and weights (n,) for a series' mean in each of some even bins."""
    width = edges[1] - edges[0]
    nodes, weights = np.polynomial.legendre.leggauss(4 + math.floor((degree + 1) * width))
    return edges[:-1, None] + (nodes + 1) * width / 2, weights / 2


@functools.cache
def measured_coefficients(alignment: Alignment, freedom: int, degree: int) -> NDArray:
    """Return the matrix (10, count) that takes the first coefficients of f to its moments."""
    grid = EulerGrid(basis_of(freedom, min(degree, 2)), 4)  # no alignment measures a higher degree
    measured = np.vstack([alignment.measure(grid.attitudes).T, np.ones(len(grid.weights))])
    used = np.zeros((DENSITY + 1, 1))  # a basis without rolls says nothing of the other entries
    used[alignment.entries] = used[::3] = 1
    found = grid.coefficients(measured * used)
    return found * (abs(found) > 1e-12)


def cells_with_means(case: Case, frame: Frame, numbers_per_cell: int = 0) -> Iterator[Cells]:
    """Yield all cells, so few at a time that the caller can hold this many numbers for each.

    A stored run does not hold a user's own kernel, so with one all neighbours count alike.
    """
    basis = frame.basis
    kernel = "tophat" if case.python.kernel else case.model.kernel
    changes = {"model.radius": case.neighbourhood, "model.kernel": kernel, "python.kernel": ""}
    case = replace(case, changes)
    weights = kernel_weights(case)
    measured = measured_coefficients(case.alignment, basis.freedom, basis.degree)
    for layers in layers_of(frame.cells):
        around = _convolved(case, frame, layers, weights, measured)
        for x, y, z in regions_of(around.shape[:3], numbers_per_cell + 4 * basis.size):
            region = x, y, slice(layers.start + z.start, layers.start + z.stop)
            f = frame.coefficients(region).reshape(-1, basis.size)
            neighbours = around[x, y, z].reshape(len(f), -1)
            scale, share = np.full(len(f), mean_size(case, 1.0)), np.ones(len(f))
            if case.model.normalisation == "count":
                size = case.alignment.order(neighbours[:, :DENSITY]).order
                count = np.maximum(neighbours[:, DENSITY], size)  # as in the solver
                scale = 1 / np.where(count > 1e-150, count, np.inf)
            if OPEN_SHARE in frame.field_names:
                share = frame.field(OPEN_SHARE, region).ravel()
            yield Cells(f, f[:, : measured.shape[1]] @ measured.T, neighbours, scale, share)


def _convolved(
    case: Case, frame: Frame, layers: slice, weights: NDArray, measured: NDArray
) -> NDArray:
    """Return K * the moments (nx, ny, layers, 10). Nothing lies beyond a wall."""
    from scipy.signal import fftconvolve

    reach, (_, _, count) = np.array(weights.shape) // 2, frame.cells
    planes = []
    for z in range(layers.start - reach[2], layers.stop + reach[2]):
        plane = frame.coefficients(np.s_[:, :, z % count : z % count + 1], measured.shape[1])
        planes.append(plane @ measured.T * (0 <= z < count or not case.box.walls[2]))
    padded = np.concatenate(planes, axis=2)
    for axis in (0, 1):
        widths = [(reach[axis] * (other == axis),) * 2 for other in range(4)]
        padded = np.pad(padded, widths, "constant" if case.box.walls[axis] else "wrap")
    return fftconvolve(padded, weights[::-1, ::-1, ::-1, None], "valid", axes=(0, 1, 2))
