"""The bundled terms: one step against dense twins, closed forms, refusals and their cases."""

import ast
import doctest
import inspect
from pathlib import Path

import numpy as np
import pytest
import twins
from helpers import simulate
from scipy.spatial.transform import Rotation

import sohb_mpi
from sohb_mpi import InputError
from sohb_mpi.model.terms.bundled import BUNDLED

FREE = {"model.nu": 0, "model.diffusion": 0, "initial.concentration": np.inf}
DT, SPEEDS, COUNT = 0.05, np.array([1.0, 0.4]), 150
TOLERANCES = {"double": 1e-11, "single": 2e-5}
CASES = ("active_brownian", "couzin", "run_and_tumble", "turning_wave")

each_term = pytest.mark.parametrize("kind", BUNDLED.values(), ids=BUNDLED)
each_dimension = pytest.mark.parametrize("dimension", [2, 3])
each_setting = pytest.mark.parametrize(
    ("dimension", "precision"),
    [
        (2, "single"),
        (3, "double"),
        pytest.param(2, "double", marks=pytest.mark.slow),
        pytest.param(3, "single", marks=pytest.mark.slow),
    ],
)


def box(dimension, side=1.0):
    return {"box.size": [side] * dimension, "grid.cells": [1] * dimension}


def unit(vectors):
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(length > 0, length, 1)


def headings_of(frame):
    return twins.matrices(frame.orientation)[..., 0]


class Flock:
    """Random agents of two species, with the offsets of all pairs. It may have walls across y."""

    def __init__(self, dimension, precision, has_walls=True):
        rng, self.dimension, self.precision = np.random.default_rng(5), dimension, precision
        self.walls = [False, has_walls, False]
        self.position = rng.random((COUNT, 3)) * [1, 1, dimension - 2]
        self.attitude = twins.matrices(twins.random_quaternions(rng, COUNT))
        if dimension == 2:
            self.attitude = Rotation.from_rotvec(
                rng.uniform(-3, 3, (COUNT, 1)) * [0, 0, 1]
            ).as_matrix()
        self.heading, self.species = self.attitude[..., 0], rng.integers(2, size=COUNT)
        self.offset = self.position - self.position[:, None]
        self.offset -= np.round(self.offset) * np.logical_not(self.walls)
        self.distance = np.linalg.norm(self.offset, axis=-1) + np.diag([np.inf] * COUNT)

    def stepped(self, folder, terms, **carried):
        """Return the frame after one step."""
        agents = {"position": self.position, "orientation": twins.quaternions(self.attitude)}
        np.savez(folder / "start.npz", species=self.species, **agents, **carried)
        sides = ["wall" if is_wall else "periodic" for is_wall in self.walls[: self.dimension]]
        settings = {"model.nu": 0, "model.diffusion": 0, "box.boundary": sides, "terms": terms}
        settings |= {"initial.state": "file", "initial.path": str(folder / "start.npz")}
        settings |= {"ibm.dt": DT, "time.end": DT, "ibm.precision": self.precision}
        settings |= {f"species.s{n}": {"share": 0.5, "speed": v} for n, v in enumerate(SPEEDS)}
        settings |= box(self.dimension) | {"ibm.agents": COUNT}
        return simulate(folder / "out", "flock", settings).frames[-1]

    def assert_turned_and_flew(self, frame, turns):
        attitude = Rotation.from_rotvec(turns).as_matrix() @ self.attitude
        flight = DT * SPEEDS[self.species, None]
        position, attitude = twins.fly(self.position, attitude, flight, np.ones(3), self.walls)
        self.assert_close(frame.position, position)
        self.assert_close(twins.matrices(frame.orientation), attitude)

    def assert_close(self, found, expected):
        np.testing.assert_allclose(found, expected, rtol=0, atol=TOLERANCES[self.precision])


@each_setting
def test_a_step_of_inertial_spin_is_a_kick_and_then_a_turn(tmp_path, dimension, precision):
    flock, rng = Flock(dimension, precision), np.random.default_rng(6)
    before = rng.normal(size=(COUNT, 3)) * [dimension - 2, dimension - 2, 1]
    spin = {"radius": 0.25, "coupling": 0.7, "inertia": 0.5, "friction": 1.5}
    frame = flock.stepped(tmp_path, {"inertial_spin": spin}, angular_velocity=before)
    terminal = 0.7 / 1.5 * np.cross(flock.heading, (flock.distance < 0.25) @ flock.heading)
    across = np.cross(np.cross(flock.heading, before), flock.heading)
    after = terminal + (across - terminal) * np.exp(-1.5 / 0.5 * DT)
    flock.assert_close(frame.carried("angular_velocity"), after)
    flock.assert_turned_and_flew(frame, DT * after)


@each_setting
def test_a_step_of_zones_follows_their_priority(tmp_path, dimension, precision):
    flock, (first, second, third) = (
        Flock(dimension, precision),
        0.04 * dimension * np.r_[0.6, 1, 1.4],
    )
    zones = {"repulsion_radius": first, "alignment_radius": second, "radius": third}
    zones |= {"turning_rate": 20, "blind_angle": 120, "error": 0}
    frame = flock.stepped(tmp_path, {"zones": zones})
    turns, kinds = np.zeros((COUNT, 3)), set()
    for me, (heading, distance) in enumerate(zip(flock.heading, flock.distance, strict=True)):
        toward = unit(flock.offset[me])
        seen = np.degrees(np.arccos(toward @ heading)) < 120
        close, far = distance < first, seen & (second <= distance) & (distance < third)
        middle = seen & ~close & (distance < second)
        kinds.add("repelled" if close.any() else (middle.any(), far.any()))
        if close.any():
            desire = -toward[close].sum(axis=0)
        else:
            desire = unit(flock.heading[middle].sum(axis=0)) + unit(toward[far].sum(axis=0))
        turns[me] = unit(np.cross(heading, desire)) * min(
            np.arccos(unit(desire) @ heading), 20 * DT
        )
    assert len(kinds) == 5 and 0.2 < np.isclose(np.linalg.norm(turns, axis=1), 1).mean() < 0.8
    flock.assert_turned_and_flew(frame, turns)


@each_setting
def test_the_push_of_soft_spheres_falls_to_0_in_their_core(tmp_path, dimension, precision):
    flock = Flock(dimension, precision, has_walls=False)
    frame = flock.stepped(
        tmp_path, {"soft_spheres": {"radius": 0.2, "stiffness": 0.3, "core": 0.08}}
    )
    half_flight = 0.5 * DT * SPEEDS[flock.species, None] * flock.heading
    offset = flock.offset + half_flight - half_flight[:, None]
    offset -= np.round(offset)
    push = np.interp(np.linalg.norm(offset, axis=-1), [0, 0.08, 0.2], [0, 0.12, 0])
    moved = 2 * half_flight - 0.3 * DT * np.einsum("ki,kia->ka", push, unit(offset))
    flock.assert_close(frame.unwrapped_position, flock.position + moved)


def lone_agents(folder, dimension, terms, dt, end, count=10_000):
    """Return the last frame of agents that start along x, and hardly ever meet."""
    settings = FREE | box(dimension, 1e6) | {"ibm.agents": count, "terms": terms}
    settings |= {"ibm.dt": dt, "time.end": end, "output.frames_every": end}
    return simulate(folder, "flock", settings | {"output.checkpoints": False}).frames[-1]


def assert_mean(samples, expected):
    errors = samples.std(axis=0) / np.sqrt(len(samples))
    assert (abs(samples.mean(axis=0) - expected) <= 4 * errors + 1e-12).all()


@each_dimension
def test_tumbles_have_their_exact_chance_in_a_long_step_and_go_anywhere(tmp_path, dimension):
    headings = headings_of(lone_agents(tmp_path, dimension, {"tumbles.rate": 1.5}, 0.5, 1))
    has_tumbled = headings[:, 0] < 1 - 1e-12
    assert_mean(has_tumbled, 1 - np.exp(-1.5))
    assert_mean(headings[has_tumbled], 0)
    fourth_power = 3 / (dimension * (dimension + 2))
    assert_mean(headings[has_tumbled] ** 4, fourth_power * (np.arange(3) < dimension))


@each_dimension
def test_a_free_spin_heats_up_exactly_in_a_long_step(tmp_path, dimension):
    spin = {"radius": 1, "inertia": 2, "friction": 6, "temperature": 0.02}
    frame = lone_agents(tmp_path, dimension, {"inertial_spin": spin}, 0.25, 0.5)
    omega = frame.carried("angular_velocity")
    assert_mean((omega**2).sum(axis=1), (dimension - 1) * 0.01 * (1 - np.exp(-2 * 3 * 0.5)))
    assert abs((omega * headings_of(frame)).sum(axis=1)).max() < 1e-12


@each_dimension
def test_the_error_of_zones_has_its_variance_toward_each_side(tmp_path, dimension):
    zones = {"error": 0.3, "turning_rate": 100, "radius": 2}
    angles = np.arccos(
        headings_of(lone_agents(tmp_path, dimension, {"zones": zones}, 0.1, 0.1))[:, 0]
    )
    assert_mean(angles**2, (dimension - 1) * 0.3**2)


def pair_of_agents(folder, position, angles, settings):
    settings |= FREE | box(2, 10) | {"python.agents": (np.array(position), np.array(angles))}
    return simulate(folder, "flock", settings | {"ibm.agents": 2, "model.speed": 0}).frames


def test_two_spins_swing_for_ten_periods_with_no_false_friction(tmp_path):
    """The leapfrog method solves θ″ = −2θ as a cosine whose frequency has sin(w dt/2) = √2 dt/2."""
    settings = {"terms.inertial_spin.radius": 1, "ibm.dt": 0.1, "time.end": 45}
    last = pair_of_agents(tmp_path, [[5, 5], [5.5, 5]], [1e-4, -1e-4], settings)[-1]
    half_step = np.arcsin(np.sqrt(2) * 0.1 / 2)
    expected = 1e-4 * np.cos(901 * half_step) / np.cos(half_step)
    np.testing.assert_allclose(headings_of(last)[:, 1], [expected, -expected], rtol=1e-6)


def test_zones_turn_an_agent_whose_desire_is_straight_behind(tmp_path):
    settings = {"terms.zones": {"radius": 2, "error": 0}, "ibm.dt": 0.1, "time.end": 0.1}
    last = pair_of_agents(tmp_path, [[5, 5], [5.5, 5]], [0.0, 0.0], settings)[-1]
    np.testing.assert_allclose(headings_of(last)[:, 1], [np.sin(0.07), 0], atol=1e-14)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("tumbles.rate", -1, "rate must be a finite number of 0 or more, but it is -1.0"),
        ("tumbles.rate", [1, 2], "rate must be a finite number"),
        ("tumbles.rate", np.inf, "rate must be a finite number"),
        ("zones.alignment_radius", 20, "alignment_radius must lie .* end at 1, 20 and 15"),
        ("zones.repulsion_radius", 3, "alignment_radius must lie .* end at 3, 2 and 15"),
        ("zones.turning_rate", -1, "turning_rate must be"),
        ("zones.blind_angle", 360, "blind_angle must be under 360 degrees"),
        ("inertial_spin.inertia", 0, "inertia must be a finite number above 0"),
        ("inertial_spin.friction", -1, "friction must be a finite number of 0 or more"),
        ("inertial_spin.temperature", 1, "temperature acts only through friction"),
        ("soft_spheres.radius", -1, "radius must be a finite number above 0"),
        ("soft_spheres.stiffness", [1, 2], "stiffness must be a finite number"),
        ("soft_spheres.diffusion", -1, "diffusion must be"),
        ("soft_spheres.diffusion", [1, 2], "diffusion must be"),
        ("soft_spheres.core", 15, "core must be a number from 0 to under radius"),
    ],
)
def test_a_meaningless_parameter_is_refused_by_its_key(key, value, message):
    table = "terms." + key.partition(".")[0]
    radius = {} if table == "terms.tumbles" else {f"{table}.radius": 15}
    with pytest.raises(InputError, match=rf"^{table}\.{message}[^\n]*$"):
        sohb_mpi.load_case("flock", box(3, 100) | radius | {f"terms.{key}": value})


@each_term
def test_a_term_imports_only_what_a_user_could(kind):
    tree = ast.parse(Path(inspect.getfile(kind)).read_text("utf-8"))
    imports = {ast.unparse(x) for x in ast.walk(tree) if isinstance(x, ast.Import | ast.ImportFrom)}
    ours = "from sohb_mpi.model.terms.term import Term"
    assert imports <= {"import numpy as np", "from typing import Any", ours}


@each_term
def test_a_docstring_has_every_parameter_and_an_example_that_works(kind):
    assert all(f":param {name}:" in kind.__doc__ for name in inspect.signature(kind).parameters)
    (example,) = [x for x in doctest.DocTestFinder().find(kind) if x.examples]
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_terms_case_runs_without_a_warning(tmp_path, name):
    sohb_mpi.Simulation(sohb_mpi.load_case(name), tmp_path, quiet=True).run()
    assert sohb_mpi.open_run(tmp_path).record["warnings"] == []
