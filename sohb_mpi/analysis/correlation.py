"""The correlation of attitudes against distance."""

import math

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.moments import DENSITY, Cells, coarser, regridded
from sohb_mpi.analysis.run import Frame, Run, agents_in_pieces
from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError
from sohb_mpi.so3.arrays import matrices

_MOST_CELLS = 96**3


def attitude_correlation(run: Run, frame: int = -1) -> tuple[NDArray, NDArray]:
    """Distances, and the mean of tr(AᵀB)/3 over pairs of agents that far apart.

    It is c1² in a uniform flock and 0 in disorder. Distances are between cells' centres, so a
    uniform axis adds nothing to them.
    """
    case, chosen = run.case, run.frames[frame]
    cells = coarser(case.grid.cells, _MOST_CELLS)
    varies = np.array(cells) > 1
    if not varies.any():
        raise InputError("A correlation against distance needs more than one of grid.cells.")
    if chosen.agent_count:
        moments = _deposited(case, chosen, cells)
    else:
        moments = np.concatenate(list(regridded(case, chosen, cells)), axis=2)
    # Between walls, padding keeps pairs from wrapping round the box.
    shape = [n * (1 + wall) for n, wall in zip(cells, case.box.walls, strict=True)]
    entries = (_autocorrelation(moments[..., entry], shape) / 3 for entry in range(DENSITY))
    alike = sum(entries, np.zeros(shape))
    pairs = _autocorrelation(moments[..., DENSITY], shape)

    spacing = np.divide(case.box.size, cells)
    offsets = np.ix_(*(np.fft.fftfreq(n, 1 / n) * h for n, h in zip(shape, spacing, strict=True)))
    distance = np.sqrt(sum(offset**2 for offset in offsets))
    # Not within one cell, where each agent would pair with itself.
    within = (distance > 0) & (distance <= np.array(case.box.size)[varies].max() / 2 * (1 + 1e-9))
    shell = np.rint(distance[within] / spacing[varies].min()).astype(int)
    weights, lengths, products = (
        np.bincount(shell, values[within]) for values in (pairs, pairs * distance, alike)
    )
    occupied = weights > 1e-12 * pairs.max()
    return lengths[occupied] / weights[occupied], products[occupied] / weights[occupied]


def _autocorrelation(values: NDArray, shape: list[int]) -> NDArray:
    return np.fft.irfftn(abs(np.fft.rfftn(values, shape, (0, 1, 2))) ** 2, shape, (0, 1, 2))


def _deposited(case: Case, frame: Frame, cells: Cells) -> NDArray:
    """From the agents themselves, since a cell's stored order is too high where they are few."""
    totals = np.zeros((math.prod(cells), DENSITY + 1))
    for position, orientation in agents_in_pieces(frame):
        index = (position / case.box.size * cells).astype(int)
        cell = np.ravel_multi_index(tuple(index.T), cells, mode="clip")
        for entry, values in enumerate([*matrices(orientation).T, None]):
            totals[:, entry] += np.bincount(cell, values, len(totals))
    return totals.reshape(*cells, -1)
