"""What a notebook shows of a run: a few facts, and a picture of its last frame."""

from sohb_mpi.analysis.run import Run
from sohb_mpi.figures.bodies import Bodies
from sohb_mpi.figures.slices import Slices
from sohb_mpi.figures.templates import embedded, render
from sohb_mpi.solvers import solver_of

_DARTS = 600


def summary_html(run: Run) -> str:
    """Return a fragment of HTML that needs no script and no other file."""
    case, solver = run.case, solver_of(run.case)
    facts = {"solver": solver.title, "status": run.record.get("status")}
    if solver.has_agents:
        facts["agents"] = f"{case.ibm.agents:,}"
    if case.species:
        facts["species"] = ", ".join(vars(case.species))
    facts["box"] = " × ".join(f"{side:g}" for side in case.box.size)
    facts["cells"] = " × ".join(map(str, case.grid.cells))
    facts["frames"] = len(run.frames)
    for name in ("time", "order"):
        if len(run.observables.get(name, ())):
            facts[f"last {name}"] = f"{run.observables[name][-1]:.6g}"
    return render("summary.html", run=run, facts=facts, picture=run.frames and _picture(run))


def _picture(run: Run) -> str:
    last = run.frames[-1]
    scene = Bodies(run.case, _DARTS) if last.agent_count else Slices(run.case, [last], None, None)
    scene.show(last)
    return embedded(scene.figure.savefig, dpi=80)
