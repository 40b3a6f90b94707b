"""The coefficients with a cone of vision, against the long waves of the kinetic equation."""

import itertools
import json
import math

import numpy as np
import pytest
import twins
from helpers import command
from numpy.polynomial import Polynomial
from scipy.spatial.transform import Rotation

from sohb_mpi import load_case, theory
from sohb_mpi.case.limit import lead_of, model_coefficients
from sohb_mpi.solvers import warnings_for

KINDS = [("attitude", 3), ("heading", 3), ("attitude", 2), ("heading", 2)]


def attitudes_and_weights(dimension):
    """A quadrature of the uniform law: Euler's angles about e1, e3 and e1, or turns about e3."""
    if dimension == 2:
        return Rotation.from_rotvec(np.outer(np.arange(64) * math.tau / 64, [0, 0, 1])), np.ones(64)
    cosines, weights = np.polynomial.legendre.leggauss(12)
    turns = np.arange(20) * math.tau / 20
    angles = np.array(list(itertools.product(turns, np.arccos(cosines), turns)))
    return Rotation.from_euler("XZX", angles), np.tile(weights.repeat(20), 20)


def polynomials(attitudes, alignment, dimension):
    """Functions of an attitude, one to a row, in which the kinetic equation is expanded."""
    heading = attitudes.as_matrix()[:, :, 0].T
    if dimension == 2:
        waves = (heading[0] + 1j * heading[1]) ** np.arange(13)[:, None]
        return np.vstack([waves.real, waves.imag[1:]])
    parts, degrees = (heading, (6, 7)) if alignment == "heading" else (attitudes.as_quat().T, (8,))
    choices = (itertools.combinations_with_replacement(parts, degree) for degree in degrees)
    return np.array([math.prod(factors) for factors in itertools.chain(*choices)])


def kinetic_speeds(nu, diffusion, dynamics, alignment, dimension, offset, angle):
    """The speeds of long waves f = M (1 + φ) exp(ik·x) on a flock with Λ = Id, by Galerkin.

    It knows no collision invariant. An agent with the heading b aligns with the mean attitude at
    x + offset·b, and flies at the speed 1.
    """
    attitudes, weights = attitudes_and_weights(dimension)
    axes = np.eye(3)[3 - {2: 1, 3: 2 if alignment == "heading" else 3}[dimension] :]
    step, sigma = 1e-4, Polynomial(nu).integ()

    def slopes(function):
        turns = Rotation.from_rotvec(step * (axes if dimension == 2 else np.eye(3)))
        return np.array([(function(turn) - function(turn.inv())) / (2 * step) for turn in turns])

    def log_law(turned):
        matrices = turned.as_matrix()
        mu = matrices[:, 0, 0] if alignment == "heading" else np.trace(matrices, 0, 1, 2) / 2
        return sigma(mu) / diffusion

    def tilted(turned):
        """How ln M changes as the target turns about each axis."""
        return slopes(lambda turn: log_law(turn.inv() * turned))[-len(axes) :]

    weights = weights * np.exp(log_law(attitudes))
    weights /= weights.sum()
    basis = polynomials(attitudes, alignment, dimension)
    matrices = attitudes.as_matrix()
    along = matrices[:, :, 0] @ [math.cos(angle), math.sin(angle), 0]
    # The angle by which φ turns the mean attitude is ⟨sine φ⟩, over that of a turned M.
    sines = np.cross(np.eye(3), matrices.transpose(0, 2, 1))
    sines = axes @ (sines[:, 0] if alignment == "heading" else sines.sum(axis=1)).T * weights
    to_angles = np.linalg.solve(sines @ tilted(attitudes).T, sines @ basis.T)
    tests, k = basis * weights, 1e-3
    seen = np.exp(1j * k * offset * along)
    if dynamics == "jump":
        landing = np.outer(tests.sum(axis=1), tests.sum(axis=1)) - tests @ basis.T
        collisions = nu[0] * (landing + tests @ tilted(attitudes).T @ to_angles * (weights @ seen))
    else:
        gradients = slopes(lambda turn: polynomials(turn * attitudes, alignment, dimension))
        pulls = slopes(lambda turn: tilted(turn * attitudes))
        collisions = diffusion * sum(
            (g * weights * seen) @ pull.T @ to_angles - (g * weights) @ g.T
            for g, pull in zip(gradients, pulls, strict=True)
        )
    rates = np.linalg.eigvals(
        np.linalg.solve(tests @ basis.T, collisions - 1j * k * (tests * along) @ basis.T)
    )
    return np.sort(-rates[np.argsort(abs(rates))[: len(axes) + 1]].imag / k)


@pytest.mark.parametrize(("alignment", "dimension"), KINDS)
@pytest.mark.parametrize(
    ("nu", "dynamics"), [([3.0], "diffusion"), ([2.0, 0.6, 0.3], "diffusion"), ([3.0], "jump")]
)
def test_long_kinetic_waves_have_the_speeds_of_the_coefficients(nu, dynamics, alignment, dimension):
    offset, angle, diffusion = 0.6, 0.7, 1.7
    lead = offset * Polynomial(nu)(1.5 if alignment == "attitude" else 1.0)
    c = theory.coefficients(
        nu, diffusion, dynamics, alignment=alignment, dimension=dimension, lead=lead
    )
    found = kinetic_speeds(nu, diffusion, dynamics, alignment, dimension, offset, angle)
    expected = list(theory.wave_speeds(c, angle))
    for _ in range(4 - len(found)):  # the waves that need a roll, or a pitch
        expected.remove(c.c2 * np.cos(angle))
    np.testing.assert_allclose(found, expected, atol=2e-5)


@pytest.mark.parametrize(
    ("kappa", "p", "q"),
    [(1, 0.543093, 0.092472), (2, 0.579822, 0.000730), (5, 0.732105, -0.008936),
     (10, 0.856671, -0.002236)],
)  # fmt: skip
def test_the_losses_match_a_quadrature_over_all_rotations(kappa, p, q):
    plain, c = (np.array(theory.coefficients(3 * kappa, 3, lead=lead)) for lead in (0, 2))
    np.testing.assert_allclose((plain - c) / 2, [0, p + q, 0, q], atol=1e-6)


@pytest.mark.parametrize(("alignment", "dimension"), KINDS)
@pytest.mark.parametrize("diffusion", [0, 1e-10, 1e-6])
def test_without_noise_c2_loses_the_whole_lead(alignment, dimension, diffusion):
    c = theory.coefficients([1, 0.5], diffusion, alignment=alignment, dimension=dimension, lead=3)
    assert c == pytest.approx((1, -2, 0, 0), abs=1e-5)


@pytest.mark.parametrize("kernel", [*twins.PROFILES, "python"])
@pytest.mark.parametrize(("dimension", "vision"), [(3, 100), (3, 290), (2, 70), (2, 250)])
def test_the_lead_is_the_mean_forward_offset_of_what_is_seen(kernel, dimension, vision):
    line = (np.arange(600) + 0.5) / 300
    ahead, aside = np.meshgrid(line - 1, line / 2)
    distance = np.hypot(ahead, aside)
    profile = twins.PROFILES.get(kernel, lambda share: share**2 * (1 - share))
    is_seen = (distance < 1) & (np.degrees(np.arctan2(aside, ahead)) < vision / 2)
    k1 = 0.2 * np.average(ahead, weights=profile(distance) * is_seen * aside ** (dimension - 2))
    settings = {"model.nu": [4, 2], "model.speed": 3, "model.radius": 0.2, "model.vision": vision}
    settings |= {"solver": "sohb", "box.size": [1] * dimension, "grid.cells": [4] * dimension}
    shape = {"python.kernel": lambda r: profile(r / 0.2), "python.nu": lambda mu: 4 + 2 * mu}
    case = load_case(
        "flock", settings | (shape if kernel == "python" else {"model.kernel": kernel})
    )
    assert lead_of(case) == pytest.approx(7 * k1 / 3, rel=1e-3)
    expected = theory.coefficients([4, 2], 10, dimension=dimension, lead=lead_of(case))
    assert model_coefficients(case) == pytest.approx(expected)


def test_the_command_takes_the_lead_or_the_cone(capsys):
    def printed(*flags):
        assert command("coefficients", "--nu", 40, "--diffusion", 8, "--json", *flags) == 0
        return json.loads(capsys.readouterr().out)

    expected = theory.coefficients(40, 8, lead=0.6)._asdict() | {"lead": 0.6}
    assert printed("--lead", 0.6) == expected
    assert printed("--vision", 180, "--radius", 0.04) == pytest.approx(expected)
    planar = printed("--vision=180", "--radius=3", "--kernel=tent", "--speed=2", "--dimension=2")
    assert planar["lead"] == pytest.approx(40 * (3 / 2) * (2 / math.pi) / 2)
    assert printed("--vision", 360, "--radius", 1) == printed()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--vision=90"], "needs --radius"),
        (["--radius=1"], "Give --vision"),
        (["--vision=0", "--radius=1"], "sees nobody"),
        (["--vision=90", "--radius=1", "--speed=0"], "model.speed = 0"),
        (["--lead=1", "--viscous"], "see all round"),
        (["--lead=nan"], "finite"),
    ],
)
def test_the_command_refuses_a_cone_that_makes_no_sense(capsys, flags, message):
    assert command("coefficients", "--nu", 5, "--diffusion", 1, *flags) == 2
    assert message in capsys.readouterr().err


def test_agents_warn_of_a_step_that_is_long_beside_the_lead():
    def warnings(dt):
        cone = {"model.vision": 120, "model.radius": 0.08, "model.nu": 40, "ibm.dt": dt}
        return " ".join(warnings_for(load_case("mill", cone)))

    assert "turns pass quickly from agent to agent" in warnings(0.002)
    assert "Use 0.0008 or less" in warnings(0.002) and "turns pass" not in warnings(0.0008)
