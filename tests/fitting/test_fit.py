"""`fit` on flocks that plain NumPy made, and on stored runs."""

import functools
import re
from typing import ClassVar

import numpy as np
import pytest
from helpers import command, read_table
from scipy.spatial.transform import Rotation

from sohb_mpi import InputError, Simulation, Term, fit, load_case, open_run, open_tracks
from sohb_mpi.studies.validation.fitting import with_fault
from sohb_mpi.studies.validation.plain_flock import plain_flock, summed, vicsek

SIZE, DT = (11.0, 8.0), 0.05
TRUTH = {"model.nu": 2.0, "model.diffusion": 0.5, "model.radius": 1.0}
RATES = {key: TRUTH[key] for key in ("model.nu", "model.diffusion")}


class Flocking(Term):
    """Each pair aligns and attracts, and a crowd adds noise."""

    g: float = 1.0
    pull: float = 0.0
    jostle: float = 0.0
    radius: float = 1.0

    def pair(self, me, other, offset):
        return self.g * other.heading + self.pull * offset, 1.0

    def rates(self, me, total):
        return {"turn": np.cross(me.heading, total[0])}

    def noise(self, me, total):
        return {"turn": self.jostle * total[1]}


class Tiring(Term):
    carries: ClassVar = {"energy": 1.0}


@functools.cache
def flock(frames=400, agents=70, nu=2.0, radius=1.0, size=SIZE, vision=360):
    return plain_flock(vicsek(nu, vision), 0.5, radius, size, (frames, agents), DT, steps=2)


def guess(size=SIZE, **keys):
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    return load_case("disorder", {"box.size": size, "model.radius": 1.0} | keys)


def assert_found(found, truth, largest_error):
    assert list(found) == list(truth)
    for key, (value, error) in found.items():
        assert np.all(abs(value - np.array(truth[key])) <= 3.5 * error), (key, value, error)
        assert np.all(error < largest_error * np.abs(truth[key]).max()), (key, value, error)


def stored(folder, settings):
    timing = {"time.end": 6, "ibm.dt": 0.0125, "output.frames_every": 0.1, "ibm.agents": 200}
    lean = {"grid.cells": [2] * len(settings["box.size"]), "output.checkpoints": False}
    Simulation(load_case("disorder", timing | lean | settings), folder, quiet=True).run()
    return open_run(folder)


def test_a_poor_start_finds_the_rate_the_noise_the_radius_and_the_speed():
    truth, start = TRUTH | {"model.speed": 1.0}, guess(model__radius=0.2, model__speed=3)
    assert_found(fit(open_tracks(flock(), DT, SIZE), start, truth), truth, 0.05)


@pytest.mark.parametrize("fault", ["gaps", "sparse frames", "no headings", "noisy positions"])
def test_a_fault_of_the_data_is_corrected(fault):
    arrays, every = with_fault(flock(), fault, 1)
    assert_found(fit(open_tracks(arrays, every * DT, SIZE), guess(), RATES), RATES, 0.07)


def test_smoothed_tracks_get_a_longer_memory():
    moves = (np.diff(flock()["position"], axis=0) + np.divide(SIZE, 2)) % SIZE - np.divide(SIZE, 2)
    paths = flock()["position"][0] + np.cumsum(moves, axis=0)
    tracks = open_tracks({"position": sum(paths[n : n - 4] for n in range(4)) / 4}, DT, SIZE)
    assert_found(fit(tracks, guess(), RATES), RATES, 0.07)


@pytest.mark.slow
def test_positions_in_space_give_a_cone():
    size, truth = (6.0, 5.0, 4.0), TRUTH | {"model.vision": 220.0}
    arrays = {"position": flock(300, 120, size=size, vision=220)["position"]}
    start = guess(size, model__alignment="heading", model__radius=0.01)
    assert_found(fit(open_tracks(arrays, DT, size), start, truth), truth, 0.05)


def test_headings_alone_cannot_be_fitted_by_attitudes():
    size = (4.0, 3.0, 3.0)
    with pytest.raises(InputError, match="only headings"):
        fit(open_tracks(flock(60, 30, size=size), DT, size), guess(size, model__radius=1e-3), TRUTH)


def test_every_step_of_eulers_method_gives_that_programs_own_numbers():
    random, angles = np.random.default_rng(2), [np.zeros(450)]
    for _ in range(300):
        angles += [random.normal(angles[-1] - 0.1 * 2.0 * np.sin(angles[-1]), np.sqrt(0.1 * 0.6))]
    heading = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    tracks = open_tracks({"position": 0.1 * np.cumsum(heading, axis=0)}, 0.1)
    truth = {"steering.uniform": [2.0, 0.0, 0.0], "model.diffusion": 0.3}
    with pytest.warns(UserWarning, match="Euler's method"):
        assert_found(fit(tracks, guess(model__nu=0), truth), truth, 0.015)


@pytest.mark.slow
def test_a_users_term_of_pairs():
    def pull(heading, me, other, offset):
        return summed(0.6 * heading[other] - 0.9 * offset, me, len(heading))

    tracks = open_tracks(plain_flock(pull, 0.3, 1.2, SIZE, (400, 70), DT, 2), DT, SIZE)
    truth = {f"terms.own.{n}": x for n, x in {"g": 0.6, "pull": -0.9, "radius": 1.2}.items()}
    truth["model.diffusion"] = 0.3
    assert_found(fit(tracks, guess(model__nu=0, terms__own=Flocking()), truth), truth, 0.07)


def test_lone_bodies_give_their_spin_about_each_axis():
    random, spin, body = np.random.default_rng(3), [1.0, -0.4, 0.7], Rotation.random(60, 3)
    position, frames = random.uniform(0, 50, (60, 3)), []
    for _ in range(150):
        frames.append((position, np.roll(body.as_quat(), 1, axis=1)))
        body = body * Rotation.from_rotvec(random.normal(DT * np.array(spin), 0.1, (60, 3)))
        position = position + DT * body.apply([1, 0, 0])
    arrays = dict(zip(("position", "orientation"), map(np.array, zip(*frames)), strict=True))  # noqa: B905
    truth = {"steering.spin": spin, "model.diffusion": 0.1**2 / (2 * DT)}
    assert_found(fit(open_tracks(arrays, DT), guess((9, 9, 9), model__nu=0), truth), truth, 0.03)


@functools.cache
def in_a_round_tank(radius=4.0, agents=60, frames=300):
    """Free swimmers with D = 0.15, which a circle about the origin reflects."""
    random = np.random.default_rng(4)
    point = radius * np.sqrt(random.random(agents)) * np.exp(2j * np.pi * random.random(agents))
    angle, points, angles = 2 * np.pi * random.random(agents), [], []
    for _ in range(frames):
        points.append(point)
        angles.append(angle)
        point = point + DT * np.exp(1j * angle)
        angle = angle + np.sqrt(2 * 0.15 * DT) * random.normal(size=agents)
        angle = np.where(abs(point) > radius, 2 * np.angle(point) + np.pi - angle, angle)
        point = np.where(abs(point) > radius, point * (2 * radius / abs(point) - 1), point)
    return np.array(points), np.exp(1j * np.array(angles))


def tank_tracks(shift):
    points, headings = in_a_round_tank()
    arrays = {"position": points + shift, "heading": headings}
    return open_tracks({key: np.dstack([x.real, x.imag]) for key, x in arrays.items()}, DT)


@pytest.mark.parametrize("shift", [4 + 4j, 0, 100 - 30j])
@pytest.mark.parametrize("boundary", ["periodic", "wall"])
@pytest.mark.filterwarnings("ignore:The model depends on places")
def test_a_tank_keeps_its_walls_wherever_the_data_have_it(shift, boundary):
    tank = {"walls__tank__radius": 4.0, "walls__tank__keep": "inside"}
    case = guess((8, 8), box__boundary=[boundary] * 2, model__nu=0, **tank)
    truth = {"model.diffusion": 0.15}
    assert_found(fit(tank_tracks(shift), case, truth), truth, 0.03)


def test_walls_that_cannot_be_placed_among_the_tracks_are_never_silent():
    round_tank = guess((9, 9), model__nu=0, walls__tank__radius=4.0, walls__tank__keep="inside")
    truth = {"model.diffusion": 0.15}
    with pytest.warns(
        UserWarning, match="depends on places"
    ):  # centred, though they do not fill it
        assert_found(fit(tank_tracks(0), round_tank, truth), truth, 0.03)
    with pytest.raises(InputError, match=r"Along x and y, .* curved walls cannot be placed"):
        fit(tank_tracks(20 + 20j), round_tank, truth)
    square = guess((9, 9), model__nu=0, box__boundary=["wall", "wall"])
    with pytest.warns(UserWarning) as caught:
        fit(tank_tracks(4), square, truth)
    assert any(re.match(r"Along y, .* walls are not used", str(x.message)) for x in caught)


STORED = {
    "attitudes between walls": (
        {"box.size": [6, 5, 4], "box.boundary": ["wall", "periodic", "wall"]}
        | {"model.kernel": "tent", "model.target": "mean", "model.normalisation": "sum"},
        {"model.nu": 0.8, "model.diffusion": 0.2, "model.radius": 1.3},
    ),
    "species that follow the nearest": (
        {"box.size": [9, 7], "model.nearest": 3, "model.radius": 1.5, "model.diffusion": 0.3}
        | {"species.slow.share": 0.5, "model.target": "mean", "model.normalisation": "count"}
        | {"model.nu": 1.5, "time.end": 12},
        {"model.affinity": [[1.0, 0.5], [-0.6, 1.2]], "species.fast.diffusion": 0.6}
        | {"species.fast.speed": 1.5},
    ),
    "steered rods in an arena": (
        {"box.size": [12, 12], "walls.arena": {"radius": 5.5, "keep": "inside"}}
        | {"model.alignment": "nematic", "model.radius": 1.0, "model.normalisation": "sum"}
        | {"steering.repulsion_radius": 1.0, "model.diffusion": 0.1},
        {"model.nu": 1.5, "steering.repulsion": 0.3, "steering.roost": 0.2},
    ),
    "a noise that grows in a crowd": (
        {"box.size": [12, 9], "model.nu": 0, "terms.own.use": Flocking, "terms.own.g": 0.1},
        {"model.diffusion": 0.2, "terms.own.jostle": 0.05},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", STORED)
def test_a_stored_run_gives_back_its_parameters(tmp_path, name):
    settings, truth = STORED[name]
    wrong = {key: (0.6 * np.array(value)).tolist() for key, value in truth.items()}
    run, start = stored(tmp_path, settings | truth), load_case("disorder", settings | wrong)
    assert_found(fit(run, start, truth), truth, 0.15)


def test_no_radius_is_given_where_nothing_aligns_or_all_see_all():
    for arrays, size in (flock(150, 40, nu=0.0), SIZE), (flock(300, 12, 2.0, 9.0), SIZE):
        with pytest.warns(UserWarning, match="do not give") as caught:
            found = fit(open_tracks(arrays, DT, size), guess(), TRUTH)
        assert any("model.radius" in str(x.message) for x in caught)
        assert np.isnan(found["model.radius"]).all()
        assert abs(found["model.diffusion"].value - 0.5) < 0.1


def test_a_key_at_its_limit_gets_no_number_and_the_others_do():
    with pytest.warns(UserWarning, match="model.saturation: they put it at 0"):
        found = fit(
            open_tracks(flock(), DT, SIZE), guess(model__saturation=1), [*RATES, "model.saturation"]
        )
    assert np.isnan(found.pop("model.saturation")).all()
    assert_found(found, RATES, 0.2)


def test_no_number_is_given_for_an_idle_key_or_for_two_that_do_the_same():
    start = guess(model__nu=2, terms__a=Flocking(g=0.1), terms__b=Flocking(g=0.2))
    free = ["terms.a.g", "terms.b.g", "model.eta", "model.diffusion"]
    with pytest.warns(UserWarning, match="do not give") as caught:
        found = fit(open_tracks(flock(150, 40), DT, SIZE), start, free)
    said = " ".join(str(x.message) for x in caught)
    assert "combination of terms.a.g, terms.b.g" in said
    assert "model.eta: it has no effect" in said
    assert np.isnan([found[key] for key in free[:3]]).all()
    assert_found({free[3]: found[free[3]]}, {free[3]: 0.5}, 0.05)


@pytest.mark.parametrize(
    ("nu", "every", "noise", "size", "message"),
    [
        (12, 3, 0, SIZE, "changes too much from one frame"),
        (2, 16, 0, SIZE, "too far apart"),
        (2, 1, 0.01, SIZE, "headings have errors"),
        (2, 1, 0, None, "periodic box"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_data_that_would_give_a_wrong_number_are_refused(nu, every, noise, size, message):
    arrays = {name: values[::every] for name, values in flock(200, 40, nu).items()}
    if noise:
        arrays = {"position": np.random.default_rng(1).normal(arrays["position"], noise)}
    with pytest.raises(InputError, match=message):
        fit(open_tracks(arrays, every * DT, size), guess(), RATES)


@pytest.mark.parametrize(
    ("keys", "free", "message"),
    [
        ({"model.dynamics": "jump"}, RATES, 'cover model.dynamics = "jump"'),
        ({"model.dynamics": "discrete"}, RATES, 'cover model.dynamics = "discrete"'),
        ({"terms.tumbles.rate": 1}, RATES, "`update` of terms.tumbles"),
        ({"terms.own": Tiring()}, RATES, "'energy' that terms.own carries"),
        ({"species.a.share": 0.5, "species.b.share": 0.5}, RATES, "which of the case's species"),
        ({"box.size": [9, 9, 9]}, RATES, "2 coordinates"),
        ({"model.diffusion": 0}, ["model.nu"], "no noise"),
        ({}, ["model.mu"], "Did you mean"),
        ({}, ["model.nearest"], "only real numbers"),
        ({}, ["time.end"], "no parameter"),
        ({}, [], "Name the keys"),
    ],
)
def test_a_model_or_a_key_with_no_likelihood_is_refused_by_name(keys, free, message):
    with pytest.raises(InputError, match=message):
        fit(open_tracks(flock(40, 20), DT, SIZE), guess(**keys), free)


TERM = """
import numpy as np, sohb_mpi
class Pairs(sohb_mpi.Term):
    g: float = 1.0
    radius: float = 1.0
    def shown(self, other):
        return other.heading
    def rates(self, me, total):
        return {"turn": self.g * np.cross(me.heading, total)}
"""


@pytest.mark.slow
def test_the_command_writes_a_case_that_runs_from_anywhere(tmp_path, monkeypatch, capsys):
    def pull(heading, me, other, offset):
        return 0.4 * summed(heading[other], me, len(heading))

    position = plain_flock(pull, 0.3, 1.0, SIZE, (120, 70), 0.1, 2)["position"]
    rows = np.column_stack(
        [*np.indices(position.shape[:2]).reshape(2, -1), position.reshape(-1, 2)]
    )
    monkeypatch.chdir(tmp_path)
    np.savetxt("birds.csv", rows, "%.9g", ",", header="frame,id,x,y", comments="")
    (tmp_path / "mine.py").write_text(TERM)
    (tmp_path / "mine.toml").write_text(
        'model.nu = 0\nbox.size = [3, 3]\nterms.own.use = "mine.py:Pairs"'
    )
    flags = "birds.csv", "mine.toml", "--dt=0.1", "--size", *SIZE, "--output=out", "--free"
    assert command("fit", *flags, "terms.own.g", "model.diffusion", "model.eta") == 0
    said = capsys.readouterr()
    assert "no number" in said.out
    assert said.err.count("warning") == 1

    monkeypatch.chdir("/")
    case, table = load_case(tmp_path / "out/case.toml"), read_table(tmp_path / "out/fit.csv")
    assert abs(case.terms.own.g - 0.4) < 3.5 * float(table[0]["error"]) < 0.15
    assert case.model.diffusion == pytest.approx(float(table[1]["value"]))
    assert (case.box.size, case.ibm.agents) == (SIZE, 70)
    assert open_run(tmp_path / "out/run").case.terms.own.g == case.terms.own.g
    profile = [x for x in read_table(tmp_path / "out/profiles.csv") if x["key"] == "terms.own.g"]
    peak = max(profile, key=lambda row: float(row["log_likelihood"]))
    assert float(peak["value"]) == pytest.approx(case.terms.own.g, rel=0.05)
    assert len({row["statistic"] for row in read_table(tmp_path / "out/statistics.csv")}) == 4
    orders = {}
    for row in read_table(tmp_path / "out/statistics.csv"):
        orders |= {row["of"]: row["value"]} if row["statistic"] == "order" else {}
    assert list(orders) == ["data", "model", "seed 2", "seed 3", "seed 4", "seed 5"]
    assert len(set(orders.values())) == 6
    monkeypatch.chdir(tmp_path)
    assert command("fit", *flags, "model.diffusion") == 2


def test_a_held_speed_that_is_not_the_datas_gets_a_warning():
    with pytest.warns(UserWarning, match=r"keeps model\.speed = 3\. Set it"):
        fit(open_tracks(flock(), dt=DT, size=SIZE), guess(model__speed=3), RATES)


@pytest.mark.parametrize(
    ("key", "wrong", "free"),
    [
        ("model.radius", 1.3, "model.nu"),
        ("model.nu", 1.0, "model.diffusion"),
        ("model.diffusion", 0.7, "model.nu"),
    ],
)
def test_a_held_value_that_the_data_contradict_gets_one_warning(key, wrong, free):
    case = load_case("disorder", {"box.size": SIZE} | TRUTH | {key: wrong})
    with pytest.warns(UserWarning, match=f"keeps {key} = {wrong:g}, but") as caught:
        fit(open_tracks(flock(), DT, SIZE), case, [free])
    (said,) = (str(x.message) for x in caught)
    assert float(re.search(r"put it at (\S+)\. ", said)[1]) == pytest.approx(TRUTH[key], rel=0.1)


def test_a_held_radius_is_contradicted_even_where_the_data_give_none():
    with pytest.warns(UserWarning, match=r"keeps model\.radius = 1, but the data favour"):
        fit(open_tracks(flock(300, 12, 2.0, 9.0), DT, SIZE), guess(), RATES)


@pytest.mark.filterwarnings("error")
def test_held_values_that_are_true_get_no_warning():
    case = load_case("disorder", {"box.size": SIZE} | TRUTH)
    fit(open_tracks(flock(150, 40), DT, SIZE), case, ["model.diffusion"])


def test_arguments_in_the_wrong_place_are_named():
    tracks, case = open_tracks(flock(40, 20), DT, SIZE), guess()
    for arguments, message in [
        ((case, tracks, RATES), "the data first"),
        (("birds.csv", case, RATES), "first argument of fit is a str.*open_tracks"),
        ((tracks, list(RATES), case), "second argument of fit is a list.*load_case"),
        ((tracks, case, ["nu"]), r"Did you mean model\.nu\?"),
    ]:
        with pytest.raises(InputError, match=message):
            fit(*arguments)
