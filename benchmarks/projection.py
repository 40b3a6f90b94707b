"""Project the agents' efficiency to rank counts that this machine cannot time.

The costs per agent and per ghost are timed on two ranks. The counts of ghosts, messages and
bytes follow from geometry, and are checked against a real run on 27. The network is assumed.
"""

import itertools
import math

import numpy as np
from harness import flock, radius_for

from sohb_mpi.ibm.engine.balance import GHOST_WORK, TOLERATED
from sohb_mpi.parallel.decomposition import choose_process_grid

MILLION = 1_000_000

# Assumptions. A message's cost includes Python's share, which is more than the network's.
SECONDS_PER_MESSAGE = 10e-6
RANKS_PER_NODE = 128
BYTES_PER_SECOND = 12.5e9 / RANKS_PER_NODE  # a rank's share of its node's 100 Gbit/s
SECONDS_PER_REDUCTION_STAGE = 5e-6
FIXED_SECONDS_PER_STEP = 0.5e-3  # the interpreter
ROW_BYTES, MESSAGES = 64, 2 * 26  # a count and the rows, to each of the 26 neighbours


def ghosts_per_rank(agents: float, ranks: int) -> tuple[float, float]:
    """All of them, and those from other nodes when each node has consecutive ranks."""
    radius = radius_for(100, agents)
    grid = choose_process_grid(ranks, (1, 1, 1), radius)
    nodes, ghosts, remote = np.arange(ranks).reshape(grid) // RANKS_PER_NODE, 0.0, 0.0
    for offset in filter(any, itertools.product((-1, 0, 1), repeat=3)):
        count = agents * np.where(offset, radius, np.divide(1, grid)).prod()
        ghosts += count
        remote += count * np.mean(nodes != np.roll(nodes, offset, (0, 1, 2)))
    return ghosts, remote


def main() -> None:
    pair, many = flock(MILLION, 20), flock(MILLION, 5, ranks=27)
    counts = {name: spread["mean"] for name, spread in pair["per_step"].items()}
    computing = sum(
        pair["seconds"][phase]["mean"]
        for phase in ("fly", "exchange", "sort", "neighbours", "turn")
    )
    seconds_per_work = computing / pair["timed_steps"] / counts["work"]
    work_per_agent = (counts["work"] - GHOST_WORK * counts["ghosts"]) / counts["agents"]
    print(f"Measured: {1e9 * seconds_per_work * work_per_agent:.0f} ns of a core for each agent")

    ghosts, _ = ghosts_per_rank(MILLION, 27)
    predicted = {"ghosts": ghosts, "bytes": ghosts * ROW_BYTES, "messages": MESSAGES}
    for name, value in predicted.items():
        measured = many["per_step"][name]["mean"]
        print(f"  {name} per rank on 27 ranks: {measured:,.0f}; model {value:,.0f}")

    print("Projected:\n    agents  ranks  ghosts/agent   ms/step  efficiency")
    for agents, ranks in ((1e6, 256), (1e7, 256), (1e9, 256), (1e8, 4096), (1e9, 4096)):
        ghosts, remote = ghosts_per_rank(agents, ranks)
        useful = agents / ranks * work_per_agent * seconds_per_work
        step = TOLERATED * (useful + ghosts * GHOST_WORK * seconds_per_work)
        step += MESSAGES * SECONDS_PER_MESSAGE + remote * ROW_BYTES / BYTES_PER_SECOND
        step += math.log2(ranks) * SECONDS_PER_REDUCTION_STAGE + FIXED_SECONDS_PER_STEP
        share, efficiency = ghosts * ranks / agents, useful / step
        print(f"{agents:10.0e}{ranks:7}{share:14.2f}{1e3 * step:10.1f}{efficiency:12.0%}")


if __name__ == "__main__":
    main()
