"""Running a scaling study: one case on several rank counts, each as an ordinary run."""

import math
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings, replace, settings_of
from sohb_mpi.errors import InputError, SohbError
from sohb_mpi.loading import build_case
from sohb_mpi.parallel.decomposition import process_grids
from sohb_mpi.simulation.streams import call_with_forgiving_output
from sohb_mpi.solvers import warnings_for
from sohb_mpi.studies.scaling.folder import case_file, finished_record, run_folder, write_study
from sohb_mpi.theory.exact import WINDING_AXIS


def run_study(
    kind: str, case: Case, ranks: Sequence[int], threads: int, launcher: Sequence[str], folder: Path
) -> None:
    """Run the case on each rank count in turn, through `launcher`, to which -n N is added.

    Every rank has `threads` threads. Finished runs in the folder are kept, so the same call goes
    on with a study.
    """
    counts = sorted(set(ranks))
    if counts[0] < 1 or (kind == "weak" and any(count % counts[0] for count in counts)):
        raise InputError(
            "--ranks must be positive, and for weak scaling multiples of the smallest."
        )
    if case.time.end == 0:
        raise InputError("time.end is 0, so there would be no steps to time. Raise it.")
    cases = {n: _case_for(case, n // counts[0] if kind == "weak" else 1) for n in counts}
    write_study(folder, kind, threads, cases)
    for count in counts:
        output = run_folder(folder, count)
        if finished_record(folder, count):
            continue
        run = [sys.executable, "-m", "sohb_mpi.run", str(case_file(folder, count)), "--overwrite"]
        run += ["--threads", str(threads), "--output", str(output)]
        try:
            status = call_with_forgiving_output([*launcher, "-n", str(count), *run])
        except OSError as error:
            raise InputError(
                f"Cannot start {launcher[0]}: {error.strerror}. Set --launcher."
            ) from None
        if status:
            raise SohbError(
                f"The run on {count} ranks ended with status {status}. The earlier runs are kept, "
                f"and the same command goes on from here."
            )


def study_warnings(case: Case) -> Iterator[str]:
    """Yield a message for each --set that the study will not use.

    The runs cannot tell, since they read their cases from files.
    """
    given = settings_of(case)
    for key, value in _least_output(case).items():
        if key in case.overridden and given[key] != value:
            yield f"{key} is not used, since a scaling study writes the least output."
    said_by_the_runs = set(warnings_for(replace(case, {"overridden": frozenset()})))
    yield from (warning for warning in warnings_for(case) if warning not in said_by_the_runs)


def _least_output(case: Case) -> Settings:
    rarely = dict.fromkeys(("output.observe_every", "output.frames_every"), case.time.end)
    return rarely | dict.fromkeys(
        ("output.particles", "output.distribution", "output.checkpoints"), False
    )


def _case_for(case: Case, copies: int) -> Case:
    """Return the case with the least output, in a box that holds this many copies of its own."""
    settings = settings_of(case) | _least_output(case)
    if copies == 1:
        return build_case(settings)
    if case.initial.state == "file":
        raise InputError(
            'Weak scaling cannot enlarge initial.state = "file". Use a built-in state.'
        )
    size, cells, dimension = case.box.size, case.grid.cells, case.box.dimension
    varies = [count > 1 or max(cells) == 1 for count in cells]
    factors = min(
        (
            grid[:dimension]
            for grid in process_grids(copies)
            if all(v or f == 1 for v, f in zip([*varies, False], grid, strict=False))
        ),
        key=lambda grid: sum(side * factor for side, factor in zip(size, grid, strict=True)),
    )
    settings["box.size"] = [side * factor for side, factor in zip(size, factors, strict=True)]
    settings["grid.cells"] = [count * factor for count, factor in zip(cells, factors, strict=True)]
    settings["ibm.agents"] *= copies
    if case.initial.state in WINDING_AXIS and dimension == 3:
        settings["initial.winding"] *= factors[WINDING_AXIS[case.initial.state]]
    settings["model.saturation"] /= copies  # the density falls as the mass spreads
    for key in ("steering.repulsion", "steering.attraction"):
        settings[key] *= copies
    if case.model.target == "mean":  # M falls as the mass spreads, so ν(M·A) M needs amends
        settings["model.nu"] = [a * math.pow(copies, n + 1) for n, a in enumerate(case.model.nu)]
    return build_case(settings)
