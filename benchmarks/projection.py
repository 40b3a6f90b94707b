"""Project the agents' efficiency to core counts that this machine cannot time.

projection.py            from the costs in MEASURED
projection.py --measure  from costs timed now, with the model checked on 2 ranks and on 27

The counts of ghosts, messages and bytes follow from geometry. The network is assumed.

A step's messages go to a rank's neighbours, and its buffers follow the rank's own agents. What
grows with the rank count is small: the table of subdomains, the balancer's histogram (240 bytes a
rank), and the all-to-all of a frame, whose rounds grow with the ranks to keep messages large.
The model's ghosts are those of a large run, which miss the cache, so small runs do better.
"""

import argparse
import math
import statistics
from typing import NamedTuple

import numpy as np
from harness import flock, flock_settings, radius_for, ratios, show_processor
from turns import Stepper, against_one_thread, in_turns

from sohb_mpi.ibm.engine.balance import TOLERATED
from sohb_mpi.parallel.decomposition import choose_process_grid


class Costs(NamedTuple):
    """A core's costs at 100 neighbours, while the core beside it is busy too."""

    agent_ns: float  # its whole step
    ghost_ns: float  # packing, sending within a node, and sorting it
    fixed_us: float  # of a step with next to no agents
    # Two threads' speed over that of two independent runs, at each of AGENTS_PER_CORE.
    thread_efficiency: tuple[float, float]


AGENTS_PER_CORE = (3900, 500_000)
MEASURED = Costs(154, 45.7, 16.9, (0.509, 0.974))  # on Zen 5

# Assumptions. A message's cost includes Python's share, which is more than the network's, so no
# work hides it.
SECONDS_PER_MESSAGE = 10e-6
CORES_PER_NODE = 128
BYTES_PER_SECOND = 12.5e9  # a node's 100 Gbit/s
SECONDS_PER_REDUCTION_STAGE = 5e-6

ROW_BYTES = 64
REDUCTIONS_PER_STEP = 2 / 64  # the balancer's mean and maximum
SECONDS_BETWEEN_POLLS = 0.05  # for signals and time limits, with one reduction each
THREADS = (1, 2, 4, 8, 16)
ROWS = ((1e6, 256), (1e7, 256), (1e9, 256), (1e8, 4096), (1e9, 4096))


class Geometry(NamedTuple):
    """A rank's part of a uniform flock in a cube, when each node has consecutive ranks."""

    ghosts: float
    remote: float  # the ghosts that come from other nodes
    messages: int  # one to each neighbour along an axis


def geometry(agents: float, ranks: int, threads: int = 1) -> Geometry:
    radius = radius_for(100, agents)
    grid = choose_process_grid(ranks, (1, 1, 1), radius)
    nodes, sides = np.arange(ranks).reshape(grid) * threads // CORES_PER_NODE, np.divide(1, grid)
    ghosts, remote = 0.0, 0.0
    for axis in range(3):  # each stage passes on the ghosts of those before
        both_faces = 2 * agents * radius * sides.prod() / sides[axis]
        ghosts, sides[axis] = ghosts + both_faces, sides[axis] + 2 * radius
        remote += both_faces * np.mean(nodes != np.roll(nodes, 1, axis))
    return Geometry(ghosts, remote, sum(min(parts - 1, 2) for parts in grid))


def speed_up(costs: Costs, threads: int, agents_per_core: float) -> float:
    """Amdahl's law, with the serial share that the efficiency of two threads shows."""
    of_two = np.interp(np.log(agents_per_core), np.log(AGENTS_PER_CORE), costs.thread_efficiency)
    serial = max(1 / of_two - 1, 0)
    return 1 / (serial + (1 - serial) / threads)


def step_seconds(costs: Costs, agents: float, cores: int, threads: int) -> float:
    ranks = cores // threads
    part, gain = geometry(agents, ranks, threads), speed_up(costs, threads, agents / cores)
    own = 1e-9 * costs.agent_ns * agents / ranks / gain
    step = TOLERATED * (own + 1e-9 * costs.ghost_ns * part.ghosts / gain)
    step += 1e-6 * costs.fixed_us + part.messages * SECONDS_PER_MESSAGE
    step += part.remote * ROW_BYTES / (BYTES_PER_SECOND * threads / CORES_PER_NODE)
    reductions = REDUCTIONS_PER_STEP + min(step / SECONDS_BETWEEN_POLLS, 1)
    return step + reductions * math.log2(ranks) * SECONDS_PER_REDUCTION_STAGE


def measure(agents: int, rounds: int) -> Costs:
    """Time four runs on two ranks in turns, and then two threads at each size."""
    cube, small = flock_settings(agents), 2 * AGENTS_PER_CORE[0]
    thin = 4.1 * cube["model.radius"]  # the same agents and neighbours, with many more ghosts
    with (
        Stepper(cube, 0.006) as large,
        Stepper(cube | {"box.size": [thin**-2, thin, thin], "grid.cells": [4] * 3}, 0.006) as rod,
        Stepper(flock_settings(small) | {"ibm.agents": 16}, 0.6) as empty,
        Stepper(flock_settings(small), 0.3) as share,
    ):
        times = in_turns(rounds, large.turn, rod.turn, empty.turn, share.turn)
    step, _, fixed, of_share = map(statistics.median, times)

    def per_step(run: Stepper, *phases: str) -> float:
        return sum(run.record["seconds"][p]["mean"] for p in phases) / run.record["timed_steps"]

    few, many = (run.record["per_step"]["ghosts"]["mean"] for run in (large, rod))
    more_seconds = per_step(rod, "exchange", "sort") - per_step(large, "exchange", "sort")
    ghost = more_seconds / (many - few)
    agent = (step - fixed - few * ghost) / (agents / 2)
    efficiencies = []
    for count, span in ((small, 0.2), (agents, 0.004)):
        _, two, apart = against_one_thread(rounds, flock_settings(count), span)
        efficiencies.append(round(statistics.median(ratios(apart, two)), 3))
    rounded = (float(f"{x:.3g}") for x in (1e9 * agent, 1e9 * ghost, 1e6 * fixed))
    costs = Costs(*rounded, tuple(efficiencies))
    model = step_seconds(costs, small, 2, 1)
    print(
        f"{small:,} agents on 2 ranks, ms per step: {1e3 * of_share:.2f}; model {1e3 * model:.2f}"
    )
    return costs


def check_geometry(agents: int, ranks: int) -> None:
    steps = 5
    part, counted = geometry(agents, ranks), flock(agents, steps, ranks=ranks)["per_step"]
    model = {"ghosts": part.ghosts, "bytes": part.ghosts * ROW_BYTES, "messages": part.messages}
    for name, value in model.items():
        print(f"{name} per rank on {ranks} ranks: {counted[name]['mean']:,.0f}; model {value:,.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--measure", action="store_true", help="time the model's inputs now")
    parser.add_argument("--small", action="store_true", help="only try that out, on tiny cases")
    options, costs = parser.parse_args(), MEASURED
    if options.measure:
        show_processor()
        agents, rounds, ranks = (40_000, 1, 3) if options.small else (1_000_000, 9, 27)
        costs = measure(agents, rounds)
        check_geometry(agents, ranks)
    print(f"Projected from {costs}, with one thread in each rank and with the best count:")
    print("    agents  cores" + "   threads  ghosts/agent  ms/step  efficiency" * 2)
    for agents, cores in ROWS:
        steps = {threads: step_seconds(costs, agents, cores, threads) for threads in THREADS}
        line = f"{agents:10.0e}{cores:7}"
        for threads in (1, min(steps, key=steps.get)):
            ranks, step = cores // threads, steps[threads]
            ghosts = geometry(agents, ranks).ghosts * ranks / agents
            efficiency = 1e-9 * costs.agent_ns * agents / cores / step
            line += f"{threads:10}{ghosts:14.2f}{1e3 * step:9.1f}{efficiency:12.0%}"
        print(line)


if __name__ == "__main__":
    main()
