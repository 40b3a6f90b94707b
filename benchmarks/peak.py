"""Print a core's Gflop/s in fused multiply-adds alone, while every rank does the same."""

import time

import numpy as np
from mpi4py import MPI

from sohb_mpi.simd.compiler import Table, kernel
from sohb_mpi.simd.lanes import WIDTH, load, store
from sohb_mpi.so3.quaternions import add_scaled

REPEATS, CHAINS = 400_000_000, 12


@kernel
def spin(table: Table, factor: float, repeats: int) -> None:
    rows = (0, WIDTH)
    a, b, c = load(table, rows, 0, 4), load(table, rows, 4, 4), load(table, rows, 8, 4)
    for _ in range(repeats):
        a, b, c = add_scaled(a, factor, a), add_scaled(b, factor, b), add_scaled(c, factor, c)
    store(table, rows, 0, a + b + c)


if __name__ == "__main__":
    world, table = MPI.COMM_WORLD, np.ones((WIDTH, CHAINS))
    if world.rank == 0:
        spin(table, 1e-9, 1)  # compiles, before the others read the cache
    world.Barrier()
    spin(table, 1e-9, 1)
    start = time.perf_counter()
    spin(table, 1e-9, REPEATS)
    seconds = world.allreduce(time.perf_counter() - start) / world.size
    if world.rank == 0:
        print(2 * WIDTH * CHAINS * REPEATS / seconds / 1e9)
