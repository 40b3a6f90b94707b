"""The basis and the operators, against pointwise values and finite differences on SO(3)."""

import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Polynomial
from scipy.integrate import quad

from sohb_mpi import load_case, theory
from sohb_mpi.kinetic.stepping import ExponentialStep
from sohb_mpi.kinetic.wigner import WignerBasis, of_degree, size_up_to
from sohb_mpi.mean_field.convolution import kernel_weights
from sohb_mpi.studies.validation.homogeneous import start_solver

BASIS = WignerBasis(7)


def random_attitudes(seed, count):
    return twins.matrices(twins.random_quaternions(np.random.default_rng(seed), count))


def values(attitudes):
    return BASIS.values_at(attitudes.reshape(-1, 9))


@given(st.integers(0, 2**32))
def test_each_degree_is_an_orthogonal_representation_with_the_known_character(seed):
    a, b = random_attitudes(seed, 2)
    found, angle = values(np.array([a, b, a @ b])), twins.angle_between(a, np.eye(3))
    for degree in range(8):
        side = 2 * degree + 1
        first, second, product = found[:, of_degree(degree)].reshape(3, side, side) / np.sqrt(side)
        np.testing.assert_allclose(first @ second, product, atol=1e-12)
        np.testing.assert_allclose(first @ first.T, np.eye(side), atol=1e-12)
        assert np.trace(first) == pytest.approx(
            np.sin(side * angle / 2) / np.sin(angle / 2), abs=1e-6
        )


def test_the_nine_matrices_multiply_by_the_entries():
    attitudes, exact = random_attitudes(1, 5), size_up_to(6)
    found = values(attitudes).T
    for entry, matrix in zip(attitudes.reshape(-1, 9).T, BASIS.times_entry, strict=True):
        np.testing.assert_allclose((matrix @ found)[:exact], entry * found[:exact], atol=1e-12)
        assert abs(matrix - matrix.T).max() < 1e-14


def test_the_start_is_the_von_mises_density():
    mean, *points = random_attitudes(2, 9)
    f = values(mean)[0] * BASIS.spectrum_of(theory.VonMises(1.0, 1.0))
    norm = quad(lambda t: np.exp(0.5 + np.cos(t)) * (1 - np.cos(t)) / np.pi, 0, np.pi)[0]
    expected = np.exp(twins.inner(mean, np.array(points))) / norm
    np.testing.assert_allclose(values(np.array(points)) @ f, expected, atol=1e-4)


@pytest.mark.parametrize("nu", [[3.0], [3.0, 1.0], [3.0, 1.0, 0.5]])
@pytest.mark.parametrize("target", ["polar", "mean"])
def test_drift_and_diffusion_are_the_papers_at_any_attitude(nu, target):
    settings = {"model.nu": nu, "model.target": target, "kinetic.degree": 7, "model.diffusion": 0.7}
    solver = start_solver(load_case("relaxation", settings))
    f = solver.f[0] = np.random.default_rng(3).normal(size=BASIS.size) * (BASIS.degrees <= 4)
    mean = f[1:10].reshape(3, 3) / np.sqrt(3)
    goal = twins.polar(mean) if target == "polar" else mean
    found = np.empty_like(solver.f)
    solver.tendency(solver.f, found)
    found = found[0] - 0.7 * BASIS.degrees * (BASIS.degrees + 1) * f

    def along(axis, function, h=1e-4):
        turn = twins.about(axis, h)
        return lambda a: (function(turn @ a) - function(turn.T @ a)) / (2 * h)

    def density(a):
        return values(a) @ f

    def flux(axis):
        pull = along(axis, lambda a: Polynomial(nu).integ()(twins.inner(goal, a)))
        return lambda a: 0.7 * along(axis, density)(a) - pull(a) * density(a)

    points = random_attitudes(4, 6)
    expected = sum(along(axis, flux(axis))(points) for axis in range(3))
    np.testing.assert_allclose(values(points) @ found, expected, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize("kernel", list(twins.PROFILES))
@pytest.mark.parametrize("radius", [0.01, 0.2])
def test_the_stencil_damps_a_wave_as_the_kernel_does(kernel, radius):
    settings = {"solver": "kinetic", "grid.cells": [32, 1, 40], "model.kernel": kernel}
    weights = kernel_weights(load_case("mill", settings | {"model.radius": radius}))[:, 0]
    i, k = np.indices(weights.shape) - np.array(weights.shape)[:, None, None] // 2

    def moment(wave):
        return quad(lambda s: twins.PROFILES[kernel](s) * s * s * np.sinc(wave * radius * s), 0, 1)[
            0
        ]

    found = (weights * np.exp(2j * np.pi * (i / 32 + k / 40))).sum()
    assert 1 - found == pytest.approx(1 - moment(2 * np.sqrt(2)) / moment(0), rel=0.01)


def step_by_passes(f, tendency, decay, dt):
    states = [f, None, None, None]
    for _, sweep in ExponentialStep(decay, np.arange(len(f))).passes(dt):
        stages = (stage - f for stage in states[1 : 1 + sweep.differences])
        terms = [tendency(states[sweep.source]), f, *stages]
        states[sweep.goal] = (sweep.weights[: len(terms), : len(f)] * terms).sum(axis=0)
    return states[0]


def test_the_step_is_of_fourth_order():
    def error(steps):
        f = np.array([0.5, 0.5])
        for _ in range(steps):
            f = step_by_passes(f, np.square, np.array([0.0, 9.0]), 1 / steps)
        return abs(f - [1, 9 / (1 + 17 * np.exp(9))])

    assert (error(16) / error(32) > 14).all()


def test_the_step_is_cox_and_matthewss_at_any_damping():
    z, dt, u = -np.array([0.5, 0.99, 1.01, 1.99, 2.01, 30, 1e4]), 0.3, np.linspace(0.2, 1.5, 7)
    half, whole = np.exp(z / 2), np.exp(z)
    gain = dt * (half - 1) / z
    a = half * u + gain * np.cos(u)
    b = half * u + gain * np.cos(a)
    c = half * a + gain * (2 * np.cos(b) - np.cos(u))
    expected = whole * u + dt / z**3 * (
        np.cos(u) * (-4 - z + whole * (4 - 3 * z + z * z))
        + 2 * (np.cos(a) + np.cos(b)) * (2 + z + whole * (z - 2))
        + np.cos(c) * (-4 - 3 * z - z * z + whole * (4 - z))
    )
    np.testing.assert_allclose(step_by_passes(u, np.cos, -z / dt, dt), expected, rtol=0, atol=1e-14)
