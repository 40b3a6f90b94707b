"""How the agents' speed follows the ranks and the size. Run it with `make benchmark-size`."""

import statistics
import sys

from harness import flock, show
from melts import lammps

ROUNDS = 3


def main() -> bool:
    flock(1000, 1, 10)  # fills the kernel cache
    ours, peer, growth, memory = [], [], [], []
    for _ in range(ROUNDS):
        shared, large = flock(steps=15)["ns"], flock(10_000_000, 4)
        ours.append(flock(steps=15, ranks=1)["ns"] / shared / 2)
        peer.append(lammps(ranks=1) / lammps() / 2)
        growth.append(large["ns"] / shared)
        memory.append(large["bytes"])
    show("LAMMPS, efficiency on two ranks", peer)
    verdicts = [
        show("efficiency on two ranks", ours, at_least=min(0.9, statistics.median(peer))),
        show("time per agent, 10,000,000 over 1,000,000", growth, at_most=1.3),
        show("bytes per agent, 10,000,000 agents", memory, at_most=400),
    ]
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
