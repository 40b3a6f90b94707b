"""Time and memory of each statistic on large frames. Run it with `make benchmark-measuring`."""

import json
import sys
import tempfile

from harness import flock_settings, output_of, show

STATISTICS = (
    "structure_factor",
    "number_fluctuations",
    "heading_correlation",
    "mean_square_displacement",
    "clusters",
    "roll_profile",
)

# In a process of its own, whose peak memory is then that of the statistic.
_MEASURE = """
import json, resource, sys, time
import sohb_mpi
measure, run = getattr(sohb_mpi.diagnostics, sys.argv[1]), sohb_mpi.open_run(sys.argv[2])
start = time.perf_counter()
measure(run)
seconds = time.perf_counter() - start
print(json.dumps([seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20]))
"""


def costs(agents: int, neighbours: float, case: str) -> dict[str, list[float]]:
    """Return the seconds and the GB of each statistic, on a run of two frames."""
    settings = flock_settings(agents, 1, neighbours) | {"output.checkpoints": "false"}
    settings |= {"ibm.method": "mesh"} if neighbours > 100 else {}
    with tempfile.TemporaryDirectory() as folder:
        flags = [f"--set={key}={value}" for key, value in settings.items()]
        output_of(sys.executable, "-m", "sohb_mpi.run", case, "--output", folder, *flags)
        return {
            name: json.loads(output_of(sys.executable, "-c", _MEASURE, name, folder))
            for name in STATISTICS
        }


def main() -> None:
    # Clusters are hardest near percolation, at 2.7 neighbours, and in a dense clump.
    for case, neighbours in (("mill", 100), ("mill", 2.7), ("blob", 2000)):
        print(f"{case}, with {neighbours:g} neighbours on average")
        small = costs(1_000_000, neighbours, case)
        large = costs(10_000_000, neighbours, case) if neighbours <= 100 else {}
        for name, (seconds, memory) in small.items():
            show(f"  {name}, 1e6 agents: s", [seconds])
            show("    GB", [memory])
            if large:
                show("    1e7 agents: s", [large[name][0]])
                show("    GB", [large[name][1]])


if __name__ == "__main__":
    main()
