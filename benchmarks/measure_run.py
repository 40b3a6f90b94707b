"""Run a case under MPI, and print its time per item and step and its memory per item as JSON.

measure_run.py CASE OVERRIDES_AS_JSON
"""

import ctypes
import json
import resource
import sys
import tempfile

import psutil
from mpi4py import MPI

from sohb_mpi import Simulation, load_case, open_run


def main(name: str, overrides: dict) -> None:
    world = MPI.COMM_WORLD
    with tempfile.TemporaryDirectory() as scratch:
        folder = world.bcast(scratch)
        # The idle process: libraries and kernels loaded, and next to nothing to simulate.
        tiny = overrides | {
            "ibm.agents": 10,
            "grid.cells": [4] * len(overrides.get("box.size", "xyz")),
        }
        Simulation(load_case(name, tiny), f"{folder}/idle", quiet=True).run()
        ctypes.CDLL(None).malloc_trim(0)  # or the run would hide in what the heap has kept
        idle = psutil.Process().memory_info().rss

        Simulation(load_case(name, overrides), f"{folder}/run", quiet=True).run()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        above_idle = world.allreduce(peak - idle)
        if world.rank == 0:
            print(json.dumps({"bytes": above_idle, **open_run(f"{folder}/run").record}))
        world.Barrier()


if __name__ == "__main__":
    main(sys.argv[1], json.loads(sys.argv[2]))
