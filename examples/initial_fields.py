"""Start from a density and an attitude that are functions of position.

mpirun -n 2 python -m mpi4py examples/initial_fields.py
"""

import numpy as np
from scipy.spatial.transform import Rotation

import sohb_mpi


def density(x, y, z):
    return 1 + 0.5 * np.cos(2 * np.pi * y)


def attitude(x, y, z):
    return Rotation.from_rotvec(np.outer(np.sin(2 * np.pi * y), [0, 0, 1]))


settings = {"python.density": density, "python.attitude": attitude, "time.end": 0.05}
sohb_mpi.Simulation(sohb_mpi.load_case("flock", settings)).run()
