"""Nematic alignment in continuous time, its start, and what a run stores of it."""

import numpy as np
import pytest
from field_twin import BOXES, climbed, headings, nematic_tensors, one_step, weights
from helpers import simulate
from scipy.special import ive

from sohb_mpi import InputError, load_case

NEMATIC = {"model.alignment": "nematic"}


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("target", ["polar", "mean"])
def test_a_step_follows_the_neighbours_tensor(tmp_path, box, target):
    model = NEMATIC | {"model.target": target, "model.normalisation": "count", "model.nu": 20}
    run = one_step(tmp_path, BOXES[box], model)
    weight, before = weights(run), headings(run.frames[0])
    tensors = nematic_tensors(weight / weight.sum(axis=1)[:, None], before, run.case.box.dimension)
    if target == "polar":
        director = np.linalg.eigh(tensors)[1][..., -1]
        tensors = director[:, :, None] * director[:, None, :]
    assert abs(headings(run.frames[-1]) - climbed(before, tensors, 0.2)).max() < 1e-10


@pytest.mark.parametrize(
    ("box", "order"), [("space", 0.64640), ("plane", ive(1, 2.5) / ive(0, 2.5))]
)
def test_the_start_has_the_closed_form_and_the_fields_have_its_director(tmp_path, box, order):
    turned = {"initial.attitude": [np.cos(1.1), 0, 0, np.sin(1.1)], "model.diffusion": 5}
    settings = NEMATIC | BOXES[box] | turned | {"ibm.agents": 40_000, "model.radius": 0.02}
    run = simulate(tmp_path, "flock", settings | {"time.end": 0})
    frame, dimension = run.frames[0], run.case.box.dimension
    assert run.observables["order"][0] == pytest.approx(order, abs=4 * 0.45 / 200)
    assert abs(run.observables["heading_x"][0]) < 4 / 200
    in_cell = (frame.position < np.divide(run.case.box.sides, run.case.cells)).all(axis=1)
    mean = nematic_tensors(in_cell[None] / in_cell.sum(), headings(frame), dimension)[0]
    values, vectors = np.linalg.eigh(mean)
    assert frame.field("order")[0, 0, 0] == pytest.approx(values[-1] * dimension / (dimension - 1))
    assert abs(frame.field("director")[0, 0, 0] @ vectors[:, -1]) == pytest.approx(1)
    assert abs(frame.field("director") - [-np.cos(2.2), -np.sin(2.2), 0]).max() < 0.1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"solver": "sohb"}, 'does not cover model.alignment = "nematic"'),
        ({"solver": "kinetic", "kinetic.degree": 1}, "has the degree 2"),
        ({"model.dynamics": "jump"}, "has no jumps"),
        ({"model.nu": [5, 1]}, "no rate that depends on the angle"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        load_case("flock", NEMATIC | settings)
