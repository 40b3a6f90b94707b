"""What a solver keeps when it starts from agents, or from the cells of another."""

import h5py
import numpy as np
import pytest
import twins
from helpers import simulate, start_from, start_from_fields
from scipy import stats

from sohb_mpi import InputError

BOX, CELLS = np.array([1.0, 2.0, 1.5]), (3, 4, 2)
SHARED = {"box.size": BOX.tolist(), "grid.cells": CELLS, "time.end": 0, "seed": 5}
KINETIC, SOHB = {"solver": "kinetic", "kinetic.degree": 3}, {"solver": "sohb"}
HALF_TURNS = np.eye(4)  # the identity and three half turns, whose matrices sum to 0


def run(folder, settings, case="flock"):
    return simulate(folder, case, SHARED | settings)


def from_path(path):
    return {"initial.state": "file", "initial.path": str(path)}


def log(finished):
    return (finished.folder / "run.log").read_text()


def checkpoint(finished):
    return max((finished.folder / "checkpoints").iterdir())


def coefficients(finished):
    with h5py.File(checkpoint(finished)) as file:
        return file["cells"][:].swapaxes(0, 2)


def flock(count=500):
    """Agents that leave the upper part of the box along y empty, some in its periodic images."""
    rng = np.random.default_rng(2)
    position = (rng.random((count, 3)) * [1, 0.7, 1] + rng.integers(-1, 2, (count, 3))) * BOX
    orientation = rng.normal(size=(count, 4)) + np.array([1, 2, 0, 0])
    return position, orientation / np.linalg.norm(orientation, axis=1, keepdims=True)


def per_volume(position, values):
    """The sum of the values in each cell, over the count of agents and a cell's volume."""
    sums = np.zeros((*CELLS, *values.shape[1:]))
    np.add.at(sums, tuple((position / BOX % 1 * CELLS).astype(int).T), values)
    return sums / len(position) * np.prod(CELLS / BOX)


@pytest.mark.parametrize("solver", [KINETIC, SOHB])
def test_cells_from_agents_have_their_density_and_mean_attitude(tmp_path, solver):
    position, orientation = flock()
    found = run(tmp_path / "a", solver | start_from(tmp_path / "a.npz", position, orientation))
    density = per_volume(position, np.ones(len(position)))
    np.testing.assert_allclose(found.frames[0].field("density"), density, atol=1e-13)
    u, _, v = np.linalg.svd(per_volume(position, twins.matrices(orientation))[density > 0])
    u[..., 2] *= np.linalg.det(u @ v)[:, None]
    attitudes = twins.matrices(found.frames[0].field("orientation"))[density > 0]
    np.testing.assert_allclose(attitudes, u @ v, atol=1e-9)
    assert "27.8 agents per occupied cell and leaves 6 cells empty" in log(found)
    assert ("sampling noise is in every degree" in log(found)) == (solver is KINETIC)


def test_the_kinetic_solver_keeps_every_degree_of_the_agents(tmp_path):
    position, orientation = flock()
    f = coefficients(
        run(tmp_path / "a", KINETIC | start_from(tmp_path / "a.npz", position, orientation))
    )
    angle, first = twins.angle_between(twins.matrices(orientation), np.eye(3)), 0
    for side in (1, 3, 5, 7):  # the trace of a Wigner matrix is the character of its degree
        traces = np.trace(f[..., first : first + side**2].reshape(*CELLS, side, side), 0, 3, 4)
        character = np.sin(side * angle / 2) / np.sin(angle / 2)
        np.testing.assert_allclose(traces / side**0.5, per_volume(position, character), atol=1e-11)
        first += side**2


def test_an_agent_on_a_wall_is_in_the_cell_beside_it(tmp_path):
    start = start_from(tmp_path / "a.npz", np.array([BOX]), np.eye(4)[:1])
    walls = {"box.boundary": ["wall", "periodic", "wall"]}
    density = run(tmp_path / "a", SOHB | start | walls).frames[0].field("density")
    assert np.argwhere(density).tolist() == [[2, 0, 1]]


def test_a_kinetic_checkpoint_keeps_its_coefficients_and_its_degree(tmp_path):
    model = {"solver": "kinetic", "model.nu": 1, "model.diffusion": 5}
    moved = {"kinetic.degree": 7, "time.end": 0.01, "initial.perturbation": 0.5}
    old = run(tmp_path / "old", model | moved | {"initial.concentration": 3}, "helix")
    wanted = coefficients(old)
    assert (coefficients(run(tmp_path / "a", model | from_path(old.folder))) == wanted).all()
    start = model | from_path(checkpoint(old))
    higher = coefficients(run(tmp_path / "b", start | {"kinetic.degree": 8}))
    assert (higher == np.pad(wanted, [(0, 0)] * 3 + [(0, 17**2)])).all()
    lower = run(tmp_path / "c", start | {"kinetic.degree": 2})
    assert (coefficients(lower) == wanted[..., :35]).all()
    assert "above kinetic.degree = 2 are dropped" in log(lower)
    fields = run(tmp_path / "d", model | from_path(old.folder / "fields.vtkhdf"))
    assert f"mean order of {old.frames[-1].field('order').mean():.2f}" in log(fields)


def test_perturbing_a_kinetic_checkpoint_is_perturbing_its_state(tmp_path):
    plain, perturbed = (
        run(
            tmp_path / f"mill-{size}",
            KINETIC | {"initial.perturbation": size, "grid.cells": [3] * 3},
            "mill",
        )
        for size in (0, 0.6)
    )
    later = run(tmp_path / "c", KINETIC | from_path(plain.folder) | {"initial.perturbation": 0.6})
    np.testing.assert_allclose(coefficients(later), coefficients(perturbed), atol=1e-13)


@pytest.mark.parametrize("solver", [KINETIC, SOHB])
def test_perturbing_binned_agents_is_perturbing_their_state(tmp_path, solver):
    position = (np.indices(CELLS).reshape(3, -1).T + 0.5) * BOX / CELLS
    start = start_from(tmp_path / "a.npz", position, np.tile([1.0, 0, 0, 0], (len(position), 1)))
    found = run(tmp_path / "a", solver | start | {"initial.perturbation": 0.6}).frames[0]
    wanted = run(tmp_path / "b", SOHB | {"initial.perturbation": 0.6}).frames[0]
    for name in ("density", "orientation"):
        np.testing.assert_allclose(found.field(name), wanted.field(name), atol=1e-12)


def assert_uniform(quaternions):
    """Every entry of a uniform rotation is uniform on [-1, 1]."""
    entries = (twins.matrices(quaternions).reshape(-1, 9).T + 1) / 2
    assert min(stats.kstest(entry, "uniform").pvalue for entry in entries) > 1e-3 / 9


@pytest.mark.parametrize("name", ["fields.vtkhdf", ""])
def test_a_field_with_no_mean_attitude_prefers_no_direction(tmp_path, name):
    old = run(tmp_path / "old", KINETIC | {"grid.cells": [8, 8, 8]}, "disorder")
    start = from_path(old.folder / name)
    assert_uniform(run(tmp_path / "a", start | {"ibm.agents": 512}).frames[0].orientation)
    assert not coefficients(run(tmp_path / "b", start | KINETIC))[..., 1:].any()
    continuum = run(tmp_path / "c", start | SOHB)
    assert_uniform(continuum.frames[0].field("orientation"))
    assert "In 512 cells, initial.path has mass but no mean attitude" in log(continuum)


def test_agents_whose_attitudes_cancel_prefer_no_direction(tmp_path):
    position = np.repeat((np.indices((8, 8, 8)).reshape(3, -1).T + 0.5) / 8 * BOX, 4, axis=0)
    start = start_from(tmp_path / "a.npz", position, np.tile(HALF_TURNS, (512, 1)))
    found = run(tmp_path / "a", SOHB | start | {"grid.cells": [8, 8, 8]})
    assert_uniform(found.frames[0].field("orientation"))
    assert "(M = 0)" in log(found)


def test_a_continuum_run_without_c1_keeps_its_attitudes(tmp_path):
    still = SOHB | {"sohb.coefficients": [0, 0.5, 0.2, 0.1]}
    old = run(tmp_path / "old", still, "helix")
    new = run(tmp_path / "new", still | from_path(old.folder / "fields.vtkhdf"))
    assert (new.frames[0].field("orientation") == old.frames[0].field("orientation")).all()


def test_a_kinetic_density_below_zero_is_cut_with_a_warning(tmp_path):
    front = {"initial.state": "riemann", "initial.right_density": 0, "grid.cells": [8, 1, 1]}
    old = run(tmp_path / "old", KINETIC | front | {"time.end": 0.02})
    density = old.frames[-1].field("density")
    assert density.min() < 0
    for number, path in enumerate((old.folder / "fields.vtkhdf", checkpoint(old))):
        new = run(tmp_path / str(number), SOHB | from_path(path))
        assert (new.frames[0].field("density") == np.maximum(density, 0)).all()
        assert f"by {-density[density < 0].sum() / density[density > 0].sum():.2g} of" in log(new)


def test_fields_whose_attitudes_a_model_without_alignment_would_lose_are_named(tmp_path):
    start = start_from_fields(tmp_path / "f.npz", np.ones((1, 1, 1)), [[[[1.0, 0, 0, 0]]]])
    start["model.nu"] = 0
    assert "attitudes of initial.path are lost" in log(run(tmp_path / "a", start))
    assert "are lost" not in log(run(tmp_path / "b", start | {"initial.concentration": 4}))


def test_a_bad_agent_is_refused_by_a_solver_on_a_grid(tmp_path):
    start = start_from(tmp_path / "a.npz", np.zeros((2, 3)), [[1, 0, 0, 0], [2, 0, 0, 0]])
    with pytest.raises(InputError, match="not a rotation"):
        run(tmp_path / "a", SOHB | start)
