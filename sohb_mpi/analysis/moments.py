"""A frame's density and mean attitude on any grid, read in slabs so that no frame need fit.

Moments are arrays (..., 10): the nine entries of ρJ, and then ρ. Unlike attitudes, they can be
averaged over cells and over runs.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sohb_mpi.analysis.run import Frame
from sohb_mpi.case.schema import Case
from sohb_mpi.so3.arrays import matrices
from sohb_mpi.theory.order import order_of

Cells = tuple[int, ...]

DENSITY = 9
_CELLS_AT_ONCE = 2**17


class State(NamedTuple):
    density: NDArray
    orientation: NDArray


def state_of(moments: NDArray) -> State:
    return State(np.maximum(moments[..., DENSITY], 0), order_of(moments[..., :DENSITY]).orientation)


def cell_centres(case: Case, cells: Cells) -> list[NDArray]:
    return [(np.arange(n) + 0.5) * side / n for n, side in zip(cells, case.box.size, strict=True)]


def layers_of(cells: Cells, first: int = 0, stop: int | None = None) -> Iterator[slice]:
    """Ranges along z, each small enough to hold."""
    step, stop = max(1, _CELLS_AT_ONCE // (cells[0] * cells[1])), cells[2] if stop is None else stop
    return (slice(z, min(z + step, stop)) for z in range(first, stop, step))


def regridded(case: Case, frame: Frame, cells: Cells) -> Iterator[NDArray]:
    """The averages over the cells of another grid, for each of its `layers_of`."""
    x, y, z = map(averaging, case.grid.cells, cells)
    return (weighted_sums(frame, (x, y, z[layers])) for layers in layers_of(cells))


def profile(case: Case, frame: Frame, axis: int, count: int) -> NDArray:
    """(count, 10): the averages over slices across an axis."""
    cells = tuple(count if other == axis else 1 for other in range(3))
    return np.concatenate(list(regridded(case, frame, cells)), axis=2).reshape(count, -1)


def weighted_sums(frame: Frame, weights: tuple[sparse.csr_matrix, ...]) -> NDArray:
    """Apply a matrix along each axis, and read only the cells that they weigh."""
    x, y, z = (slice(matrix.indices.min(), matrix.indices.max() + 1) for matrix in weights)
    total = np.zeros((*(matrix.shape[0] for matrix in weights), DENSITY + 1))
    for layers in layers_of((x.stop - x.start, y.stop - y.start), z.start, z.stop):
        block = _stored_moments(frame, (x, y, layers))
        for axis, part in enumerate((x, y, layers)):
            along = np.moveaxis(block, axis, 0)
            sums = weights[axis][:, part] @ along.reshape(len(along), -1)
            block = np.moveaxis(sums.reshape(-1, *along.shape[1:]), 0, axis)
        total += block
    return total


def averaging(old: int, new: int) -> sparse.csr_matrix:
    """From the averages over `old` equal cells to those over `new`. It conserves the mass.

    A cell that is cut counts as linear, so that grids which do not nest agree to second order.
    """
    cuts = np.union1d(np.arange(old + 1) * new, np.arange(new + 1) * old)  # in 1/(old·new)
    rows, columns, shares = cuts[:-1] // old, cuts[:-1] // new, np.diff(cuts) / old
    off_centre = (cuts[:-1] + cuts[1:]) / (2 * new) - (columns + 0.5)
    before, after = np.maximum(columns - 1, 0), np.minimum(columns + 1, old - 1)
    slopes = shares * off_centre / np.maximum(after - before, 1)
    entries = np.concatenate([shares, slopes, -slopes])
    places = np.tile(rows, 3), np.concatenate([columns, after, before])
    matrix = sparse.csr_matrix((entries, places), (new, old))
    matrix.eliminate_zeros()
    return matrix


def coarser(cells: Cells, most: int) -> Cells:
    """A grid of the same proportions with at most about so many cells."""
    shrink = max(1.0, math.prod(cells) / most) ** (1 / max(1, sum(n > 1 for n in cells)))
    return tuple(max(1, int(n / shrink)) for n in cells)


def _stored_moments(frame: Frame, region: tuple[slice, ...]) -> NDArray:
    """With order·Λ for J, which is its part along the mean attitude."""
    density = frame.field("density", region)[..., None]
    weight = density * frame.field("order", region)[..., None]
    return np.concatenate([weight * matrices(frame.field("orientation", region)), density], -1)
