"""Whole kinetic runs."""

import numpy as np
import pytest
import twins
from helpers import assert_same_bits, centres, command, simulate, solve, start_from_fields
from scipy.special import spherical_jn

from sohb_mpi import InputError, Simulation, diagnostics, load_case, open_run
from sohb_mpi.studies.validation import homogeneous

KINETIC = {"solver": "kinetic", "model.radius": 0}
COARSE = KINETIC | {"model.nu": 20, "model.diffusion": 10, "kinetic.degree": 4}


@pytest.mark.parametrize("rows", [homogeneous.decay, homogeneous.relaxation, homogeneous.branches])
def test_the_homogeneous_evidence_holds(rows):
    found = list(rows(load_case))
    assert found
    assert [row for row in found if row.verdict != "pass"] == []


def test_a_homogeneous_state_relaxes_to_the_twins_c1(tmp_path):
    for number, nu in enumerate([[5], [4, 2, 1]]):
        settings = {"model.nu": nu, "time.end": 8, "grid.cells": [1, 1, 1]}
        order = simulate(tmp_path / str(number), "relaxation", settings).observables["order"]
        assert order[-1] == pytest.approx(twins.VonMises(nu, 1).c1, abs=1e-6)


def test_free_flight_spreads_a_wave_as_a_sinc(tmp_path):
    points = centres((24, 1, 20))
    wave = np.cos(2 * np.pi * (points[..., 0] + points[..., 2]))
    settings = KINETIC | {"model.nu": 0, "model.diffusion": 0, "initial.concentration": 0}
    run = solve(tmp_path, 2 + wave, twins.about(0, 0 * wave), 0.2, settings)
    expected = 2 + wave * spherical_jn(0, 2 * np.pi * np.sqrt(2) * 0.2)
    np.testing.assert_allclose(run.frames[-1].field("density"), expected, atol=3e-3)


@pytest.mark.parametrize("target", ["polar", "mean"])
def test_mass_is_conserved_to_rounding_in_three_dimensions(tmp_path, target):
    rng, cells = np.random.default_rng(1), (5, 4, 3)
    attitudes = twins.matrices(twins.random_quaternions(rng, 60)).reshape(*cells, 3, 3)
    settings = COARSE | {"model.radius": 0.3, "model.target": target}
    run = solve(tmp_path, 0.5 + rng.random(cells), attitudes, 0.5, settings)
    np.testing.assert_allclose(*run.observables["mass"], rtol=1e-14)


@pytest.mark.parametrize("state", ["mill", "helix"])
def test_patterns_move_as_in_the_continuum_at_a_small_epsilon(tmp_path, state):
    cells, timing = [1, 1, 24] if state == "mill" else [24, 1, 1], {"output.frames_every": 0.1}
    run = simulate(tmp_path, state, KINETIC | timing | {"grid.cells": cells, "time.end": 0.4})
    if state == "mill":
        found, expected = diagnostics.turning_rate(run, since=0.2), -2 * np.pi * twins.C4
    else:
        found, expected = diagnostics.wave_speed(run, since=0.2), twins.C2 + twins.C4
    assert found.value == pytest.approx(expected, rel=0.005)
    assert all("is not used" in warning for warning in run.record.get("warnings", ()))


def test_the_highest_degree_does_not_shorten_the_step(tmp_path):
    settings = {"grid.cells": [1, 1, 1], "time.end": 3, "output.observe_every": 3}
    low, high = (
        simulate(tmp_path / str(n), "relaxation", settings | {"kinetic.degree": n}) for n in (9, 20)
    )
    assert low.record["steps"] == high.record["steps"] < 50
    assert low.observables["order"][-1] == pytest.approx(high.observables["order"][-1], abs=1e-6)


@pytest.mark.parametrize("kappa", [0.5, 5, 30])
def test_the_default_degree_follows_kappa(tmp_path, kappa):
    settings = {"grid.cells": [1, 1, 1], "model.nu": kappa, "time.end": 20 / max(kappa, 3)}
    run = simulate(tmp_path, "relaxation", settings)
    assert run.observables["last_degree_energy"].max() < 3e-5
    assert run.observables["order"][-1] == pytest.approx(twins.VonMises([kappa], 1).c1, abs=1e-4)


def test_an_under_resolved_run_says_so_once(tmp_path, capsys):
    flags = ["--set=kinetic.degree=3", "--output", tmp_path]
    assert command("run", "relaxation", *flags) == 0
    assert capsys.readouterr().err.count("Raise kinetic.degree") == 1
    assert "under-resolved" in open_run(tmp_path).record["warnings"][0]

    vacuum = COARSE | {"initial.right_density": 0, "grid.cells": [16, 1, 1], "time.end": 0.1}
    assert "Raise grid.cells" in str(simulate(tmp_path / "b", "riemann", vacuum).record["warnings"])


def test_a_resumed_run_has_the_bits_of_an_unbroken_one(tmp_path):
    timing = {"output.observe_every": 0.02, "output.frames_every": 0.04, "time.end": 0.08}
    settings = COARSE | timing | {"model.radius": 0.2, "initial.perturbation": 0.3}
    whole = simulate(tmp_path / "a", "blob", settings)
    simulate(tmp_path / "b", "blob", settings | {"time.end": 0.03})
    Simulation(whole.case, tmp_path / "b", resume=True, quiet=True).run()
    assert_same_bits(whole, open_run(tmp_path / "b"))


def test_it_starts_from_the_same_fields_as_the_continuum(tmp_path):
    rng = np.random.default_rng(2)
    q = twins.random_quaternions(rng, 6).reshape(3, 2, 1, 4)
    start = start_from_fields(tmp_path / "f.npz", 1 + rng.random((3, 2, 1)), q) | {"time.end": 0}
    frames = [
        simulate(tmp_path / s, "flock", start | {"solver": s}).frames[0]
        for s in ("kinetic", "sohb")
    ]
    for name in frames[1].field_names:
        np.testing.assert_allclose(frames[0].field(name), frames[1].field(name), atol=1e-9)


@pytest.mark.parametrize(
    "setting",
    [
        {"model.nearest": 5},
        {"box.boundary": ["wall"] * 3},
        {"model.diffusion": 0},
        {"model.radius": 0.6},
        {"python.nu": lambda mu: 1 + (mu > 0)},
        {"kinetic.degree": 900},
    ],
)
def test_what_it_does_not_cover_is_refused_by_name(tmp_path, setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        simulate(tmp_path, "flock", KINETIC | setting | {"grid.cells": [1, 1, 1]})
