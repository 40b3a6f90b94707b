"""model.normalisation and ibm.density, in all three solvers."""

import math

import numpy as np
import pytest
from field_twin import BOXES, PLANE, headings, one_step, relaxed, weights
from helpers import simulate, start_from
from scipy.optimize import brentq
from scipy.special import ive

from sohb_mpi import InputError, Simulation, load_case, open_run
from sohb_mpi.solvers import warnings_for

MEAN = {"model.alignment": "heading", "model.target": "mean"}


@pytest.mark.parametrize(("box", "normalisation"), [("space", "sum"), ("plane", "count")])
def test_a_step_follows_the_sum_or_the_mean_of_the_neighbours(tmp_path, box, normalisation):
    model = MEAN | {"model.normalisation": normalisation, "model.kernel": "tent", "model.nu": 3}
    run = one_step(tmp_path, BOXES[box], model)
    weight, before = weights(run), headings(run.frames[0])
    goal = weight @ before / (weight.sum(axis=1)[:, None] if normalisation == "count" else 1)
    assert abs(headings(run.frames[-1]) - relaxed(before, goal, 0.03)).max() < 1e-12


def test_steering_sees_the_number_density(tmp_path):
    pushed = {"model.nu": 0, "steering.repulsion_radius": 0.2}
    counted = pushed | {"steering.repulsion": 1e-3, "model.normalisation": "count"}
    first = one_step(tmp_path / "a", PLANE, counted)
    second = one_step(tmp_path / "b", PLANE, pushed | {"steering.repulsion": 0.3})
    assert abs(headings(first.frames[-1]) - headings(first.frames[0])).max() > 1e-3
    assert abs(headings(first.frames[-1]) - headings(second.frames[-1])).max() < 1e-14


@pytest.mark.parametrize(("normalisation", "neighbours"), [("sum", 2 * math.pi / 3), ("count", 1)])
def test_the_kinetic_order_is_the_closed_form_in_any_box(tmp_path, normalisation, neighbours):
    s = 4.0
    kappa = brentq(lambda k: s * ive(1, k) / ive(0, k) - k, 0.1, s)
    model = {"model.nu": s / neighbours, "model.diffusion": 1, "model.radius": 1}
    model |= {"model.normalisation": normalisation, "model.kernel": "tent", "solver": "kinetic"}
    for side in (5, 40):
        box = {"box.size": [side, side], "grid.cells": [1, 1], "ibm.density": 2, "time.end": 12}
        run = simulate(tmp_path / str(side), "flock", MEAN | model | box)
        assert run.observables["order"][-1] == pytest.approx(kappa / s, abs=1e-6)


def test_the_continuum_is_repelled_by_the_number_density(tmp_path):
    wave = {"solver": "sohb", "grid.cells": [16, 1, 1], "initial.perturbation": 0.3}
    counted = wave | {"steering.repulsion": 1e-4, "model.normalisation": "sum"}
    runs = [
        simulate(tmp_path / name, "flock", settings).frames[-1].field("orientation")
        for name, settings in {
            "a": counted,
            "b": wave | {"steering.repulsion": 0.06},
            "c": wave,
        }.items()
    ]
    assert abs(runs[0] - runs[1]).max() < 1e-14 < 1e-6 < abs(runs[0] - runs[2]).max()


def test_a_density_sets_the_count_and_the_later_of_the_two_keys_holds(tmp_path):
    case = load_case("flock", {"ibm.density": 7, "box.size": [3, 5]})
    assert case.ibm.agents == 105
    assert not [text for text in warnings_for(case) if "not used" in text]
    path = tmp_path / "case.toml"
    path.write_text("[ibm]\ndensity = 7\n[box]\nsize = [3, 5]\n")
    assert load_case(path, {"box.size": [6, 5]}).ibm.agents == 210
    assert load_case(path, {"ibm.agents": 50}).ibm.agents == 50
    both = load_case(path, {"ibm.agents": 50, "ibm.density": 1})
    assert both.ibm.agents == 15
    assert "ibm.agents is not used, since ibm.density takes its place." in warnings_for(both)
    with pytest.raises(InputError, match=r"gives 0\.15 agents"):
        load_case(path, {"ibm.density": 0.01})


def test_a_start_file_overrules_the_density_and_the_run_resumes(tmp_path):
    start = start_from(tmp_path / "a.npz", np.full((7, 3), 0.5), np.tile([1.0, 0, 0, 0], (7, 1)))
    for end in (0.01, 0.02):
        case = load_case(
            "flock", start | {"ibm.density": 900, "time.end": end, "grid.cells": [2] * 3}
        )
        Simulation(case, tmp_path / "out", quiet=True, resume=True).run()
    run = open_run(tmp_path / "out")
    assert (run.frames[-1].agent_count, run.times[-1], run.case.ibm.density) == (7, 0.02, 0)


def test_a_normalisation_that_changes_nothing_or_leaves_nothing_is_named():
    case = load_case("flock", {"model.normalisation": "sum"})
    assert any("model.normalisation is not used" in text for text in warnings_for(case))
    with pytest.raises(InputError, match="leaves no neighbours"):
        load_case(
            "flock", MEAN | {"model.normalisation": "sum", "model.radius": 0, "solver": "kinetic"}
        )
