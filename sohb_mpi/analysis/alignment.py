"""The angles between agents and their neighbours' mean attitude."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from sohb_mpi.analysis.run import Frame, agents_in_pieces
from sohb_mpi.case.schema import Case
from sohb_mpi.ibm.crowding import neighbours_per_agent
from sohb_mpi.so3.arrays import angle_between, matrices
from sohb_mpi.theory.order import order_of
from sohb_mpi.theory.von_mises import VonMises

_MOST_AGENTS, _MOST_PAIRS = 20_000, 2_000_000


class Alignment(NamedTuple):
    angles: NDArray
    law: VonMises | None  # what they should follow, if that is known and has a density


def measure_alignment(case: Case, frame: Frame) -> Alignment:
    """For a sample of the agents, against the mean of the others within the radius."""
    from scipy.spatial import cKDTree

    wanted = min(_MOST_AGENTS, 1 + _MOST_PAIRS / (1 + neighbours_per_agent(case)))
    position, orientation = frame.agents(slice(0, None, math.ceil(frame.agent_count / wanted)))
    # Between walls, a period so long that no pair spans it.
    periods = np.add(case.box.size, np.multiply(case.box.walls, 2 * case.model.radius))
    sample, own = cKDTree(position, boxsize=periods), matrices(orientation)
    sums, counts = -own, np.full(len(own), -1)
    for points, attitudes in agents_in_pieces(frame):
        others = cKDTree(points, boxsize=periods, balanced_tree=False)
        pairs = sample.sparse_distance_matrix(others, case.model.radius, output_type="coo_matrix")
        pairs.data[:] = 1
        sums += pairs @ matrices(attitudes)
        counts += np.bincount(pairs.row, minlength=len(own))
    local = order_of(sums[counts > 0])
    ball = 4 / 3 * math.pi * case.model.radius**3
    size_of_m = local.order.sum() / (max(len(local.order), 1) * case.ibm.agents * ball)
    return Alignment(
        angle_between(local.orientation, orientation[counts > 0]), _law(case, size_of_m)
    )


def _law(case: Case, size_of_m: float) -> VonMises | None:
    model = case.model
    if model.diffusion == 0 or case.python.nu:
        return None
    if model.target == "polar":
        return VonMises(model.nu, model.diffusion)
    if model.vision != 360:
        return None
    # With M = sΛ, the drift ν(M·A) M is that of the rate s ν(sμ) toward Λ.
    rate = size_of_m * Polynomial(model.nu)(Polynomial([0, size_of_m]))
    is_valid = (rate(np.linspace(-0.5, 1.5, 257)) > 0).all()
    return VonMises(rate.coef.tolist(), model.diffusion) if is_valid else None
