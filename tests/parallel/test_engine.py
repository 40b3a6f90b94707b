"""The engine with columns and a pair term that are not a flock's, on three ranks."""

import numpy as np
import pytest
import toy

from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.world import connect

pytestmark = pytest.mark.mpi(min_size=3)


@pytest.mark.parametrize("box", [(1.0, 0.5, 1.7), (3.0, 4.0)])
@pytest.mark.parametrize("walls", [(False, False, False), (False, True, True)])
@pytest.mark.parametrize(("is_single", "tolerance"), [(False, 1e-11), (True, 1e-4)])
def test_a_toy_term_matches_a_kd_tree_and_one_rank(first_ranks, box, walls, is_single, tolerance):
    count, steps = 6000, 7

    def check(mpi):
        comm, rows = connect(mpi), toy.grains(box, count, seed=1)
        first, found, owned = toy.by_engine(comm, rows, box, walls, steps, is_single)
        share = slice(first, first + len(found))
        assert len(found) == count // 3
        expected = toy.by_tree(rows, box, walls, steps)[share]
        np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)
        _, alone, _ = toy.by_engine(Communicator(), rows, box, walls, steps, is_single)
        assert found.tobytes() == alone[share].tobytes()
        # Boxes of equal size would give the clump's rank over 55 % of the grains.
        assert max(comm.gather_all(owned)) < 0.45 * count

    first_ranks(3, check)
