"""PETSc's objects are freed by all their ranks together, however each rank drops them."""

import weakref

import pytest
from helpers import SMALL

from sohb_mpi import Simulation, load_case
from sohb_mpi.parallel.dmda import DmdaGrid

pytestmark = pytest.mark.mpi(min_size=3)


@pytest.mark.usefixtures("_petsc")
@pytest.mark.parametrize("solver", ["sohb", "kinetic"])
@pytest.mark.parametrize("size", [1, 3])
def test_a_grid_goes_with_its_run_or_the_next(first_ranks, mpi_tmp_path, monkeypatch, solver, size):
    tables, dmdas, with_ghosts = [], [], DmdaGrid.with_ghosts

    def watched(grid, table):  # PETSc's vector keeps its table alive for as long as it lives
        tables.append(weakref.ref(table if table.base is None else table.base))
        dmdas.append(grid._dmda)
        return with_ghosts(grid, table)

    def runs(comm):
        options = {"solver": solver, "kinetic.degree": 3, "grid.cells": [1, 1, 12]}
        case = load_case("mill", SMALL | options)
        paused = Simulation(case, mpi_tmp_path / "a", comm=comm, quiet=True)
        paused.advance(0.01)
        of_the_paused = len(tables)
        if comm.rank > 0:  # the first rank still uses it, so no rank may free it yet
            del paused
        Simulation(case, mpi_tmp_path / "b", comm=comm, quiet=True).run()
        assert [table() is None for table in tables] == [
            number >= of_the_paused for number in range(len(tables))
        ]
        paused = None
        Simulation(case, mpi_tmp_path / "c", comm=comm, quiet=True)
        assert of_the_paused > 0
        assert all(table() is None for table in tables[:of_the_paused])
        assert not any(dmda.handle for dmda in dmdas[:of_the_paused])

    monkeypatch.setattr(DmdaGrid, "with_ghosts", watched)
    first_ranks(size, runs)
