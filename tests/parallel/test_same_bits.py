"""Agents, fields and observables are the same bits on 1, 2, 3, 4 and 8 ranks."""

from functools import partial

import numpy as np
import pytest
import twins
from helpers import assert_same_bits, simulate, start_from

from sohb_mpi import open_run

pytestmark = pytest.mark.mpi(min_size=8)

RANK_COUNTS = (1, 2, 3, 4, 8)
SHORT = {"time.end": 0.012, "output.frames_every": 0.012, "output.observe_every": 0.006}
SCENARIOS = {
    "mill": ("mill", {"ibm.agents": 30_001, "model.radius": 0.07, "grid.cells": [16, 15, 33]}),
    "disorder, tent, varying nu": ("disorder", {"model.kernel": "tent", "model.nu": [40, 10]}),
    "mean target, odd box": (
        "tilted",
        {"model.target": "mean", "model.kernel": "smooth", "box.size": [2.3, 0.7, 0.41]},
    ),
    "subdomains thinner than the radius": ("helix", {"model.radius": 0.5, "grid.cells": [1, 1, 1]}),
    "two subdomains in a step": ("disorder", {"box.size": [0.4, 0.4, 8], "model.speed": 1100}),
    "several boxes in a step": ("disorder", {"model.speed": 4321.0}),
    "fewer agents than ranks": ("flock", {"ibm.agents": 3}),
}


@pytest.fixture
def compare_rank_counts(world, first_ranks, mpi_tmp_path):
    def compare(case, settings):
        def run_on(comm, folder):
            simulate(folder, case, SHORT | settings, comm=comm)

        for size in RANK_COUNTS:
            first_ranks(size, partial(run_on, folder=mpi_tmp_path / str(size)))
        for size in RANK_COUNTS[1:]:
            run = open_run(mpi_tmp_path / str(size))
            assert run.record["ranks"] == size
            assert_same_bits(run, open_run(mpi_tmp_path / "1"))

    return compare


@pytest.mark.parametrize("name", list(SCENARIOS))
def test_built_in_states(compare_rank_counts, name):
    compare_rank_counts(*SCENARIOS[name])


@pytest.mark.parametrize("layout", ["a clump that leaves ranks empty", "a lattice on the cuts"])
def test_agents_from_a_file(compare_rank_counts, first_ranks, mpi_tmp_path, layout):
    rng = np.random.default_rng(1)
    if "clump" in layout:
        position, settings = 0.1 + 0.05 * rng.random((500, 3)), {"model.radius": 0.02}
    else:
        position = np.tile(np.indices((12, 12, 12)).reshape(3, -1).T / 12, (2, 1))
        settings = {"model.radius": 0.25, "model.speed": 0}
    orientation, path = twins.random_quaternions(rng, len(position)), mpi_tmp_path / "a.npz"
    first_ranks(1, lambda _: start_from(path, position, orientation))
    compare_rank_counts("mill", settings | {"initial.state": "file", "initial.path": path})
