"""Add columns to observables.csv.

mpirun -n 2 python -m mpi4py examples/observer.py
"""

import sohb_mpi


def spread(flock):
    y = flock.position[:, 1]  # this rank's share; `mean` is over all ranks
    centre = flock.mean(y)
    return {"centre_y": centre, "width_y": flock.mean((y - centre) ** 2) ** 0.5}


settings = {"python.observer": spread, "output.observe_every": 0.01, "time.end": 0.02}
sohb_mpi.Simulation(sohb_mpi.load_case("blob", settings)).run()
