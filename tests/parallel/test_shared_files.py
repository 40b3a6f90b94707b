"""Ranks that share out a text file start from its agents, and refuse a bad one together."""

import gzip

import numpy as np
import pytest
import twins
from helpers import simulate

from sohb_mpi import InputError

pytestmark = pytest.mark.mpi(min_size=3)

COUNT = 9001  # several pages of text, and several marks among the ids


def dump(agents):
    header = f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{COUNT}\nITEM: BOX BOUNDS pp pp pp\n"
    order = np.random.default_rng(2).permutation(COUNT)
    rows = "".join(f"{3 * n + 1} {' '.join(map(str, agents[n].tolist()))}\n" for n in order)
    text = header + "0 1\n" * 3 + "ITEM: ATOMS id x y z quatw quati quatj quatk\n" + rows
    return gzip.compress(text.encode(), 1)


def test_a_compressed_dump_with_shuffled_ids(world, first_ranks, mpi_tmp_path):
    rng, path = np.random.default_rng(1), mpi_tmp_path / "a.dump.gz"
    agents = np.hstack([rng.random((COUNT, 3)), twins.random_quaternions(rng, COUNT)])
    settings = {"initial.state": "file", "initial.path": path, "time.end": 0.0}

    first_ranks(1, lambda _: path.write_bytes(dump(agents)))
    start = simulate(mpi_tmp_path / "sound", settings=settings, comm=world).frames[0]
    assert start.position.tolist() == agents[:, :3].tolist()
    assert abs(start.orientation).tolist() == abs(agents[:, 3:]).tolist()

    agents[-1, 3:] = 0  # only the last rank parses this one
    first_ranks(1, lambda _: path.write_bytes(dump(agents)))
    with pytest.raises(InputError, match=r"Line \d+ .* not a rotation"):
        simulate(mpi_tmp_path / "bad", settings=settings, comm=world)
