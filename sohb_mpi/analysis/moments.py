"""A frame's density and mean attitude on any grid, read in slabs so that no frame need fit.

J is the mean of the attitude matrix A in a cell. Moments are arrays (..., 10): the nine entries of
ρJ row by row, and then ρ. Unlike attitudes, they can be averaged over cells and over runs. They
come from the agents where the frame has them, and otherwise from its stored fields. For rods, J
holds the mean heading and the nematic tensor instead, which only their alignment can read.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sohb_mpi.analysis.frame import Frame, agents_in_pieces
from sohb_mpi.case.schema import Case
from sohb_mpi.model.alignments.attitude import BODY_ATTITUDE
from sohb_mpi.model.alignments.base import Alignment
from sohb_mpi.so3.arrays import angle_between, matrices
from sohb_mpi.solvers import solver_of

Cells = tuple[int, ...]

DENSITY = 9

NO_ORDER = 1e-9  # a J no larger than this is rounding

_CELLS_AT_ONCE = 2**17
_SLABS_IN_A_PASS = 16  # over all agents


def deposited(case: Case, frame: Frame, bins: Sequence[NDArray]) -> NDArray:
    """Return the exact moments (nx, ny, nz, 10) of the frame's agents.

    Each axis of the box is cut into as many equal slices as its array in `bins` is long. The array
    gives the index in the result to which each slice belongs, or −1 to leave it out.
    """
    cells, shape = [len(along) for along in bins], [along.max() + 1 for along in bins]
    totals = np.zeros((math.prod(shape), DENSITY + 1))
    for position, orientation in agents_in_pieces(frame):
        slices = (position * np.divide(cells, case.box.sides)).astype(int).T
        index = np.array([b.take(s, mode="clip") for b, s in zip(bins, slices, strict=True)])
        inside = (index >= 0).all(axis=0)
        cell = np.ravel_multi_index(tuple(index[:, inside]), shape)
        for entry, values in enumerate([*case.alignment.measure(orientation[inside]).T, None]):
            totals[:, entry] += np.bincount(cell, values, len(totals))
    x, y, z = np.ix_(*(np.bincount(along[along >= 0]) / len(along) for along in bins))
    volumes = case.box.volume * x * y * z
    return totals.reshape(*shape, -1) / (frame.agent_count * volumes[..., None])


def stored_order(case: Case, frame: Frame, region: tuple[slice, ...]) -> tuple[NDArray, ...]:
    """Return Λ (..., 4), the order (...) and Λᵀ J e1 (..., 3) in a region of the stored grid.

    With c1 = 0 in `sohb.coefficients`, J = c1 Λ vanishes though the state has an attitude. J is
    then taken to be Λ.
    """
    orientation, order = frame.field("orientation", region), frame.field("order", region)
    if (given := solver_of(case).given_coefficients(case)) and given[0] == 0:
        return orientation, np.ones_like(order), np.ones_like(order)[..., None] * np.eye(3)[0]
    attitude = matrices(orientation).reshape(*order.shape, 3, 3)
    return orientation, order, np.einsum("...ij,...i", attitude, frame.field("heading", region))


def stored_moments(case: Case, frame: Frame, region: tuple[slice, ...]) -> NDArray:
    """Return the moments in a region of the stored grid, from the fields alone.

    The alignment makes up the entries of J that the fields lack.
    """
    mean = case.alignment.mean_from(*stored_order(case, frame, region))
    density = frame.field("density", region)[..., None]
    return np.concatenate([density * mean, density], axis=-1)


class State(NamedTuple):
    """The density ρ (...) and the mean attitude Λ = PD(J), as quaternions (..., 4).

    `has_attitude` (...) is false where no one rotation is nearest to J: in a vacuum, in disorder,
    and where a whole turn is averaged. `orientation` means nothing there. Where `has_roll`
    is false, only its heading means something.
    """

    density: NDArray
    orientation: NDArray
    has_attitude: NDArray
    has_roll: NDArray


def mean_matrices(moments: NDArray) -> NDArray:
    """Return J (..., 3, 3), which is 0 in a vacuum."""
    density = moments[..., DENSITY:]
    mean = moments[..., :DENSITY] / np.where(density > 0, density, np.inf)
    return mean.reshape(*mean.shape[:-1], 3, 3)


def state_of(moments: NDArray, alignment: Alignment = BODY_ATTITUDE) -> State:
    """Return the density and the mean attitude that an alignment finds in these moments."""
    mean, density = mean_matrices(moments), np.maximum(moments[..., DENSITY], 0)
    orientation, order, _ = alignment.order(mean.reshape(*mean.shape[:-2], DENSITY))
    if not alignment.has_roll:
        return State(density, orientation, order > NO_ORDER, np.zeros(order.shape, bool))
    # Turning Λ by a small vector w lowers tr(ΛᵀJ) by wᵀ(tr S − S)w/2, where S = ΛᵀJ.
    stretch = matrices(orientation).reshape(mean.shape).swapaxes(-1, -2) @ mean
    stiffness = np.linalg.det(3 * order[..., None, None] * np.eye(3) - stretch)
    is_unique = (order > NO_ORDER) & (stiffness > 1e-6 * order**3)
    return State(density, orientation, is_unique, is_unique)


def angles_between(first: State, second: State, has_head: bool = True) -> NDArray:
    """Return the angles between two states' attitudes, or their headings where one has no roll.

    Without a head, they are the angles between two axes, and so at most π/2.
    """
    angles = angle_between(first.orientation, second.orientation)
    if (
        no_roll := ~(first.has_roll & second.has_roll) & first.has_attitude & second.has_attitude
    ).any():
        a, b = (matrices(state.orientation)[..., ::3] for state in (first, second))
        across = np.linalg.norm(np.cross(a, b), axis=-1)
        along = (a * b).sum(axis=-1)
        return np.where(no_roll, np.arctan2(across, along if has_head else abs(along)), angles)
    return angles


def stored_state(case: Case, frame: Frame, region: tuple[slice, ...]) -> State:
    """Return the state in a region of the stored grid, with the very attitudes that were stored."""
    orientation, order, column = stored_order(case, frame, region)
    density, along = np.maximum(frame.field("density", region), 0), column[..., 0]
    if case.alignment.has_roll:  # which needs both a heading and a roll
        order = np.minimum(abs(column).max(axis=-1), 3 * order - along)
    has_attitude = (order > NO_ORDER) & (density > 0)
    return State(density, orientation, has_attitude, has_attitude & case.alignment.has_roll)


def mean_of_field(frame: Frame, name: str) -> float:
    """Return the mean over all cells of a field that has one number in each."""
    slabs = (frame.field(name, np.s_[:, :, layers]) for layers in layers_of(frame.cells))
    return float(sum(slab.sum() for slab in slabs)) / math.prod(frame.cells)


def cell_centres(case: Case, cells: Cells) -> list[NDArray]:
    """Return the coordinates of a grid's centres along each axis."""
    return [(np.arange(n) + 0.5) * side / n for n, side in zip(cells, case.box.sides, strict=True)]


def layers_of(cells: Cells, first: int = 0, stop: int | None = None) -> Iterator[slice]:
    """Yield ranges of a grid's layers along z, each small enough to hold in memory."""
    step, stop = max(1, _CELLS_AT_ONCE // (cells[0] * cells[1])), cells[2] if stop is None else stop
    return (slice(z, min(z + step, stop)) for z in range(first, stop, step))


def regridded(case: Case, frame: Frame, cells: Cells) -> Iterator[NDArray]:
    """Yield the moments averaged over the cells of any grid, for each of its `layers_of`."""
    slabs = list(layers_of(cells))
    if not frame.agent_count:
        sloped = not case.has_curved_walls
        x, y, z = (averaging(*counts, sloped) for counts in zip(case.cells, cells, strict=True))
        yield from (weighted_sums(case, frame, (x, y, z[layers])) for layers in slabs)
        return
    for first in range(0, len(slabs), _SLABS_IN_A_PASS):
        group, (x, y, z) = slabs[first : first + _SLABS_IN_A_PASS], map(np.arange, cells)
        low, high = group[0].start, group[-1].stop
        block = deposited(case, frame, (x, y, np.where((low <= z) & (z < high), z - low, -1)))
        yield from (block[:, :, layers.start - low : layers.stop - low] for layers in group)


def moments_on(case: Case, frame: Frame, cells: Cells) -> NDArray:
    """Return the moments (nx, ny, nz, 10) on a grid that fits in memory."""
    return np.concatenate(list(regridded(case, frame, cells)), axis=2)


def states_on(
    case: Case, frame: Frame, cells: Cells, alignment: Alignment | None = None
) -> Iterator[State]:
    """Yield the state in the cells of any grid, for each of its `layers_of`.

    Another `alignment` than the case's own can leave the roll out, to compare with a flock that
    has none.
    """
    alignment = alignment or case.alignment
    if cells == case.cells and alignment.has_roll == case.alignment.has_roll:
        return (stored_state(case, frame, np.s_[:, :, layers]) for layers in layers_of(cells))
    return (state_of(moments, alignment) for moments in regridded(case, frame, cells))


def slices_across(axis: int, count: int) -> Cells:
    """Return the grid whose cells are `count` slices across an axis."""
    return tuple(count if other == axis else 1 for other in range(3))


def profile(case: Case, frame: Frame, axis: int, count: int) -> NDArray:
    """Return the moments (count, 10), averaged over equal slices across an axis."""
    return moments_on(case, frame, slices_across(axis, count)).reshape(count, -1)


def weighted_sums(case: Case, frame: Frame, weights: Sequence[sparse.csr_matrix]) -> NDArray:
    """Return the stored cells' moments with a matrix applied along each axis."""
    return applied(weights, functools.partial(stored_moments, case, frame))


def applied(
    weights: Sequence[sparse.csr_matrix], read: Callable[[tuple[slice, ...]], NDArray]
) -> NDArray:
    """Return an array (x, y, z, ...) with a matrix applied along each of its first three axes.

    `read` gives a region of that array. It is asked only for cells that the matrices weigh.
    """
    x, y, z = (slice(matrix.indices.min(), matrix.indices.max() + 1) for matrix in weights)
    total = np.zeros(())
    for layers in layers_of((x.stop - x.start, y.stop - y.start), z.start, z.stop):
        block = read((x, y, layers))
        for axis, part in enumerate((x, y, layers)):
            along = np.moveaxis(block, axis, 0)
            sums = weights[axis][:, part] @ along.reshape(len(along), -1)
            block = np.moveaxis(sums.reshape(-1, *along.shape[1:]), 0, axis)
        total = total + block
    return total


def averaging(old: int, new: int, sloped: bool = True) -> sparse.csr_matrix:
    """Return the matrix (new, old) from the averages over `old` equal cells to those over `new`.

    It conserves the mass. If `sloped`, a cell that is cut counts as linear, so that grids which do
    not nest agree to second order. Otherwise it counts as uniform.
    """
    cuts = np.union1d(np.arange(old + 1) * new, np.arange(new + 1) * old)  # in 1/(old·new)
    rows, columns, shares = cuts[:-1] // old, cuts[:-1] // new, np.diff(cuts) / old
    off_centre = (cuts[:-1] + cuts[1:]) / (2 * new) - (columns + 0.5)
    before, after = np.maximum(columns - 1, 0), np.minimum(columns + 1, old - 1)
    slopes = sloped * shares * off_centre / np.maximum(after - before, 1)
    entries = np.concatenate([shares, slopes, -slopes])
    places = np.tile(rows, 3), np.concatenate([columns, after, before])
    matrix = sparse.csr_matrix((entries, places), (new, old))
    matrix.eliminate_zeros()
    return matrix


def coarser(cells: Cells, most: int) -> Cells:
    """Return a grid of the same proportions with at most about so many cells."""
    shrink = max(1.0, math.prod(cells) / most) ** (1 / max(1, sum(n > 1 for n in cells)))
    return tuple(max(1, int(n / shrink)) for n in cells)
