"""All the diagnostics of a run, for the command and the report."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from sohb_mpi.analysis.estimates import Estimate, mean_of
from sohb_mpi.analysis.frame import Frame
from sohb_mpi.analysis.predictions import exact_solution_if_any
from sohb_mpi.analysis.rates import turning_rate, wave_speed
from sohb_mpi.analysis.run import Run, is_from
from sohb_mpi.analysis.topology import explained_winding
from sohb_mpi.analysis.twist import explained_twist
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import settings_of
from sohb_mpi.case.terms import is_use
from sohb_mpi.errors import InputError
from sohb_mpi.solvers import solver_of, unused_settings
from sohb_mpi.theory.exact import WINDING_AXIS


class Fit(NamedTuple):
    """A fitted rate, beside the continuum theory's value if the run has an exact solution."""

    quantity: str
    measured: Estimate | str  # or why it cannot be fitted
    theory: float | None


def fitted_rates(runs: Sequence[Run], since: float = 0.0, axis: str | None = None) -> Iterator[Fit]:
    """Yield the turning rate and the wave speed: one run's own fit, or the mean over seeds."""
    check_seeds(runs)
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


def twist_of(case: Case, frame: Frame) -> tuple[dict[str, float], dict[str, str]]:
    """Return a row with the windings and the means of δ and r, and the reason for each NaN in it.

    It has the winding along each axis that has more than one cell.
    """
    row, reasons = {"time": frame.time}, {}
    for number, axis in enumerate("xyz"):
        if case.cells[number] > 1:
            found, reasons[f"winding_{axis}"] = explained_winding(case, frame, number)
            row[f"winding_{axis}"], row[f"margin_{axis}"] = found
    means, reasons["delta and r"] = explained_twist(case, frame)
    row |= zip(("delta", "r_x", "r_y", "r_z"), means.tolist(), strict=True)
    return row, {name: reason for name, reason in reasons.items() if reason}


def topology_changes(rows: Sequence[dict[str, float]], since: float) -> Iterator[str]:
    """Yield a message for each winding that changes in these rows of `twist_of`, after `since`.

    A rate that is fitted across such a change is a mean over two different patterns.
    """
    for name in (name for name in rows[0] if name.startswith("winding")):
        clear = [row for row in rows if is_from(row["time"], since) and math.isfinite(row[name])]
        if changed := [row for row in clear if abs(row[name] - clear[0][name]) > 0.5]:
            yield (
                f"{name} goes from {clear[0][name]:.3g} to {changed[0][name]:.3g} by t = "
                f"{changed[0]['time']:g}, and the rates are means over both. See --since."
            )


def _over(runs: Sequence[Run], fit: Callable[[Run], Estimate]) -> Estimate | str:
    fits = []
    for run in runs:
        try:
            fits.append(fit(run))
        except InputError as reason:
            return str(reason) if len(runs) == 1 else f"In {run.name}: {reason}"
    return fits[0] if len(fits) == 1 else mean_of([estimate.value for estimate in fits])


def _digests(run: Run) -> dict[str, str]:
    return {key: term["digest"] for key, term in run.record.get("terms", {}).items()}


def check_seeds(runs: Sequence[Run]) -> None:
    """Refuse runs that are not independent samples of one case."""
    case = runs[0].case
    first, unused = settings_of(case) | _digests(runs[0]), unused_settings(case)
    free = {"seed", *unused, *solver_of(case).may_change_on_resume}
    for run in runs[1:]:
        if run.record.get("changes", []) != runs[0].record.get("changes", []):
            raise InputError(
                f"{runs[0].folder} and {run.folder} were not changed alike in mid-run. Give runs "
                f"that differ in their seed alone."
            )
        other = settings_of(run.case) | _digests(run)
        for key in first | other:
            is_free = key in free or key.startswith("output.") or is_use(key)
            if other.get(key) != first.get(key) and not is_free:
                raise InputError(
                    f"{key} differs between {runs[0].folder} and {run.folder}. Give runs that "
                    f"differ in their seed alone."
                )
    if len({run.case.seed for run in runs}) < len(runs):
        raise InputError("Two of these runs have the same seed. Give independent runs.")
    if len(runs) > 1 and "seed" in unused:
        raise InputError(f"These runs are all the same, since {unused['seed']}. Give one of them.")
