"""Scaling studies: one case on several rank counts, each as an ordinary run in a subfolder."""

import math
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import settings_of, to_toml
from sohb_mpi.errors import InputError, SohbError
from sohb_mpi.loading import build_case
from sohb_mpi.parallel.decomposition import process_grids
from sohb_mpi.storage.folder import read_record
from sohb_mpi.studies.scaling.folder import case_file, run_folder, write_study
from sohb_mpi.theory.exact import WINDING_AXIS


def run_study(
    kind: str, case: Case, ranks: Sequence[int], launcher: Sequence[str], folder: Path
) -> None:
    """Runs that the folder already holds, finished, are kept. So a study can be continued."""
    counts = sorted(set(ranks))
    if counts[0] < 1 or (kind == "weak" and any(count % counts[0] for count in counts)):
        raise InputError(
            "--ranks must be positive, and for weak scaling multiples of the smallest."
        )
    if case.time.end == 0:
        raise InputError("time.end is 0, so there would be no steps to time. Raise it.")
    cases = {n: _case_for(case, n // counts[0] if kind == "weak" else 1) for n in counts}
    write_study(folder, kind, {count: to_toml(scaled) for count, scaled in cases.items()})
    for count in counts:
        output = run_folder(folder, count)
        if (read_record(output) or {}).get("status") == "finished":
            continue
        run = [sys.executable, "-m", "sohb_mpi.run", str(case_file(folder, count)), "--overwrite"]
        try:
            status = subprocess.call([*launcher, "-n", str(count), *run, "--output", str(output)])
        except OSError as error:
            raise InputError(
                f"Cannot start {launcher[0]}: {error.strerror}. Set --launcher."
            ) from None
        if status:
            raise SohbError(
                f"The run on {count} ranks ended with status {status}. The earlier runs are kept, "
                f"and the same command goes on from here."
            )


def _case_for(case: Case, copies: int) -> Case:
    """With the least output, in a box that holds this many copies of the case's own."""
    rarely = dict.fromkeys(("output.observe_every", "output.frames_every"), case.time.end)
    settings = settings_of(case) | rarely | {"output.particles": False, "output.checkpoints": False}
    if copies == 1:
        return build_case(settings)
    if case.initial.state == "file":
        raise InputError(
            'Weak scaling cannot enlarge initial.state = "file". Use a built-in state.'
        )
    size, cells = case.box.size, case.grid.cells
    varies = [count > 1 or max(cells) == 1 for count in cells]
    factors = min(
        (
            grid
            for grid in process_grids(copies)
            if all(v or f == 1 for v, f in zip(varies, grid, strict=True))
        ),
        key=lambda grid: sum(side * factor for side, factor in zip(size, grid, strict=True)),
    )
    settings["box.size"] = [side * factor for side, factor in zip(size, factors, strict=True)]
    settings["grid.cells"] = [count * factor for count, factor in zip(cells, factors, strict=True)]
    settings["ibm.agents"] *= copies
    if case.initial.state in WINDING_AXIS:
        settings["initial.winding"] *= factors[WINDING_AXIS[case.initial.state]]
    if case.model.target == "mean":  # M falls as the mass spreads, so ν(M·A) M needs amends
        settings["model.nu"] = [a * math.pow(copies, n + 1) for n, a in enumerate(case.model.nu)]
    return build_case(settings)
