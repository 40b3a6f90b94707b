"""What small simulations cost in a script, as CPU time on one core: `make benchmark-scripts`.

An argument gives the seeds at each of the first sweep's ten points, by default 100. The other
sweeps grow with it.
"""

import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable

os.environ["OMP_NUM_THREADS"] = "1"  # so that the sweep stays in this process

import numpy as np

import sohb_mpi

SMALL = {"ibm.agents": 500, "model.radius": 0.15, "ibm.dt": 0.001, "time.end": 1.0}
ROUNDS = 7


def seconds(action: Callable, *arguments: object) -> float:
    before = time.process_time()
    action(*arguments)
    return time.process_time() - before


def start(settings: dict) -> sohb_mpi.Simulation:
    return sohb_mpi.Simulation(sohb_mpi.load_case("flock", SMALL | settings), False, quiet=True)


def by_ones(simulation: sohb_mpi.Simulation, steps: int) -> None:
    for _ in range(steps):
        simulation.step()


def sweep_over_its_steps(key: str, values: np.ndarray, seeds: int) -> float:
    """The steps alone are timed at up to ten of the points, with two rows of observables."""
    case, rare = sohb_mpi.load_case("flock", SMALL), {"output.observe_every": 1.0}
    spent = seconds(sohb_mpi.sweep, case, {key: values}, seeds)
    some = [start(rare | {key: x}) for x in values[:: max(1, len(values) // 10)]]
    return spent / (len(values) * seeds * statistics.mean(seconds(x.step, 1000) for x in some))


def main() -> None:
    start({}).step(10)
    for key, unit in (("seed", 1), ("model.nu", 1), ("model.radius", 0.004)):
        times = [seconds(start, {key: unit * (30 + n)}) for n in range(ROUNDS)]
        print(f"a second start, with another {key}: {1000 * statistics.median(times):.1f} ms")
    pairs = [[start({"ibm.agents": 2000}) for _ in range(2)] for _ in range(ROUNDS)]
    ratios = [seconds(by_ones, a, 300) / seconds(b.step, 300) for a, b in pairs]
    print(f"single steps over one call, 2,000 agents: {statistics.median(ratios):.2f}")
    with tempfile.TemporaryDirectory() as folder:
        stored = sohb_mpi.Simulation(sohb_mpi.load_case("flock", SMALL), folder, quiet=True)
        print(f"a single step with a folder: {1000 * seconds(by_ones, stored, 200) / 200:.1f} ms")
    seeds = int(sys.argv[1]) if sys.argv[1:] else 100
    for key, values, each in (
        ("model.diffusion", np.linspace(5, 15, 10), seeds),
        ("model.diffusion", np.linspace(5, 15, 10 * seeds), 1),
        ("model.speed", np.linspace(0.5, 1.5, seeds), 1),
    ):
        ratio = sweep_over_its_steps(key, values, each)
        print(f"a sweep of {len(values)} x {key} with {each} seed(s), over its steps: {ratio:.2f}")


if __name__ == "__main__":
    main()
