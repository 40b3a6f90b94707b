"""The agents' speed beside LAMMPS and SiSyPHE. Run it with `make benchmark-agents`."""

import json
import statistics
import sys
from collections import defaultdict

import numpy as np
from harness import PEERS_PYTHON, flock, lammps, output_of, ratios, show

ROUNDS = 3
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
FLOPS_PER_PAIR = 26  # three differences, their squares' sum, and nine fused additions


def main() -> bool:
    for options in ({}, {"ibm_precision": "single"}, {"env": AVX2}):
        flock(1000, 1, 10, **options)  # fills the kernel cache
    found, runs = defaultdict(list), []
    for number in range(ROUNDS):
        print(f"Round {number + 1} of {ROUNDS}", flush=True)
        found["lammps"].append(lammps())
        # Ours runs before and after SiSyPHE, and so meets the same noise.
        runs.append(flock(steps=20))
        found["sisyphe"].append(
            float(output_of(PEERS_PYTHON, "peers/sisyphe_targets.py").split()[-1])
        )
        runs.append(flock(steps=20))
        found["double"].append(statistics.mean(run["ns"] for run in runs[-2:]))
        found["avx2"].append(flock(steps=20, env=AVX2)["ns"])
        found["peak"].append(float(output_of("mpiexec", "-n", 2, sys.executable, "peak.py")))
    totals = json.loads(output_of("mpiexec", "-n", 2, sys.executable, "precisions.py"))
    gains = np.diff(totals["double"]) / np.diff(totals["single"])

    print("Median and range, for 1,000,000 agents on 2 ranks with 100 neighbours:")
    show("ns per agent and step", found["double"])
    for phase in ("fly", "exchange", "sort", "neighbours", "turn"):
        shares = (run["seconds"][phase]["mean"] / run["seconds"]["steps"]["mean"] for run in runs)
        print(f"  {phase:<12}{statistics.median(shares):4.0%}")
    show("compiled for AVX2", found["avx2"])
    show("LAMMPS, ns per atom and step", found["lammps"])
    show("SiSyPHE, ns per agent for the targets alone", found["sisyphe"])
    show(
        "pairs looked at for each agent",
        (run["per_step"]["pairs"]["mean"] / 500_000 for run in runs),
    )
    show("neighbour sum, Gflop/s on a core", map(_gigaflops, runs))
    show("nothing but fused additions, Gflop/s on a core", found["peak"])
    # A run writes its first and its last frame.
    frames = (run["seconds"]["write"]["max"] / 2 / (run["ns"] * 1e-3) for run in runs)
    verdicts = [
        show("times as fast as LAMMPS", ratios(found["lammps"], found["double"]), at_least=2),
        show("times as fast as SiSyPHE", ratios(found["sisyphe"], found["double"]), at_least=60),
        show("single precision, times as fast as double", gains, at_least=1.3),
        show("steps that a frame costs", frames, at_most=3),
        show("bytes per agent", (run["bytes"] for run in runs), at_most=400),
    ]
    return all(verdicts)


def _gigaflops(run: dict) -> float:
    pairs = run["per_step"]["pairs"]["mean"] * run["timed_steps"]
    return FLOPS_PER_PAIR * pairs / run["seconds"]["neighbours"]["mean"] / 1e9


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
