"""Opening a run for a command that reads one."""

import sys
from pathlib import Path

from sohb_mpi.analysis.run import Run


def read_run(folder: Path) -> Run:
    """Return the run in a folder, and print a warning for each frame that is left out."""
    run = Run(folder)
    for omission in run.omissions:
        print(f"warning: {omission}", file=sys.stderr)
    return run
