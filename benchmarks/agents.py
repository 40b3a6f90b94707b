"""The agents' speed beside LAMMPS, GROMACS and SiSyPHE. Run it with `make benchmark-agents`."""

import argparse
import functools
import json
import statistics
import sys
from collections import defaultdict

import numpy as np
from harness import PEERS, PEERS_PYTHON, flock, output_of, ratios, show
from melts import SIDE, Gromacs, lammps

AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-sisyphe", action="store_true", help="leave out SiSyPHE")
    parser.add_argument("--small", action="store_true", help="only try it out, on tiny cases")
    flags = parser.parse_args()
    agents, side, rounds = (10_000, 12, 1) if flags.small else (1_000_000, SIDE, 3)
    for options in ({}, {"ibm_precision": "single"}, {"env": AVX2}):
        flock(1000, 1, 10, **options)  # fills the kernel cache
    ours, gromacs = functools.partial(flock, agents, 20), Gromacs(side)
    peers = {
        "LAMMPS": lambda: lammps(side=side),
        "LAMMPS, unchecked lists": lambda: lammps(side=side, checked=False),
    }
    if not flags.no_sisyphe:
        script = (PEERS_PYTHON, "peers/sisyphe_targets.py")
        peers["SiSyPHE's targets"] = lambda: float(output_of(*script).split()[-1])
    found, leads, runs = defaultdict(list), defaultdict(list), []
    for number in range(rounds):
        print(f"Round {number + 1} of {rounds}", flush=True)
        runs.append(ours())
        for name, peer in peers.items():  # ours runs before and after, and so meets the same noise
            found[name].append(peer())
            runs.append(ours())
            leads[name].append(found[name][-1] / statistics.mean(run["ns"] for run in runs[-2:]))
        found["GROMACS"].append(gromacs())
        found["single"].append(ours(ibm_precision="single")["ns"])
        found["avx2"].append(ours(env=AVX2)["ns"])
    totals = json.loads(output_of("mpiexec", "-n", 2, sys.executable, "precisions.py", agents))
    gains = np.diff(totals["double"]) / np.diff(totals["single"])
    PEERS.mkdir(exist_ok=True)
    (PEERS / "gromacs.log").write_text(gromacs.log)

    print(f"Median and range, for {agents:,} agents on 2 ranks with 100 neighbours:")
    show("ns per agent and step", (run["ns"] for run in runs))
    for phase in ("fly", "exchange", "sort", "neighbours", "turn"):
        shares = (run["seconds"][phase]["mean"] / run["seconds"]["steps"]["mean"] for run in runs)
        print(f"  {phase:<12}{statistics.median(shares):4.0%}")
    show("compiled for AVX2", found["avx2"])
    show("in single precision", found["single"])
    for name in (*peers, "GROMACS"):
        show(f"{name}, ns per particle and step", found[name])
    # A run writes its first and its last frame.
    frames = (run["seconds"]["write"]["max"] / 2 / (run["ns"] * 1e-9 * agents) for run in runs)
    show("single precision, times as fast as GROMACS", ratios(found["GROMACS"], found["single"]))
    for name, lead in leads.items():
        show(f"times as fast as {name}", lead)
    show("single precision, times as fast as double", gains)
    show("steps that a frame costs", frames)
    show("bytes per agent", (run["bytes"] for run in runs))


if __name__ == "__main__":
    main()
