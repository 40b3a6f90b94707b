"""Orders of convergence and wave speeds. `pytest -s` prints the figures."""

import numpy as np
import pytest
import twins
from helpers import centres, simulate, solve, start_from_fields
from scipy.spatial.transform import Rotation

from sohb_mpi import Simulation, load_case, theory

DIRECTIONS = {"x": (1, 0, 0), "y": (0, 1, 0), "z": (0, 0, 1), "xy": (1, 1, 0), "xyz": (1, -1, 1)}


def frame_along(direction, axis):
    """A rotation that takes this axis to the direction."""
    first = np.divide(direction, np.linalg.norm(direction))
    second = np.cross(first, [0.3, 0.5, 0.9])
    second /= np.linalg.norm(second)
    return np.roll(np.column_stack([first, second, np.cross(first, second)]), axis, axis=1)


@pytest.mark.parametrize("name", list(DIRECTIONS))
@pytest.mark.parametrize("state", ["mill", "helix", "tilted"])
def test_exact_solutions_converge_at_second_order(tmp_path, state, name):
    direction = DIRECTIONS[name]
    turn, xi = (
        frame_along(direction, 0 if state == "helix" else 2),
        2 * np.pi * np.linalg.norm(direction),
    )
    end, sizes = (0.15, (24, 48)) if name == "xyz" else (1.0, (32, 64))
    errors = []
    for n in sizes:
        points = centres([n if component else 1 for component in direction]) @ turn
        start, exact = (turn @ twins.exact_attitudes(state, points, t, xi) for t in (0, end))
        last = solve(tmp_path / str(n), np.ones(points.shape[:3]), start, end).frames[-1]
        errors.append(twins.angle_between(twins.matrices(last.field("orientation")), exact).max())
        assert abs(last.field("density") - 1).max() < 1e-9
    order = np.log2(errors[0] / errors[1])
    print(f"{state} along {name}: order {order:.2f}, error {errors[1]:.2g} at {sizes[1]} cells")
    assert order >= 1.8


@pytest.mark.parametrize("state", ["mill", "helix", "tilted"])
def test_bundled_cases_follow_their_exact_solutions_at_any_speed(tmp_path, state):
    settings = {"solver": "sohb", "grid.cells": [128, 1, 1] if state == "helix" else [1, 1, 128]}
    settings |= {"model.speed": 2.5, "box.size": [3, 1, 3], "time.end": 0.8}
    run = simulate(tmp_path, state, settings)
    assert run.times.tolist() == [0, 0.2, 0.4, 0.6, 0.8]
    exact = twins.exact_attitudes(
        state, centres(settings["grid.cells"], (3, 1, 3)), 2.0, 2 * np.pi / 3
    )
    assert (
        twins.angle_between(twins.matrices(run.frames[-1].field("orientation")), exact).max() < 1e-3
    )
    mean = twins.C1 * exact.reshape(-1, 3, 3).mean(0)
    expected = [0.8, 1, twins.inner(twins.polar(mean), mean) / 1.5, *mean[:, 0], 0]
    np.testing.assert_allclose(
        [column[-1] for column in run.observables.values()], expected, atol=1e-3
    )


def manufactured(events):
    x, y, z = np.moveaxis(2 * np.pi * events[..., :3], -1, 0)
    t = events[..., 3]
    rho = 1 + 0.3 * np.sin(x + y - 2 * t) + 0.2 * np.cos(z - y + t)
    vectors = np.stack(
        [np.sin(x - z + t), 0.4 + 0.6 * np.cos(y + z - 3 * t), 0.7 * np.sin(x - y + 2 * t)], -1
    )
    return rho, Rotation.from_rotvec(vectors.reshape(-1, 3)).as_matrix().reshape(*rho.shape, 3, 3)


def manufactured_source(events):
    """The solution's ∂t ρ and angular velocity, less what the paper's equations give."""
    rho, frame = manufactured(events)
    rho_changes, changes = twins.derivatives(manufactured, events)
    rho_rate, rate = twins.continuum_rates(rho, frame, rho_changes[:3], changes[:3])
    spin = (changes[3] - rate) @ frame.swapaxes(-1, -2)
    return rho_changes[3] - rho_rate, spin[..., [2, 0, 1], [1, 2, 0]]


def manufactured_errors(folder, n, end=0.05):
    """The source is added half before and half after each step, which keeps second order."""
    events = np.pad(centres((n, n, n)), [(0, 0)] * 3 + [(0, 1)])
    rho, frame = manufactured(events)
    start = start_from_fields(folder / f"{n}.npz", rho, twins.quaternions(frame))
    solver = Simulation(
        load_case("flock", start | {"solver": "sohb"}), folder / str(n), quiet=True
    )._life.solver
    steps = n // 3
    for step, time in enumerate(np.linspace(0, end, steps + 1)):
        while solver.time < time:
            solver.step(solver.next_time(time))
        events[..., 3] = time
        rho_source, spin = manufactured_source(events)
        dt = end / steps / (2 if step in (0, steps) else 1)
        rho, orientation = (solver.fields()[name].data for name in ("density", "orientation"))
        rho += dt * rho_source
        kick = Rotation.from_rotvec(dt * spin.reshape(-1, 3))
        turned = kick * Rotation.from_quat(np.roll(orientation, -1, -1).reshape(-1, 4))
        orientation[...] = np.roll(turned.as_quat(), 1, -1).reshape(orientation.shape)
    exact_rho, exact_frame = manufactured(events)
    return abs(rho - exact_rho).mean(), twins.angle_between(
        twins.matrices(orientation), exact_frame
    ).mean()


def test_a_manufactured_solution_converges_at_second_order(tmp_path):
    orders = np.log2(
        np.divide(manufactured_errors(tmp_path, 24), manufactured_errors(tmp_path, 48))
    )
    print(f"manufactured: orders {orders.round(2)} for density and attitude")
    assert (abs(orders - 2) <= 0.2).all()  # a higher one would mean that it took this for a front


@pytest.mark.parametrize("wave", range(4))
def test_small_waves_travel_at_their_speeds(tmp_path, wave):
    """The wave vector is a diagonal of the grid, at 0.9 rad from the heading."""
    k, end, size = 2 * np.pi * np.array([1.0, 1.0, 0.0]), 0.3, 1e-5
    base = frame_along(k, 0) @ twins.about(2, 0.9) @ twins.about(0, 0.4)
    direction, columns = k / np.linalg.norm(k), []
    for part in np.eye(4):
        gradient = np.multiply.outer(direction, np.cross(np.eye(3), part[1:]) @ base)
        rho_rate, rate = twins.continuum_rates(np.array(1.0), base, direction * part[0], gradient)
        columns.append([rho_rate, *(rate @ base.T)[[2, 0, 1], [1, 2, 0]]])
    speeds, modes = map(np.real_if_close, np.linalg.eig(-np.transpose(columns)))
    mode = modes[:, np.argsort(speeds)[wave]]

    phase = centres((64, 64, 1)) @ k
    start = size * np.cos(phase)[..., None] * mode
    attitudes = (
        Rotation.from_rotvec(start[..., 1:].reshape(-1, 3)).as_matrix().reshape(64, 64, 1, 3, 3)
        @ base
    )
    last = solve(tmp_path, 1 + start[..., 0], attitudes, end).frames[-1]
    turns = Rotation.from_matrix(
        (twins.matrices(last.field("orientation")) @ base.T).reshape(-1, 3, 3)
    )
    signal = np.c_[last.field("density").ravel() - 1, turns.as_rotvec()] @ mode
    measured = np.angle(signal @ np.exp(1j * phase.ravel())) / (np.linalg.norm(k) * end)
    expected = theory.wave_speeds(theory.coefficients(5, 1), 0.9)[wave]
    print(f"wave {wave}: speed {expected:.4f}, off by {measured / expected - 1:.2%}")
    assert measured == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("kappa", "rate"), [(2, 0.387), (5, 0.688)])
def test_a_wave_in_the_plane_of_a_mill_grows_at_its_floquet_rate(tmp_path, kappa, rate):
    """The rates are those of the linearised equations, integrated over one turn of the mill."""

    def pitched(x, y, z):
        wave = twins.about(1, 1e-9 * np.cos(2 * np.pi * x))
        return Rotation.from_matrix(wave @ twins.about(0, 2 * np.pi * z))

    period = 1 / theory.coefficients(kappa, 1).c4
    settings = {
        "solver": "sohb",
        "model.nu": kappa,
        "model.diffusion": 1,
        "python.attitude": pitched,
    }
    timing = {"time.end": 2 * period, "output.frames_every": period, "grid.cells": [96, 1, 48]}
    frames = simulate(tmp_path, "flock", settings | timing).frames
    climbs = (frame.field("heading")[:, 0, :, 2].mean(axis=1) for frame in frames[1:])
    before, after = (abs(np.fft.fft(climb)[1]) for climb in climbs)
    assert np.log(after / before) / period == pytest.approx(rate, rel=0.02)
