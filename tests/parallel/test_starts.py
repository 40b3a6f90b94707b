"""A start from agents, fields or a checkpoint has the same bits on any count of ranks."""

from functools import partial

import h5py
import numpy as np
import pytest
import twins
from helpers import assert_same_bits, simulate, start_from, start_from_fields

from sohb_mpi import InputError, load_case, open_run
from sohb_mpi.initial import agents, drawing
from sohb_mpi.initial.files.formats import open_initial_file
from sohb_mpi.parallel import redistribution
from sohb_mpi.parallel.world import connect

pytestmark = pytest.mark.mpi(min_size=3)

CELLS = [7, 6, 9]
START = {"time.end": 0, "kinetic.degree": 3, "box.size": [1, 2, 1.5], "grid.cells": CELLS}


@pytest.fixture(autouse=True)
def _many_rounds(monkeypatch):
    for module in (agents, drawing, redistribution):
        monkeypatch.setattr(module, "chunk_length", lambda comm: 97)


def state_of(folder):
    with h5py.File(max((folder / "checkpoints").iterdir())) as file:
        return [file[name][:].tobytes() for name in ("cells", "position") if name in file]


def save_source(kind, folder, comm):
    rng, path = np.random.default_rng(1), folder / "start.npz"
    if kind == "agents":
        start_from(path, rng.random((700, 3)) ** 3 * 2, twins.random_quaternions(rng, 700))
    elif kind == "two agents":
        start_from(path, np.full((2, 3), 0.3), np.eye(4)[:2])
    elif kind == "fields":
        density = rng.random(CELLS) ** 20 * (rng.random(CELLS) > 0.5)
        start_from_fields(path, density, twins.random_quaternions(rng, 378).reshape(*CELLS, 4))
    else:
        simulate(folder / "old", kind, START | {"solver": "kinetic"}, comm=comm)


@pytest.mark.parametrize("solver", ["ibm", "kinetic", "sohb"])
@pytest.mark.parametrize("kind", ["agents", "two agents", "fields", "mill", "disorder"])
def test_every_start(request, world, first_ranks, mpi_tmp_path, solver, kind):
    if solver != "ibm":
        request.getfixturevalue("_petsc")
    first_ranks(1, partial(save_source, kind, mpi_tmp_path))
    path = mpi_tmp_path / ("old" if kind in ("mill", "disorder") else "start.npz")
    start = {"initial.state": "file", "initial.path": path, "initial.perturbation": 0.4}

    def run_on(comm):
        folder = mpi_tmp_path / str(comm.size)
        simulate(folder, "flock", START | start | {"solver": solver}, comm=comm)

    for size in (1, 2, world.size):
        first_ranks(size, run_on)
        assert_same_bits(open_run(mpi_tmp_path / str(size)), open_run(mpi_tmp_path / "1"))
        assert state_of(mpi_tmp_path / str(size)) == state_of(mpi_tmp_path / "1")


def test_the_ranks_share_the_agents_of_a_single_cell(world, first_ranks, mpi_tmp_path):
    path = mpi_tmp_path / "f.npz"
    first_ranks(1, lambda _: start_from_fields(path, np.ones((1, 1, 1)), [[[[1.0, 0, 0, 0]]]]))
    case = load_case("flock", {"grid.cells": [1, 1, 1], "ibm.agents": 100 * world.size})
    share = agents.initial_agents(case, connect(world), open_initial_file(path, -1))
    assert sum(map(len, share)) == 100


@pytest.mark.usefixtures("_petsc")
def test_a_bad_agent_in_one_share_is_refused_on_all_ranks(first_ranks, mpi_tmp_path):
    path, orientation = mpi_tmp_path / "a.npz", np.tile([1.0, 0, 0, 0], (700, 1))
    orientation[-1] = 0
    first_ranks(1, lambda _: start_from(path, np.zeros((700, 3)), orientation))
    start = {"solver": "sohb", "initial.state": "file", "initial.path": path}
    with pytest.raises(InputError, match="not a rotation"):
        simulate(mpi_tmp_path / "out", "flock", START | start)
