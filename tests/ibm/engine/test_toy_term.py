"""The engine with columns and a pair term that are not a flock's, on one rank."""

import numpy as np
import pytest
import toy
from hypothesis import given, settings
from hypothesis import strategies as st

from sohb_mpi.parallel.communicator import Communicator


@pytest.mark.parametrize(("is_single", "tolerance"), [(False, 1e-12), (True, 1e-4)])
@settings(max_examples=20)
@given(
    seed=st.integers(0, 2**32),
    count=st.integers(1, 500),
    box=st.tuples(*[st.sampled_from([0.23, 1.0, 4.0])] * 3),
    walls=st.tuples(*[st.booleans()] * 3),
)
def test_any_term_matches_a_kd_tree(is_single, tolerance, seed, count, box, walls):
    rows = toy.grains(box, count, seed)
    _, found, _ = toy.by_engine(Communicator(), rows, box, walls, 2, is_single)
    expected = toy.by_tree(rows, box, walls, 2)
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)
