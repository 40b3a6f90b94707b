"""Print PyClaw's nanoseconds per cell and step for a smooth flow of the 3-D Euler equations."""

import contextlib
import tempfile
import time

import numpy as np

CELLS, STEPS, DT = 64, 20, 0.003


def seconds_per_step() -> float:
    from clawpack import pyclaw, riemann

    solver = pyclaw.ClawSolver3D(riemann.euler_3D)
    solver.dimensional_split, solver.order = True, 2
    solver.limiters = pyclaw.limiters.tvd.vanleer
    solver.all_bcs = pyclaw.BC.periodic
    solver.dt_variable, solver.dt = False, DT

    domain = pyclaw.Domain([pyclaw.Dimension(0.0, 1.0, CELLS, name=axis) for axis in "xyz"])
    state = pyclaw.State(domain, 5)
    state.problem_data["gamma"] = 1.4
    x, y, z = (2 * np.pi * centres for centres in state.grid.p_centers)
    state.q[0] = 1 + 0.2 * np.sin(x + y + z)
    state.q[1:4] = 0.2 * np.sin([y, z, x])
    state.q[4] = 2.5
    solution = pyclaw.Solution(state, domain)
    solver.setup(solution)
    solver.evolve_to_time(solution)  # one step, to warm up

    start = time.perf_counter()
    for _ in range(STEPS):
        solver.evolve_to_time(solution)
    seconds = time.perf_counter() - start
    assert solver.status["numsteps"] == STEPS + 1 and np.isfinite(solution.q).all()
    return seconds / STEPS


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):  # for its log file
        print(seconds_per_step() / CELLS**3 * 1e9)
