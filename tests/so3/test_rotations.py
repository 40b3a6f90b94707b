"""Rotation algebra against SciPy, and the projection against the SVD."""

import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from sohb_mpi.so3 import quaternions
from sohb_mpi.theory.order import order_of

seeds = st.integers(0, 2**32)
singular_value = st.one_of(
    st.sampled_from([0.0, 1.0, 1 - 1e-12, 1 - 1e-7, 1e-9]), st.floats(1e-3, 1)
)


def project(m):
    return twins.matrices(order_of(np.reshape(m, (-1, 9))).orientation)


@given(seeds)
def test_matrices_and_products_match_scipy(seed):
    p, q = twins.random_quaternions(np.random.default_rng(seed), 2)
    np.testing.assert_allclose(
        np.reshape(quaternions.to_matrix(p), (3, 3)), twins.matrices(p), atol=2e-15
    )
    product = twins.matrices(quaternions.compose(p, q))
    np.testing.assert_allclose(product, twins.matrices(p) @ twins.matrices(q), atol=2e-15)


@given(st.tuples(*[st.floats(-20, 20)] * 3))
def test_exponential_matches_scipy(vector):
    expected = Rotation.from_rotvec(vector).as_matrix()
    np.testing.assert_allclose(
        twins.matrices(quaternions.exponential(vector)), expected, atol=3e-14
    )


def test_projection_matches_the_svd_for_either_sign_of_the_determinant():
    m = np.random.default_rng(1).normal(size=(20_000, 3, 3))
    sign, singular = np.sign(np.linalg.det(m)), np.linalg.svd(m, compute_uv=False)
    assert 0.45 < np.mean(sign < 0) < 0.55
    condition = singular[:, 0] / (singular[:, 1] + sign * singular[:, 2])
    assert (twins.angle_between(project(m), twins.polar(m)) < 3e-14 * condition).all()


@given(seeds, st.tuples(*[singular_value] * 3), st.sampled_from([1, -1]), st.integers(-40, 40))
def test_projection_reaches_the_maximum_for_degenerate_matrices(seed, singular, sign, exponent):
    u, v = twins.matrices(twins.random_quaternions(np.random.default_rng(seed), 2))
    m = sign * u @ np.diag(singular) @ v
    low, middle, high = sorted(singular)
    best = (high + middle + sign * low) / 2
    assert twins.inner(project(m * 10.0**exponent)[0], m) == pytest.approx(best, abs=1e-14)


@pytest.mark.parametrize(
    ("m", "best"),
    [
        (-np.eye(3) / 3, 1 / 6),
        (np.zeros((3, 3)), 0),
        (np.diag([1.0, 0, 0]), 0.5),
        (np.diag([1.0, 1, -1]), 0.5),
    ],
)
def test_a_maximiser_is_chosen_where_there_are_many(m, best):
    summary = order_of(m.reshape(1, 9))
    assert np.linalg.norm(summary.orientation) == pytest.approx(1, abs=1e-15)
    assert twins.inner(twins.matrices(summary.orientation[0]), m) == pytest.approx(best, abs=1e-15)
    assert summary.order[0] == pytest.approx(best / 1.5, abs=1e-15)


def test_a_projection_does_not_depend_on_the_other_lanes():
    rng = np.random.default_rng(2)
    m = np.eye(3).ravel() + 0.1 * rng.normal(size=(101, 9))
    m[::5] = -np.eye(3).ravel() + 1e-9 * rng.normal(size=(21, 9))  # slow to converge
    alone = np.concatenate([order_of(row[None]).orientation for row in m])
    assert order_of(m).orientation.tobytes() == alone.tobytes()
