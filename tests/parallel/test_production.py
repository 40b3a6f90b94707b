"""Resuming on other ranks, and subdomains that follow a clump."""

import os
from functools import partial

import numpy as np
import pytest
from helpers import SMALL, assert_same_bits, simulate

from sohb_mpi import InputError, Simulation, load_case, open_run
from sohb_mpi.parallel.balancing import balanced
from sohb_mpi.parallel.decomposition import Tiling
from sohb_mpi.parallel.world import connect

pytestmark = pytest.mark.mpi(min_size=8)


@pytest.mark.parametrize("solver", ["ibm", "sohb"])
def test_a_run_resumes_on_any_rank_count(request, first_ranks, mpi_tmp_path, solver):
    if solver == "sohb":
        request.getfixturevalue("_petsc")
    options = SMALL | {
        "solver": solver,
        "grid.cells": [9, 8, 7],
        "output.observe_every": 0.004,
        "output.frames_every": 0.01,
    }

    def extend(comm, end):
        case = load_case("blob", options | {"time.end": end})
        Simulation(case, mpi_tmp_path / "a", comm=comm, resume=True, quiet=True).run()

    for size, end in ((3, 0.005), (8, 0.011), (1, 0.016), (2, 0.02)):
        first_ranks(size, partial(extend, end=end))
    first_ranks(1, lambda comm: simulate(mpi_tmp_path / "b", "blob", options, comm=comm))
    assert_same_bits(open_run(mpi_tmp_path / "a"), open_run(mpi_tmp_path / "b"))


def test_a_tidied_run_resumes_or_is_refused_on_all_ranks_together(first_ranks, mpi_tmp_path):
    folder, options = mpi_tmp_path / "a", SMALL | {"output.checkpoint_every": 0.004}

    def tidy_and_resume(comm):
        Simulation(load_case("mill", options), folder, comm=comm, quiet=True).advance(0.014)
        if comm.rank == 0:
            os.truncate(folder / "frames/000002.h5", 100)
            (folder / "observables.csv").write_text("mine")
        comm.Barrier()
        with pytest.raises(InputError, match="already reached"):
            simulate(folder, "mill", options | {"time.end": 0.001}, comm=comm, resume=True)
        for _ in ("resumed", "already finished"):
            Simulation(None, folder, comm=comm, resume=True, quiet=True).run()

    first_ranks(3, tidy_and_resume)
    first_ranks(1, lambda comm: simulate(mpi_tmp_path / "b", "mill", options, comm=comm))
    assert_same_bits(open_run(folder), open_run(mpi_tmp_path / "b"))


def test_subdomains_follow_a_blob_and_change_no_bit(mpi_tmp_path):
    options = {
        "ibm.agents": 30_000,
        "model.radius": 0.06,
        "initial.centre": [0.3, 0.35, 0.6],
        "time.end": 0.06,
    }
    options |= {"output.observe_every": 0.06, "output.frames_every": 0.06}
    moving, fixed = (
        simulate(mpi_tmp_path / str(on), "blob", options | {"ibm.balance": on})
        for on in (True, False)
    )
    assert_same_bits(moving, fixed)
    work, fixed_work = moving.record["per_step"]["work"], fixed.record["per_step"]["work"]
    assert work["max"] < 1.25 * work["mean"]
    assert fixed_work["max"] > 3 * fixed_work["mean"]


@pytest.mark.parametrize("spread", [0.3, 0.01, 0.0])
def test_balanced_boxes_tile_the_box_and_share_the_weight(world, spread):
    comm, rng = connect(), np.random.default_rng(world.rank)
    points = (0.2 + spread * rng.normal(size=(2000 * (world.rank % 3), 3))) % 1
    weights = 1 + 5 * points[:, 1]
    tiling = Tiling.of_box((1, 1, 1), (2, 2, world.size // 4))
    for _ in range(3):
        tiling = balanced(comm, tiling, points, weights)
    inside = ((points[:, None] >= tiling.lower) & (points[:, None] < tiling.upper)).all(axis=2)
    assert (inside.sum(axis=1) == 1).all()
    assert (inside.argmax(axis=1) == tiling.owner_of(points)).all()
    assert (tiling.upper - tiling.lower).prod(axis=1).sum() == pytest.approx(1)
    loads = world.allreduce(weights @ inside)
    assert spread == 0 or loads.max() < 1.05 * loads.mean()
