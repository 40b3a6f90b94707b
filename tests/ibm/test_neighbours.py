"""The sort, the periodic images and the sum, against a k-d tree."""

import numpy as np
import pytest
import twins
from helpers import simulate, start_from
from hypothesis import given
from hypothesis import strategies as st

from sohb_mpi.buffers import Buffer
from sohb_mpi.ibm.exchange import Exchange
from sohb_mpi.ibm.neighbours import make_influence, sum_neighbours
from sohb_mpi.ibm.pencils import PencilSorter
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Tiling
from sohb_mpi.theory.order import order_of


def our_sums(position, orientation, box, radius, kernel="tophat"):
    count = len(position)
    influence = make_influence(kernel, radius, box, count)
    exchange, whole = (
        Exchange(Communicator(), box, influence.reach, 0.0),
        Tiling.of_box(box, (1, 1, 1)),
    )
    exchange.plan(whole, whole)
    unsorted, agents = Buffer(8), Buffer(8)
    unsorted.extend(count)[:] = np.column_stack([position, orientation, np.arange(count)])
    exchange(unsorted)
    sorter = PencilSorter(box, count, influence.reach)
    near = sorter.sort(unsorted.rows, exchange.owned, exchange.visible, agents)
    sums = np.empty((count, 9))
    sum_neighbours(agents.rows, 0, near, influence, sums)
    return influence.peak * sums[np.argsort(agents.rows[:, 7])].reshape(-1, 3, 3)


@given(
    seed=st.integers(0, 2**32),
    count=st.integers(1, 700),
    box=st.tuples(*[st.sampled_from([0.03, 0.7, 1.0, 2.5, 400.0])] * 3),
    share_of_half_box=st.one_of(st.just(1.0), st.floats(0.01, 1)),
    spread=st.sampled_from([1.0, 0.1, 1e-4]),
    kernel=st.sampled_from(list(twins.PROFILES)),
)
def test_sums_match_a_kd_tree(seed, count, box, share_of_half_box, spread, kernel):
    rng = np.random.default_rng(seed)
    radius = share_of_half_box * min(box) / 2
    position = (spread * rng.uniform(-0.5, 0.5, (count, 3)) * box) % box  # clumps sit on a corner
    orientation = twins.random_quaternions(rng, count)
    expected = twins.neighbour_sums(position, twins.matrices(orientation), box, radius, kernel)
    found = our_sums(position, orientation, box, radius, kernel)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10 * abs(expected).max())


@pytest.mark.parametrize("kernel", list(twins.PROFILES))
def test_targets_of_a_disordered_flock_match_the_svd(kernel):
    rng = np.random.default_rng(3)
    box, count = (1.0, 0.6, 1.4), 20_000
    position, orientation = rng.random((count, 3)) * box, twins.random_quaternions(rng, count)
    expected = twins.neighbour_sums(position, twins.matrices(orientation), box, 0.1, kernel)
    assert np.mean(np.linalg.det(expected) <= 0) > 0.3
    targets = order_of(our_sums(position, orientation, box, 0.1, kernel).reshape(-1, 9)).orientation
    assert twins.angle_between(twins.matrices(targets), twins.polar(expected)).max() < 1e-10


def test_at_half_the_box_no_neighbour_counts_twice():
    for x in np.linspace(0, 0.35, 50, endpoint=False):
        position = np.array([[x, 0.1, 0.1], [x + 0.35, 0.1, 0.1]])
        sums = our_sums(position, np.eye(4)[[0, 0]], (0.7, 0.7, 0.7), 0.35)
        assert sums[:, 0, 0].max() * (4 * np.pi / 3 * 0.35**3) < 1 + 1e-12


def test_agents_on_one_spot_are_summed_in_the_order_of_their_ids():
    orientation = twins.random_quaternions(np.random.default_rng(4), 50)
    sums = our_sums(np.zeros((50, 3)), orientation, (1.0, 1.0, 1.0), 0.1)
    assert (sums == sums[0]).all()
    np.testing.assert_allclose(
        sums[0] * 4e-3 * np.pi / 3, twins.matrices(orientation).mean(0), atol=1e-14
    )


def test_the_papers_three_half_turns_average_to_minus_a_third(tmp_path):
    position, orientation = np.full((3, 3), 0.5), np.eye(4)[1:]
    sums = our_sums(position, orientation, (1.0, 1.0, 1.0), 0.2)
    np.testing.assert_allclose(sums[0] * (4 * np.pi / 3 * 0.2**3), -np.eye(3) / 3, atol=1e-15)

    settings = start_from(tmp_path / "a.npz", position, orientation) | {"model.diffusion": 0}
    run = simulate(tmp_path / "out", settings=settings)
    assert run.observables["nonpositive_det"][0] == 1
    np.testing.assert_allclose(np.linalg.norm(run.frames[-1].orientation, axis=1), 1, atol=1e-15)
