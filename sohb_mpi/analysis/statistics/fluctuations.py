"""How the count of agents in a box fluctuates, against the size of that box."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sohb_mpi.analysis.frame import Frame, positions_in_pieces
from sohb_mpi.analysis.moments import Cells, applied, averaging
from sohb_mpi.analysis.open_space import open_fraction, open_map
from sohb_mpi.analysis.run import Frames, Run, frames_of
from sohb_mpi.analysis.tracks import refuse_tracks

_FEWEST_BOXES, _MOST_BOXES = 4, 2**20
_SHIFTS = 4  # of a tiling along the periodic axes, which lessen the noise of the largest boxes


def number_fluctuations(run: Run, frame: Frames = -1) -> tuple[NDArray, NDArray]:
    """Return the mean and the variance of the count of agents, in boxes of growing size.

    Each size tiles the whole domain with boxes that are as near to cubes, or squares, as will fit.
    For N independent agents, the mean n has the variance n (1 − n/N). Fluctuations are called
    giant if the variance grows faster than n. The tilings have from 4 boxes to N, or at most a
    million, and each is shifted four times along the periodic axes.

    Between curved walls, a box should hold e agents by its open volume. The mean is then
    n = Σe²/N, and the variance n Σ(count − e)²/N, which obey the same law. With python.walls,
    e comes from the field `open_share`, and is as good as `grid.cells`.

    :param run: from `open_run`, or tracks in a periodic box.
    :param frame: its number, from 0 or from −1 at the end. A slice or a list gives the mean.

    >>> mean, variance = diagnostics.number_fluctuations(run, frame=0)
    >>> round(variance[0] / mean[0])
    1
    """
    if any(run.case.box.walls):
        refuse_tracks(run, "Tiling the space with boxes", "a box that repeats along all axes")
    mean, variance = np.mean([_in_one_frame(run, x) for x in frames_of(run, frame)], axis=0)
    return mean, variance


def _in_one_frame(run: Run, chosen: Frame) -> tuple[NDArray, NDArray]:
    box = run.case.box
    sides, is_periodic = np.array(box.size), np.logical_not(box.walls[: box.dimension])
    most = int(run.case.ibm.agents / open_fraction(chosen))
    tilings = _tilings(sides, min(max(most, _FEWEST_BOXES), _MOST_BOXES))
    shifts = np.arange(_SHIFTS if is_periodic.any() else 1)[:, None] / _SHIFTS * is_periodic
    counts = [np.zeros((len(shifts), math.prod(tiling)), np.int64) for tiling in tilings]
    for position in positions_in_pieces(chosen):
        shares = np.minimum(position[:, : box.dimension] / sides, 1 - 2.0**-52).T
        for tiling, totals in zip(tilings, counts, strict=True):
            for shift, total in zip(shifts, totals, strict=True):
                index = (shares * np.array(tiling)[:, None] + shift[:, None]).astype(int)
                boxes = np.ravel_multi_index(tuple(index), tiling, mode="wrap")
                total += np.bincount(boxes, minlength=len(total))
    if not run.case.has_curved_walls:
        return np.array([c.mean() for c in counts]), np.array([c.var() for c in counts])
    space, agents = open_map(run.case, chosen), chosen.agent_count
    means, variances = np.empty((2, len(tilings)))
    for n, (tiling, totals) in enumerate(zip(tilings, counts, strict=True)):
        expected = agents * np.array([_chances(space, tiling, shift) for shift in shifts])
        means[n] = np.square(expected).sum(axis=1).mean() / agents
        variances[n] = means[n] * np.square(totals - expected).sum(axis=1).mean() / agents
    # A small arena lies within one or two of the largest boxes, whose counts can hardly vary.
    is_telling = means <= max(agents / (_FEWEST_BOXES - 1), means[0])
    return means[is_telling], variances[is_telling]


def _chances(space: NDArray, tiling: Cells, shift: NDArray) -> NDArray:
    """Return each box's part of the open volume, given the open shares (x, y, z) of any grid."""
    weights = []
    for cells, boxes, offset in zip(space.shape, (*tiling, 1), (*shift, 0.0), strict=False):
        strips = np.arange(_SHIFTS * boxes)
        owners = (strips + round(_SHIFTS * offset)) // _SHIFTS % boxes
        joining = sparse.csr_matrix((np.ones(len(strips)), (owners, strips)))
        weights.append(joining @ averaging(cells, len(strips), sloped=False))
    volumes = applied(weights, space.__getitem__).ravel()
    return volumes / volumes.sum()


def _tilings(sides: NDArray, most: int) -> list[Cells]:
    """Return the boxes along each axis, finest first. Their volume about doubles each time."""
    found: dict[Cells, None] = {}
    width = sides.max()
    while math.prod(tiling := tuple(max(1, round(side / width)) for side in sides)) <= most:
        if math.prod(tiling) >= _FEWEST_BOXES:
            found[tiling] = None
        width /= 2 ** (1 / len(sides))
    return list(found)[::-1] or [tiling]
