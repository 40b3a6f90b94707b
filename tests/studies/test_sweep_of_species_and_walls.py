"""Sweeps over the keys of species and of curved walls."""

import math

import pytest
from helpers import command, read_table

from sohb_mpi import load_case
from sohb_mpi.studies.sweep.points import make_sweep
from sohb_mpi.studies.sweep.sizes import size_warnings

PULLED = {"model.target": "mean", "model.saturation": 1, "steering.repulsion": 0.001}


@pytest.mark.parametrize(
    ("key", "values", "fixed"),
    [
        ("box.size", [[1, 1], [2, 2]], {}),
        ("walls.arena.radius", [0.2, 0.4], {"box.size": [1, 1], "walls.arena.keep": "inside"}),
    ],
)
def test_a_size_changes_the_physics_unless_the_agents_keep_their_density(key, values, fixed):
    for normalisation, count in (("mass", 3), ("sum", 0), ("count", 0)):
        model = PULLED | fixed | {"ibm.density": 5000, "model.normalisation": normalisation}
        sweep = make_sweep(lambda own, x=model: load_case("flock", x | own), {key: values}, 1, None)
        warnings = list(size_warnings(sweep.points, [key]))
        assert len(warnings) == count and all(f"--vary {key} changes" in text for text in warnings)


@pytest.mark.slow
def test_a_species_without_agents_has_no_order(tmp_path):
    small = ["--set=box.size=[1,1]", "--set=ibm.agents=100", "--set=time.end=0.02"]
    two = ["--set=species.hunter.speed=2", "--vary=species.prey.share=0,0.8", "--plot=order_prey"]
    assert command("sweep", "flock", *small, *two, "--output", tmp_path) == 0
    empty, full = read_table(tmp_path / "sweep.csv")
    assert math.isnan(float(empty["order_prey"])) and float(full["order_prey"]) > 0.5
    assert float(full["mass_prey"]) == pytest.approx(0.8)
