"""Print the times of whole steps in double and in single precision, as JSON. Run it under MPI.

The two differ by little more than a shared machine's noise, so they take turns every few steps.
The argument is the number of agents.
"""

import json
import sys
import tempfile

from harness import flock_settings
from mpi4py import MPI

from sohb_mpi import Simulation, load_case, open_run

TURNS, STEPS = 15, 3

if __name__ == "__main__":
    world, totals = MPI.COMM_WORLD, {"double": [0.0], "single": [0.0]}
    with tempfile.TemporaryDirectory() as scratch:
        folder, runs = world.bcast(scratch), {}
        for name in totals:
            settings = flock_settings(int(sys.argv[1]), steps=TURNS * STEPS) | {
                "ibm.precision": name
            }
            runs[name] = Simulation(
                load_case("mill", settings), f"{folder}/{name}", quiet=True, threads=1
            )
        for turn in range(1, TURNS + 1):
            for name, run in runs.items():
                run.advance(turn * STEPS * run.case.ibm.dt)
                totals[name].append(open_run(run.output).record["seconds"]["steps"]["max"])
        world.Barrier()
    if world.rank == 0:
        print(json.dumps(totals))
