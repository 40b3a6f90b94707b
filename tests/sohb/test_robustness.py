"""Fronts, vacuum, half turns, symmetry and failure."""

import itertools

import numpy as np
import pytest
import twins
from helpers import SMALL, assert_same_bits, centres, simulate, solve
from hypothesis import given, settings
from hypothesis import strategies as st

from sohb_mpi import InputError, Simulation, SohbError, load_case, open_run
from sohb_mpi.parallel import dmda

SOHB = {"solver": "sohb"}
LINE = SOHB | {"grid.cells": [400, 1, 1], "box.size": [2, 1, 1], "time.end": 0.4}
GRID_ROTATIONS = [
    matrix
    for order in itertools.permutations(range(3))
    for signs in itertools.product((1, -1), repeat=3)
    if np.linalg.det(matrix := np.eye(3)[list(order)] * signs) > 0
]


def assert_physical(run):
    mass = run.observables["mass"]
    assert abs(mass / mass[0] - 1).max() < 1e-14
    for frame in run.frames:
        assert frame.field("density").min() >= 0
        assert frame.field("density").mean() * np.prod(run.case.box.size) == pytest.approx(
            mass[0], rel=1e-13
        )
        assert abs(np.linalg.norm(frame.field("orientation"), axis=-1) - 1).max() < 1e-15


def total_variation(values):
    return abs(values - np.roll(values, 1)).sum()


@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32),
    cells=st.tuples(*[st.sampled_from([1, 2, 3, 9])] * 3),
    vacuum=st.sampled_from([0, 0.5, 0.95]),
    decades=st.sampled_from([0, 2, 40]),
    half_turns=st.booleans(),
    diffusion=st.sampled_from([0, 0.1, 10, 500]),
    cfl=st.sampled_from([0.4, 1.0]),
)
def test_any_start_stays_physical(
    tmp_path_factory, seed, cells, vacuum, decades, half_turns, diffusion, cfl
):
    rng = np.random.default_rng(seed)
    density = 10 ** (-decades * rng.random(cells)) * (rng.random(cells) >= vacuum)
    density[0, 0, 0] = 1
    count = density.size
    attitudes = (
        np.eye(4)[rng.integers(4, size=count)]
        if half_turns
        else twins.random_quaternions(rng, count)
    )
    options = {"model.diffusion": diffusion, "sohb.cfl": cfl}
    attitudes = twins.matrices(attitudes).reshape(*cells, 3, 3)
    assert_physical(solve(tmp_path_factory.mktemp("start"), density, attitudes, 0.5, options))


@pytest.mark.parametrize("case", ["blob", "soh", "riemann", "disorder"])
def test_bundled_cases_stay_physical(tmp_path, case):
    run = simulate(
        tmp_path, case, SOHB | {"grid.cells": [24, 20, 9], "time.end": 0.4, "initial.background": 0}
    )
    assert_physical(run)
    assert run.observables["mass"][0] == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize("thin", [0.5, 0.0])
def test_a_step_in_density_moves_without_overshoot(tmp_path, thin):
    densities = {
        "initial.state": "riemann",
        "initial.left_density": 1,
        "initial.right_density": thin,
    }
    first, *_, last = (
        f.field("density").ravel() for f in simulate(tmp_path, "flock", LINE | densities).frames
    )
    assert total_variation(last) <= total_variation(first) * (1 + 1e-13)
    x = centres((400, 1, 1), (2, 1, 1))[:, 0, 0, 0]
    exact = np.where((x - twins.C1 * 0.4) % 2 < 1, first.max(), first.min())
    assert abs(last - exact).mean() < 0.01


@pytest.mark.parametrize("jump", [1.0, 3.0, np.pi])
def test_a_step_in_roll_moves_without_overshoot_even_at_half_a_turn(tmp_path, jump):
    roll = [0, 1, 0, 0] if jump == np.pi else [np.cos(jump / 2), np.sin(jump / 2), 0, 0]
    start = {"initial.state": "riemann", "initial.left_density": 1, "initial.left_attitude": roll}
    last = twins.matrices(simulate(tmp_path, "flock", LINE | start).frames[-1].field("orientation"))
    angle = twins.angle_between(last, np.eye(3)).ravel()
    assert total_variation(angle) < 2 * jump + 1e-6
    fronts = (np.flatnonzero(np.diff(angle > jump / 2)) + 1) / 200
    np.testing.assert_allclose(fronts, np.array([0, 1]) + (twins.C2 + twins.C4) * 0.4, atol=0.01)


def test_the_fronts_of_a_riemann_problem_do_not_ring(tmp_path):
    """Ringing would add variation as the grid is refined."""
    variations = []
    for n in (400, 1600):
        last = simulate(tmp_path / str(n), "riemann", LINE | {"grid.cells": [n, 1, 1]}).frames[-1]
        variations.append(
            [
                total_variation(last.field(name)[:, 0, 0, ...].T.reshape(-1, n)[0])
                for name in ("density", "heading")
            ]
        )
    np.testing.assert_allclose(*variations, rtol=0.02)


def test_the_attitude_of_a_vacuum_has_no_effect(tmp_path):
    rng = np.random.default_rng(1)
    density = 1.0 * (np.linalg.norm(centres((24, 24, 1)) - 0.5, axis=-1) < 0.2)
    results = []
    for name in "ab":
        attitudes = twins.matrices(twins.random_quaternions(rng, density.size)).reshape(
            24, 24, 1, 3, 3
        )
        attitudes[density > 0] = twins.about(2, 0.3) @ twins.about(0, 1.0)
        last = solve(tmp_path / name, density, attitudes, 0.2).frames[-1]
        results.append(
            last.field("density")[..., None, None] * twins.matrices(last.field("orientation"))
        )
    np.testing.assert_allclose(*results, atol=1e-12)


def test_a_turned_start_gives_the_turned_result(tmp_path):
    cells, box = np.array([10, 7, 12]), np.array([1.0, 0.8, 1.3])
    start = {"grid.cells": cells, "box.size": box, "initial.perturbation": 0.9, "time.end": 0}
    (first,) = simulate(
        tmp_path / "start", "blob", SOHB | start | {"initial.blob_radius": 0.4}
    ).frames
    fields = first.field("density"), twins.matrices(first.field("orientation"))

    def solved(name, density, attitudes, size):
        last = solve(tmp_path / name, density, attitudes, 0.3, {"box.size": size}).frames[-1]
        return last.field("density"), twins.matrices(last.field("orientation"))

    def turned(matrix, density, attitudes):
        axes, flipped = abs(matrix).argmax(axis=1), tuple(np.flatnonzero(matrix.sum(axis=1) < 0))
        return np.flip(density.transpose(axes), flipped), matrix @ np.flip(
            attitudes.transpose(*axes, 3, 4), flipped
        )

    result = solved("plain", *fields, box)
    for number, matrix in enumerate(GRID_ROTATIONS):
        found = solved(str(number), *turned(matrix, *fields), abs(matrix) @ box)
        for array, expected in zip(found, turned(matrix, *result), strict=True):
            np.testing.assert_allclose(array, expected, atol=1e-11)


def test_with_c4_zero_the_roll_does_not_affect_density_or_heading(tmp_path):
    """Only the scheme's viscosity couples them, and that vanishes with the cell size."""
    gaps = {}
    for c4, n in ((0, 64), (0, 128), (0.1, 128)):
        x, y, _ = np.moveaxis(2 * np.pi * centres((n, n, 1)), -1, 0)
        heading, results = twins.about(2, 0.3 * np.sin(x + y)), []
        for roll in (0, 1):
            attitudes, options = (
                heading @ twins.about(0, roll * np.sin(y)),
                {"sohb.coefficients": [0.8, 0.7, 0.2, c4]},
            )
            last = solve(
                tmp_path / f"{c4}{n}{roll}", 1 + 0.2 * np.cos(x), attitudes, 0.2, options
            ).frames[-1]
            results.append(last.field("density")[..., None] * last.field("heading"))
        gaps[c4, n] = abs(results[0] - results[1]).mean()
    assert gaps[0, 128] < gaps[0, 64] / 3.4
    assert gaps[0, 128] < gaps[0.1, 128] / 100


def test_the_step_follows_the_waves_and_ignores_uniform_axes(tmp_path):
    def steps(name, attitude):
        run = solve(
            tmp_path / name,
            np.ones((1, 100, 1)),
            np.tile(attitude, (1, 100, 1, 1, 1)),
            1.0,
            {"box.size": [1e-3, 1, 1e-3]},
        )
        return run.record["steps"]

    assert steps("along", twins.about(2, np.pi / 2)) == np.ceil((twins.C2 + twins.C4) * 100 / 0.4)
    assert steps("across", np.eye(3)) == np.ceil(np.sqrt(twins.C1 * twins.C3) * 100 / 0.4)


@pytest.mark.parametrize("cells", [[9, 8, 7], [1, 2, 13], [1, 1, 1]])
def test_without_petsc_one_process_gives_the_same_bits(tmp_path, monkeypatch, cells):
    options = SOHB | {"grid.cells": cells, "initial.perturbation": 0.5, "time.end": 0.2}
    run = simulate(tmp_path / "a", "blob", options)
    if "on a PETSc DMDA" not in (run.folder / "run.log").read_text():
        pytest.skip("needs petsc4py")
    monkeypatch.setattr(dmda, "load_petsc", lambda: None)
    assert_same_bits(run, simulate(tmp_path / "b", "blob", options))


def test_a_value_that_is_not_finite_ends_the_run_with_its_time_and_place(tmp_path):
    options = (
        SMALL | SOHB | {"grid.cells": [1, 1, 50], "time.end": 0.4, "output.observe_every": 0.01}
    )
    simulation = Simulation(load_case("mill", options), tmp_path, quiet=True)
    simulation.advance(0.2)
    simulation._life.solver.fields()["density"].data[0, 0, 30] = np.nan
    with pytest.raises(
        SohbError, match=r"finite at t = 0.21, in cell \(0, 0, 30\) at \(0.5, 0.5, 0.61\)"
    ):
        simulation.run()
    run = open_run(tmp_path)
    assert (run.record["status"], run.times.tolist()) == ("failed", [0, 0.1, 0.2])
    assert_physical(run)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model.target": "mean"}, "model.target"),
        ({"model.nu": 0}, "model.nu"),
        ({"grid.cells": [8, 8, 1]}, "grid.cells has 1 along z"),
        ({"sohb.cfl": 1.5}, "sohb.cfl"),
        ({"sohb.coefficients": [1, 1, -1, 0]}, "sohb.coefficients"),
        ({"time.end": 1e12}, "time.end"),
        ({"grid.cells": [4000, 4000, 4000]}, "grid.cells is too large"),
        (
            {"initial.state": "blob", "initial.background": 0, "initial.blob_radius": 0.01},
            "no mass",
        ),
    ],
)
def test_what_the_continuum_cannot_represent_is_refused_by_name(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        simulate(tmp_path / "out", "mill", SOHB | {"grid.cells": [8, 8, 8]} | options)
    assert not list(tmp_path.iterdir())


def test_the_agents_settings_do_not_matter(tmp_path):
    options = SOHB | {"grid.cells": [1, 1, 8]}
    ignored = {"model.radius": 7, "model.kernel": "tent", "ibm.dt": 1e-20}
    assert_same_bits(
        simulate(tmp_path / "a", "mill", options),
        simulate(tmp_path / "b", "mill", options | ignored),
    )
