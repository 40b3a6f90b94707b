"""What terms do over many steps, against closed forms."""

import numpy as np
import pytest
import twins
from helpers import simulate
from scipy.special import i0, i1
from term_twin import TERMS, Rods, example

import sohb_mpi
from sohb_mpi import SohbError, Term

FREE = {"model.nu": 0, "model.diffusion": 0, "model.speed": 0, "initial.concentration": np.inf}
PLANE = {"box.size": [1, 1], "grid.cells": [2, 2]}


def test_roll_and_yaw_decorrelate_each_axis_at_the_sum_of_the_other_two(tmp_path):
    count, term = 40_000, example("roll_and_yaw", "RollAndYaw")(roll=5.0, yaw=1.0)
    settings = {"ibm.agents": count, "time.end": 0.2, "ibm.dt": 0.02, "terms.noise": term}
    start = {"initial.attitude": [0.5, 0.5, 0.5, 0.5]}  # so that the box's axes would not do
    first, *_, last = simulate(tmp_path, "flock", FREE | settings | start).frames
    overlaps = (twins.matrices(first.orientation) * twins.matrices(last.orientation)).sum(axis=1)
    errors = overlaps.std(axis=0) / np.sqrt(count)
    assert (abs(overlaps.mean(axis=0) - np.exp(-0.2 * np.array([2, 6, 6]))) < 4 * errors).all()


class Wandering(Term):
    carries = {"x": 0.0, "pair": [1.0, 1.0]}

    def rates(self, me, total):
        return {"x": -10 * me.x}

    def noise(self, me, total):
        return {"x": 3.0, "pair": [0.5, 2.0], "move": [4.0, 0.0, 0.25]}


def test_noise_has_the_variance_2dt_and_laps_are_counted(tmp_path):
    count = 20_000
    settings = {"ibm.agents": count, "time.end": 1.0, "ibm.dt": 0.02, "terms.w": Wandering()}
    first, *_, last = simulate(tmp_path, "flock", FREE | settings).frames
    moved = last.unwrapped_position - first.position
    found = np.column_stack([last.carried("x"), last.carried("pair"), moved])
    np.testing.assert_allclose(
        found.var(axis=0), [0.3, 1, 4, 8, 0, 0.5], rtol=4 * (2 / count) ** 0.5
    )
    correlations = np.corrcoef(np.delete(found, 4, axis=1).T) - np.eye(5)
    assert abs(correlations).max() < 4 / count**0.5


class Vicsek(Term):
    nu: float = 10.0
    radius: float = 0.4

    def shown(self, other):
        return other.heading

    def rates(self, me, total):
        mean = total + me.heading
        return {"turn": self.nu * np.cross(me.heading, mean / np.linalg.norm(mean))}


def test_the_mean_angle_of_a_group_diffuses_as_its_noise_says(tmp_path):
    """Had the noise come between the sum and the rates, it would be exp(−ν dt) = 0.82 of that."""
    groups, size = 3600, 20
    position = np.repeat(np.indices((60, 60)).reshape(2, -1).T + 0.5, size, axis=0)
    settings = FREE | PLANE | {"box.size": [60, 60], "model.diffusion": 2, "terms.v": Vicsek()}
    settings |= {"python.agents": (position, np.zeros(len(position))), "ibm.dt": 0.02}
    run = simulate(tmp_path, "flock", settings | {"time.end": 1.2, "output.frames_every": 0.4})
    early, late = (
        (twins.matrices(run.frames[n].orientation)[:, :2, 0] @ [1, 1j]).reshape(groups, -1).mean(1)
        for n in (1, 3)
    )
    # With ψ = θ − θ̄, the direction of the sum diffuses at 2D ⟨cos²ψ⟩/(N ⟨cos ψ⟩²).
    order = i1(5) / i0(5)
    expected = 2 * 2 * 0.8 * (1 - order / 5) / (size * order**2)
    assert np.angle(late / early).var() == pytest.approx(expected, rel=4 * (2 / groups) ** 0.5)


class Discrete(Term):
    eta: float = 0.3
    radius: float = 0.2

    def shown(self, other):
        return other.heading

    def update(self, me, total, dt, random):
        x, y, _ = total + me.heading
        angle = np.arctan2(y, x) + self.eta * random.uniform(-np.pi, np.pi)
        return {"heading": [np.cos(angle), np.sin(angle), 0]}


def test_a_rule_in_discrete_time_sums_updates_and_then_flies(tmp_path):
    settings = FREE | PLANE | {"model.speed": 0.3, "ibm.dt": 1, "time.end": 1, "ibm.agents": 200}
    first, last = simulate(tmp_path / "a", "disorder", settings | {"terms.d": Discrete(0)}).frames
    offsets = (first.position - first.position[:, None] + 0.5) % 1 - 0.5
    sums = (np.linalg.norm(offsets, axis=-1) < 0.2) @ twins.matrices(first.orientation)[..., 0]
    headings = sums / np.linalg.norm(sums, axis=1, keepdims=True)
    np.testing.assert_allclose(twins.matrices(last.orientation)[..., 0], headings, atol=1e-12)
    np.testing.assert_allclose(last.unwrapped_position, first.position + 0.3 * headings, atol=1e-12)

    settings |= {"terms.d": Discrete(0.3), "ibm.agents": 4000}
    order = simulate(tmp_path / "b", "flock", settings).observables["order"][-1]
    assert order == pytest.approx(np.sinc(0.3), abs=4 * 0.13 / 4000**0.5)


class Teleporting(Term):
    def update(self, me, total, dt, random):
        turned = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]]) @ me.attitude
        return {"position": me.position + np.array([2.25, -0.5, 0]), "attitude": 3 * turned}


@pytest.mark.parametrize("box", [{}, PLANE])
def test_an_update_may_set_the_position_and_the_attitude(tmp_path, box):
    settings = FREE | box | {"ibm.dt": 1, "time.end": 1, "terms.t": Teleporting}
    first, last = simulate(tmp_path, "disorder", settings).frames
    np.testing.assert_allclose(last.unwrapped_position - first.position, [[2.25, -0.5, 0]] * 600)
    expected = twins.about(2, np.pi / 2) @ twins.matrices(first.orientation)
    np.testing.assert_allclose(twins.matrices(last.orientation), expected, atol=1e-12)


class BodyAttitude(Term):
    radius: float = 0.2

    def shown(self, other):
        return other.attitude

    def rates(self, me, total):
        target = sohb_mpi.nearest_rotation(total + me.attitude)
        return {"turn": 25 * np.cross(me.attitude.T, target.T).sum(axis=0)}


def test_the_papers_model_as_a_term_approaches_the_built_in_one(tmp_path):
    def last(name, settings):
        calm = {"model.diffusion": 0, "model.speed": 0, "initial.concentration": 5}
        return simulate(tmp_path / name, "mill", calm | settings).frames[-1].orientation

    errors = []
    for dt in (0.002, 0.001):
        own = last(f"own {dt}", {"ibm.dt": dt, "model.nu": 0, "terms.paper": BodyAttitude()})
        errors.append(abs(own - last(f"built in {dt}", {"ibm.dt": dt})).mean())
    assert errors[1] < errors[0] < 2e-4  # while the quaternions change by about 0.1


class Counting(Term):
    radius: float = 0.2
    carries = {"weight": 1.0, "seen": [0.0, 0.0]}

    def start(self, me, random):
        return {"weight": 1e9 * (1 + np.sin(2 * np.pi * me.position[0]))}

    def shown(self, other):
        return {"heavy": other.weight, "light": 1e-9}

    def update(self, me, total, dt, random):
        return {"seen": [total["heavy"], total["light"]]}


@pytest.mark.slow
def test_a_mesh_sums_what_is_shown_whatever_its_size_and_leaves_the_agent_out(tmp_path):
    def seen(name, more):
        settings = FREE | {"ibm.dt": 1, "time.end": 1, "terms.c": Counting()} | more
        return simulate(tmp_path / name, "flock", settings).frames[-1].carried("seen")

    mesh, many = {"ibm.method": "mesh", "ibm.mesh_per_radius": 6}, {"ibm.agents": 20_000}
    exact, found = seen("pairs", many), seen("mesh", many | mesh)
    assert (np.linalg.norm(found - exact, axis=0) < 0.02 * np.linalg.norm(exact, axis=0)).all()
    for name, method in (("alone", {}), ("alone on a mesh", mesh)):
        assert not seen(name, method | {"ibm.agents": 1}).any()


def test_the_run_warns_of_a_stiff_term_even_where_its_rates_are_small(tmp_path):
    def run_with(name, coupling):
        flock = TERMS["flock"] | {"coupling": coupling, "exponent": 0.0}
        settings = FREE | {"terms.flock": flock, "ibm.dt": 0.01, "time.end": 0.02}
        return simulate(tmp_path / name, "disorder", settings)

    calm, stiff = run_with("calm", 0.1), run_with("stiff", 1.0)
    offsets = (stiff.frames[0].position - stiff.frames[0].position[:, None] + 0.5) % 1 - 0.5
    most = (np.linalg.norm(offsets, axis=-1) < 0.3).sum(axis=1).max() - 1
    assert stiff.record["extremes"]["terms.flock"] == pytest.approx(most, rel=1e-4)
    (warning,) = set(stiff.record["warnings"]) - set(calm.record["warnings"])
    assert "terms.flock has changed some agents" in warning
    assert "Use 0.001" in warning


def test_an_update_does_not_change_the_stiffness_in_single_precision(tmp_path):
    def stiffness(name, more):
        spheres = {"terms.soft_spheres": {"radius": 0.2, "stiffness": 3.0, "core": 0.1}}
        settings = FREE | spheres | {"ibm.dt": 0.001, "time.end": 0.001} | more
        run = simulate(tmp_path / name, "disorder", settings)
        return run.record["extremes"]["terms.soft_spheres"]

    single = {"terms.tumbles.rate": 1.0, "ibm.precision": "single"}
    assert stiffness("single", single) == pytest.approx(stiffness("double", {}), rel=0.1)


def test_a_jump_in_a_formula_does_not_pass_for_stiffness(tmp_path):
    class BangBang(Term):
        def rates(self, me, total):
            return {"turn": [0, 0, -np.sign(me.heading[1]) - (me.heading[1] == 0)]}

    run = simulate(tmp_path, "flock", FREE | {"terms.b": BangBang(), "ibm.dt": 0.01})
    assert run.record["extremes"]["terms.b"] == 1


def test_a_nan_names_the_term_the_agent_and_the_step_and_keeps_the_checkpoint(tmp_path):
    class Draining(Term):
        carries = {"fuel": 1.0}

        def rates(self, me, total):
            is_due = (me.id >= 123) & (me.time > 0.05)
            return {"fuel": np.sqrt(np.where(is_due, -1.0, 1.0))}

    settings = {"terms.a": Rods(), "terms.tank": Draining(), "ibm.dt": 0.002, "time.end": 0.08}
    message = "terms.tank: rates gave 'fuel' as NaN or infinity for agent 123 in step 26,"
    with pytest.raises(SohbError, match=message):
        simulate(tmp_path, "flock", settings)
    shorter = sohb_mpi.open_run(tmp_path)
    assert shorter.record["status"] == "failed"
    assert shorter.times[-1] == 0.04
    np.testing.assert_allclose(shorter.frames[-1].carried("fuel"), 1.04)
    assert list((tmp_path / "checkpoints").glob("*.h5"))


class Summing(Term):
    radius: float = 0.2
    carries = {"weight": 1.0, "seen": [0.0, 0.0]}

    def start(self, me, random):
        return {"weight": np.where(me.id == 0, 1e18, 1.0)}

    def noise(self, me, total):
        return {"weight": np.where(total[1] > 1, 1 / (total[1] - 1), 0.0) * (me.id < 0)}

    def update(self, me, total, dt, random):
        return {"seen": total}


class Showing(Summing):
    radius = 0.3

    def shown(self, other):
        return other.weight, other.attitude[2, 2]


class Pairing(Summing):
    radius = 0.3

    def pair(self, me, other, offset):
        return other.weight, other.attitude[2, 2]


@pytest.mark.parametrize("box", [{}, PLANE])
@pytest.mark.parametrize("term", [Showing, Pairing])
def test_a_total_is_the_sum_over_the_others_however_much_the_agent_shows(tmp_path, term, box):
    settings = FREE | box | {"ibm.agents": 100, "ibm.dt": 1, "time.end": 1, "terms.t": term}
    first, last = simulate(tmp_path, "disorder", settings).frames
    offsets = (first.position - first.position[:, None] + 0.5) % 1 - 0.5
    near = (np.linalg.norm(offsets, axis=-1) < 0.3) & ~np.eye(100, dtype=bool)
    shown = np.column_stack([first.carried("weight"), twins.matrices(first.orientation)[:, 2, 2]])
    np.testing.assert_allclose(last.carried("seen"), near @ shown, rtol=1e-12, atol=1e-12)


def test_an_agents_array_may_be_changed_in_place_for_the_rest_of_a_call(tmp_path):
    class Flattening(Term):
        carries = {"kept": [1.0, 2.0], "copied": [0.0, 0.0]}

        def update(self, me, total, dt, random):
            me.kept[1] = 0
            return {"copied": me.kept}

    last = simulate(tmp_path, "flock", {"terms.f": Flattening()}).frames[-1]
    assert (last.carried("kept") == [1, 2]).all()
    assert (last.carried("copied") == [1, 0]).all()


def test_a_terms_turning_is_measured_or_refused_but_never_aliased(tmp_path):
    class Circling(Term):
        def rates(self, me, total):
            return {"turn": [0, 0, 60]}

    def run_with(interval):
        timing = {"ibm.dt": 0.002, "time.end": 0.4, "output.observe_every": interval}
        return simulate(tmp_path / str(interval), "flock", FREE | timing | {"terms.c": Circling()})

    assert sohb_mpi.diagnostics.turning_rate(run_with(0.02)).value == pytest.approx(60)
    with pytest.raises(sohb_mpi.InputError, match="observe_every"):
        sohb_mpi.diagnostics.turning_rate(run_with(0.1))
