"""Vicsek's flock on the sphere: its basis, and that no run loses rolls that it needs."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import twins
from helpers import assert_same_bits, simulate, start_from
from scipy.special import eval_legendre

from sohb_mpi import Simulation, load_case, open_run
from sohb_mpi.kinetic.sphere import SphereBasis
from sohb_mpi.kinetic.walls import reflections
from sohb_mpi.kinetic.wigner import WignerBasis

SPHERE, WHOLE = SphereBasis(4), WignerBasis(4)
VICSEK = {"solver": "kinetic", "model.alignment": "heading", "kinetic.degree": 4}
VICSEK |= {"model.nu": 10, "model.diffusion": 5, "initial.perturbation": 0.4, "time.end": 0.06}
STORED = Path(__file__).parents[1] / "stored/0.4.0/vicsek"
STORED_SIZES = {"grid.cells": [2, 1, 3], "model.radius": 0.3, "time.end": 0.08}


def attitudes(seed, count=6):
    return twins.matrices(twins.random_quaternions(np.random.default_rng(seed), count))


def values(basis, matrices):
    return basis.values_at(matrices.reshape(-1, 9))


def checkpoint(run):
    return max((run.folder / "checkpoints").iterdir())


def coefficients(run):
    with h5py.File(checkpoint(run)) as file:
        return file["cells"][()].reshape(-1, file["cells"].shape[-1])


def going_on_from(run):
    return {"initial.state": "file", "initial.path": checkpoint(run), "initial.perturbation": 0}


def assert_same_frames(run, other):
    for name in run.frames[-1].field_names:
        np.testing.assert_allclose(*(r.frames[-1].field(name) for r in (run, other)), atol=1e-12)
    for name in ("order", "nonpositive_det", "last_degree_energy", "negative_mass"):
        assert run.observables[name][-1] == pytest.approx(other.observables[name][-1], abs=1e-13)


def test_the_harmonics_obey_the_addition_theorem_and_begin_with_the_heading():
    a, b = attitudes(1), attitudes(2)
    products, cosines = values(SPHERE, a) * values(SPHERE, b), (a * b)[..., 0].sum(axis=1)
    for degree in range(5):
        found = products[:, SPHERE.of_degree(degree)].sum(axis=1)
        np.testing.assert_allclose(found, (2 * degree + 1) * eval_legendre(degree, cosines))
    np.testing.assert_allclose(values(SPHERE, a)[:, 1:4], np.sqrt(3) * a[..., 0])


def test_a_function_keeps_its_values_among_the_wigner_functions_and_when_it_is_turned():
    f, a, turns = np.random.default_rng(3).normal(size=(6, 25)), attitudes(4), attitudes(5)
    expected = (f * values(SPHERE, a)).sum(axis=1)
    np.testing.assert_allclose((SPHERE.as_wigner(f) * values(WHOLE, a)).sum(axis=1), expected)
    turned = SPHERE.turned(turns.reshape(-1, 9), f)
    np.testing.assert_allclose((turned * values(SPHERE, turns @ a)).sum(axis=1), expected)


@pytest.mark.parametrize("axis", range(3))
def test_a_wall_mirrors_the_heading(axis):
    basis, a = SphereBasis(12), attitudes(6)
    (mirror,) = reflections(basis, (True, True, True))[axis]
    mirrored = a * (1 - 2 * np.eye(3)[axis])[:, None]
    np.testing.assert_allclose(values(basis, a) @ mirror, values(basis, mirrored), atol=1e-12)


@pytest.mark.parametrize(
    "model",
    [
        {"model.nu": [8, 3], "steering.roost": 2, "box.boundary": ["wall"] * 3},
        {"model.dynamics": "jump", "model.saturation": 0.3},
    ],
)
def test_it_is_the_flock_that_all_functions_of_the_attitude_give(tmp_path, model):
    run = simulate(tmp_path / "a", "flock", VICSEK | model)
    whole = simulate(tmp_path / "b", "flock", VICSEK | model | {"steering.spin": [0, 1e-30, 0]})
    assert (coefficients(run).shape[1], coefficients(whole).shape[1]) == (25, 165)
    np.testing.assert_allclose(SPHERE.as_wigner(coefficients(run)), coefficients(whole), atol=1e-13)
    assert_same_frames(run, whole)


def test_a_spin_about_the_heading_needs_no_rolls(tmp_path):
    run = simulate(tmp_path, "flock", VICSEK | {"steering.spin": [3, 0, 0]})
    assert coefficients(run).shape[1] == 25


def test_a_resumed_run_has_the_bits_of_an_unbroken_one(tmp_path):
    settings = VICSEK | {"output.observe_every": 0.02, "output.frames_every": 0.02}
    whole = simulate(tmp_path / "a", "flock", settings)
    simulate(tmp_path / "b", "flock", settings | {"time.end": 0.03})
    Simulation(whole.case, tmp_path / "b", resume=True, quiet=True).run()
    assert_same_bits(whole, open_run(tmp_path / "b"))


@pytest.mark.parametrize(
    "following",
    [
        {},
        {"initial.perturbation": 0.3, "kinetic.degree": 5},
        {"model.alignment": "attitude", "model.target": "mean", "kinetic.degree": 3},
        {"steering.spin": [0, 2, 1], "initial.perturbation": 0.3, "kinetic.degree": 6},
        {"solver": "sohb"},
        {"solver": "ibm", "time.end": 0},
    ],
)
def test_its_checkpoint_starts_any_run_as_one_with_the_rolls_does(tmp_path, following):
    new = simulate(tmp_path / "new", STORED / "case.toml", STORED_SIZES)
    assert_same_frames(new, open_run(STORED))
    a, b = (
        simulate(tmp_path / name, "flock", VICSEK | going_on_from(source) | following)
        for name, source in (("a", new), ("b", open_run(STORED)))
    )
    # Not the orientation: where the rolls cancel, rounding chooses that of the paper's model.
    for name in ("density", "heading", "order"):
        np.testing.assert_allclose(a.frames[-1].field(name), b.frames[-1].field(name), atol=1e-11)


def test_a_stored_run_with_the_rolls_goes_on_as_a_new_one_without_them(tmp_path):
    case = load_case(STORED / "case.toml", {"time.end": 0.16})
    Simulation(case, shutil.copytree(STORED, tmp_path / "old"), resume=True, quiet=True).run()
    Simulation(case, tmp_path / "new", quiet=True).run()
    old, new = open_run(tmp_path / "old"), open_run(tmp_path / "new")
    np.testing.assert_allclose(coefficients(old), SPHERE.as_wigner(coefficients(new)), atol=1e-13)
    assert_same_frames(old, new)


def test_the_rolls_of_agents_are_kept_through_a_resume_and_a_new_start(tmp_path):
    """Nothing aligns, so the mean attitude in one cell just decays at the rate 2 D."""
    q = twins.random_quaternions(np.random.default_rng(7), 5)
    idle = VICSEK | {"model.nu": 0, "grid.cells": [1, 1, 1], "initial.perturbation": 0}
    agents = start_from(tmp_path / "agents.npz", np.full((5, 3), 0.5), q)
    first = simulate(tmp_path / "a", "flock", idle | agents | {"time.end": 0.02})
    longer = load_case(first.folder / "case.toml", {"time.end": 0.04})
    Simulation(longer, first.folder, resume=True, quiet=True).run()
    last = simulate(tmp_path / "b", "flock", idle | going_on_from(first))
    expected = np.sqrt(3) * twins.matrices(q).mean(axis=0).ravel() * np.exp(-2 * 5 * 0.1)
    np.testing.assert_allclose(coefficients(last)[0, 1:10], expected, atol=1e-12)
