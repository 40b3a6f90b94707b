"""The engine with columns and a pair term that are not a flock's, on one rank."""

import numpy as np
import pytest
import toy
from hypothesis import given, settings
from hypothesis import strategies as st

from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.cores import with_team
from sohb_mpi.parallel.threads import Team

PRECISIONS = pytest.mark.parametrize(("is_single", "tolerance"), [(False, 1e-11), (True, 1e-4)])
OPEN = (False,) * 3


def check(rows, box, walls, is_single, tolerance, steps=2, threads=1):
    comm = with_team(Communicator(), Team(threads))
    _, found, _ = toy.by_engine(comm, rows, box, walls, steps, is_single)
    expected = toy.by_tree(rows, box, walls, steps)
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)
    return found


@PRECISIONS
@settings(max_examples=30)
@given(
    seed=st.integers(0, 2**32),
    count=st.integers(1, 500),
    box=st.lists(st.sampled_from([0.23, 1.0, 4.0]), min_size=2, max_size=3),
    walls=st.sampled_from([OPEN, (True, False, True), (False, True, False)]),
)
def test_any_term_matches_a_kd_tree(is_single, tolerance, seed, count, box, walls):
    check(toy.grains(box, count, seed), box, walls, is_single, tolerance, steps=3)


@PRECISIONS
@pytest.mark.parametrize("box", [(3.0, 30.0), (1.0, 3.0, 9.0), (400.0, 0.23), (300.0, 0.23, 0.23)])
def test_a_ring_that_wraps_and_threads_that_share_a_pencil_change_no_bit(is_single, tolerance, box):
    rows = toy.grains(box, 14_000, seed=2)
    alone = check(rows, box, OPEN, is_single, tolerance, steps=3)
    assert check(rows, box, OPEN, is_single, tolerance, 3, threads=3).tobytes() == alone.tobytes()


@pytest.mark.parametrize("reaches", [(4096, 8), (4096, 2**14), (2**20, 2**20), (4096, 4096, 4096)])
def test_in_single_precision_no_far_agent_passes_for_a_near_one(reaches):
    """Coordinates repeat after 256 reaches, and the numbers of pencils after a power of two."""
    rng, box = np.random.default_rng(3), np.multiply(reaches, toy.REACH)
    corners = rng.integers(0, 4, (300, len(box))) * np.where(
        np.less(reaches, 4096), 0, [256, 1024, 1024][: len(box)]
    )
    position = (corners + rng.uniform(2, 5, corners.shape)) * toy.REACH
    found = check(toy.at(position, rng), tuple(box), OPEN, True, 1e-4)
    assert found[:, toy.FELT].any()


@PRECISIONS
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_lattice_is_summed_in_one_order_however_it_is_given(is_single, tolerance, dimension):
    rng, box = np.random.default_rng(4), (0.7,) * dimension
    lattice = np.indices((9,) * dimension).reshape(dimension, -1).T * (0.7 / 9)
    rows = toy.at(np.repeat(lattice, 3, axis=0), rng)
    found = check(rows, box, OPEN, is_single, tolerance)
    _, shuffled, _ = toy.by_engine(Communicator(), rng.permutation(rows), box, OPEN, 2, is_single)
    assert shuffled.tobytes() == found.tobytes()
