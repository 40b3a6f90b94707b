"""The midpoint coupling gives the same bits on any ranks, also when it resumes on others."""

from functools import partial

import pytest
from helpers import assert_same_bits, simulate

from sohb_mpi import open_run

pytestmark = pytest.mark.mpi(min_size=3)

CASE = {
    "ibm.coupling": "midpoint",
    "ibm.agents": 3000,
    "model": {"speed": 10, "nu": [40, 10]},
    "model.radius": 0.1,
    "box.boundary": ["wall", "periodic", "periodic"],
    "output": {"observe_every": 0.008, "frames_every": 0.016},
}


@pytest.mark.parametrize("method", ["pairs", "mesh"])
def test_a_run_that_changes_its_ranks_has_the_bits_of_one_rank(first_ranks, mpi_tmp_path, method):
    def run_on(comm, name, end, **options):
        settings = CASE | {"ibm.method": method, "time.end": end}
        simulate(mpi_tmp_path / name, "blob", settings, comm=comm, **options)

    first_ranks(1, partial(run_on, name="whole", end=0.0331))
    first_ranks(3, partial(run_on, name="parts", end=0.0173))
    first_ranks(2, partial(run_on, name="parts", end=0.0331, resume=True))
    assert_same_bits(open_run(mpi_tmp_path / "parts"), open_run(mpi_tmp_path / "whole"))
