"""The agents' speed and memory, beside LAMMPS and SiSyPHE. Run it with `make benchmark-agents`.

Each round runs every code in turn, so that the machine's noise falls on all alike.
"""

import math
import re
import statistics
import sys

from harness import PEERS_PYTHON, measure_run, output_of, show

ROUNDS, RANKS, NEIGHBOURS = 3, 2, 100
MILLION = 1_000_000


def ours(agents: int, steps: int, ranks: int = RANKS) -> dict:
    """The mill, with steps in which an agent flies the same share of the radius at any size."""
    scale = (MILLION / agents) ** (1 / 3)
    overrides = {
        "ibm.agents": agents,
        "model.radius": (NEIGHBOURS / agents / (4 * math.pi / 3)) ** (1 / 3),
        "model.speed": scale,
        "time.end": 0.002 * steps,
        "output.frames_every": 1.0,
    }
    record = measure_run(ranks, "mill", overrides)
    return record | {
        "ns": 1e9 / record["agent_steps_per_second"],
        "bytes": record["bytes"] / agents,
    }


def lammps(ranks: int = RANKS) -> float:
    options = ("-sf", "opt", "-log", "none", "-in", "peers/melt.lmp")
    loops = re.findall(
        r"Loop time of (\S+) on \d+ procs for (\d+) steps with (\d+) atoms",
        output_of("mpiexec", "-n", ranks, "lmp", *options),
    )
    seconds, steps, atoms = map(float, loops[-1])
    return seconds / steps / atoms * 1e9


def sisyphe() -> float:
    return float(output_of(PEERS_PYTHON, "peers/sisyphe_targets.py").split()[-1])


def main() -> bool:
    ours(1000, 1)  # fills the kernel cache
    small, large, atoms, targets = [], [], [], []
    alone, atoms_alone = [], []
    for number in range(ROUNDS):
        print(f"Round {number + 1} of {ROUNDS}", flush=True)
        atoms.append(lammps())
        small.append(ours(MILLION, 40))
        alone.append(ours(MILLION, 40, ranks=1)["ns"])
        atoms_alone.append(lammps(ranks=1))
        large.append(ours(10 * MILLION, 10))
        targets.append(sisyphe())

    def over_ours(times: list[float]) -> list[float]:
        return [time / run["ns"] for time, run in zip(times, small, strict=True)]

    print(f"Median and range, on {RANKS} ranks with {NEIGHBOURS} neighbours:")
    show("ns per agent and step, 1,000,000 agents", (run["ns"] for run in small))
    for phase in ("fly", "exchange", "sort", "neighbours", "turn"):
        shares = (run["seconds"][phase]["mean"] / run["seconds"]["steps"]["mean"] for run in small)
        print(f"  {phase:<12}{statistics.median(shares):4.0%}")
    show("LAMMPS, ns per atom and step", atoms)
    show("SiSyPHE, ns per agent for the targets alone", targets)
    peer_efficiency = [one / two / RANKS for one, two in zip(atoms_alone, atoms, strict=True)]
    show("LAMMPS, efficiency on two ranks", peer_efficiency)
    bar = min(0.9, statistics.median(peer_efficiency))
    verdicts = [
        show("efficiency on two ranks", (gain / RANKS for gain in over_ours(alone)), at_least=bar),
        show("times as fast as LAMMPS", over_ours(atoms), at_least=1),
        show("times as fast as SiSyPHE", over_ours(targets), at_least=30),
        show("bytes per agent, 1,000,000 agents", (run["bytes"] for run in small), at_most=400),
        show("bytes per agent, 10,000,000 agents", (run["bytes"] for run in large), at_most=400),
        show(
            "time per agent, 10,000,000 over 1,000,000",
            over_ours([run["ns"] for run in large]),
            at_most=1.3,
        ),
    ]
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
