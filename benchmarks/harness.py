"""What the benchmarks share: starting runs, and printing figures."""

import functools
import json
import math
import os
import platform
import re
import statistics
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

HERE = Path(__file__).resolve().parent
PEERS = Path(os.environ.get("SOHB_PEERS") or HERE / ".peers").absolute()  # as install_peers.sh
PEERS_PYTHON = PEERS / "bin/python"


def output_of(*command: object, env: dict | None = None, cwd: Path = HERE) -> str:
    result = subprocess.run(
        list(map(str, command)),
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | (env or {}),
    )
    if result.returncode:
        sys.exit(f"{command[0]} failed:\n{result.stdout}{result.stderr}")
    return result.stdout


def measure_run(ranks: int, case: str, overrides: dict, env: dict | None = None) -> dict:
    """A run's run.json on one thread a rank, and "bytes" of peak memory above idle processes."""
    command = (
        "mpiexec",
        "-n",
        ranks,
        sys.executable,
        "measure_run.py",
        case,
        json.dumps(overrides),
    )
    return json.loads(output_of(*command, env={"OMP_NUM_THREADS": "1"} | (env or {})))


def radius_for(neighbours: float, density: float) -> float:
    return (neighbours / density / (4 * math.pi / 3)) ** (1 / 3)


def flock_settings(agents: int = 1_000_000, steps: int = 30, neighbours: float = 100) -> dict:
    """The mill, in which an agent flies the same share of the radius in a step at any size."""
    radius = radius_for(neighbours, agents)
    overrides = {"ibm.agents": agents, "model.radius": radius, "model.speed": radius / 0.0288}
    overrides |= {
        "time.end": 0.002 * steps,
        "output.frames_every": 1.0,
        "output.observe_every": 1.0,
    }
    return overrides


def flock(
    agents: int = 1_000_000,
    steps: int = 30,
    neighbours: float = 100,
    ranks: int = 2,
    env: dict | None = None,
    **settings: object,
) -> dict:
    overrides = flock_settings(agents, steps, neighbours)
    overrides |= {key.replace("_", ".", 1): value for key, value in settings.items()}
    record = measure_run(ranks, "mill", overrides, env)
    return record | {
        "ns": 1e9 / record["agent_steps_per_second"],
        "bytes": record["bytes"] / agents,
    }


def ratios(numerators: Iterable[float], denominators: Iterable[float]) -> list[float]:
    """Round by round, so that the machine's noise falls on both alike."""
    return [a / b for a, b in zip(numerators, denominators, strict=True)]


@functools.cache
def show_processor() -> None:
    """Print once what the figures are measured on. A virtual machine may hide the model's name."""
    from llvmlite.binding import get_host_cpu_name

    from sohb_mpi.simd.lanes import WIDTH

    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    name = named[1] if named else platform.processor() or platform.machine()
    print(f"Processor: {name} ({get_host_cpu_name()}), {WIDTH} lanes, {os.cpu_count()} CPUs")


def show(label: str, values: Iterable[float]) -> None:
    """Print the median of the rounds, and their range."""
    show_processor()
    values = list(values)
    spread = f"({min(values):.4g} to {max(values):.4g})" * (len(values) > 1)
    print(f"{label:<56}{statistics.median(values):>10.4g}  {spread}".rstrip(), flush=True)
