"""States and field files that agents and cells both start from."""

import shutil

import numpy as np
import pytest
import twins
from helpers import centres, simulate, start_from_fields
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sohb_mpi import InputError
from sohb_mpi.initial.files import stored_array
from sohb_mpi.initial.files.formats import open_initial_file

BOX = (1.0, 2.0, 1.5)
START = {"time.end": 0, "box.size": BOX, "ibm.agents": 100_000, "model.radius": 0.02}
SOHB = {"solver": "sohb"}
QUARTER_TURN = [0.7071, 0, 0.7071, 0]


def first_frame(folder, case, options):
    return simulate(folder, case, START | options).frames[0]


def random_fields(cells):
    rng = np.random.default_rng(1)
    density = rng.random(cells) * (rng.random(cells) > 0.2)
    return density, twins.random_quaternions(rng, density.size).reshape(*cells, 4)


def test_riemann_has_two_halves(tmp_path):
    options = {
        "initial.axis": "y",
        "initial.left_density": 3,
        "initial.left_attitude": QUARTER_TURN,
    }
    frame = first_frame(
        tmp_path, "flock", SOHB | options | {"initial.state": "riemann", "grid.cells": [1, 4, 1]}
    )
    np.testing.assert_allclose(frame.field("density").ravel(), np.array([3, 3, 1, 1]) / 6)
    expected = twins.about(1, np.array([1, 1, 0, 0]) * np.pi / 2)
    np.testing.assert_allclose(
        twins.matrices(frame.field("orientation"))[0, :, 0], expected, atol=1e-15
    )


@pytest.mark.parametrize(("cells", "radius"), [((20, 30, 25), 0.3), ((1, 30, 25), 0.45)])
def test_a_blob_is_a_ball_or_a_cylinder_that_wraps_around_the_box(tmp_path, cells, radius):
    options = {"grid.cells": cells, "initial.centre": [0.1, 0.5, 0.9], "initial.blob_radius": 0.3}
    density = first_frame(tmp_path, "blob", SOHB | options).field("density")
    offset = centres(cells, BOX) / BOX - [0.1, 0.5, 0.9]
    distance = np.linalg.norm((offset - offset.round()) * BOX * (np.array(cells) > 1), axis=-1)
    expected = np.where(distance < radius, 1, 0.05)
    np.testing.assert_allclose(density, expected / expected.mean() / 3)


def test_a_perturbation_is_seeded_bounded_and_independent_of_the_grid(tmp_path):
    def perturbed(name, n, seed):
        options = {"grid.cells": [n, n, n], "initial.perturbation": 0.2, "seed": seed}
        frame = first_frame(tmp_path / name, "flock", SOHB | options)
        return frame.field("density") * 3 - 1, twins.angle_between(
            twins.matrices(frame.field("orientation")), np.eye(3)
        )

    coarse, fine, other = perturbed("a", 5, 1), perturbed("b", 15, 1), perturbed("c", 5, 2)
    for index, bound in enumerate((0.2, 0.2 * np.sqrt(3))):
        assert 0.05 < abs(fine[index]).max() <= bound
        np.testing.assert_allclose(fine[index][1::3, 1::3, 1::3], coarse[index], atol=1e-14)
        assert abs(other[index] - coarse[index]).max() > 0.02


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (
            "flock",
            {
                "initial.state": "riemann",
                "initial.axis": "z",
                "initial.right_attitude": QUARTER_TURN,
            },
        ),
        ("flock", {"initial.state": "riemann", "initial.left_density": 0}),
        (
            "blob",
            {
                "initial.centre": [0.1, 0.5, 0.9],
                "initial.blob_radius": 0.45,
                "initial.attitude": QUARTER_TURN,
            },
        ),
        ("blob", {"initial.perturbation": 1, "initial.blob_radius": 0.4}),
        ("flock", {"initial.perturbation": 1}),
    ],
)
def test_agents_and_cells_start_from_the_same_flock(tmp_path, case, options):
    agents = first_frame(tmp_path / "a", case, options | {"grid.cells": [4, 4, 4]})
    cells = first_frame(tmp_path / "b", case, options | SOHB | {"grid.cells": [96, 96, 96]})

    def coarse(values):
        return values.reshape(4, 24, 4, 24, 4, 24, -1).mean(axis=(1, 3, 5))

    per_density = 100_000 * 3 / 64  # agents in a coarse cell
    expected = coarse(cells.field("density")) * per_density
    noise = 4.5 * np.sqrt(expected)
    assert (abs(agents.field("density")[..., None] * per_density - expected) <= noise).all()
    flux, expected_flux = (
        f.field("density")[..., None] * f.field("heading") for f in (agents, cells)
    )
    assert (abs(flux - coarse(expected_flux)) * per_density <= noise).all()


@pytest.mark.parametrize("cells", [(5, 4, 3), (2, 3, 7)])
def test_agents_are_drawn_from_a_field_file(tmp_path, cells):
    density, orientation = random_fields(cells)
    frame = first_frame(
        tmp_path / "out", "flock", start_from_fields(tmp_path / "f.npz", density, orientation)
    )
    counts = frame.field("density") * 100_000 * 3 / density.size
    assert abs(counts - 100_000 * density / density.sum()).max() < 1
    index, within = np.divmod(frame.position / BOX * cells, 1)
    assert min(stats.kstest(column, "uniform").pvalue for column in within.T) > 1e-3 / 3
    means = twins.matrices(orientation)[tuple(index.astype(int).T)]
    angles = twins.angle_between(twins.matrices(frame.orientation), means)
    assert stats.kstest(angles, twins.VonMises([5], 1).cdf).pvalue > 1e-3


@pytest.mark.parametrize("solver", ["ibm", "sohb"])
def test_either_solvers_output_starts_either_solver(tmp_path, solver):
    options = {
        "solver": solver,
        "grid.cells": [5, 4, 3],
        "initial.perturbation": 0.5,
        "box.size": BOX,
    }
    earlier = simulate(tmp_path / "a", "mill", options).frames[2]
    start = {
        "initial.state": "file",
        "initial.path": tmp_path / "a/fields.vtkhdf",
        "initial.frame": 2,
    }
    cells = first_frame(tmp_path / "b", "flock", start | SOHB)
    for name in ("density", "orientation"):
        assert (cells.field(name) == earlier.field(name)).all()
    agents = first_frame(tmp_path / "c", "flock", start)
    np.testing.assert_allclose(agents.field("density"), earlier.field("density"), atol=20 / 100_000)

    stretched = simulate(tmp_path / "d", "flock", start | SOHB)
    assert "stretched to box.size" in (stretched.folder / "run.log").read_text()
    shutil.rmtree(tmp_path / "a/frames")
    with pytest.raises(InputError, match="frames/ folder"):
        simulate(tmp_path / "e", "flock", start)


@given(
    data=st.data(),
    orders=st.tuples(*[st.sampled_from("CF")] * 2),
    largest=st.sampled_from([1, 30, 10**6]),
)
def test_any_block_of_an_npz_file_is_read(tmp_path, monkeypatch, data, orders, largest):
    monkeypatch.setattr(stored_array, "_LARGEST_READ", largest)
    fields = random_fields((5, 4, 6))
    np.savez_compressed(
        tmp_path / "f.npz",
        density=np.array(fields[0], order=orders[0]),
        orientation=np.array(fields[1], order=orders[1]),
    )
    lower = [data.draw(st.integers(0, n - 1)) for n in (5, 4, 6)]
    part = tuple(
        slice(first, data.draw(st.integers(first, n)))
        for first, n in zip(lower, (5, 4, 6), strict=True)
    )
    expected = np.concatenate([fields[0][..., None], fields[1]], axis=-1)[part]
    block = np.empty_like(expected)
    open_initial_file(tmp_path / "f.npz", -1).read_into(block, lower)
    assert (block == expected).all()


@pytest.mark.parametrize("solver", ["ibm", "sohb"])
@pytest.mark.parametrize(
    ("density", "quaternion", "message"),
    [
        (-1, [1, 0, 0, 0], r"Cell \(1, 0, 2\) .* density -1"),
        (np.nan, [1, 0, 0, 0], r"Cell \(1, 0, 2\) .* density nan"),
        (1, [1, 1, 0, 0], r"Cell \(1, 0, 2\) .* not a rotation"),
        (1, [np.nan, 0, 0, 0], r"Cell \(1, 0, 2\) .* not a rotation"),
        (0, [0, 0, 0, 0], "no mass"),
    ],
)
def test_a_bad_cell_is_refused_with_its_place(tmp_path, solver, density, quaternion, message):
    fields = np.zeros((2, 2, 3)), np.zeros((2, 2, 3, 4))
    fields[0][1, 0, 2], fields[1][1, 0, 2] = density, quaternion
    with pytest.raises(InputError, match=message):
        simulate(
            tmp_path / "out",
            "flock",
            {"solver": solver} | start_from_fields(tmp_path / "f.npz", *fields),
        )
    assert not (tmp_path / "out").exists()


def test_the_wrong_shape_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"must be \(nx, ny, nz\)"):
        simulate(
            tmp_path / "out",
            "flock",
            start_from_fields(tmp_path / "f.npz", np.ones((4, 4)), np.ones((4, 4, 4))),
        )
