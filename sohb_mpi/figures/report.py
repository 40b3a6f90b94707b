"""One self-contained HTML page about a run."""

import math
from pathlib import Path
from typing import Any

from sohb_mpi.analysis.angles import measure_angle_series, measure_angles
from sohb_mpi.analysis.entropy import balances, notes_on
from sohb_mpi.analysis.headings import heading_law
from sohb_mpi.analysis.predictions import has_limit, limit_coefficients
from sohb_mpi.analysis.run import Run, evenly_chosen
from sohb_mpi.analysis.summary import fitted_rates
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import settings_of
from sohb_mpi.figures import charts, style, words
from sohb_mpi.figures.distribution import entropy_figure, heading_figure
from sohb_mpi.figures.movie import pictures
from sohb_mpi.figures.slices import Slices
from sohb_mpi.figures.templates import embedded, render
from sohb_mpi.figures.viewer.page import write_linked_view
from sohb_mpi.optional import require
from sohb_mpi.parallel.timers import RUN_PHASES, STEPS
from sohb_mpi.solvers import unused_settings
from sohb_mpi.storage.products import producing

REPORT = "report.html"

_MOST_SLICES = 40
_MOST_COEFFICIENTS = 10**7  # of f, in all the frames whose entropy is found
_MOST_VALUES = 16  # of one key, such as the centres of many obstacles


def write_report(
    run: Run, folder: Path, plane: str | None = None, at: float | None = None
) -> Path | None:
    """Write REPORT into `folder`. Return the path of the viewer that it links to, if it has one.

    Its figures also go into figures/ there, and the viewer goes beside it. `plane` and `at` place
    the slices, as for `Slices`.
    """
    view = write_linked_view(run, folder) if run.frames else None
    with producing(folder / REPORT) as draft:
        page = render(
            REPORT,
            view=view,
            run=run,
            words=words,
            settings=_used_settings(run.case),
            coefficients=_coefficients(run.case),
            fits=[fit for fit in fitted_rates([run]) if fit.theory],
            timings=_timings(run.record.get("seconds", {})),
            **_figures(run, folder / "figures", plane, at),
        )
        draft.write_text(page, encoding="utf-8", errors="replace")
    return view


def _coefficients(case: Case) -> dict[str, float]:
    """Return c1 to c4 by name, if the case has them. c4 is left out where no roll can twist."""
    found = limit_coefficients(case)._asdict() if has_limit(case) else {}
    return {name: c for name, c in found.items() if name != "c4" or case.alignment.has_roll}


def _figures(run: Run, folder: Path, plane: str | None, at: float | None) -> dict[str, Any]:
    """Draw and save the figures for which the run stored data. Return them for the template."""
    found: dict[str, Any] = {}
    if run.frames:
        frames = evenly_chosen(run.frames, _MOST_SLICES)
        slices, to_image = Slices(run.case, frames, plane, at), require("PIL.Image", "Drawing")
        images = (to_image.fromarray(picture) for picture in pictures(slices, frames))
        found["slices"] = [
            {"time": f"{frame.time:.6g}", "image": embedded(image.save)}
            for frame, image in zip(frames, images, strict=True)
        ]
        style.save(slices.figure, folder / "slices")
    figures = {}
    if len(run.observables.get("time", ())):
        figures["observables"] = charts.observables_figure(run)
        found["curves"] = words.curves(run.case, charts.further_columns(run))
        found["has_exact"] = bool(
            figures["observables"].findobj(lambda drawn: drawn.get_label() == charts.EXACT)
        )
    with_f = [frame for frame in run.frames if frame.has_distribution]
    if full := with_f or [frame for frame in run.frames if frame.agent_count]:
        sample = (measure_angle_series if with_f else measure_angles)(run.case, full[-1])
        found["angles_time"], found["has_law"] = full[-1].time, bool(sample.law)
        if len(sample[0]):
            figures["angles"] = charts.angles_figure(run.case, sample)
    if with_f:
        figures["headings"] = heading_figure(*heading_law(run, run.frames.index(with_f[-1])))
        most = _MOST_COEFFICIENTS // (math.prod(run.case.cells) * with_f[-1].basis.size)
        columns = balances(run.case, evenly_chosen(with_f, min(max(most, 2), _MOST_SLICES)))
        figures["entropy"] = entropy_figure(*columns)
        found["has_energy"] = math.isfinite(columns[2][0])
        found["entropy_notes"] = list(notes_on(run.case, columns[-1]))
        found["entropy_frames"] = len(columns[0]), len(with_f)
    for name, figure in figures.items():
        style.save(figure, folder / name)
        found[name] = embedded(figure.savefig, dpi=130)
    return found


def _used_settings(case: Case) -> dict[str, tuple[Any, ...]]:
    """Return each key in use, with a tuple of its values between which lines may break."""
    unused = unused_settings(case)
    return {
        key: _shortened(value) if isinstance(value, tuple) else (value,)
        for key, value in settings_of(case).items()
        if key not in unused and value != ""
    }


def _shortened(values: tuple) -> tuple:
    if (more := len(values) - _MOST_VALUES) > 1:
        return *values[:_MOST_VALUES], f"and {more:,} more, which case.toml lists"
    return values


def _timings(seconds: dict[str, Any]) -> list[tuple[str, bool, dict[str, float]]]:
    """Return a row for each phase: its name, whether it is part of the steps, and its seconds."""
    parts = [name for name in seconds if name not in RUN_PHASES]
    whole = seconds[STEPS]["mean"] if STEPS in seconds else 0.0
    if sum(seconds[name]["mean"] for name in parts) > 1.000001 * whole:
        parts = []  # some stored runs counted a moment twice, and their parts would mislead
    rows = []
    for phase in filter(seconds.__contains__, RUN_PHASES):
        rows.append((phase, False, seconds[phase]))
        rows += [(name, True, seconds[name]) for name in parts if phase == STEPS]
    return rows
