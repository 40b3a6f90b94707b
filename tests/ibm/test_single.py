"""Single precision against double, which draws the same noise."""

import numpy as np
import pytest
import twins
from helpers import simulate
from term_twin import TERMS

from sohb_mpi import Term, load_case
from sohb_mpi.solvers import unused_settings, warnings_for

SINGLE = {"ibm.precision": "single"}
SHORT = {"ibm.agents": 400, "model.radius": 0.2, "ibm.dt": 0.002, "time.end": 0.011}
PLANE = {"box.size": [1.3, 0.9], "grid.cells": [2, 2]}
WALLS = {"box.boundary": ["wall", "periodic", "wall"], "model.speed": 20}
MODELS = {
    "paper": {},
    "plane": PLANE | {"model.target": "mean", "steering.repulsion": 0.01},
    "vicsek": {"model.alignment": "heading", "model.nu": [30, 5], "steering.spin": [0, 1, 2]},
    "midpoint": WALLS
    | {"ibm.coupling": "midpoint", "model.saturation": 0.3, "model.kernel": "tent"},
    "nearest": {"model.nearest": 5, "model.vision": 250, "steering.roost": 3},
    "users' tables": {"python.nu": lambda mu: 30 + mu, "python.kernel": lambda r: 1 - r},
    "jumps": {"model.dynamics": "jump", "model.target": "mean"},
    "phases in a plane": PLANE | {"terms.phases": TERMS["phases"]},
    **{name: {f"terms.{name}": term} for name, term in TERMS.items()},
}


@pytest.mark.parametrize("model", list(MODELS))
def test_a_few_steps_agree_with_double_precision(tmp_path, model):
    settings = SHORT | MODELS[model]
    assert "ibm.precision" not in unused_settings(load_case("flock", settings | SINGLE))
    double, single = (
        simulate(tmp_path / name, "flock", settings | more)
        for name, more in (("d", {}), ("s", SINGLE))
    )
    first, second = double.frames[-1], single.frames[-1]
    angles = twins.angle_between(*(twins.matrices(x.orientation) for x in (first, second)))
    assert abs(first.orientation - second.orientation).max() > 0 and angles.max() < 1e-4
    np.testing.assert_allclose(np.linalg.norm(second.orientation, axis=1), 1, atol=1e-13)
    np.testing.assert_allclose(second.unwrapped_position, first.unwrapped_position, atol=2e-6)
    for name, value in double.record["extremes"].items():
        assert single.record["extremes"][name] == pytest.approx(value, rel=0.02)


def test_a_slow_alignment_keeps_its_rate(tmp_path):
    """In floats, 1 − exp(−ν dt/2) would be off by some percent."""
    settings = SHORT | {"model.nu": 0.01, "model.diffusion": 0, "model.speed": 0, "time.end": 8.0}
    settings |= {"ibm.agents": 64, "model.alignment": "heading", "initial.concentration": 2}
    gains = [
        np.ptp(simulate(tmp_path / name, "flock", settings | more).observables["order"])
        for name, more in (("d", {}), ("s", SINGLE))
    ]
    assert gains[1] == pytest.approx(gains[0], rel=1e-3)


def test_a_step_too_short_for_floats_gets_a_warning():
    def warnings(dt):
        case = load_case("flock", SHORT | SINGLE | {"ibm.dt": dt})
        return [text for text in warnings_for(case) if "single precision" in text]

    assert not warnings(1e-6)
    assert 'ibm.precision = "double"' in warnings(1e-8)[0]


def test_units_beyond_the_range_of_floats_run_in_double_precision(tmp_path):
    huge = SHORT | {"box.size": [1e15] * 3, "model.radius": 2e14, "model.target": "mean"}
    huge |= {"model.nu": 1e30}
    assert "floats" in unused_settings(load_case("flock", huge | SINGLE))["ibm.precision"]
    double, single = (
        simulate(tmp_path / "d", "flock", huge),
        simulate(tmp_path / "s", "flock", huge | SINGLE),
    )
    assert single.frames[-1].orientation.tobytes() == double.frames[-1].orientation.tobytes()


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("size", [0.9, 50_000.5])
def test_a_rate_that_all_agents_share_is_measured_whole(tmp_path, precision, size):
    class Steady(Term):
        def rates(self, me, total):
            return {"turn": np.array([0, 0, size / 2])}

    settings = SHORT | {
        "ibm.precision": precision,
        "steering.uniform": [size, 0, 0],
        "terms.own": Steady(),
    }
    extremes = simulate(tmp_path / "a", "flock", settings).record["extremes"]
    assert extremes["steering_field"] == pytest.approx(size, rel=1e-5)
    assert extremes["terms_turning_rate"] == pytest.approx(size / 2, rel=1e-5)


def test_a_slow_turn_in_doubles_is_kept_and_any_without_noise_gets_a_warning(tmp_path):
    class Slow(Term):
        def rates(self, me, total):
            return {"turn": np.array([0, 0, 1e-5 * me.position[0]])}

    settings = SHORT | {"model.nu": 0, "model.diffusion": 0, "terms.slow": Slow()}
    double, single = (
        simulate(tmp_path / "d", "flock", settings),
        simulate(tmp_path / "s", "flock", settings | SINGLE),
    )
    assert abs(double.frames[-1].orientation - double.frames[0].orientation).max() > 1e-8
    np.testing.assert_allclose(
        single.frames[-1].orientation, double.frames[-1].orientation, rtol=0, atol=1e-13
    )
    assert any("terms.slow turns so slowly" in text for text in single.record["warnings"])
