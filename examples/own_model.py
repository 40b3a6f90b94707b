"""Any rate of alignment nu(mu), and any kernel K(r).

mpirun -n 2 python -m mpi4py examples/own_model.py
"""

import math

import sohb_mpi


def nu(mu):
    return 20 * math.exp(mu / 2)


def kernel(r):
    return math.exp(-((r / 0.03) ** 2))  # cut off at model.radius, and scaled to integrate to 1


settings = {"python.nu": nu, "python.kernel": kernel, "model.radius": 0.06, "time.end": 0.05}
sohb_mpi.Simulation(sohb_mpi.load_case("mill", settings)).run()
