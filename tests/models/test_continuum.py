"""SOH, steering and spin in the continuum, against closed forms and the kinetic equation."""

import json

import numpy as np
import pytest
import twins
from helpers import centres, command, simulate, solve
from scipy.spatial.transform import Rotation

from sohb_mpi import diagnostics, theory

KAPPAS = (0.5, 1, 2, 5, 10)
C2 = {  # from two methods that agree to 1e-9
    3: (0.083100609, 0.164778926, 0.317778051, 0.625617838, 0.804347519),
    2: (0.093685785, 0.186766613, 0.364049682, 0.694588765, 0.848599946),
}
VICSEK = {"model.alignment": "heading"}


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_coefficients_of_soh(dimension, capsys):
    from scipy.special import iv

    for kappa, c2 in zip(KAPPAS, C2[dimension], strict=True):
        c1 = iv(1, kappa) / iv(0, kappa) if dimension == 2 else 1 / np.tanh(kappa) - 1 / kappa
        found = theory.coefficients(3 * kappa, 3, alignment="heading", dimension=dimension)
        np.testing.assert_allclose(found, [c1, c2, 1 / kappa, 0], rtol=0, atol=1e-8)
    flags = ["--nu=30", "--diffusion=3", "--alignment=heading", f"--dimension={dimension}"]
    assert command("coefficients", *flags, "--json") == 0
    assert json.loads(capsys.readouterr().out) == found._asdict()


@pytest.mark.slow
@pytest.mark.parametrize("alignment", ["attitude", "heading"])
@pytest.mark.parametrize(
    "model", [{"model.nu": [50.0, 15.0]}, {"model.dynamics": "jump"}], ids=["nu(mu)", "jumps"]
)
def test_a_weak_field_turns_the_continuum_as_it_does_the_kinetic_flock(tmp_path, alignment, model):
    flock = model | {"model.alignment": alignment, "grid.cells": [1, 1, 1], "time.end": 0.6}
    flock |= {"steering.uniform": [0, 0.2, 0], "output.observe_every": 0.3}
    gains = []
    for solver in ("sohb", "kinetic"):
        table = simulate(tmp_path / solver, "flock", flock | {"solver": solver}).observables
        to_field = np.arctan2(table["heading_x"], table["heading_y"])
        gains.append(-np.diff(np.log(np.tan(to_field / 2)))[-1] / (0.2 * 0.3))
    assert gains[0] == pytest.approx(gains[1], rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["sohb", "kinetic"])
def test_a_uniform_flock_keeps_its_order_and_spins_as_one_body(tmp_path, solver):
    spin, attitude = np.array([2.0, -1.0, 3.0]), [0.5, 0.5, -0.5, 0.5]
    flock = {"solver": solver, "grid.cells": [1, 1, 1], "time.end": 0.3, "steering.spin": spin}
    last = simulate(tmp_path, "flock", flock | {"initial.attitude": attitude}).frames[-1]
    expected = twins.matrices(attitude) @ Rotation.from_rotvec(0.3 * spin).as_matrix()
    assert twins.angle_between(twins.matrices(last.field("orientation")), expected).max() < 1e-4
    assert last.field("order").item() == pytest.approx(twins.C1, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("repulsion", [0.0, 0.6])
def test_sound_across_vicseks_flock_is_faster_with_repulsion(tmp_path, repulsion):
    c1, c2, c3 = 1 / np.tanh(5) - 0.2, C2[3][3], 0.2
    speed = np.sqrt(c1 * (c3 + (2 * c3 + c2) * repulsion / 2))  # at the density 1/2
    phase = 2 * np.pi * centres((1, 96, 1))[..., 1]
    wave, end = 1e-4 * np.cos(phase), 0.5
    settings = VICSEK | {"box.size": [2, 1, 1], "steering.repulsion": repulsion}
    settings["steering.repulsion_radius"] = 0.004
    run = solve(tmp_path, (1 + wave) / 2, twins.about(2, speed / c1 * wave), end, settings)
    shift = -np.angle((run.frames[-1].field("density") * np.exp(-1j * phase)).sum())
    assert shift % (2 * np.pi) / (2 * np.pi * end) == pytest.approx(speed, rel=2e-3)


@pytest.mark.slow
def test_soh_knows_neither_the_roll_nor_a_special_direction(tmp_path):
    """Fronts, a vacuum and a wall, with a smooth roll, a random one, and half a turn about y."""
    rng, x = np.random.default_rng(1), centres((1, 60, 1))[..., 1]
    density = np.where(x < 0.3, 0.0, 1 + (x > 0.6))
    attitudes = twins.about(2, np.where(x < 0.6, 0.3, -0.4)) @ twins.about(1, 0.5 * x)
    rolled = attitudes @ twins.about(0, rng.uniform(0, 7, x.shape))
    settings, half_turn = VICSEK | {"box.boundary": ["periodic", "wall", "periodic"]}, [-1, 1, -1]
    starts = attitudes, rolled, np.diag(half_turn) @ rolled
    plain, other, turned = (
        solve(tmp_path / str(n), density, start, 0.5, settings).frames[-1]
        for n, start in enumerate(starts)
    )
    for frame, signs in ((other, 1), (turned, half_turn)):
        np.testing.assert_allclose(frame.field("density"), plain.field("density"), atol=1e-9)
        flux = frame.field("density")[..., None] * (
            frame.field("heading") * signs - plain.field("heading")
        )
        assert abs(flux).max() < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ibm", "kinetic", "sohb"])
def test_vicseks_runs_are_measured_by_their_headings(tmp_path, capsys, solver):
    flock = {"solver": solver, "grid.cells": [2, 1, 6], "ibm.agents": 6000, "kinetic.degree": 7}
    run = simulate(tmp_path / "vicsek", "tilted", flock | VICSEK)
    noise = 4 / np.sqrt(6000) if solver == "ibm" else 1e-4
    assert run.observables["order"] == pytest.approx(1 / np.tanh(5) - 0.2, abs=noise)
    last = run.frames[-1]
    facing = twins.matrices(last.field("orientation"))[..., 0] * last.field("order")[..., None]
    np.testing.assert_allclose(facing, last.field("heading"), atol=1e-12)
    assert np.isnan(diagnostics.winding(run, "z").number)

    other = simulate(tmp_path / "bodies", "tilted", flock)
    for partner in ([], [other.folder]):
        assert command("compare", run.folder, *partner, "--output", tmp_path / "c") == 0
        angles = np.genfromtxt(tmp_path / "c/norms.csv", delimiter=",", names=True)["angle_l1"]
        assert angles.max() < 0.02 + noise
    assert "between headings" in capsys.readouterr().out
