"""How many neighbours an agent has, before any agent exists."""

import numpy as np

from sohb_mpi.case.schema import Case
from sohb_mpi.model.kernels import SHAPES


def neighbours_per_agent(case: Case, radius: float = 0.0) -> float:
    """Return the mean number of other agents within a radius, by default the alignment's.

    At uniform density it is N − 1 times the chance that two points of the box are closer than R.
    Along a periodic side L, the size d of their offset has the density 2/L; between walls,
    2 (L − d)/L². Curved walls count only by the room that they take.
    """
    box, radius = case.box, radius or case.model.radius
    if not any(box.walls):
        ball = SHAPES["tophat"].integral(box.dimension)
        return (case.ibm.agents - 1) * min(ball * radius**box.dimension / case.volume, 1.0)
    nodes, weights = np.polynomial.legendre.leggauss(64)
    chance, room = np.ones(()), np.array(radius**2)  # what is left of R² for the axes to come
    for side, is_wall in zip(box.size, box.walls, strict=False):
        longest = np.minimum(np.sqrt(room), side)[..., None]
        offset = longest * (nodes + 1) / 2
        chance = chance[..., None] * longest * weights / side * (1 - is_wall * offset / side)
        room = np.maximum(room[..., None] - offset**2, 0.0)
    return (case.ibm.agents - 1) * min(float(chance.sum()) * (box.volume / case.volume), 1.0)
