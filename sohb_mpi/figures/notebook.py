"""What a notebook shows of a run or a simulation: a few facts, a picture, and a run's viewer."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.run import Run
from sohb_mpi.case.schema import Case
from sohb_mpi.figures import style
from sohb_mpi.figures.bodies import Bodies
from sohb_mpi.figures.slices import Slices
from sohb_mpi.figures.templates import embedded, render
from sohb_mpi.figures.viewer.page import page_of
from sohb_mpi.figures.viewer.scene import scene_of
from sohb_mpi.so3.arrays import matrices
from sohb_mpi.solvers import solver_of

_DARTS, _ARROWS_ACROSS = 600, 20
_VIEWER_BYTES = 2_000_000  # since a notebook stores what its cells show


def summary_html(run: Run) -> str:
    """Return a fragment of HTML that needs no other file. Only its viewer needs scripts."""
    facts = _facts_of(run.case) | {"status": run.record.get("status"), "frames": len(run.frames)}
    if run.case.was_changed:
        facts["changes in mid-run"] = len(run.record["changes"])
    for name in ("time", "order"):
        if len(run.observables.get(name, ())):
            facts[f"last {name}"] = f"{run.observables[name][-1]:.6g}"
    shown = {}
    if run.frames:
        viewer = page_of(run, scene_of(run, most_bytes=_VIEWER_BYTES)).decode()
        shown = {"picture": _picture(run), "viewer": viewer}
    warnings = run.record.get("warnings", ())
    return render("summary.html", name=run.name, facts=facts, warnings=warnings, **shown)


def present_html(
    case: Case, name: str, now: Mapping[str, Any], arrays: Mapping[str, NDArray]
) -> str:
    """Return a fragment with a running simulation's numbers `now`, and its agents or fields."""
    facts = _facts_of(case) | {"status": now["status"]}
    facts |= {key: f"{now[key]:.6g}" for key in ("time", "order")}
    return render("summary.html", name=name, facts=facts, picture=_from_above(case, arrays))


def _from_above(case: Case, arrays: Mapping[str, NDArray]) -> str:
    """Draw some agents' headings, or the density and the mean heading averaged along z."""
    figure, (width, depth) = style.new_figure(4.8, 4.0), case.box.size[:2]
    axes = figure.subplots()
    looks = {"pivot": "middle", "angles": "xy", "scale": 25, "width": 0.006}
    if not case.alignment.has_head:
        looks |= {"headwidth": 1, "headlength": 0, "headaxislength": 0}
    if "position" in arrays:
        count = len(arrays["position"])
        ids = np.random.default_rng(0).choice(count, min(count, _DARTS), replace=False)
        place, heading = arrays["position"][ids].T, matrices(arrays["orientation"][ids]).T[::3]
        axes.quiver(*place[:2], *heading[:2], color=style.BLUE, **looks)
        axes.set_title(
            f"{len(ids):,} of {count:,} agents" + ", from above" * (case.box.dimension > 2)
        )
    else:
        density = arrays["density"].mean(axis=2)
        flux = (arrays["density"][..., None] * arrays["heading"]).mean(axis=2)
        scale = {
            "cmap": style.SEQUENTIAL,
            "vmin": 0,
            "vmax": max(density.max(), 1.25 * density.mean()),
        }
        image = axes.imshow(density.T, origin="lower", extent=(0, width, 0, depth), **scale)
        figure.colorbar(image, label="density" + ", mean along z" * (case.cells[2] > 1))
        some = np.ix_(*(np.arange(0, n, -(-n // _ARROWS_ACROSS)) for n in density.shape))
        x, y = ((np.indices(density.shape).T + 0.5) / density.shape * (width, depth)).T
        heading = flux[some] / np.where(density > 0, density, np.inf)[some][..., None]
        axes.quiver(x[some], y[some], heading[..., 0], heading[..., 1], color="white", **looks)
    axes.set(xlim=(0, width), ylim=(0, depth), xlabel="x", ylabel="y", aspect="equal")
    return embedded(figure.savefig, dpi=80)


def _facts_of(case: Case) -> dict[str, Any]:
    solver = solver_of(case)
    facts = {"solver": solver.title}
    if solver.has_agents:
        facts["agents"] = f"{case.ibm.agents:,}"
    if case.species:
        facts["species"] = ", ".join(vars(case.species))
    facts["box"] = " × ".join(f"{side:g}" for side in case.box.size)
    facts["cells"] = " × ".join(map(str, case.grid.cells))
    return facts


def _picture(run: Run) -> str:
    last = run.frames[-1]
    scene = Bodies(run.case, _DARTS) if last.agent_count else Slices(run.case, [last], None, None)
    scene.show(last)
    return embedded(scene.figure.savefig, dpi=80)
