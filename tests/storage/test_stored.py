"""What earlier releases stored opens whole, and resumes."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import twins
from helpers import command, read_table, simulate

from sohb_mpi import open_run

STORED = Path(__file__).parents[1] / "stored"
RUNS = sorted(str(path.parent.relative_to(STORED)) for path in STORED.glob("*/*/run.json"))
WITH_OWN_KERNELS = ("nearest", "soh")


@pytest.fixture(
    params=[
        pytest.param(run, marks=[pytest.mark.slow] * run.endswith(WITH_OWN_KERNELS)) for run in RUNS
    ]
)
def folder(request, tmp_path):
    return Path(shutil.copytree(STORED / request.param, tmp_path / "run"))


def test_every_solver_has_a_stored_run():
    assert {open_run(STORED / name).case.solver for name in RUNS} == {"ibm", "kinetic", "sohb"}


def test_it_opens_with_the_numbers_that_h5py_finds(folder, tmp_path):
    run = open_run(folder)
    assert run.times.tolist() == [0, 0.08]
    assert run.observables["order"].tolist() == [
        float(row["order"]) for row in read_table(folder / "observables.csv")
    ]
    with h5py.File(folder / "fields.vtkhdf") as file:
        for name, values in file["VTKHDF/CellData"].items():
            assert np.array_equal(run.frames[1].field(name), values[1].swapaxes(0, 2))
    index = folder / ("particles.h5md" if run.case.solver == "ibm" else "fields.vtkhdf")
    start = {"initial.state": "file", "initial.path": index, "time.end": 0}
    again = simulate(
        tmp_path / "again",
        folder / "case.toml",
        start | {"initial.perturbation": 0, "grid.cells": [2, 1, 3]},
    )
    np.testing.assert_allclose(again.frames[0].field("density"), run.frames[1].field("density"))


def test_its_last_checkpoint_holds_the_last_frame_and_goes_on(folder):
    before = open_run(folder)
    last = {name: before.frames[1].field(name) for name in ("density", "heading")}
    assert command("run", "--resume", "--output", folder, "--set=time.end=0.0800001") == 0
    after = open_run(folder)
    assert after.observables["order"][:-1].tolist() == before.observables["order"].tolist()
    assert after.times.tolist() == [0, 0.08, 0.0800001]
    for name, values in last.items():
        np.testing.assert_allclose(after.frames[2].field(name), values, atol=5e-3)
    # A cell of five agents may have next to no mean attitude, so compare the agents themselves.
    orientations = (
        twins.matrices(
            frame.orientation if before.case.solver == "ibm" else frame.field("orientation")
        )
        for frame in after.frames[1:]
    )
    assert twins.angle_between(*orientations).max() < 0.01


def test_stored_images_go_on(tmp_path):
    folder = shutil.copytree(STORED / "0.3.0/images", tmp_path / "run")
    before = open_run(folder).frames[-1].unwrapped_position
    assert command("run", "--resume", "--output", folder, "--set=time.end=0.0800001") == 0
    assert before.max() > 1.5
    np.testing.assert_allclose(open_run(folder).frames[-1].unwrapped_position, before, atol=1e-5)


def test_stored_species_keep_their_agents_and_their_wall():
    run = open_run(STORED / "0.4.0/species")
    few, many = (run.of_species(name).frames[-1].position for name in ("few", "many"))
    assert (len(few), len(many)) == (10, 30)
    assert np.linalg.norm(np.vstack([few, many]) - 0.5, axis=1).min() >= run.case.walls.post.radius


def test_a_stored_distribution_has_the_stored_density_as_its_mean():
    frame = open_run(STORED / "0.4.0/distribution").frames[-1]
    uniform = np.random.default_rng(1).normal(size=(20_000, 4))
    f = frame.distribution(uniform / np.linalg.norm(uniform, axis=1, keepdims=True))
    error = f.std(axis=-1) / np.sqrt(f.shape[-1])
    assert (abs(f.mean(axis=-1) - frame.field("density")) < 4 * error).all()


def test_a_stored_run_remembers_its_changes():
    run = open_run(STORED / "0.4.0/changed")
    keys, arrays = run.record["changes"]
    assert keys["keys"] == {"model.diffusion": {"from": 5, "to": 4}}
    assert (arrays["time"], arrays["arrays"]) == (0.04, ["orientation"])
    assert run.case.model.diffusion == 4


def test_a_stored_sweep_gains_a_seed(tmp_path):
    folder = shutil.copytree(STORED / "0.2.0/sweep", tmp_path / "sweep")
    (stored,) = read_table(folder / "sweep.csv")
    flags = [
        "--vary=model.nu=10",
        "--set=time.end=0",
        "--set=output.checkpoints=false",
        "--seeds=2",
    ]
    assert command("sweep", STORED / "0.2.0/sohb/case.toml", *flags, "--output", folder) == 0
    assert read_table(folder / "sweep.csv")[0].items() >= stored.items()
