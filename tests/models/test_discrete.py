"""Vicsek's rule in discrete time: the update, the laws of its noise, and what it refuses."""

import numpy as np
import pytest
import twins
from field_twin import BOXES, PLANE, SPACE, attitudes, headings, one_step, unit, weights
from helpers import assert_same_bits, simulate
from scipy import stats
from scipy.spatial.transform import Rotation

from sohb_mpi import InputError, Term, load_case
from sohb_mpi.solvers import warnings_for

EXACT = {"model.dynamics": "discrete", "model.eta": 0}
# Agents so far apart that each sees only itself, and so turns by its noise alone.
ALONE = {"model.dynamics": "discrete", "model.radius": 1e-6, "ibm.agents": 4000, "ibm.dt": 1}
ALONE |= {"time.end": 1, "model.speed": 0}


@pytest.mark.parametrize("precision", ["double", "single"])
def test_planar_agents_take_the_mean_heading_and_then_fly_along_it(tmp_path, precision):
    run = one_step(tmp_path, PLANE, EXACT | {"model.speed": 2, "ibm.precision": precision})
    first, last = run.frames[0], run.frames[-1]
    error = {"double": 1e-13, "single": 3e-5}[precision]
    assert abs(headings(last) - unit(weights(run) @ headings(first))).max() < error
    assert abs(last.unwrapped_position - first.position - 0.02 * headings(last)).max() < 1e-14


def test_bodies_take_the_nearest_rotation_to_their_sum(tmp_path):
    run = one_step(tmp_path, SPACE, EXACT | {"model.kernel": "tent"})
    u, _, v = np.linalg.svd(np.einsum("ki,iab->kab", weights(run), attitudes(run.frames[0])))
    u[..., 2] *= np.linalg.det(u @ v)[:, None]
    assert abs(attitudes(run.frames[-1]) - u @ v).max() < 1e-9


def test_headings_in_space_follow_the_nearest(tmp_path):
    run = one_step(tmp_path, SPACE, EXACT | {"model.alignment": "heading", "model.nearest": 3})
    position, sides = run.frames[0].position, np.array(run.case.box.size)
    offsets = position - position[:, None]
    distance = np.linalg.norm(offsets - sides * np.round(offsets / sides), axis=-1)
    chosen = weights(run) * (distance.argsort(axis=1).argsort(axis=1) <= 3)
    assert abs(headings(run.frames[-1]) - unit(chosen @ headings(run.frames[0]))).max() < 1e-11


@pytest.mark.parametrize("box", BOXES)
def test_rods_see_each_neighbour_as_pointing_their_own_way(tmp_path, box):
    run = one_step(tmp_path, BOXES[box], EXACT | {"model.alignment": "nematic"})
    before = headings(run.frames[0])
    expected = unit(weights(run) * np.sign(before @ before.T) @ before)
    assert abs(headings(run.frames[-1]) - expected).max() < 1e-13


@pytest.mark.parametrize(
    ("box", "alignment", "cumulative"),
    [
        ("plane", "heading", lambda angle: angle),
        ("space", "heading", lambda angle: 1 - np.cos(angle)),
        ("space", "attitude", lambda angle: angle - np.sin(angle)),
    ],
)
def test_angular_noise_is_uniform_among_the_turns_of_up_to_eta_pi(
    tmp_path, box, alignment, cumulative
):
    for eta in (0.3, 1.0):
        model = ALONE | BOXES[box] | {"model.alignment": alignment, "model.eta": eta}
        first, last = simulate(tmp_path / str(eta), "disorder", model).frames
        turns = Rotation.from_matrix(attitudes(first).swapaxes(1, 2) @ attitudes(last)).as_rotvec()
        angles = np.linalg.norm(turns, axis=1)
        assert angles.max() <= eta * np.pi
        assert stats.kstest(cumulative(angles) / cumulative(eta * np.pi), "uniform").pvalue > 1e-3
        assert abs(unit(turns).mean(axis=0)).max() < 4 / np.sqrt(len(turns))


@pytest.mark.parametrize(("box", "alignment"), [("plane", "heading"), ("space", "attitude")])
def test_vectorial_noise_grows_with_the_count_of_neighbours(tmp_path, box, alignment):
    """All start aligned, so each sum is n times one attitude, whatever n is."""
    model = {"model.alignment": alignment, "model.noise": "vectorial", "model.eta": 0.6}
    run = simulate(tmp_path, "flock", ALONE | BOXES[box] | model | {"model.radius": 0.1})
    rng = np.random.default_rng(0)
    if box == "plane":
        expected = np.cos(np.angle(1 + 0.6 * np.exp(2j * np.pi * rng.random(20_000))))
    else:
        u, _, v = np.linalg.svd(
            np.eye(3) + 0.6 * twins.matrices(twins.random_quaternions(rng, 20_000))
        )
        expected = (u @ v)[:, 0, 0]
    assert stats.ks_2samp(headings(run.frames[-1])[:, 0], expected).pvalue > 1e-3


def test_spin_follows_the_rule_and_a_run_resumes_with_its_bits(tmp_path):
    model = PLANE | EXACT | {"ibm.dt": 1, "model.speed": 0.01, "steering.spin": [0, 0, 0.05]}
    table = simulate(tmp_path / "spun", "flock", model | {"time.end": 10}).observables
    assert np.arctan2(table["heading_y"], table["heading_x"]) == pytest.approx(0.05 * table["time"])
    noisy = model | {"model.eta": 0.3, "output": {"frames_every": 5, "observe_every": 1}}
    simulate(tmp_path / "parts", "flock", noisy | {"time.end": 5})
    resumed = simulate(tmp_path / "parts", "flock", noisy | {"time.end": 10}, resume=True)
    assert_same_bits(resumed, simulate(tmp_path / "whole", "flock", noisy | {"time.end": 10}))


class Turning(Term):
    def update(self, me, total, dt, random):
        return {"heading": me.heading}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"solver": "kinetic"}, 'does not cover model.dynamics = "discrete"'),
        ({"solver": "sohb"}, 'does not cover model.dynamics = "discrete"'),
        ({"model.eta": 1.5}, "must be at most 1"),
        ({"model.alignment": "nematic", "ibm.method": "mesh"}, "nematic rule in discrete time"),
        ({"terms.turning": Turning()}, "both update the attitude"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        load_case("flock", EXACT | settings)


def test_the_step_is_one_and_idle_keys_are_named():
    case = load_case("demo", EXACT | {"model.nu": 3, "time.end": 2.5, "ibm.dt": 1})
    warnings = " ".join(warnings_for(case))
    assert "model.nu is not used" in warnings and "Make time.end a multiple" in warnings
    assert "model.eta is not used" in " ".join(warnings_for(load_case("flock", {"model.eta": 0.5})))
    assert load_case("planar", EXACT).ibm.dt == 1
