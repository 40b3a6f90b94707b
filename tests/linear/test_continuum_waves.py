"""Waves on SOHB's states, against closed forms and an integration by SciPy."""

import numpy as np
import pytest
from scipy import integrate, linalg

from sohb_mpi import InputError, load_case, stability, theory
from sohb_mpi.linear.continuum_waves import floquet_exponents


def case(state, kappa=5, **more):
    settings = {"solver": "sohb", "model.nu": 40, "model.diffusion": 40 / kappa}
    return load_case("flock", settings | {"initial.state": state} | more)


def test_a_flock_has_the_four_waves_whichever_way_it_heads():
    attitude, k = [0.5, 0.5, 0.5, 0.5], np.array([1.0, -2.0, 3.0])  # it heads along y
    rates = stability(case("flock", 3, **{"initial.attitude": attitude, "model.speed": 2}), k)
    size = np.linalg.norm(k)
    speeds = 2 * theory.wave_speeds(theory.coefficients(3, 1), np.arccos(k[1] / size))
    assert rates == pytest.approx(-1j * size * speeds, abs=1e-12)


@pytest.mark.parametrize(
    ("kappa", "expected"), [(2, [0.387, 0.413]), (5, [0.688, 0.837])]
)  # from a separate calculation, to three digits
def test_the_mill_is_unstable_and_the_helix_is_neutral(kappa, expected):
    waves = 2 * np.pi * np.array([[1, 0, 0], [2, 0, 1]])
    assert stability(case("mill", kappa), waves)[:, 0].real == pytest.approx(expected, abs=1e-3)
    assert abs(stability(case("helix", kappa), waves).real).max() < 1e-6


def test_the_mills_rates_scale_with_its_twist_and_speed():
    k, wider = np.array([5.0, 1.0, 2.0]), {"box.size": [1, 2, 6], "initial.winding": 3}
    slow = stability(case("mill", **wider, **{"model.speed": 3}), k / 2).real
    assert slow == pytest.approx(1.5 * stability(case("mill"), k).real, abs=1e-6)


def test_attraction_makes_waves_across_a_flock_grow():
    pull = {"steering.attraction": 3.0, "steering.attraction_radius": 0.01, "box.size": [1, 1, 2]}
    c1, c2, c3, c4 = theory.coefficients(5, 1)
    square = c1 * ((2 * c3 + c2 - 2 * c4) * 3.0 / 2 - c3)
    assert stability(case("flock", **pull), [0, 0.1, 0])[0] == pytest.approx(
        0.1 * square**0.5, 1e-6
    )


@pytest.mark.parametrize("damping", [0.0, 60.0])
def test_floquet_exponents_of_a_system_that_is_steady_in_a_turning_frame(damping):
    steady = np.random.default_rng(1).normal(size=(3, 3, 2)) @ [1, 1j] - np.diag([0, 0, damping])
    turning, period = np.cross(np.eye(3), [0.6, 0.0, 0.8]), 2 * np.pi
    turns = [linalg.expm(t * turning) for t in period * np.arange(16) / 16]
    found = floquet_exponents(np.array([r @ steady @ r.T + turning for r in turns]), period)
    found, expected = (x[np.argsort(x.real)] for x in (found, linalg.eigvals(steady)))
    assert found.real == pytest.approx(expected.real, abs=1e-5)
    assert np.exp(1j * period * found.imag) == pytest.approx(
        np.exp(1j * period * expected.imag), abs=1e-4
    )


def test_a_planar_flock_that_spins_has_the_rates_of_its_own_equations():
    spin, k = 1.3, np.array([2.5, 0.0])
    planar = {"box.size": [1, 1], "grid.cells": [4, 4], "steering.spin": [0, 0, spin]}
    c1, c2, c3, _ = theory.coefficients(2, 1, dimension=2)

    def change(time, flat):
        along, across = k[0] * np.cos(spin * time), -k[0] * np.sin(spin * time)
        matrix = -1j * np.array([[c1 * along, c1 * across], [c3 * across, c2 * along]])
        return (matrix @ flat.reshape(2, 2)).ravel()

    span, start = (0, 2 * np.pi / spin), np.eye(2, dtype=complex).ravel()
    whole = integrate.solve_ivp(change, span, start, rtol=1e-10, atol=1e-12).y[:, -1].reshape(2, 2)
    found = np.exp(span[1] * stability(case("flock", 2, **planar), k))
    assert np.poly(found) == pytest.approx(np.poly(whole), abs=1e-6)


@pytest.mark.parametrize(
    ("state", "settings", "message"),
    [
        ("disorder", {}, "Set initial.state to flock or mill"),
        ("flock", {"steering.uniform": [0, 1, 0]}, "is not steady"),
        ("mill", {"steering.uniform": [1, 0, 0]}, "is not steady"),
        ("helix", {"steering.spin": [0, 1, 0]}, "is not steady"),
        ("tilted", {"sohb.viscous": True}, "is not steady"),
        ("mill", {"solver": "ibm"}, 'or use solver = "sohb"'),
    ],
)
def test_refusals(state, settings, message):
    with pytest.raises(InputError, match=message):
        stability(case(state, **settings), [1, 0, 0])
