"""The fitted case as a file that runs from the data's agents, and the statistics of both."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.correlation import heading_correlation
from sohb_mpi.analysis.run import Run
from sohb_mpi.analysis.statistics.displacement import heading_autocorrelation
from sohb_mpi.analysis.statistics.radial import radial_distribution
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import settings_of, to_toml
from sohb_mpi.fitting.estimation import Fit
from sohb_mpi.fitting.sightings import KIND, POINT, QUATERNION, TIME
from sohb_mpi.loading import revised
from sohb_mpi.storage.products import producing

CASE, START = "case.toml", "start.npz"
_MOST_FRAMES, _FRAMES_COMPARED = 200, 40

Curve = tuple[NDArray, NDArray]


def write_case(found: Fit, folder: Path) -> float:
    """Write the fitted case and its start, which is the data's first frame with the most agents.

    It runs from there for as long as the data go on. Return the time of that frame in the data.
    Tracks in the open get walls round them.
    """
    data, case = found.data, found.setting.case
    agents = data.table[data.frame == np.bincount(data.frame).argmax()]
    since, sides = float(agents[0, TIME]), np.array(case.box.sides)
    duration = max(found.trajectory.times[-1] - since, np.ptp(found.trajectory.times) / 2)
    start = {"position": agents[:, POINT].clip(0, sides * (1 - 1e-12))}
    start |= {"orientation": agents[:, QUATERNION]}
    start |= {"species": agents[:, KIND].astype(int)} if case.species else {}
    with producing(folder / START) as draft, draft.open("wb") as file:
        np.savez(file, **start)

    # These two would otherwise follow a new model.radius, which they did not in the fit.
    pulls = [f"steering.{name}_radius" for name in ("repulsion", "attraction")]
    changes = {key: settings_of(case)[key] for key in pulls if key in case.radii}
    changes |= found.settings() | {"initial.state": "file", "initial.path": START}
    every = data.interval * np.ceil(duration / data.interval / _MOST_FRAMES)
    changes |= {"time.end": float(duration), "output.frames_every": float(every)}
    case = revised(case, changes | {"output.particles": True}, with_defaults=True)
    notes = [f"Fitted to {found.source}, with these standard errors:"]
    for name, _, error in found.rows():
        notes += [f"  {name}: {'NOT GIVEN by the data' if np.isnan(error) else f'{error:.2g}'}"]
    with producing(folder / CASE) as draft:
        header = "".join(f"# {' '.join(note.splitlines())}\n" for note in notes)
        draft.write_text(f"{header}\n{_text_of(case)}", encoding="utf-8", errors="replace")
    return since


def statistics(case: Case, since: float) -> Iterator[tuple[str, str, Callable[[Run, bool], Curve]]]:
    """Yield the name of each statistic, that of its argument, and what measures it.

    That function takes a run, and whether it is the data, which count from the time `since`.
    """
    reach = min(3 * case.reach, min(case.box.size) / 2)
    distances, lags = np.linspace(0, reach, 19), np.linspace(0, case.time.end / 2, 21)

    def frames(run: Run, is_data: bool) -> list[int]:
        first = min(int(np.searchsorted(run.times, since * is_data)), len(run.times) // 2)
        return np.unique(
            np.linspace(first, len(run.times) - 1, _FRAMES_COMPARED).astype(int)
        ).tolist()

    def order(run: Run, is_data: bool) -> Curve:
        chosen, alignment = frames(run, is_data), case.alignment
        seen = (run.frames[n].orientation.astype(float) for n in chosen)
        known = (q[~np.isnan(q[:, 0])] for q in seen)
        means = np.array([alignment.measure(q).sum(axis=0) / max(len(q), 1) for q in known])
        return run.times[chosen] - since * is_data, alignment.order(means)[1]

    yield "order", "time", order
    for measure in (radial_distribution, heading_correlation):
        yield (
            measure.__name__,
            "distance",
            lambda run, is_data, f=measure: f(run, frames(run, is_data), bins=distances),  # type: ignore[misc]
        )
    yield "heading_autocorrelation", "lag", lambda run, _: heading_autocorrelation(run, bins=lags)


def _text_of(case: Case) -> str:
    """Leave out the defaults that follow from other keys, so that they follow any later change."""
    table, kept = "", []
    for line in to_toml(case).splitlines(keepends=True):
        table = line.strip("[]\n") if line.startswith("[") else table
        if f"{table}.{line.partition(' = ')[0]}" not in case.derived:
            kept.append(line)
    return "".join(kept)
