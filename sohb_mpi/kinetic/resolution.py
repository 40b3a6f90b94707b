"""Telling whether the cells resolve a front.

Within a front, the transport's own viscosity must be small beside the physical one, or the front
moves at another speed. That viscosity is a fourth difference of f.
"""

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.kinetic.basis import MASS
from sohb_mpi.parallel.communicator import Communicator

_THIN = 0.05  # of the largest density, below which a cell counts for less


def roughness(
    case: Case, comm: Communicator, ghosted: NDArray, neighbours: NDArray, freedom: int
) -> float:
    """Return the largest fourth difference of the mean attitude J, over the largest |J|.

    `ghosted` has the coefficients of f in the cells and their ghosts, in a basis of this freedom.
    `neighbours` has the rows of the four neighbours of each cell along each axis.
    """
    count, roughest = len(neighbours), 0.0
    thin = _THIN * comm.maximum(ghosted[:count, MASS].max())
    means = case.alignment.mean_of(ghosted, freedom, np.maximum(ghosted[:, :1], thin))
    means = means[:, case.alignment.entries]
    largest = np.square(means[:count]).sum(axis=-1).max()
    for axis in np.flatnonzero(np.array(case.cells) > 1):
        lowest, lower, upper, highest = means[neighbours[:, 4 * axis : 4 * axis + 4].T]
        fourth = lowest - 4 * lower + 6 * means[:count] - 4 * upper + highest
        roughest = max(roughest, np.square(fourth).sum(axis=-1).max())
    largest, roughest = comm.maxima(np.array([largest, roughest]))
    return float(np.sqrt(roughest / largest)) if largest > 1e-12 else 0.0
