"""Jump dynamics, against a plain step-by-step twin and against its laws."""

import numpy as np
import pytest
import twins
from helpers import assert_same_bits, command, simulate, start_from
from scipy import stats

from sohb_mpi import InputError, Simulation, load_case, open_run, theory
from sohb_mpi.ibm.carried import as_rows
from sohb_mpi.ibm.jumping.draws import plan_jumps

JUMP = {"model.dynamics": "jump", "model.nu": 40, "model.diffusion": 8, "ibm.dt": 0.00025}
STILL = {"initial.concentration": np.inf, "output.frames_every": 1}


@pytest.mark.parametrize("walls", [(False, False, False), (True, False, True)])
def test_a_round_that_shares_one_sort_is_twenty_plain_steps(tmp_path, walls):
    rng, box, count, speed = np.random.default_rng(1), np.array([1.0, 0.5, 0.7]), 1500, 5.0
    position, q = rng.random((count, 3)) * box, twins.random_quaternions(rng, count)
    settings = JUMP | start_from(tmp_path / "start.npz", position, q)
    settings |= {"box.size": box, "box.boundary": np.where(walls, "wall", "periodic").tolist()}
    settings |= {
        "model.radius": 0.1,
        "model.speed": speed,
        "time.end": 0.01,
        "model.kernel": "tent",
    }
    last = simulate(tmp_path / "out", "flock", settings).frames[-1]

    attitudes, table = twins.matrices(q), as_rows(np.column_stack([position, q, np.arange(count)]))
    for steps in (range(20), range(20, 40)):
        for rows, deviations in plan_jumps(table, theory.VonMises(40, 8), 0.01, 1, steps):
            position, attitudes = twins.fly(position, attitudes, speed * 0.000125, box, walls)
            sums = twins.neighbour_sums(position, attitudes, box * np.add(1, walls), 0.1, "tent")
            if len(rows):
                turns = twins.Rotation.from_rotvec(deviations[:, :3] * deviations[:, 3:])
                attitudes[rows] = turns.as_matrix() @ twins.polar(sums[rows])
            position, attitudes = twins.fly(position, attitudes, speed * 0.000125, box, walls)
    np.testing.assert_allclose(last.position, position, atol=1e-9)
    assert twins.angle_between(twins.matrices(last.orientation), attitudes).max() < 1e-7


@pytest.mark.parametrize(("dt", "end"), [(0.00025, 0.01), (0.00025, 0.0131), (0.02, 0.03)])
def test_agents_jump_at_the_rate_nu_to_the_von_mises_law(tmp_path, dt, end):
    count = 20_000  # too sparse to meet, so each is its own target
    settings = {"ibm.agents": count, "model.radius": 1e-3, "model.speed": 0, "time.end": end}
    run = simulate(tmp_path, "flock", JUMP | STILL | settings | {"ibm.dt": dt})
    angles = twins.angle_between(twins.matrices(run.frames[-1].orientation), np.eye(3))
    assert run.times[-1] == end
    assert stats.binomtest(int((angles == 0).sum()), count, np.exp(-40 * end)).pvalue > 1e-3
    # Each jump multiplies the mean attitude by c1.
    steps = np.diff(np.append(np.arange(0, end - 1e-12, dt), end))
    expected = np.prod(1 - (1 - twins.C1) * (1 - np.exp(-40 * steps)))
    assert run.observables["order"][-1] == pytest.approx(expected, abs=4 * 0.25 / np.sqrt(count))


def test_each_step_of_a_round_has_its_share_of_jumps_with_the_right_angles():
    table = np.arange(50_000.0)[:, None] * np.ones(8)
    schedule = plan_jumps(table, theory.VonMises(5, 1), 0.05, 3, range(40, 60))
    counts, chance = [len(step.rows) for step in schedule], 1 - np.exp(-0.05)
    np.testing.assert_allclose(counts, 50_000 * chance, atol=4 * np.sqrt(50_000 * chance))
    angles = np.concatenate([step.deviations[:, 3] for step in schedule])
    assert stats.kstest(angles, twins.VonMises([5], 1).cdf).pvalue > 1e-3


def test_pausing_extending_and_resuming_change_no_bit(tmp_path):
    timing = {"output.observe_every": 0.01, "output.frames_every": 0.01, "time.end": 0.03}
    whole = simulate(tmp_path / "a", "mill", JUMP | timing)
    simulate(tmp_path / "b", "mill", JUMP | timing | {"time.end": 0.0123})
    case = load_case(tmp_path / "a/case.toml")
    resumed = Simulation(case, tmp_path / "b", resume=True, quiet=True)
    resumed.advance(0.0171)
    resumed.run()
    assert_same_bits(whole, open_run(tmp_path / "b"))


@pytest.mark.parametrize(
    ("kappa", "expected"),
    [
        (1, (0.2042170943, 0.3690249167, 1.0, 0.2103250278)),
        (10, (0.8970124694, 0.8544435114, 0.1, 0.0485188295)),
        (100, (0.9899746168, 0.9850380728, 0.01, 0.0049873091)),
    ],
)
def test_the_coefficients_match_quadratures(kappa, expected):
    assert theory.coefficients(kappa, 1, "jump") == pytest.approx(expected, abs=1e-9)


def test_the_continuum_takes_the_jumps_coefficients(tmp_path, capsys):
    settings = {"solver": "sohb", "grid.cells": [1, 1, 128], "time.end": 1}
    row = simulate(tmp_path, "jump_mill", settings).observables
    assert np.arctan2(row["heading_y"], row["heading_x"])[-1] == pytest.approx(-0.30485, abs=1e-4)
    assert command("coefficients", "--nu", 10, "--diffusion", 1, "--dynamics", "jump") == 0
    assert "c4 = 0.0485188" in capsys.readouterr().out


@pytest.mark.parametrize(
    "setting", [{"model.nu": [40, 1]}, {"model.target": "mean", "solver": "kinetic"}]
)
def test_what_jumps_cannot_do_is_refused_by_name(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        load_case("flock", JUMP | setting)
