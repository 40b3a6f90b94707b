"""What curved walls leave open, as far as a stored run knows it.

A frame's density is a cell's mass over its whole volume, so it is low where a wall cuts the cell.
The field `open_share` has the part of each cell that is open. A stored case gives the shapes under
[walls] exactly, but lacks the code of python.walls, of which that field is the only record.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sohb_mpi.analysis.frame import Frame
from sohb_mpi.analysis.moments import Cells, applied, averaging, layers_of, mean_of_field
from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError
from sohb_mpi.model.walls import OpenSpace
from sohb_mpi.storage.frames import OPEN_SHARE

Weights = Sequence[sparse.csr_matrix]  # along each axis, from the stored cells to others

CELLS_PER_WAVE = 4  # in the shortest wave of which the stored open shares tell enough

_ROUNDING = 1e-9  # of a share
_CELLS_PER_SPACING = 4  # of the agents, in a map of the open space
_FEWEST_CELLS, _MOST_CELLS = 2**16, 2**22  # in such a map


def open_fraction(frame: Frame) -> float:
    """Return the share of the box that is open."""
    return mean_of_field(frame, OPEN_SHARE) if OPEN_SHARE in frame.field_names else 1.0


def mean_open_density(frame: Frame) -> float:
    """Return the mass over the open volume. The mass is 1 unless a file of fields gave another."""
    return mean_of_field(frame, "density") / open_fraction(frame)


def onto(frame: Frame, cells: Cells, layers: slice = slice(None)) -> Weights:
    """Return the weights that average the stored cells onto some layers of another grid.

    Each stored cell counts as uniform, since a slope across a wall would put mass beyond it.
    """
    x, y, z = (averaging(*counts, sloped=False) for counts in zip(frame.cells, cells, strict=True))
    return x, y, z[layers]


def open_shares(frame: Frame, weights: Weights) -> NDArray:
    """Return the open share (x, y, z) of the cells that these weights make."""
    if OPEN_SHARE not in frame.field_names:
        return np.ones([matrix.shape[0] for matrix in weights])
    shares = applied(weights, functools.partial(frame.field, OPEN_SHARE))
    return shares * (shares > _ROUNDING)


def open_density(frame: Frame, weights: Weights, name: str = "density") -> NDArray:
    """Return a field of mass (x, y, z) over the open volume of those cells. NaN if one has none."""
    mass = np.maximum(applied(weights, functools.partial(frame.field, name)), 0)
    shares = open_shares(frame, weights)
    return mass / np.where(shares > 0, shares, np.nan)


def shares_on(case: Case, frame: Frame, cells: Cells) -> NDArray:
    """Return the open shares of any grid, even of one that is finer than the stored grid."""
    if case.python.walls or not case.walls:
        return open_shares(frame, onto(frame, cells))
    along = case.space.varies_along
    distinct = tuple(count if axis in along else 1 for axis, count in enumerate(cells))
    return np.broadcast_to(_exact_shares(case.space, distinct), cells)


def open_map(case: Case, frame: Frame) -> NDArray:
    """Return the open shares (x, y, z) of cells that are finer than the agents' spacing.

    For python.walls they are the stored cells, and too few of those are refused.
    """
    if case.python.walls:
        if min(case.grid.cells) < CELLS_PER_WAVE:
            raise InputError(
                f"A stored run knows python.walls only on grid.cells, which are too few to allow "
                f"for them. Give each axis at least {CELLS_PER_WAVE}, and better many more."
            )
        return frame.field(OPEN_SHARE)
    along, sides = case.space.varies_along, case.box.sides
    volume = math.prod(sides[axis] for axis in along)
    spacing = (case.volume / case.ibm.agents) ** (1 / case.box.dimension)
    wanted = volume * (_CELLS_PER_SPACING / spacing) ** len(along)
    width = (volume / min(max(wanted, _FEWEST_CELLS), _MOST_CELLS)) ** (1 / len(along))
    cells = tuple(math.ceil(side / width) if n in along else 1 for n, side in enumerate(sides))
    return shares_on(case, frame, cells)


@functools.lru_cache(maxsize=2)
def _exact_shares(space: OpenSpace, cells: Cells) -> NDArray:
    width = np.divide((*space.size, 1.0)[:3], cells)
    widest, radius = width[[*space.varies_along]].max(), min(w.radius for w in space.rounds)
    finest = max(radius / 8, widest / 4)  # small enough for a wall to be flat, if that is cheap
    slabs = []
    for layers in layers_of(cells):
        shape = (*cells[:2], layers.stop - layers.start)
        corners = (np.indices(shape).reshape(3, -1).T + np.array([0, 0, layers.start])) * width
        slabs.append(space.shares(corners, width, finest).reshape(shape))
    return np.concatenate(slabs, axis=2)


def is_obstructed(case: Case, frame: Frame, axis: int) -> bool:
    """Return whether the open space changes along an axis, as it does not along a straight pipe."""
    if axis in case.space.varies_along:
        return True
    # One cell could hide anything.
    return bool(case.python.walls) and (frame.cells[axis] == 1 or _faces(frame, axis) > _ROUNDING)


def mean_free_path(case: Case, frame: Frame) -> float:
    """Return about how far an agent flies straight between two curved walls, by Cauchy's formula.

    Where walls overlap, or come from python.walls, it errs on the short side.
    """
    box, surface = case.box, 0.0  # over the box's volume
    for axes, centres, radius, _ in case.space.rounds:
        one = {1: 2.0, 2: math.tau * radius, 3: 2 * math.tau * radius**2}[len(axes)]
        surface += len(centres) * one / math.prod(box.size[axis] for axis in axes)
    if case.python.walls:
        surface += sum(_faces(frame, n) * frame.cells[n] / box.sides[n] for n in range(3))
    factor = math.pi if box.is_planar else 4.0
    return factor * open_fraction(frame) / surface if surface else math.inf


def _faces(frame: Frame, axis: int) -> float:
    """Return the mean change of the open share from one stored cell to the next along an axis."""
    total = 0.0
    for layers in layers_of(frame.cells):
        first = max(layers.start - (axis == 2), 0)
        shares = frame.field(OPEN_SHARE, np.s_[:, :, first : layers.stop])
        total += float(abs(np.diff(shares, axis=axis)).sum())
    return total / math.prod(frame.cells)
