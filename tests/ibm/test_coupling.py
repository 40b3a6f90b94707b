"""The midpoint coupling: its order with and without noise, its stability, and its state."""

import h5py
import numpy as np
import pytest
import twins
from helpers import assert_same_bits, simulate
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from sohb_mpi import load_case
from sohb_mpi.ibm.carried import as_rows, columns_of
from sohb_mpi.ibm.solver import AgentSolver
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.timers import Timers

BOX = np.array([1.0, 0.8, 1.3])
MIDPOINT = {"ibm.coupling": "midpoint"}


def evolved(position, attitudes, end, changes):
    """Return the attitudes at `end`, with no folder and no output."""
    count = len(position)
    case = load_case("flock", MIDPOINT | {"ibm.agents": count, "time.end": end} | changes)
    table = np.column_stack([position, twins.quaternions(attitudes), np.arange(count)])
    solver = AgentSolver(case, Communicator())
    solver.start(iter([as_rows(table, None, columns_of(case))]), Timers())
    while solver.time < end:
        solver.step(min(solver.next_time(end), end))
    return twins.matrices(solver.particles()["orientation"].data)


def scattered(rng, count, spread):
    return Rotation.from_rotvec(spread * rng.normal(size=(count, 3))).as_matrix()


@pytest.mark.parametrize(("target", "nu"), [("polar", [10.0]), ("mean", [6.0, 3.0])])
def test_without_noise_it_is_second_order_up_to_a_shorter_last_step(target, nu):
    rng, end = np.random.default_rng(1), 0.1033
    position, attitudes = rng.random((120, 3)) * BOX, scattered(rng, 120, 0.5)

    def rates(_, state):
        x, a = state[:360].reshape(-1, 3), state[360:].reshape(-1, 3, 3)
        t = twins.neighbour_sums(x % BOX, a, BOX, 0.38, "smooth")
        t = twins.polar(t) if target == "polar" else t
        rate = np.polynomial.Polynomial(nu)(twins.inner(t, a))[:, None, None]
        return np.append(2.0 * a[:, :, 0], rate * (t - a @ t.swapaxes(1, 2) @ a) / 2)

    solution = solve_ivp(rates, (0, end), np.append(position, attitudes), rtol=1e-8, atol=1e-8)
    exact = solution.y[360:, -1].reshape(-1, 3, 3)
    model = {
        "speed": 2.0,
        "nu": nu,
        "diffusion": 0,
        "radius": 0.38,
        "kernel": "smooth",
        "target": target,
    }

    def error(coupling, dt):
        changes = {"model": model, "box.size": BOX, "ibm.dt": dt, "ibm.coupling": coupling}
        return twins.angle_between(evolved(position, attitudes, end, changes), exact).mean()

    assert np.log2(error("midpoint", 0.005) / error("midpoint", 0.0025)) > 1.9
    assert np.log2(error("frozen", 0.005) / error("frozen", 0.0025)) < 1.1
    assert error("midpoint", 0.005) < error("frozen", 0.005) / 10


@pytest.mark.parametrize("coupling", ["frozen", "midpoint"])
def test_the_mean_of_a_lone_pair_diffuses_as_the_noise_alone_says(coupling):
    """Alignment cannot turn a pair's mean. A frozen target pulls back what the noise has added."""
    sites, nu_dt, diffusion, end = np.indices((25, 25, 25)).reshape(3, -1).T / 25, 0.2, 1e-3, 1.0
    model = {"speed": 0, "nu": 10.0, "diffusion": diffusion, "radius": 0.01}
    changes = {"model": model, "ibm.dt": nu_dt / 10, "ibm.coupling": coupling}
    start = np.tile(np.eye(3), (2 * len(sites), 1, 1))
    angles = Rotation.from_matrix(evolved(np.repeat(sites, 2, 0), start, end, changes)).as_rotvec()
    means = angles.reshape(-1, 2, 3).mean(axis=1)
    ratio, error = np.mean(means**2) / (diffusion * end), np.sqrt(2 / means.size)
    # The linearised scheme gives exp(−ν·dt), and 1 − 0.7 (ν·dt)².
    expected = np.exp(-nu_dt) if coupling == "frozen" else 1 - 0.7 * nu_dt**2
    assert ratio == pytest.approx(expected, rel=4 * error)


def test_the_mean_target_shrinks_with_the_noise_of_half_a_step():
    """In one step from a perfect flock, M is exp(−2Dt) at the time t, but for alignment."""
    count, nu, diffusion, dt = 3000, 2.0, 1.0, 0.05
    model = {"speed": 0, "nu": nu, "diffusion": diffusion, "radius": 0.5, "target": "mean"}
    position, start = np.full((count, 3), 0.5), np.tile(np.eye(3), (count, 1, 1))

    def gain(changes):
        after = evolved(position, start, dt, {"model": model, "ibm.dt": dt} | changes)
        return np.trace(after.mean(axis=0))

    free = gain({"model": model | {"nu": 0}})
    ratio = (gain({}) - free) / (gain({"ibm.coupling": "frozen"}) - free)
    # Without the noise the ratio would be 1. Alignment takes back a tenth of its 5 %.
    assert ratio == pytest.approx(np.exp(-diffusion * dt), abs=0.015)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(-1, 6), st.sampled_from(["polar", "mean"]), st.integers(0, 99))
def test_no_step_is_long_enough_to_scatter_a_flock(log_nu_dt, target, seed):
    rng = np.random.default_rng(seed)
    position, attitudes = rng.random((150, 3)), scattered(rng, 150, 0.2)
    model = {"nu": 10**log_nu_dt / 0.01, "diffusion": 0, "radius": 0.3, "target": target}
    after = evolved(position, attitudes, 0.5, {"model": model, "ibm.dt": 0.01})
    spreads = [twins.angle_between(a, np.eye(3)).max() for a in (attitudes, after)]
    assert spreads[1] < spreads[0]


def test_between_walls_it_is_still_nearer_to_a_run_with_tiny_steps():
    """With walls, the error of a single agent is of first order, so only its size is compared."""
    rng = np.random.default_rng(2)
    position, attitudes = rng.random((300, 3)) * BOX, scattered(rng, 300, 0.3)
    model = {"speed": 2.0, "nu": 20.0, "diffusion": 0, "radius": 0.35, "kernel": "smooth"}
    walled = {"model": model, "box.size": BOX, "box.boundary": ["wall"] * 3}
    fine = evolved(position, attitudes, 0.05, walled | {"ibm.dt": 5e-5, "ibm.coupling": "frozen"})
    frozen, midpoint = (
        twins.angle_between(evolved(position, attitudes, 0.05, walled | changes), fine)
        for changes in ({"ibm.dt": 0.005, "ibm.coupling": "frozen"}, {"ibm.dt": 0.005})
    )
    assert np.median(midpoint) < np.median(frozen) / 3


def test_an_agent_without_a_target_only_diffuses(tmp_path):
    lonely = {"ibm.agents": 5, "model.radius": 1e-3, "python.kernel": lambda r: r}
    frozen = simulate(tmp_path / "a", "disorder", lonely | {"model.nu": 0, "ibm.dt": 0.002})
    midpoint = simulate(tmp_path / "b", "disorder", lonely | MIDPOINT | {"ibm.dt": 0.002})
    np.testing.assert_allclose(
        midpoint.frames[-1].orientation, frozen.frames[-1].orientation, atol=1e-13
    )


def test_checkpoints_hold_the_forecast_so_that_resuming_keeps_the_bits(tmp_path):
    output = {"output.observe_every": 0.004, "output.frames_every": 0.008}
    case = MIDPOINT | output | {"box.boundary": ["wall", "periodic", "wall"], "time.end": 0.0231}
    simulate(tmp_path / "a", "mill", case | {"time.end": 0.0093})
    resumed = simulate(tmp_path / "a", "mill", case, resume=True)
    assert_same_bits(resumed, simulate(tmp_path / "b", "mill", case))
    simulate(tmp_path / "frozen")

    def holds_forecast(path):
        with h5py.File(path) as file:
            names = []
            file.visit(names.append)
        return any("forecast" in name for name in names)

    holders = {path.parent for path in tmp_path.glob("*/*/*.h5") if holds_forecast(path)}
    assert holders == {tmp_path / "a/checkpoints", tmp_path / "b/checkpoints"}
