"""The kinetic equation of every model of the family, against pointwise values and closed forms."""

import model_twin
import numpy as np
import pytest
import twins
from numpy.polynomial import Polynomial
from scipy.integrate import quad, solve_ivp
from scipy.spatial.transform import Rotation
from scipy.special import ive

from sohb_mpi import load_case
from sohb_mpi.kinetic.walls import reflections
from sohb_mpi.kinetic.wigner import WignerBasis
from sohb_mpi.mean_field.steering_field import SteeringField
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.grid import Grid
from sohb_mpi.studies.validation.homogeneous import start_solver


def evolved(end, settings):
    solver = start_solver(load_case("relaxation", settings))
    while solver.time < end:
        solver.step(solver.next_time(end))
    return solver


@pytest.mark.parametrize("target", ["polar", "mean"])
@pytest.mark.parametrize("alignment", ["attitude", "heading"])
def test_the_drift_of_all_terms_at_any_attitude(alignment, target):
    nu, field, spin = [3.0, 1.0], np.array([1.0, -2.0, 0.5]), np.array([0.3, 2.0, -1.0])
    model = {"nu": nu, "target": target, "alignment": alignment, "saturation": 0.6}
    steering = {"uniform": field, "spin": spin}
    case = load_case("relaxation", {"model": model, "steering": steering, "kinetic.degree": 6})
    solver = start_solver(case)
    basis, found = solver.model.basis, np.empty_like(solver.f)
    f = solver.f[0] = np.random.default_rng(3).normal(size=basis.size) * (basis.degrees <= 4)
    solver.tendency(solver.f, found)
    (goal,), (gain,) = model_twin.targets(case, f[1:10].reshape(1, 3, 3) / np.sqrt(3))

    def along(axis, function, h=1e-4):
        turn = twins.about(axis, h)
        return lambda a: (function(turn @ a) - function(turn.T @ a)) / (2 * h)

    def flux(axis):
        pull = along(axis, lambda a: gain * Polynomial(nu).integ()(twins.inner(goal, a)))
        return lambda a: (
            (basis.values_at(a.reshape(-1, 9)) @ f)
            * (pull(a) + (np.cross(a[..., 0], field) + a @ spin)[:, axis])
        )

    points = twins.matrices(twins.random_quaternions(np.random.default_rng(4), 6))
    expected = -sum(along(axis, flux(axis))(points) for axis in range(3))
    values = basis.values_at(points.reshape(-1, 9)) @ found[0]
    np.testing.assert_allclose(values, expected, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize("dynamics", ["diffusion", "jump"])
def test_vicseks_flock_relaxes_to_langevins_order_with_a_free_roll(dynamics):
    attitude = [0.5, 0.5, -0.5, 0.5]
    model = {"alignment": "heading", "dynamics": dynamics, "nu": 4.0, "diffusion": 1.0}
    solver = evolved(6, {"model": model, "initial.attitude": attitude})
    order = 1 / np.tanh(4) - 1 / 4
    assert solver.observables()["order"] == pytest.approx(order, abs=1e-6)
    expected = order * twins.matrices(attitude) * [1, 0, 0]
    f = solver.model.basis.as_wigner(solver.f)
    np.testing.assert_allclose(f[0, 1:10].reshape(3, 3) / np.sqrt(3), expected, atol=1e-6)


def test_jumps_bring_the_order_to_c1_at_the_rate_nu():
    model = {"dynamics": "jump", "nu": 2.0, "diffusion": 0.4}
    solver = evolved(0.7, {"model": model, "initial.concentration": 1})
    start, end = (twins.VonMises([kappa], 1.0).c1 for kappa in (1.0, 5.0))
    expected = end + (start - end) * np.exp(-2.0 * 0.7)
    assert solver.observables()["order"] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("size", [[1, 2, 1], [1, 2]])
def test_saturated_jumps_follow_their_ordinary_differential_equation(size):
    model = {"dynamics": "jump", "alignment": "heading", "nu": 6.0, "diffusion": 0.2}
    flock = {"box.size": size, "initial.concentration": 1, "kinetic.degree": 2, "kinetic.cfl": 0.3}
    solver = evolved(0.5, flock | {"model": model | {"saturation": 0.3}})

    def c1(kappa):
        return ive(len(size) / 2, kappa) / ive(len(size) / 2 - 1, kappa)

    def rate(_, order):
        gain = order / 2 / (order / 2 + 0.3)
        return 6 * gain * (c1(30 * gain) - order)

    expected = solve_ivp(rate, (0, 0.5), [c1(1.0)], rtol=1e-10).y[0, -1]
    assert solver.observables()["order"] == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("axis", range(3))
def test_the_wall_reflects_f_as_it_does_the_agents(axis):
    """Both sides are moments of the reflected law, one by quadrature over reflected attitudes."""
    basis, rng = WignerBasis(3), np.random.default_rng(axis)
    heights, weights = np.polynomial.legendre.leggauss(6)
    turns = np.arange(8) * np.pi / 4
    angles = np.stack(np.meshgrid(turns, np.arccos(heights), turns, indexing="ij"), -1)
    about_z = Rotation.from_euler("ZYZ", angles.reshape(-1, 3)).as_matrix()
    attitudes = np.roll(np.roll(about_z, 1, axis=2), axis + 1, axis=1)
    crossing = np.full((len(attitudes), 3), 0.5)
    crossing[:, axis] = -0.1
    _, reflected = twins.fly(crossing, attitudes, 0.0, np.ones(3), np.eye(3)[axis])
    # The twin turns toward the mirrored heading, whichever way an agent flies.
    np.testing.assert_allclose(reflected[:, axis, 0], -attitudes[:, axis, 0], atol=1e-12)
    f = image = rng.normal(size=basis.size)
    for matrix in reflections(basis, tuple(np.eye(3, dtype=bool)[axis]))[axis]:
        image = matrix @ image
    masses = (
        np.tile(np.repeat(weights, 8), 8) / 128 * (basis.values_at(attitudes.reshape(-1, 9)) @ f)
    )
    np.testing.assert_allclose(
        image, masses @ basis.values_at(reflected.reshape(-1, 9)), atol=1e-10
    )


def test_vicseks_flock_between_walls_is_half_of_its_mirrored_periodic_flock():
    flock = {"model.alignment": "heading", "model.radius": 0, "kinetic.degree": 4}
    left, right = (twins.quaternions(twins.about(2, angle)) for angle in (0.5, np.pi - 0.5))
    walls = {"box.boundary": ["wall", "periodic", "periodic"], "initial.attitude": left}
    both = {"state": "riemann", "left_density": 1, "left_attitude": left, "right_attitude": right}
    half = evolved(0.5, flock | walls | {"grid.cells": [8, 1, 1]})
    whole = evolved(0.5, flock | {"initial": both, "grid.cells": [16, 1, 1], "box.size": [2, 1, 1]})
    np.testing.assert_allclose(half.f[:, :10], 2 * whole.f[:8, :10], atol=1e-12)
    assert half.f[-1, 0] > 1.2 > half.f[0, 0]


def test_the_field_of_a_wave_of_density_is_its_fourier_factor_times_the_slope():
    steering = {"repulsion": 2, "repulsion_radius": 0.05, "attraction": 3, "attraction_radius": 0.3}
    box = {"box.size": [1.0, 0.7, 2.0], "grid.cells": [32, 1, 48], "solver": "kinetic"}
    case, wave = load_case("flock", box | {"steering": steering}), 2 * np.pi * np.array([1, 0, 0.5])
    z, _, x = (np.indices((48, 1, 32)).reshape(3, -1) + 0.5) / [[24], [1], [32]]
    phase = wave[0] * x + wave[2] * z

    def factor(radius):
        def shell(r):
            sinc = np.sinc(np.linalg.norm(wave) * r / np.pi)
            return 4 * np.pi * r * r * model_twin.kernel("smooth", radius, r) * sinc

        return quad(shell, 0, radius)[0]

    field = SteeringField(case, Communicator(), Grid(case.grid.cells, 1, 2))
    expected = (3 * factor(0.3) - 2 * factor(0.05)) * np.outer(np.cos(phase), wave)
    np.testing.assert_allclose(field.at(0.0, 1 + np.sin(phase)), expected, atol=1e-3)
