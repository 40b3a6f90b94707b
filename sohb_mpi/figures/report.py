"""One self-contained HTML page about a run."""

import base64
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sohb_mpi.analysis.alignment import measure_alignment
from sohb_mpi.analysis.limit import has_limit, limit_coefficients
from sohb_mpi.analysis.run import Run, evenly_chosen
from sohb_mpi.analysis.summary import fitted_rates
from sohb_mpi.figures import charts, style
from sohb_mpi.figures.movie import pictures
from sohb_mpi.figures.slices import Slices
from sohb_mpi.optional import require
from sohb_mpi.parallel.timers import RUN_PHASES, STEPS
from sohb_mpi.solvers import relevant_settings, solver_of
from sohb_mpi.storage.products import producing

REPORT = "report.html"

_MOST_SLICES = 40


def write_report(run: Run, folder: Path, plane: str | None = None, at: float | None = None) -> Path:
    """The page goes into `folder`, and its figures also into figures/ there."""
    jinja = require("jinja2", "The report")
    source = Path(__file__).with_name(REPORT).read_text(encoding="utf-8")
    template = jinja.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    with producing(folder / REPORT) as draft:
        page = template.render(
            run=run,
            solver=solver_of(run.case).title,
            settings={
                key: _shown(value)
                for key, value in relevant_settings(run.case).items()
                if value != ""
            },
            coefficients=limit_coefficients(run.case)._asdict() if has_limit(run.case) else {},
            fits=[fit for fit in fitted_rates([run]) if _is_telling(fit.measured, fit.theory)],
            timings=list(_timings(run.record.get("seconds", {}))),
            **_figures(run, folder / "figures", plane, at),
        )
        draft.write_text(page, encoding="utf-8", errors="replace")
    return folder / REPORT


def _figures(run: Run, folder: Path, plane: str | None, at: float | None) -> dict[str, Any]:
    """Only of what the run stored."""
    found: dict[str, Any] = {}
    if run.frames:
        frames = evenly_chosen(run.frames, _MOST_SLICES)
        slices, to_image = Slices(run.case, frames, plane, at), require("PIL.Image", "Drawing")
        images = (to_image.fromarray(picture) for picture in pictures(slices, frames))
        found["slices"] = [
            {"time": f"{frame.time:.4g}", "image": _embedded(image.save)}
            for frame, image in zip(frames, images, strict=True)
        ]
        style.save(slices.figure, folder / "slices")
    figures = {}
    if len(run.observables.get("time", ())):
        figures["observables"] = charts.observables_figure(run)
    if run.frames and run.frames[-1].agent_count:
        alignment = measure_alignment(run.case, run.frames[-1])
        if len(alignment.angles):
            figures["angles"] = charts.alignment_figure(alignment)
    for name, figure in figures.items():
        style.save(figure, folder / name)
        found[name] = _embedded(figure.savefig, dpi=130)
    return found


def _embedded(write: Any, **options: Any) -> str:
    image = io.BytesIO()
    write(image, format="png", **options)
    return f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"


def _is_telling(measured: object, theory: float | None) -> bool:
    return not isinstance(measured, str) and bool(theory)


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_shown, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def _timings(seconds: dict[str, Any]) -> Iterator[tuple[str, bool, dict[str, float]]]:
    """Each phase, and whether it is part of the steps."""
    for phase in filter(seconds.__contains__, RUN_PHASES):
        yield phase, False, seconds[phase]
        if phase == STEPS:
            yield from ((name, True, seconds[name]) for name in seconds if name not in RUN_PHASES)
