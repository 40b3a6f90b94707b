"""The kinetic equation in a uniform box, against closed forms and against the agents.

There is one cell, and D = 1. H(f) is the paper's dissipation, taken with the solver's own collision
operator.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse.linalg import expm_multiply

from sohb_mpi.analysis.estimates import mean_of
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings
from sohb_mpi.figures import style
from sohb_mpi.kinetic.plan import plan
from sohb_mpi.kinetic.solver import KineticSolver
from sohb_mpi.kinetic.wigner import of_degree
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.so3.arrays import matrices
from sohb_mpi.studies.validation.lab import Lab, seeded
from sohb_mpi.studies.validation.rows import Row, exactly, within, within_error_bars
from sohb_mpi.theory.order import order_of
from sohb_mpi.theory.transition import DISORDER_ENDS, c1_of, stable_order

Loader = Callable[[str, Settings], Case]


def study(lab: Lab) -> Iterator[Row]:
    """Yield the rows of `decay`, `relaxation` and `branches`, and then those of the agents."""
    for rows in (decay, relaxation, branches):
        yield from rows(lab.case)
    yield from _against_agents(lab)


def start_solver(case: Case) -> KineticSolver:
    """Return the kinetic solver at time 0. It has no folder, since frames lack most of f."""
    solver = plan(case, Communicator(), None).build(Timers())
    assert isinstance(solver, KineticSolver)
    return solver


def decay(load: Loader) -> Iterator[Row]:
    """Yield the rate at which each degree l of f decays with no alignment, against D l (l + 1)."""
    solver = start_solver(load("relaxation", {"model.nu": 0, "initial.concentration": 5}))
    before = solver.f[0].copy()
    advance(solver, 0.1)
    for degree in (1, 2, 5):
        part = of_degree(degree)
        rate = math.log(np.linalg.norm(before[part]) / np.linalg.norm(solver.f[0, part])) / 0.1
        yield within(
            f"kinetic, decay rate of degree {degree}", degree * (degree + 1), exactly(rate), 1e-9
        )


def relaxation(load: Loader) -> Iterator[Row]:
    """Yield the order at equilibrium, and the largest dissipation as two flocks merge."""
    solver = start_solver(load("relaxation", {}))
    advance(solver, 10)
    order = exactly(solver.observables()["order"])
    yield within("kinetic, order at equilibrium, kappa 5", float(c1_of(5)), order, 1e-6)

    # Two unlike flocks, so that the target moves. 1/M reaches e¹⁰, and needs a high degree.
    solver = start_solver(load("relaxation", {"kinetic.degree": 16, "initial.concentration": 2}))
    other = {"kinetic.degree": 16, "initial.concentration": 6, "initial.attitude": [0.5] * 4}
    solver.f[:] = 0.7 * solver.f + 0.3 * start_solver(load("relaxation", other)).f
    values = []
    for time in np.arange(16) / 8:
        advance(solver, time)
        values.append(dissipation(solver))
    yield Row(
        "kinetic, largest H(f) while relaxing",
        0,
        exactly(max(values)),
        "not positive",
        max(values) <= 0,
    )


def branches(load: Loader) -> Iterator[Row]:
    """Yield the mean target's ordered branch, and the s = ν/D at which disorder turns unstable."""
    for s in (5.0, 8.0):
        start = {"model.target": "mean", "model.nu": s, "initial.concentration": 5}
        solver = start_solver(load("relaxation", start))
        advance(solver, 40)
        order = exactly(solver.observables()["order"])
        yield within(f"kinetic, ordered branch, s {s:g}", stable_order(s), order, 1e-5)
    neutral = exactly(neutral_rate(load, {"model.target": "mean"}, (5.9, 6.1)))
    yield within("kinetic, s at which disorder turns unstable", DISORDER_ENDS, neutral, 1e-4)


def neutral_rate(load: Loader, model: Settings, rates: tuple[float, float]) -> float:
    """Return the ν at which a faint order neither grows nor decays, from two on either side."""
    growth = []
    for nu in rates:
        start = model | {"model.nu": nu, "initial.concentration": 1e-6}
        solver = start_solver(load("relaxation", start))
        before = solver.observables()["order"]
        advance(solver, 1)
        growth.append(math.log(solver.observables()["order"] / before))
    return float(np.interp(0, growth, rates))


def _against_agents(lab: Lab) -> Iterator[Row]:
    start = {"time.end": 1.0, "output.observe_every": 0.1, "initial.concentration": 2}
    (kinetic,) = lab.runs("relaxation", "relaxation", [start])
    agents = start | {"solver": "ibm", "ibm.agents": lab.pick(4000, 8000)}
    runs = lab.runs("relaxation-agents", "relaxation", seeded(agents, lab.pick(8, 12)))
    times, expected = kinetic.observables["time"], kinetic.observables["order"]
    # The agents' rows fall on these times only if ibm.dt divides them.
    curves = [np.interp(times, run.observables["time"], run.observables["order"]) for run in runs]
    orders = [mean_of(values) for values in np.transpose(curves)]
    for row in (1, 3, 6):
        yield within_error_bars(
            f"agents relax as kinetic, t {times[row]:g}", expected[row], orders[row]
        )
    figure, (panel,) = style.panels(1)
    panel.plot(times, expected, color=style.ORANGE, label="kinetic")
    panel.errorbar(times, *np.transpose(orders), fmt=".", color=style.BLUE, label="agents")
    panel.axhline(c1_of(5), label="c1", **style.THEORY)
    panel.set(xlabel="time", ylabel="order")
    panel.legend(frameon=False)
    lab.save(figure, "relaxation")


def advance(solver: KineticSolver, time: float) -> None:
    """Step a solver until it has reached this time."""
    while solver.time < time:
        solver.step(solver.next_time(time))


def dissipation(solver: KineticSolver) -> float:
    """Return H(f) = ∫ Q(f) f/M_Λ dA (equation 26), which Lemma 4.7 shows is never positive.

    It takes the solver's own Q in its first cell, and holds for D = 1 and a constant ν.
    """
    basis, f, change = solver.model.basis, solver.f[0], np.empty_like(solver.f)
    solver.tendency(solver.f, change)
    collisions = change[0] - basis.degrees * (basis.degrees + 1) * f
    target = matrices(order_of(f[of_degree(1)]).orientation)
    sigma = sum(
        solver.model.nu[0] / 2 * a * matrix
        for a, matrix in zip(target, basis.times_entry, strict=True)
    )
    normaliser = expm_multiply(sigma, np.eye(1, basis.size)[0])[0]
    return float(normaliser * collisions @ expm_multiply(-sigma, f))
