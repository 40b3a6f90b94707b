"""Hold one run open, and time a further stretch of it for each line on standard input.

stepper.py REQUEST_AS_JSON

A line gives a span of simulated time, and the answer is a line of JSON. It uses only the public
interface, so it drives an older release as well. `turns.Stepper` starts it.
"""

import json
import resource
import sys
import tempfile
import time

import psutil

REQUEST = json.loads(sys.argv[1])
if not REQUEST["ranks"]:
    sys.modules["mpi4py"] = None  # as if it were not installed

import sohb_mpi  # noqa: E402


class Alone:
    rank = 0

    def bcast(self, value: object) -> object:
        return value

    allreduce = bcast


def next_span(world) -> float:
    """The other ranks sleep as they wait, since a spinning one would slow the code being timed."""
    line = sys.stdin.readline() if world.rank == 0 else ""
    if REQUEST["ranks"]:
        everyone = world.Ibarrier()
        while not everyone.Test():
            time.sleep(0.01)
    return float(world.bcast(line) or 0)


def serve(world, folder: str) -> None:
    def start(name: str, changes: dict) -> sohb_mpi.Simulation:
        case = sohb_mpi.load_case(REQUEST["case"], REQUEST["settings"] | changes)
        return sohb_mpi.Simulation(case, f"{folder}/{name}", quiet=True, **REQUEST["options"])

    def answer(**entries: object) -> None:
        if world.rank == 0:
            print(json.dumps(entries), flush=True)

    if REQUEST["idle"]:  # libraries and kernels loaded, and next to nothing to simulate
        start("idle", REQUEST["idle"]).run()
    idle, run = psutil.Process().memory_info().rss, start("run", {})
    answer(package=sohb_mpi.__file__)
    while span := next_span(world):
        run.advance(run.time + span)
        above_idle = world.allreduce(
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 - idle
        )
        if world.rank == 0:
            answer(bytes=above_idle, **sohb_mpi.open_run(run.output).record)


if __name__ == "__main__":
    if REQUEST["ranks"]:
        from mpi4py.MPI import COMM_WORLD as world
    else:
        world = Alone()
    with tempfile.TemporaryDirectory() as scratch:
        serve(world, world.bcast(scratch))
        world.allreduce(0)
