"""The plan of a run of the continuum model."""

import functools
import math

import numpy as np

from sohb_mpi.case.limit import limit_coefficients
from sohb_mpi.case.schema import MOST_STEPS, Case
from sohb_mpi.errors import InputError
from sohb_mpi.initial.cells import fill_cells, restore_cells
from sohb_mpi.initial.states import varying_axes
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.dmda import check_petsc, load_petsc, make_grid
from sohb_mpi.parallel.grid import padded_cells, split_cells
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simulation.input_checks import check_initial_file
from sohb_mpi.simulation.protocol import Plan, Start
from sohb_mpi.sohb.cells import COLUMNS
from sohb_mpi.sohb.solver import ContinuumSolver
from sohb_mpi.sohb.update import HALO
from sohb_mpi.storage.agent_files import AgentFile
from sohb_mpi.storage.checkpoints import Checkpoint
from sohb_mpi.theory import Coefficients, wave_speeds

_BYTES_PER_CELL = 170  # three tables, and PETSc's indices


def plan(case: Case, comm: Communicator, start: Start) -> Plan:
    if isinstance(start, AgentFile):
        raise InputError(
            f'initial.path: {start.path} holds agents, and solver = "sohb" starts from fields. '
            f"Give the fields.vtkhdf of their run; time.end = 0 makes one at once."
        )
    cells = case.grid.cells
    check_petsc(comm, cells, COLUMNS)
    parts = split_cells(cells, comm.size, HALO)
    coefficients = comm.on_root(lambda: _coefficients(case, start))
    steps = _most_steps(case, coefficients.at_speed(case.model.speed))

    def build(timers: Timers) -> ContinuumSolver:
        grid = make_grid(comm, cells, parts, COLUMNS, HALO)
        solver = ContinuumSolver(case, coefficients, comm, grid, timers)
        if isinstance(start, Checkpoint):
            solver.fill(functools.partial(restore_cells, start), unit_mass=False)
            solver.time, solver.steps = start.position.time, start.position.steps
        else:
            solver.fill(functools.partial(fill_cells, case, start), unit_mass=start is None)
        return solver

    return Plan(
        case=case,
        process_grid=parts,
        size=math.prod(cells),
        unit="cell",
        steps=steps,
        bytes_per_rank={"grid.cells": padded_cells(cells, parts, HALO) * _BYTES_PER_CELL},
        particle_bytes=0,
        state_bytes=COLUMNS * 8 * math.prod(cells),
        details={
            "grid": " x ".join(map(str, cells))
            + (" on a PETSc DMDA" if load_petsc() else " without PETSc"),
            "c1, c2, c3, c4": ", ".join(f"{c:.6g}" for c in coefficients),
            "steps": f"at most about {steps:,}, to t = {case.time.end:g}",
        },
        check_input=lambda: check_initial_file(case, comm, start),
        build=build,
    )


def _coefficients(case: Case, start: Start) -> Coefficients:
    if isinstance(start, Checkpoint):  # another machine might compute other last bits
        return Coefficients(**start.position.scalars)
    return limit_coefficients(case)


def _most_steps(case: Case, c: Coefficients) -> int:
    """With the fastest wave along every axis, and an extra step to land on each output time."""
    fastest = abs(wave_speeds(c, np.linspace(0, math.pi / 2, 91))).max()
    per_length = np.divide(case.grid.cells, case.box.size)[varying_axes(case)].sum()
    rates = (
        fastest * per_length / case.sohb.cfl,
        1 / case.output.observe_every,
        1 / case.output.frames_every,
    )
    steps = math.ceil(case.time.end * sum(rates))
    if steps > MOST_STEPS:
        raise InputError(
            f"time.end takes up to {steps:.3g} steps, with waves of speed {fastest:.3g}, and the "
            f"limit is {MOST_STEPS:,}. Shorten time.end, lower grid.cells, or raise "
            f"output.observe_every and output.frames_every."
        )
    return steps
