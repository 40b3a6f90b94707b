"""The plan of a run of the continuum model."""

import functools
import math

import numpy as np

from sohb_mpi.case.limit import lead_of, model_coefficients, model_mobility
from sohb_mpi.case.schema import Case
from sohb_mpi.contract.grid_plan import cell_alarm, grid_details, most_steps, split_grid
from sohb_mpi.contract.plan import Plan, Start
from sohb_mpi.initial.binning import cells_from_agents
from sohb_mpi.initial.cells import fill_cells, restore_cells
from sohb_mpi.initial.checks import check_initial_file
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.run_arrays import Stored
from sohb_mpi.initial.resolution import unresolved_start
from sohb_mpi.initial.states import varying_axes
from sohb_mpi.mean_field.convolution import convolution_bytes
from sohb_mpi.mean_field.cut_checks import unresolved_walls
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.dmda import make_grid
from sohb_mpi.parallel.grid import padded_cells
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.sohb.alarms import alarms
from sohb_mpi.sohb.cells import COLUMNS
from sohb_mpi.sohb.cut_cells import CUT_HALO
from sohb_mpi.sohb.dissipation import step_rate, viscous_law
from sohb_mpi.sohb.fronts import front_kernel
from sohb_mpi.sohb.solver import MOBILITY, ContinuumSolver, Source
from sohb_mpi.sohb.turning import steering_rate, turn_kernel
from sohb_mpi.sohb.update import HALO, stage_kernel
from sohb_mpi.sohb.viscous import slope_kernel
from sohb_mpi.storage.checkpoints import Checkpoint, HeldState
from sohb_mpi.theory.continuum import Coefficients, mobility
from sohb_mpi.theory.waves import fastest_wave

_BYTES_PER_CELL = 230  # three tables, the viscous rates, the fronts' widths, and PETSc's indices
_BYTES_TO_STEER = 200  # a fourth table, the field, and what it is made from
_BYTES_TO_CUT = 200  # the shares of cells and faces while they are found, and copies for output
_BYTES_TO_BIN = 200  # for the agents' sums in a cell, and its Λ


def plan(case: Case, comm: Communicator, start: Start) -> Plan:
    """Return what a run of the continuum model costs on these ranks, and how to build it."""
    halo = CUT_HALO if case.has_curved_walls else HALO
    cells, parts = case.cells, split_grid(case, comm, COLUMNS, halo)
    coefficients, gain = comm.on_root(lambda: _coefficients(case, start))
    c = coefficients.at_speed(case.model.speed)
    law = comm.on_root(lambda: viscous_law(case, c)) if case.sohb.viscous else None
    viscosity, waves = law.physical if law else 0.0, _wave_rate(case, c)
    steps = most_steps(case, lambda b: step_rate(case, waves + steering_rate(b, gain), viscosity))
    pulls = {key: radius for key, radius in case.radii.items() if key != "model.radius"}
    details = {"c1, c2, c3, c4": ", ".join(f"{c:.6g}" for c in coefficients)}
    if isinstance(case.sohb.coefficients, str) and (lead := comm.on_root(lambda: lead_of(case))):
        details["lead"] = f"{lead:.6g}, from the cone of vision"
    if waves and (ratio := step_rate(case, waves, viscosity) / step_rate(case, waves, 0.0)) > 1:
        details["step"] = f"limited by the viscosity, to {1 / ratio:.2g} of what the waves allow"
    bytes_per_cell = _BYTES_PER_CELL + _BYTES_TO_BIN * isinstance(start, AgentFile)
    for kernel in (stage_kernel, front_kernel, slope_kernel):
        kernel(case.alignment.equations)  # so that it is compiled before the run
    if case.has_curved_walls:
        details["walls"] = f"leave {case.volume / case.box.volume:.1%} of the box open"
        bytes_per_cell += _BYTES_TO_CUT
    if case.steers_or_spins:
        turn_kernel()
        bytes_per_cell += _BYTES_TO_STEER

    def build(timers: Timers) -> ContinuumSolver:
        grid = make_grid(comm, cells, parts, COLUMNS, halo, corners=True)
        solver = ContinuumSolver(case, coefficients, gain, comm, grid, timers)
        if isinstance(start, Checkpoint):
            solver.fill(functools.partial(restore_cells, start), Source.CHECKPOINT)
            solver.time, solver.steps = start.position.time, start.position.steps
            solver.dissipation.restore(start.position.scalars)
        elif isinstance(start, AgentFile):
            binned = np.empty((*grid.shape, COLUMNS))
            cells_from_agents(case, comm, start, grid.lower, binned)
            solver.fill(lambda _, block: np.copyto(block, binned), Source.AGENTS)
        else:
            source = Source.FORMULA if start is None else Source.FIELDS
            solver.fill(functools.partial(fill_cells, case, start), source)
            solver.dissipation.slips = case.sohb.viscous and not _has_settled(start)
        return solver

    return Plan(
        case=case,
        process_grid=parts,
        size=math.prod(cells),
        unit="cell",
        steps=steps,
        bytes_per_rank={
            "grid.cells": padded_cells(cells, parts, halo) * bytes_per_cell,
            **convolution_bytes(case, parts, pulls),
        },
        particle_bytes=0,
        state_bytes=COLUMNS * 8 * math.prod(cells),
        details=grid_details(case, steps, **details),
        check_input=lambda: [
            *unresolved_walls(case, comm),
            *check_initial_file(case, comm, start, local_order=coefficients.c1),
            *unresolved_start(case, comm, start),
        ],
        build=build,
        alarms=(*alarms(case), cell_alarm(case)),
    )


def _has_settled(start: object) -> bool:
    """Return whether the start is from later in a run, and so no longer in local equilibrium."""
    return isinstance(start, Stored) and bool(start.origin.time)


def _coefficients(case: Case, start: Start) -> tuple[Coefficients, float]:
    if not isinstance(start, Checkpoint) or isinstance(start, HeldState):  # whose case may be new
        return continuum_coefficients(case)
    stored = start.position.scalars  # since another machine might compute other last bits
    c = Coefficients(*(stored[name] for name in Coefficients._fields))
    return c, stored.get(MOBILITY, mobility(c, case.box.dimension))  # the older ones had no cone


def continuum_coefficients(case: Case) -> tuple[Coefficients, float]:
    """Return c1 to c4 for the speed 1, and the mobility with which a steering field turns Λ."""
    if isinstance(given := case.sohb.coefficients, str):
        return model_coefficients(case), model_mobility(case)
    return Coefficients(*given), mobility(Coefficients(*given), case.box.dimension)


def _wave_rate(case: Case, c: Coefficients) -> float:
    """Return a bound on Σ speed/dx, as if the fastest wave ran along every axis."""
    per_length = np.divide(case.cells, case.box.sides)[varying_axes(case)].sum()
    return float(fastest_wave(c) * per_length)
