"""Print SiSyPHE's nanoseconds per agent for the targets of a flock, at its best cell count."""

import math
import time

import torch
from sisyphe.particles import BOParticles

AGENTS, NEIGHBOURS = 200_000, 100
CELLS_PER_SIDE = (10, 12, 14, 17, 20)


def seconds_for_targets(cells: int) -> float:
    torch.manual_seed(1)
    attitude = torch.tensor([1.0, 0, 0, 0]) + 0.25 * torch.randn(AGENTS, 4)
    flock = BOParticles(
        pos=torch.rand(AGENTS, 3),
        bo=attitude / attitude.norm(dim=1, keepdim=True),
        interaction_radius=(NEIGHBOURS / AGENTS / (4 * math.pi / 3)) ** (1 / 3),
        box_size=1.0,
        block_sparse_reduction=True,
        number_of_cells=cells,
    )
    times = []
    for _ in range(2):  # the first may compile
        start = time.perf_counter()
        flock.normalised()
        times.append(time.perf_counter() - start)
    return min(times)


if __name__ == "__main__":
    torch.set_default_dtype(torch.float64)
    print(min(seconds_for_targets(side**3 + 1) for side in CELLS_PER_SIDE) / AGENTS * 1e9)
