"""Messages and writes that are empty, uneven or too large for one call."""

import os

import numpy as np
import pytest

from sohb_mpi import InputError
from sohb_mpi.buffers import Buffer
from sohb_mpi.parallel.decomposition import Block
from sohb_mpi.parallel.world import connect
from sohb_mpi.storage import blocks
from sohb_mpi.storage.hdf5 import h5py, has_parallel_hdf5

pytestmark = pytest.mark.mpi(min_size=3)


@pytest.mark.skipif("SOHB_EXPECT_DISTRIBUTION" not in os.environ, reason="h5py may be serial")
def test_this_installation_has_parallel_hdf5():
    assert has_parallel_hdf5()


@pytest.mark.parametrize("collective", [True, False])
def test_uneven_and_empty_blocks_are_written_in_pieces(
    world, mpi_tmp_path, monkeypatch, collective
):
    if collective and not has_parallel_hdf5():
        pytest.skip("h5py is serial")
    monkeypatch.setattr(blocks, "has_parallel_hdf5", lambda: collective)
    monkeypatch.setattr(blocks, "LARGEST_PIECE", 100)
    cuts = np.cumsum([0, *(rank % 3 for rank in range(world.size))])
    first, stop = cuts[world.rank : world.rank + 2].tolist()
    whole = np.arange(2.0 * cuts[-1] * 15).reshape(2, -1, 5, 3)
    block = Block(whole[:, first:stop], (0, first), whole.shape[:2])
    blocks.write_blocks(connect(), mpi_tmp_path / "a.h5", {"group/data": block}, {"time": 0.5})
    if world.rank == 0:
        with h5py.File(mpi_tmp_path / "a.h5", "r") as file:
            assert file.attrs["time"] == 0.5
            assert file["group/data"][()].tolist() == whole.tolist()


def test_large_messages_are_split(world, monkeypatch):
    monkeypatch.setattr("sohb_mpi.parallel.mpi.LARGEST_MESSAGE", 40)

    def message(source, target):
        return np.arange((source + 2 * target) % 5 * 8.0).reshape(-1, 2) + 100 * source

    ranks, incoming = range(world.size), Buffer(2)
    connect().swap({target: message(world.rank, target) for target in ranks}, incoming)
    assert (
        incoming.rows.tolist()
        == np.concatenate([message(source, world.rank) for source in ranks]).tolist()
    )


def test_the_lowest_ranks_refusal_reaches_every_rank(world):
    with pytest.raises(InputError, match="from 1"), connect().together():
        if world.rank > 0:
            raise InputError(f"from {world.rank}")
