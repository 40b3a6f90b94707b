"""What the benchmarks share: starting runs, and printing figures beside their targets."""

import json
import statistics
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

HERE = Path(__file__).resolve().parent
PEERS_PYTHON = HERE / ".peers/bin/python"


def output_of(*command: object) -> str:
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, cwd=HERE)
    if result.returncode:
        sys.exit(f"{command[0]} failed:\n{result.stdout}{result.stderr}")
    return result.stdout


def measure_run(ranks: int, case: str, overrides: dict) -> dict:
    """The run's run.json, and "bytes" of peak memory above the idle processes."""
    command = (
        "mpiexec",
        "-n",
        ranks,
        sys.executable,
        "measure_run.py",
        case,
        json.dumps(overrides),
    )
    return json.loads(output_of(*command))


def show(label: str, values: Iterable[float], at_least: float = 0, at_most: float = 0) -> bool:
    """Print the median of the rounds and their range. Returns whether the target is met."""
    values = list(values)
    median = statistics.median(values)
    met = median >= at_least and (not at_most or median <= at_most)
    target = f"at least {at_least:g}" if at_least else f"at most {at_most:g}" if at_most else ""
    verdict = f"{target}: {'met' if met else 'MISSED'}" if target else ""
    print(f"{label:<52}{median:>10.4g}  ({min(values):.4g} to {max(values):.4g})  {verdict}")
    return met
