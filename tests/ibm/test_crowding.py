"""The estimate of the neighbours, against a count."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from sohb_mpi import load_case
from sohb_mpi.ibm.crowding import neighbours_per_agent


@pytest.mark.parametrize(
    ("box", "walls"),
    [
        ((1.0, 0.5, 2.0), (False, False, False)),
        ((1.0, 1.0, 0.02), (False, False, True)),
        ((0.1, 0.3, 5.0), (True, True, False)),
        ((0.3, 0.1, 0.25), (True, True, True)),
    ],
)
def test_the_estimate_allows_for_walls(box, walls):
    settings = {"box.size": box, "box.boundary": np.where(walls, "wall", "periodic").tolist()}
    case = load_case("flock", settings | {"ibm.agents": 2000, "model.radius": 0.2})
    points = np.random.default_rng(1).random((2000, 3)) * box
    tree = cKDTree(points, boxsize=np.multiply(box, np.where(walls, 100, 1)))
    counts = tree.query_ball_point(points, 0.2, return_length=True) - 1
    error = 2 * counts.std() / np.sqrt(len(counts))  # each pair is counted from both ends
    assert neighbours_per_agent(case) == pytest.approx(counts.mean(), abs=4 * error)
