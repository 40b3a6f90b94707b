"""The stages of the exchange on many ranks and uneven cuts, all played by one process."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sohb_mpi.ibm.engine.columns import Columns
from sohb_mpi.ibm.engine.exchange import Exchange
from sohb_mpi.ibm.engine.store import Store
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Tiling

BOX, WALLS = (1.0, 0.7, 1.9), (False, True, False)


class Played(Communicator):
    """A rank in a thread. A message that its receiver does not expect stays in `post`."""

    def __init__(self, rank, size, post, arrival):
        self.rank, self.size, self.post, self.arrival = rank, size, post, arrival

    def swap(self, outgoing, incoming):
        with self.arrival:
            self.post.update({(self.rank, to): rows.copy() for to, rows in outgoing.items()})
            self.arrival.notify_all()
            assert self.arrival.wait_for(
                lambda: all((n, self.rank) in self.post for n in outgoing), 20
            )
            for partner in outgoing:
                rows = self.post.pop((partner, self.rank))
                incoming.extend(len(rows))[:] = rows


def uneven(grid, rng):
    groups = np.cumprod([1, *grid[:2]])
    inner = [
        np.sort(rng.random((count, parts - 1))) for count, parts in zip(groups, grid, strict=True)
    ]
    return Tiling(
        [
            np.pad(cuts, ((0, 0), (1, 1)), constant_values=(0, 1)) * side
            for cuts, side in zip(inner, BOX, strict=True)
        ]
    )


def exchanged(grid, before, after, reach, travel, rng):
    """Return the agents after a move, and each rank's rows and messages after the exchange."""
    size, post, arrival = np.prod(grid), {}, threading.Condition()
    start = rng.random((3000, 3)) * BOX
    moved = start + rng.uniform(-travel, travel, start.shape)
    moved = np.where(WALLS, np.clip(moved, 0, np.multiply(BOX, 0.9999)), moved % BOX)
    agents, owners = np.column_stack([moved, np.arange(len(moved))]), before.owner_of(start)
    exchanges = [
        Exchange(Played(rank, size, post, arrival), Columns(3, ()), BOX, WALLS, grid, reach)
        for rank in range(size)
    ]

    def run(rank):
        store, own = Store(4), agents[owners == rank]
        store.extend(len(own))[:] = own
        exchanges[rank].plan(before, after, travel)
        exchanges[rank].run(store)
        return store.used, exchanges[rank].sent["messages"]

    with ThreadPoolExecutor(size) as pool:
        found = list(pool.map(run, range(size)))
    assert not post
    return agents, found


@pytest.mark.parametrize("seed", range(8))
def test_each_rank_gets_every_image_that_it_sees_once(seed):
    rng = np.random.default_rng(seed)
    grid, reach, travel = tuple(rng.integers(1, 6, 3).tolist()), *rng.choice([0.01, 0.08, 0.3], 2)
    before = uneven(grid, rng)
    after = uneven(grid, rng) if seed % 2 else before
    agents, found = exchanged(grid, before, after, reach, travel, rng)
    shifts = itertools.product(
        *([0] if wall else [-side, 0, side] for side, wall in zip(BOX, WALLS, strict=True))
    )
    images = np.concatenate([agents + np.array([*shift, 0]) for shift in shifts])
    for (rows, _), lower, upper in zip(
        found, after.lower - reach, after.upper + reach, strict=True
    ):
        seen, expected = (
            sorted(map(tuple, x[((x[:, :3] >= lower) & (x[:, :3] < upper)).all(axis=1)].tolist()))
            for x in (rows, images)
        )
        assert seen == expected


def test_a_rank_of_a_regular_grid_sends_at_most_six_messages():
    tiling = Tiling.of_box(BOX, (4, 3, 5))
    _, found = exchanged((4, 3, 5), tiling, tiling, 0.1, 0.01, np.random.default_rng(0))
    assert {messages for _, messages in found} == {5, 6}  # a wall spares one
