"""The public theory module. coefficients.csv comes from two other methods, which agree to 2e-10."""

import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest
import twins
from helpers import centres
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from scipy.spatial.transform import Rotation

from sohb_mpi import InputError, theory
from sohb_mpi.cli.main import main

REFERENCE = list(
    csv.DictReader(Path(__file__).with_name("coefficients.csv").read_text().splitlines())
)
NAMES = ["c1", "c2", "c3", "c4"]
C = theory.Coefficients(twins.C1, twins.C2, twins.C3, twins.C4)


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: f"{row['nu']} over {row['diffusion']}")
def test_coefficients_match_the_reference(row, capsys):
    assert (
        main(
            ["coefficients", "--nu", *row["nu"].split(), "--diffusion", row["diffusion"], "--json"]
        )
        == 0
    )
    expected = {name: float(row[name]) for name in NAMES}
    assert json.loads(capsys.readouterr().out) == pytest.approx(expected, abs=1e-8, rel=0)


@given(st.floats(-2, 4), st.floats(-3, 3))
def test_for_constant_nu_c1_and_c3_have_closed_forms(log_kappa, log_diffusion):
    kappa, diffusion = 10**log_kappa, 10**log_diffusion
    i0, i1, i2 = special.ive([0, 1, 2], kappa)
    c = theory.coefficients(kappa * diffusion, diffusion)
    assert c.c1 == pytest.approx((i1 - i2) / (i0 - i1) / 3, abs=1e-9)
    assert c.c3 == pytest.approx(1 / kappa, rel=1e-12)


def test_nu_may_be_any_function():
    assert theory.coefficients(lambda mu: 1 + mu / 2, 0.2) == pytest.approx(
        theory.coefficients([1, 0.5], 0.2)
    )
    series = [1 / math.factorial(n) for n in range(25)]
    assert theory.coefficients(math.exp, 0.5) == pytest.approx(
        theory.coefficients(series, 0.5), abs=1e-11
    )


def test_no_noise_is_the_limit_of_little_noise():
    assert theory.coefficients([1, 0.5], 0) == (1, 1, 0, 0)
    for diffusion in (1e-8, 1e-11, 1e-14, 1e-30):
        c = theory.coefficients([1, 0.5], diffusion)
        assert c == pytest.approx((1, 1, diffusion / 1.75, 0), abs=diffusion + 1e-12)


@pytest.mark.parametrize(
    ("nu", "diffusion"),
    [(0, 1), (-1, 1), ([1, 3], 1), (math.sin, 1), (math.nan, 1), (1, -1), (1, math.inf)],
)
def test_an_impossible_model_is_refused(nu, diffusion):
    with pytest.raises(InputError, match=r"nu|diffusion"):
        theory.coefficients(nu, diffusion)


@pytest.mark.parametrize(("nu", "diffusion"), [([0.1], 1), ([1, 0.5], 0.2), ([40], 1)])
def test_the_collision_invariant_solves_the_papers_equation(nu, diffusion):
    psi = theory.collision_invariant(nu, diffusion)
    angle, h = np.linspace(0.1, 3.0, 40), 1e-4

    def m(theta):
        return np.exp(np.polynomial.Polynomial(nu).integ()(0.5 + np.cos(theta)) / diffusion)

    def flux(theta):
        u_after, u_before = (np.sin(t) * psi(t) for t in (theta + h / 2, theta - h / 2))
        return np.sin(theta / 2) ** 2 * m(theta) * (u_after - u_before) / h

    left = (flux(angle + h / 2) - flux(angle - h / 2)) / h - m(angle) * np.sin(angle) * psi(
        angle
    ) / 2
    np.testing.assert_allclose(left / (m(angle) * np.sin(angle / 2) ** 2), np.sin(angle), rtol=1e-3)
    assert (psi(np.linspace(0, np.pi, 100)) < 0).all()


@pytest.mark.parametrize("kappa", [0, 0.01, 5, 1000])
def test_the_von_mises_density_has_its_closed_form(kappa):
    law, angle = theory.VonMises(kappa, 1), np.linspace(0, np.pi, 301)
    expected = np.exp(kappa * (np.cos(angle) - 1)) / (special.ive(0, kappa) - special.ive(1, kappa))
    np.testing.assert_allclose(law.density(angle), expected, rtol=1e-8, atol=1e-200)
    assert integrate.quad(law.angle_density, 0, np.pi, points=[0.05, 0.2])[0] == pytest.approx(
        1, abs=1e-8
    )


def test_samples_follow_the_von_mises_law_about_their_mean():
    mean, law = [0.5, -0.5, 0.5, 0.5], twins.VonMises([1, 0.5], 0.2)
    attitudes = twins.matrices(
        theory.VonMises(lambda mu: 1 + mu / 2, 0.2).sample(50_000, mean, seed=1)
    )
    assert stats.kstest(twins.angle_between(attitudes, twins.matrices(mean)), law.cdf).pvalue > 1e-3
    error = attitudes.mean(0) - law.c1 * twins.matrices(mean)
    assert (abs(error) < 4 * attitudes.std(0) / np.sqrt(50_000)).all()


@given(st.floats(0, np.pi))
def test_wave_speeds_are_the_eigenvalues_of_the_papers_equations(angle):
    direction, columns = np.array([np.cos(angle), 0.6 * np.sin(angle), 0.8 * np.sin(angle)]), []
    for wave in np.eye(4):  # a gradient of the density, or of a turn about each axis
        gradient = np.multiply.outer(direction, np.cross(np.eye(3), wave[1:]))
        rho_rate, rate = twins.continuum_rates(
            np.array(1.0), np.eye(3), direction * wave[0], gradient
        )
        columns.append([rho_rate, rate[2, 1], rate[0, 2], rate[1, 0]])
    expected = np.sort(np.linalg.eigvals(-np.array(columns)).real)
    np.testing.assert_allclose(theory.wave_speeds(C, angle), expected, atol=1e-8)


@pytest.mark.parametrize("state", ["mill", "helix", "tilted"])
def test_exact_solutions_solve_the_papers_equations(state):
    def solution(events):
        options = {"size": (2, 1, 3), "winding": -2, "tilt": 50}
        return [
            twins.matrices(theory.exact_solution(state, C, events[:, :3], events[0, 3], **options))
        ]

    events = np.column_stack([np.random.default_rng(1).random((20, 3)), np.full(20, 0.7)])
    (changes,) = twins.derivatives(solution, events)
    rho_rate, rate = twins.continuum_rates(
        np.ones(20), solution(events)[0], np.zeros((3, 20)), changes[:3]
    )
    assert abs(changes[3]).max() > 0.3
    np.testing.assert_allclose(rate, changes[3], atol=1e-8)
    np.testing.assert_allclose(rho_rate, 0, atol=1e-8)


def test_delta_and_r_converge_to_the_papers_formulas():
    box = (1.0, 2.0, 1.5)

    def field(events):
        x, y, z = (2 * np.pi * events[..., :3].reshape(-1, 3) / box).T
        vectors = np.column_stack([2 * np.sin(x + y), np.cos(y - z), 2 + np.sin(z + x)])
        return [Rotation.from_rotvec(vectors).as_matrix().reshape(*events.shape[:-1], 3, 3)]

    errors = []
    for n in (16, 32):
        events = np.pad(centres((n, n, n), box), [(0, 0)] * 3 + [(0, 1)])
        expected = twins.delta_and_r(field(events)[0], twins.derivatives(field, events)[0][:3])
        found = theory.delta_and_r(twins.quaternions(field(events)[0]), box)
        errors.append([abs(a - b).max() for a, b in zip(found, expected, strict=True)])
    assert (np.log2(np.divide(*errors)) > 1.9).all()


def test_delta_and_r_are_exact_for_a_helix_and_a_mill():
    delta, r = theory.delta_and_r(theory.exact_solution("helix", C, centres((5, 1, 1)), 0))
    np.testing.assert_allclose(
        np.c_[delta.ravel(), r.reshape(-1, 3)], [[2 * np.pi, 0, 0, 0]] * 5, atol=1e-13
    )
    delta, r = theory.delta_and_r(theory.exact_solution("mill", C, centres((1, 1, 5)), 0))
    np.testing.assert_allclose(
        np.c_[delta.ravel(), r.reshape(-1, 3)], [[0, 0, 2 * np.pi, 0]] * 5, atol=1e-13
    )
