"""The engine's sums on a mesh, against dense matrices, closed forms and sums over all pairs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_twin import PROFILES, by_engine, grains, values_of, weights_between

from sohb_mpi.ibm.engine.mesh.nodes import Mesh
from sohb_mpi.ibm.engine.mesh.stencil import fit_stencil
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.threads import Team

PERIODIC, WALLS = (False,) * 3, (True,) * 3
# ∫k and ∫r²k over space, in units of 4π, for a radius of 1.
MOMENTS = {
    "tophat": (1 / 3, 1 / 5),
    "tent": (1 / 12, 1 / 30),
    "smooth": (8 / 105, 8 / 315),
    "hollow": (1 / 5, 2 / 21),
}


def exact_weights(profile, offsets, radius):
    shares = np.linalg.norm(offsets, axis=-1) / radius
    return np.where(shares < 1, profile(shares), 0.0)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    sides=st.tuples(*[st.sampled_from([2.0, 2.2, 3.0, 4.7])] * 3),
    walls=st.tuples(*[st.booleans()] * 3),
    thinning=st.sampled_from([1.0, 0.3, 1e-3]),
    per_radius=st.integers(2, 4),
    kernel=st.sampled_from(list(PROFILES)),
    count=st.integers(1, 70),
)
def test_the_sums_are_those_of_dense_matrices(sides, walls, thinning, per_radius, kernel, count):
    rng, radius, profile = np.random.default_rng(count), 0.37, PROFILES[kernel]
    box = (np.where(walls, thinning, 1) * sides * radius).tolist()
    mesh = Mesh.of_box(box, walls, radius, per_radius)
    shares = np.clip(rng.uniform(-0.1, 1.1, (count, 3)), 0, 1 - 2e-16)  # some lie on the faces
    rows = grains(shares * box, rng)
    weights = weights_between(mesh, fit_stencil(mesh, profile).weights, rows, rows)
    np.fill_diagonal(weights, profile(np.zeros(1)))
    found = by_engine(Communicator(), rows, box, mesh, profile)
    np.testing.assert_allclose(found, weights @ values_of(rows), rtol=0, atol=1e-9)


@pytest.mark.parametrize("per_radius", [2, 3])
@pytest.mark.parametrize("kernel", list(PROFILES))
def test_the_fitted_kernel_has_the_moments_wherever_the_receiver_is(kernel, per_radius):
    box, radius = np.array([4.9, 5.2, 5.45]), 1.0  # the cells differ along each axis
    mesh = Mesh.of_box(box, PERIODIC, radius, per_radius)
    stencil, receiver = fit_stencil(mesh, PROFILES[kernel]).weights, box[None] / 2 + 0.037
    # Gauss's rule is exact in each cell, where the fitted kernel is a parabola along each axis.
    gauss, sizes = np.polynomial.legendre.leggauss(3)
    axes = [
        np.add.outer(np.arange(n), (gauss + 1) / 2).ravel() * side / n
        for n, side in zip(mesh.cells, box, strict=True)
    ]
    sources = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    volumes = np.einsum("i,j,k", *(np.tile(sizes / 2 / n, n) for n in mesh.cells)) * box.prod()
    weights = weights_between(mesh, stencil, receiver, sources)[0] * volumes.ravel()
    integral, second = 4 * np.pi * np.array(MOMENTS[kernel])
    assert weights.sum() == pytest.approx(integral, rel=1e-5)
    np.testing.assert_allclose(weights @ (sources - receiver), 0, atol=1e-12)
    np.testing.assert_allclose(weights @ (sources - receiver) ** 2, second / 3, rtol=1e-5)


@pytest.mark.parametrize("kernel", list(PROFILES))
def test_the_reported_error_is_that_of_random_pairs(kernel):
    rng, box = np.random.default_rng(1), np.array([4.1, 4.2, 4.3])
    mesh, profile = Mesh.of_box(box, PERIODIC, 1.0, 3), PROFILES[kernel]
    stencil = fit_stencil(mesh, profile)
    receivers, sources = rng.random((2, 600, 3)) * box
    offsets = (receivers[:, None] - sources + box / 2) % box - box / 2
    exact = exact_weights(profile, offsets, 1.0)
    misfit = weights_between(mesh, stencil.weights, receivers, sources) - exact
    # Some 20,000 pairs are in range, which leaves about 1 % of noise.
    assert stencil.error == pytest.approx(np.linalg.norm(misfit) / np.linalg.norm(exact), rel=0.04)


@pytest.mark.parametrize("kernel", ["tophat", "smooth"])
def test_the_sums_approach_those_over_pairs_with_finer_cells_and_more_neighbours(kernel):
    box, radius, profile = np.array([1.0, 0.7, 0.9]), 0.3, PROFILES[kernel]

    def error(count, per_radius):
        rng = np.random.default_rng(1)
        rows = grains(rng.random((count, 3)) * box, rng)
        rows[:, 3] = 0.5 + 0.5 * rows[:, 3]
        offsets = (rows[:200, None, :3] - rows[:, :3] + box / 2) % box - box / 2
        exact = exact_weights(profile, offsets, radius) @ rows[:, 3]
        mesh = Mesh.of_box(box, PERIODIC, radius, per_radius)
        found = by_engine(Communicator(), rows, box.tolist(), mesh, profile)[:200, 0]
        return np.linalg.norm(found - exact) / np.linalg.norm(exact)

    coarse = error(1000, 3)
    assert error(16_000, 3) < coarse / 3  # it falls as 1/√neighbours
    assert error(1000, 8) < coarse * (0.8 if kernel == "tophat" else 0.25)


@pytest.mark.parametrize("kernel", list(PROFILES))
def test_an_agent_with_nothing_around_it_has_exactly_its_own_term(kernel):
    rng, box = np.random.default_rng(1), (20.0, 20.0, 20.0)
    position = np.indices((5, 5, 5)).reshape(3, -1).T * 4 + rng.random((125, 3))
    rows, profile = grains(position, rng), PROFILES[kernel]
    found = by_engine(Communicator(), rows, box, Mesh.of_box(box, WALLS, 1.0, 3), profile)
    if kernel == "hollow":
        assert not found.any()
    np.testing.assert_allclose(found, profile(np.zeros(1)) * values_of(rows), rtol=0, atol=1e-10)


def test_threads_and_the_order_of_the_agents_change_no_bit():
    rng, box, walls = np.random.default_rng(1), (1.0, 1.3, 0.8), (False, True, False)
    rows, mesh = grains(rng.random((40_000, 3)) * box, rng), Mesh.of_box(box, walls, 0.12, 3)
    threaded = Communicator()
    threaded.team = Team(3)
    alone = by_engine(Communicator(), rows, box, mesh, PROFILES["tophat"])
    shuffled = by_engine(threaded, rng.permutation(rows), box, mesh, PROFILES["tophat"])
    assert alone.tobytes() == shuffled.tobytes()
