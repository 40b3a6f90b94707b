"""Start from agents that are given as arrays: two flocks that fly at each other.

mpirun -n 2 python -m mpi4py examples/initial_agents.py
"""

import numpy as np

import sohb_mpi

# Every rank must make the same arrays. For many agents, use np.load(..., mmap_mode="r").
position = np.random.default_rng(1).random((50_000, 3))
orientation = np.where(position[:, :1] < 0.5, [1.0, 0, 0, 0], [0, 0, 0, 1.0])

settings = {"python.agents": (position, orientation), "time.end": 0.05}
sohb_mpi.Simulation(sohb_mpi.load_case("flock", settings)).run()
