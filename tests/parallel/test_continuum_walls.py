"""The continuum model with curved walls has the same bits however the ranks cut its cells."""

import pytest
from helpers import assert_same_bits, simulate

from sohb_mpi import open_run

pytestmark = [pytest.mark.mpi(min_size=8), pytest.mark.usefixtures("_petsc")]

SHORT = dict.fromkeys(("output.frames_every", "output.observe_every"), 0.02) | {"time.end": 0.04}
ROCKS = [[0.02, 0.5, 0.3], [0.55, 0.98, 0.6], [0.5, 0.45, 0.0]]
SCENARIOS = {
    "balls between flat walls, with viscosity": {
        "walls.rocks": {"shape": "ball", "centre": ROCKS, "radius": 0.23},
        "box.boundary": ["periodic", "wall", "periodic"],
        "grid.cells": [13, 12, 11],
        "sohb.viscous": True,
    },
    "a ring, with fronts and steering": {
        "walls.outer": {"shape": "cylinder", "radius": 0.47, "keep": "inside"},
        "walls.inner": {"shape": "cylinder", "radius": 0.13},
        "grid.cells": [25, 14, 1],
        "steering.attraction": 0.5,
        "steering.attraction_radius": 0.15,
        "steering.spin": [1, 0, 2],
    },
}


@pytest.mark.parametrize("name", list(SCENARIOS))
def test_any_ranks_and_a_resume_on_others(first_ranks, mpi_tmp_path, name):
    settings = SHORT | SCENARIOS[name] | {"solver": "sohb", "initial.perturbation": 0.5}

    def run(folder, ranks, end):
        own, path = settings | {"time.end": end}, mpi_tmp_path / folder
        first_ranks(ranks, lambda comm: simulate(path, "flock", own, comm=comm, resume=True))

    run("one", 1, 0.04)
    run("many", 8, 0.02)
    run("many", 3, 0.04)
    # The others wait, since the folder goes when the first rank ends the test.
    first_ranks(
        1, lambda _: assert_same_bits(*(open_run(mpi_tmp_path / n) for n in ("many", "one")))
    )
