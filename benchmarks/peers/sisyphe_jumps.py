"""Print SiSyPHE's seconds per unit of time for a flock that jumps, at its best cell count.

With the arguments AGENTS.npz TARGETS.npy, save its targets for those agents instead.
"""

import math
import sys
import time

import numpy as np
import torch
from sisyphe.models import BOAsynchronousVicsek

AGENTS, NEIGHBOURS, STEPS = 200_000, 100, 8
CELLS_PER_SIDE = (7, 10, 14, 20)


def flock(position: torch.Tensor, attitude: torch.Tensor, cells: int) -> BOAsynchronousVicsek:
    radius = (NEIGHBOURS / AGENTS / (4 * math.pi / 3)) ** (1 / 3)
    sparse = {"block_sparse_reduction": True, "number_of_cells": cells}
    return BOAsynchronousVicsek(position, attitude, 1.0, 40.0, 10.0, radius, 1.0, **sparse)


def seconds_per_unit(cells: int) -> float:
    torch.manual_seed(1)
    attitude = torch.tensor([1.0, 0, 0, 0]) + 0.16 * torch.randn(AGENTS, 4)
    model = flock(torch.rand(AGENTS, 3), attitude / attitude.norm(dim=1, keepdim=True), cells)
    model.update()  # which may compile
    start = time.perf_counter()
    for _ in range(STEPS):
        model.update()
    return (time.perf_counter() - start) / (STEPS * model.dt)


if __name__ == "__main__":
    torch.set_default_dtype(torch.float64)
    if sys.argv[1:]:
        agents = np.load(sys.argv[1])
        given = (torch.from_numpy(agents[name]) for name in ("position", "orientation"))
        np.save(sys.argv[2], flock(*given, 14**3 + 1).normalised().numpy())
    else:
        print(min(seconds_per_unit(side**3 + 1) for side in CELLS_PER_SIDE))
