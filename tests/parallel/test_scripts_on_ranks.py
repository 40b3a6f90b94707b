"""A script that steps, sets, changes and sweeps gets the same bits on any ranks."""

import numpy as np
import pytest
from helpers import CARRYING, SMALL

import sohb_mpi

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.usefixtures("_petsc")]


@pytest.mark.parametrize("solver", ["ibm", "sohb", "kinetic"])
def test_a_quench_and_its_resume(world, first_ranks, mpi_tmp_path, solver):
    own = CARRYING if solver == "ibm" else {"grid.cells": [12, 6, 6], "model.nu": 20}
    case, found = sohb_mpi.load_case("mill", SMALL | own | {"solver": solver}), []

    def script(comm, output):
        simulation = sohb_mpi.Simulation(case, output, comm=comm, quiet=True)
        simulation.step(3)
        if solver == "ibm":
            position = simulation.agents("position")
            simulation.set_agents(position=position[::-1] / 2, heading=position + 1)
        else:
            heading = simulation.field("heading")
            simulation.set_fields(density=2 + heading[..., 0], heading=heading[:, :, ::-1])
        simulation.change({"model.diffusion": 12})
        if output:
            simulation = sohb_mpi.Simulation(case, output, comm=comm, quiet=True, resume=True)
        simulation.run()
        found.append(simulation.field("heading").tobytes())

    first_ranks(1, lambda comm: script(comm, False))
    for output in (False, mpi_tmp_path / "run"):
        first_ranks(min(world.size, 3), lambda comm, output=output: script(comm, output))
    assert len(set(found)) <= 1


def test_ranks_share_a_sweep(world, mpi_tmp_path):
    case = sohb_mpi.load_case("flock", SMALL | {"python.observer": lambda _: {"rank": world.rank}})
    tables = [sohb_mpi.sweep(case, {}, world.size, output) for output in (False, mpi_tmp_path)]
    assert tables[0]["rank"] == pytest.approx(np.arange(world.size))
    np.testing.assert_equal(*tables)
    world.Barrier()
