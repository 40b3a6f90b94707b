"""An observer's mean of a function of the attitude is the same under every solver."""

import functools

import numpy as np
import pytest
import twins
from helpers import simulate
from scipy.spatial.transform import Rotation

from sohb_mpi.simulation import attitudes
from sohb_mpi.simulation.observer import _may_read_attitudes

TURNED = [0.8, 0.0, 0.0, 0.6]
MODELS = {
    "attitude": {"grid.cells": [3, 1, 2], "initial.attitude": [0.8, 0.2, -0.4, 0.4]},
    "heading": {"grid.cells": [3, 1, 2], "initial.attitude": TURNED, "model.alignment": "heading"},
    "plane": {"grid.cells": [3, 2], "initial.attitude": TURNED, "box.size": [1.3, 0.9]},
}
FUNCTIONS = {
    "square": lambda a: a[:, 0, 0] ** 2,
    "rolled": lambda a: a[:, 1, 1] ** 2 * a[:, 0, 1] ** 2 + a[:, 2, 2] * a[:, 1, 0],
    "smooth": lambda a: np.exp(a[:, 1, 0] - a[:, 0, 1] / 2),
}


def observer(flock):
    a = twins.matrices(flock.orientation)
    row = {name: flock.mean(function(a)) for name, function in FUNCTIONS.items()}
    return row | {"share": flock.mean(a[:, 1, 0] > 0.7), "along_y": flock.mean(a[:, 1, 0])}


def first_row(folder, solver, settings):
    start = {"solver": solver, "model.nu": 30, "time.end": 0, "python.observer": observer}
    run = simulate(folder, "flock", start | {"output.checkpoints": False} | settings)
    return {name: column[0] for name, column in run.observables.items()}


@functools.cache
def exact(model):
    """The means under the von Mises law with κ = 3, on a fine grid of Euler's angles."""
    circle = np.arange(24) * np.pi / 12
    heights, weights = np.polynomial.legendre.leggauss(20)
    angles = np.stack(np.meshgrid(circle, circle, np.arccos(heights), indexing="ij"), -1)
    turns = Rotation.from_euler("XZX", angles.reshape(-1, 3)[:, [0, 2, 1]]).as_matrix()
    weights = np.tile(weights, 24 * 24)
    if model == "plane":
        turns, weights = twins.about(2, np.arange(64) * np.pi / 32), 1.0
    cos = np.trace(turns, axis1=1, axis2=2) / 2 if model == "attitude" else turns[:, 0, 0]
    a, weights = (
        twins.matrices(MODELS[model]["initial.attitude"]) @ turns,
        weights * np.exp(3 * cos),
    )
    return {name: np.average(function(a), weights=weights) for name, function in FUNCTIONS.items()}


@pytest.mark.parametrize("model", MODELS)
def test_all_solvers_give_the_same_means(tmp_path, model):
    agents = first_row(
        tmp_path / "ibm", "ibm", MODELS[model] | {"ibm.agents": 40_000, "model.radius": 0.01}
    )
    for solver in ("kinetic", "sohb"):
        row = first_row(tmp_path / solver, solver, MODELS[model])
        for name, value in exact(model).items():
            assert row[name] == pytest.approx(value, abs=1e-7), (solver, name)
            assert agents[name] == pytest.approx(value, abs=4 / 200)  # no spread is over 1
        assert row["share"] == pytest.approx(agents["share"], abs=4 * 0.5 / 200)
        assert row["along_y"] == pytest.approx(row["heading_y"], abs=1e-8)


@pytest.mark.parametrize("solver", ["kinetic", "sohb"])
def test_the_share_in_a_cone_is_right_with_few_nodes_in_each_cell(tmp_path, monkeypatch, solver):
    monkeypatch.setattr(attitudes, "_AMPLE_ROWS", 0)

    def in_a_cone(flock):
        _, _, y, z = flock.orientation.T
        return {"share": flock.mean(1 - 2 * (y * y + z * z) > 0.8)}

    settings = {"model.alignment": "heading", "grid.cells": [5, 4, 4], "python.observer": in_a_cone}
    share = np.expm1(-3 * 0.2) / np.expm1(-3 * 2)
    assert first_row(tmp_path, solver, settings)["share"] == pytest.approx(share, abs=0.003)


@pytest.mark.parametrize(("solver", "model"), [("sohb", "attitude"), ("kinetic", "heading")])
def test_a_large_grid_draws_its_rows_without_bias(tmp_path, monkeypatch, solver, model):
    for name in ("_AMPLE_ROWS", "_MOST_ROWS", "_DRAWN_ROWS"):
        monkeypatch.setattr(attitudes, name, 40_000)
    flocks = []

    def keeping(flock):
        flocks.append(flock)
        return observer(flock)

    settings = MODELS[model] | {"grid.cells": [10, 5, 8], "python.observer": keeping}
    row = first_row(tmp_path, solver, settings)
    assert len(flocks[0].mass) == 40_000
    np.testing.assert_allclose(flocks[0].mass.reshape(400, -1).sum(axis=1), 1 / 400)
    for name, value in exact(model).items():
        assert row[name] == pytest.approx(value, abs=1 / 200)


@pytest.mark.parametrize(
    ("solver", "settings"),
    [
        (
            "kinetic",
            {"kinetic.degree": 4, "model.alignment": "heading", "steering.spin": [0, 0, 3]},
        ),
        ("sohb", {"model.nu": [20, 10]}),
        ("sohb", {"sohb.coefficients": [0.6, 0.5, 0.2, 0.1]}),
        ("sohb", {"model.diffusion": 0}),
        ("sohb", {"model.diffusion": 0.001, "model.alignment": "heading"}),
        ("sohb", {"walls.post": {"shape": "cylinder", "axis": "z", "radius": 0.3}}),
    ],
)
def test_rows_follow_the_cells_of_a_wavy_flock(tmp_path, monkeypatch, solver, settings):
    monkeypatch.setattr(attitudes, "_AMPLE_ROWS", 0)

    def weighted(flock):
        x = flock.position[:, 0]
        return {"flux": flock.mean(x * twins.matrices(flock.orientation)[:, 1, 0])}

    wavy = {"grid.cells": [8, 7, 1], "initial.perturbation": 0.7, "python.observer": weighted}
    run = simulate(tmp_path, "flock", {"solver": solver, "time.end": 0} | wavy | settings)
    frame = run.frames[0]
    flux = (np.arange(8)[:, None, None] + 0.5) / 8 * frame.field("heading")[..., 1]
    expected = np.average(flux, weights=frame.field("density"))
    assert run.observables["flux"][0] == pytest.approx(expected, abs=1e-8)


def test_only_an_observer_that_cannot_read_attitudes_keeps_a_row_for_each_cell(tmp_path):
    def densest(flock):
        return {f"peak_{n}": flock.mass.reshape(3, 1, 2)[n].max() for n in range(2)}

    class Counter:
        def __call__(self, flock):
            return {"rows": len(flock.position)}

        def rolls(self, flock):
            return {name: flock.mean(flock.orientation[:, 1] ** 2) for name in "ab"}

    row = first_row(tmp_path, "sohb", MODELS["attitude"] | {"python.observer": densest})
    assert row["peak_1"] == pytest.approx(1 / 6)
    assert not _may_read_attitudes(Counter())
    hidden = [Counter().rolls, [].append, functools.partial(observer), lambda *flocks: {}]
    hidden += [observer, lambda flock: observer(flock), lambda flock: vars(flock)]
    assert all(map(_may_read_attitudes, hidden))
