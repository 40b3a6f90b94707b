"""All the diagnostics of a run, for the command and the report."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from sohb_mpi.analysis.estimates import Estimate, mean_of
from sohb_mpi.analysis.predictions import exact_solution_if_any
from sohb_mpi.analysis.rates import turning_rate, wave_speed
from sohb_mpi.analysis.run import Run
from sohb_mpi.analysis.topology import mean_delta_and_r, winding
from sohb_mpi.case.settings import settings_of
from sohb_mpi.errors import InputError
from sohb_mpi.theory.exact import WINDING_AXIS


class Fit(NamedTuple):
    quantity: str
    measured: Estimate | str  # or why it cannot be fitted
    theory: float | None


def fitted_rates(runs: Sequence[Run], since: float = 0.0, axis: str | None = None) -> Iterator[Fit]:
    """From one run's own fit, or as the mean over runs that differ in their seeds alone."""
    _check_seeds(runs)
    case = runs[0].case
    exact, usual = exact_solution_if_any(case), "xyz"[WINDING_AXIS.get(case.initial.state, 0)]
    about, along = axis or "z", axis or usual
    yield Fit(
        f"turning rate about {about}",
        _over(runs, lambda run: turning_rate(run, about, since)),
        exact.turning_rate if exact and about == "z" else None,
    )
    yield Fit(
        f"wave speed along {along}",
        _over(runs, lambda run: wave_speed(run, along, since)),
        exact.wave_speed if exact and along == usual else None,
    )


def twist_of(run: Run, frame: int) -> dict[str, float]:
    """A row with the winding along each axis that varies, and the means of δ and r."""
    row = {"time": run.frames[frame].time}
    for axis, count in zip("xyz", run.case.grid.cells, strict=True):
        if count > 1:
            row[f"winding_{axis}"], row[f"margin_{axis}"] = winding(run, axis, frame)
    row["delta"], r = mean_delta_and_r(run, frame)
    return row | dict(zip(("r_x", "r_y", "r_z"), r.tolist(), strict=True))


def _over(runs: Sequence[Run], fit: Callable[[Run], Estimate]) -> Estimate | str:
    try:
        fits = [fit(run) for run in runs]
    except InputError as reason:
        return str(reason)
    return fits[0] if len(fits) == 1 else mean_of([estimate.value for estimate in fits])


def _check_seeds(runs: Sequence[Run]) -> None:
    first = settings_of(runs[0].case)
    for run in runs[1:]:
        for key, value in settings_of(run.case).items():
            if value != first[key] and key != "seed" and not key.startswith("output."):
                raise InputError(
                    f"{key} differs between {runs[0].folder} and {run.folder}. Give runs that "
                    f"differ in their seed alone."
                )
    if len({run.case.seed for run in runs}) < len(runs):
        raise InputError("Two of these runs have the same seed. Give independent runs.")
