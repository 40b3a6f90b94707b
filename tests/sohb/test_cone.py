"""The continuum solver with a cone of vision, and what the analysis makes of a cone."""

import json

import numpy as np
import pytest
import twins
from helpers import centres, command, simulate, solve

from sohb_mpi import InputError, Simulation, diagnostics, load_case, open_run
from sohb_mpi.analysis.predictions import exact_solution_if_any, has_limit
from sohb_mpi.solvers import unused_settings, warnings_for

P, Q = 0.732105, -0.008936  # for κ = 5
CONE = {"solver": "sohb", "model.vision": 120, "model.radius": 0.08}
K1 = 3 * 0.08 * 1.5 / 8


def c2_and_c4(speed, nu=50):
    return speed * twins.C2 - nu * K1 * (P + Q), speed * twins.C4 - nu * K1 * Q


@pytest.mark.parametrize("speed", [1e-6, 0.5, 4])
def test_the_helix_runs_at_its_speed_and_the_mill_turns_at_its_rate(tmp_path, speed):
    c2, c4 = c2_and_c4(speed)
    settings = CONE | {"model.speed": speed, "box.size": [2, 1, 3], "time.end": 0.4}
    helix = simulate(tmp_path / "helix", "helix", settings | {"grid.cells": [96, 1, 1]})
    assert diagnostics.wave_speed(helix).value == pytest.approx(c2 + c4, rel=2e-3)
    assert exact_solution_if_any(helix.case).wave_speed == pytest.approx(c2 + c4, abs=1e-5)
    mill = simulate(tmp_path / "mill", "mill", settings | {"grid.cells": [1, 1, 96]})
    assert diagnostics.turning_rate(mill).value == pytest.approx(-c4 * 2 * np.pi / 3, rel=2e-3)
    assert all(text.startswith("ibm.agents") for text in helix.record["warnings"])


def test_the_bundled_helix_runs_backward(tmp_path, capsys):
    assert command("run", "vision", "--output", tmp_path / "run") == 0
    assert "1.6875" in capsys.readouterr().out
    assert diagnostics.wave_speed(open_run(tmp_path / "run")).value == pytest.approx(
        -0.41, abs=5e-3
    )
    for solver in ("sohb", "ibm"):
        assert not list(warnings_for(load_case("vision", {"solver": solver})))


def test_an_oblique_wave_of_sound_runs_backward(tmp_path):
    (c2, c4), angle, end = c2_and_c4(1), 0.6, 0.3
    cos, sin = np.cos(angle), np.sin(angle)
    matrix = [[twins.C1 * cos, twins.C1 * sin], [twins.C3 * sin, (c2 - c4) * cos]]
    speeds, modes = np.linalg.eig(matrix)
    density, yaw = modes[:, speeds.argmin()]
    phase = 2 * np.pi * centres((96, 1, 1))[..., 0]
    wave = 1e-4 * np.cos(phase)
    run = solve(tmp_path, 1 + density * wave, twins.about(2, yaw * wave - angle), end, CONE)
    first, last = ((frame.field("density") * np.exp(-1j * phase)).sum() for frame in run.frames)
    assert speeds.min() < -0.8
    assert np.angle(first / last) / (2 * np.pi * end) == pytest.approx(speeds.min(), rel=2e-3)


def test_a_cone_leaves_the_mobility_alone_also_after_a_resume(tmp_path):
    settings = {"steering.uniform": [0, 2, 0], "grid.cells": [4, 1, 1], "time.end": 0.1}
    simulate(tmp_path, "flock", CONE | settings)
    longer = load_case(tmp_path / "case.toml", {"time.end": 0.3})
    Simulation(longer, tmp_path, resume=True, quiet=True).run()
    table = open_run(tmp_path).observables
    mobility = 2 * twins.C3 + twins.C2 - 2 * twins.C4
    assert table["time"][-1] == 0.3
    expected = twins.C1 * np.tanh(2 * mobility * table["time"])
    np.testing.assert_allclose(table["heading_y"], expected, atol=1e-6)


def test_fronts_between_walls_keep_their_mass_and_get_a_warning(tmp_path):
    settings = {"grid.cells": [150, 1, 1], "box.boundary": ["wall", "periodic", "periodic"]}
    run = simulate(tmp_path, "riemann", CONE | settings | {"time.end": 0.5})
    assert run.observables["mass"] == pytest.approx(1, abs=1e-13)
    assert run.frames[-1].field("density").min() >= 0
    assert any("not that of model.vision" in text for text in run.record["warnings"])


def test_a_pattern_as_short_as_the_radius_gets_a_warning(tmp_path):
    run = simulate(tmp_path, "helix", CONE | {"model.radius": 0.4, "grid.cells": [32, 1, 1]})
    assert "the cone of model.vision is an expansion" in json.dumps(run.record["warnings"])


def test_frames_too_sparse_for_a_wave_that_outruns_the_agents_give_no_speed(tmp_path):
    """At the speed v0 these frames would be close enough."""
    settings = CONE | {"solver": "ibm", "model.speed": 0.1, "model.radius": 0.1, "time.end": 0.3}
    settings |= {"box.size": [1, 0.2, 0.2], "grid.cells": [8, 1, 1], "output.frames_every": 0.3}
    with pytest.raises(InputError, match="half its length"):
        diagnostics.wave_speed(simulate(tmp_path, "helix", settings | {"ibm.agents": 2000}))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"sohb.viscous": True}, "cone of model.vision changes them"),
        ({"model.vision": 0}, "sees nobody"),
        ({"model.speed": 0}, "model.speed = 0"),
        ({"model.target": "mean"}, "does not cover model.target"),
        ({"model.saturation": 1}, "does not cover model.saturation"),
        ({"sohb.coefficients": [0.8, -1, -0.2, 0]}, "not hyperbolic"),
    ],
)
def test_what_does_not_hold_is_refused_by_name(setting, message):
    with pytest.raises(InputError, match=message):
        load_case("helix", CONE | setting)


@pytest.mark.parametrize("setting", [{"model.vision": 0}, {"model.speed": 0}, {"model.nearest": 7}])
def test_nor_do_such_agents_get_a_theory(setting):
    agents = CONE | {"solver": "ibm"}
    assert has_limit(load_case("helix", agents))
    assert not has_limit(load_case("helix", agents | setting))


@pytest.mark.parametrize(
    ("setting", "idle"),
    [
        ({}, ""),
        ({"model.vision": 360}, "radius kernel"),
        ({"model.radius": 0}, "vision kernel"),
        ({"grid.cells": [1, 1, 1]}, "vision radius kernel"),
        ({"sohb.coefficients": [1, 1, 1, 0]}, "vision radius kernel"),
    ],
)
def test_the_cone_and_its_kernel_are_named_where_they_have_no_effect(setting, idle):
    unused = unused_settings(load_case("flock", CONE | setting))
    names = {name for name in ("vision", "radius", "kernel") if f"model.{name}" in unused}
    assert names == set(idle.split())
