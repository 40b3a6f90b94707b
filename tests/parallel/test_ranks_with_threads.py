"""Ranks that each have several threads give the bits of one rank with one."""

import pytest
from helpers import assert_same_bits, simulate

from sohb_mpi import InputError, open_run

pytestmark = pytest.mark.mpi(min_size=3)

SHORT = dict.fromkeys(("time.end", "output.frames_every", "output.observe_every"), 0.006)
SOLVERS = {
    "ibm": {"ibm.agents": 60_000, "model.radius": 0.04},
    "sohb": {"grid.cells": [27, 25, 31], "box.boundary": ["periodic", "wall", "periodic"]},
    "kinetic": {"grid.cells": [12, 1, 40], "kinetic.degree": 4},
}


@pytest.mark.parametrize("solver", list(SOLVERS))
def test_three_ranks_of_three_threads(request, first_ranks, mpi_tmp_path, solver):
    if solver != "ibm":
        request.getfixturevalue("_petsc")
    settings = SHORT | SOLVERS[solver] | {"solver": solver, "initial.perturbation": 0.3}

    def run(comm):
        simulate(mpi_tmp_path / str(comm.size), "mill", settings, comm=comm, threads=comm.size)

    for size in (1, 3):
        first_ranks(size, run)
    assert open_run(mpi_tmp_path / "3").record["threads"] == 3
    assert_same_bits(open_run(mpi_tmp_path / "3"), open_run(mpi_tmp_path / "1"))


@pytest.mark.parametrize(("others", "message"), [(2, "differs between"), (0, "whole number")])
def test_all_ranks_refuse_one_ranks_count(world, mpi_tmp_path, others, message):
    with pytest.raises(InputError, match=message):
        simulate(mpi_tmp_path / "out", comm=world, threads=others if world.rank else 1)
