"""The plan of a run of the kinetic equation."""

import functools
import math

from sohb_mpi.case.rates import least_diffusion
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import replace
from sohb_mpi.contract.extremes import Alarm
from sohb_mpi.contract.grid_plan import cell_alarm, grid_details, most_steps, split_grid
from sohb_mpi.contract.plan import Plan, Start
from sohb_mpi.errors import InputError
from sohb_mpi.initial.cells import NO_MASS, restore_cells
from sohb_mpi.initial.checks import check_initial_file
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.fields import MomentFile
from sohb_mpi.initial.resolution import unresolved_start
from sohb_mpi.kinetic.basis import MASS
from sohb_mpi.kinetic.blocks import padded
from sohb_mpi.kinetic.cone import MISSED_OF_CONE, ORDERS
from sohb_mpi.kinetic.ghosts import HALO, most_rows
from sohb_mpi.kinetic.model import basis_type, make_model, polynomial_nu
from sohb_mpi.kinetic.solver import ROUGHNESS, KineticSolver, step_rate
from sohb_mpi.kinetic.start import degree_of, has_rolls, initial_coefficients, start_warnings
from sohb_mpi.kinetic.stepping import STAGES
from sohb_mpi.kinetic.term_survey import survey_of_terms, unresolved_terms
from sohb_mpi.kinetic.wigner import size_up_to
from sohb_mpi.mean_field.convolution import convolution_bytes, is_too_wide_to_direct
from sohb_mpi.mean_field.cut_checks import unresolved_walls
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.dmda import make_grid
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.storage.checkpoints import Checkpoint

_BYTES_PER_COEFFICIENT = 8000  # of the sparse matrices, while they are made
_BYTES_PER_COUPLING = 300  # for each Wigner function, also where the basis keeps only the headings'
_BYTES_PER_NODE = 800  # of a quadrature: for each thread, and twice more for the transforms
_BYTES_PER_CELL = 700  # of the targets, and of the lists of neighbours while they are made
_TABLES_TO_CUT = 12  # for the parts of the transport and the mirror images, beside curved walls
_UNDER_RESOLVED = "the attitudes are under-resolved. Raise kinetic.degree."
_EXACT_START = (
    " With no model.diffusion the start is aligned exactly, so set initial.concentration."
)
_ROUGH = 0.25
_UNRESOLVED_FRONT = (
    "a front is under-resolved, and may move at the wrong speed. Raise grid.cells until this "
    "warning ends: a strong front needs cells of about model.speed/(8 model.nu)."
)
_CUT_CONE = (
    "the flock changes too much within model.radius for a cone of vision that is kept to the order "
    '{} in it. Lower model.radius, or use solver = "ibm".'
)
_SAMPLING_NOISE = (
    "the agents' sampling noise is in every degree until diffusion damps it. If observables.csv "
    "shows that it stays over the limit, raise kinetic.degree."
)


def plan(case: Case, comm: Communicator, start: Start) -> Plan:
    """Return what a run of the kinetic equation costs on these ranks, and how to build it."""
    if isinstance(start, MomentFile) and start.dimension != case.box.dimension:
        raise InputError(
            f"{start.path} has the law of a flock in {start.dimension} dimensions, and box.size "
            f"has {case.box.dimension} sides. Give it {start.dimension}, or start from a frame."
        )
    if (
        case.model.has_cone
        and any(case.model.nu)
        and is_too_wide_to_direct(case, case.model.radius)
    ):
        raise InputError(
            'solver = "kinetic" does not cover model.vision under 360 where model.radius spans '
            'over 22 cells. Lower grid.cells, or use solver = "ibm".'
        )
    kinds = len(case.shares)
    if isinstance(start, MomentFile) and 1 < start.kinds != kinds > 1:
        raise InputError(
            f"{start.path} has {start.kinds} species, and the case has {kinds}. Give it as many "
            f"tables [species.NAME], or none."
        )
    if isinstance(start, MomentFile) and "kinetic.degree" in case.derived:
        case = replace(case, {"kinetic.degree": max(case.kinetic.degree, degree_of(start))})
    kind = basis_type(case, has_rolls(start))
    cells, size = case.cells, kind.size_up_to(case.kinetic.degree)
    parts = split_grid(case, comm, kinds * size, HALO)
    nu, error = comm.on_root(lambda: polynomial_nu(case))
    terms = comm.on_root(lambda: survey_of_terms(case, kind))
    steps = most_steps(case, lambda bounds: step_rate(case, bounds, terms.rates, terms.rates))
    own, ghosts = most_rows(cells, parts, case.box.walls)
    tables = kinds * len(STAGES) * (own + ghosts) + 2 * ghosts  # which are also sent and received
    # Terms need their change and a product, and several species a copy that has them side by side.
    tables += own * ((kinds + 1) * (terms.nodes > 0) + kinds * (kinds > 1))
    couplings = size_up_to(case.kinetic.degree) if kind.dimension == 3 else 0
    # How many cells the walls cut is not known yet. This allows for a wall around the block.
    varies = cells[0] > 1, cells[1] > 1, cells[2] > 1
    cut = min(own, most_rows(cells, parts, varies)[1]) * case.has_curved_walls

    def build(timers: Timers) -> KineticSolver:
        model, grid = (
            comm.on_root(lambda: make_model(case, kind)),
            make_grid(comm, cells, parts, 1, HALO, corners=case.has_curved_walls),
        )
        solver = KineticSolver(case, model, comm, grid, timers)
        if isinstance(start, Checkpoint):
            solver.fill(functools.partial(restore_cells, start))
            solver.time, solver.steps = start.position.time, start.position.steps
            return solver
        solver.fill(initial_coefficients(case, comm, start, model.basis, grid))
        solver.confine(is_binned=isinstance(start, AgentFile))
        if comm.maximum(solver.by_species[:, :, MASS].max()) == 0:
            raise InputError(NO_MASS)
        if start is None:
            solver.by_species /= solver.observables()["mass"]
        return solver

    too_fine = _SAMPLING_NOISE if isinstance(start, AgentFile) else _UNDER_RESOLVED
    if start is None and case.initial.concentration == "model" and not least_diffusion(case):
        too_fine += _EXACT_START * any(case.model.nu)
    details = {"degree": f"{case.kinetic.degree}, so {kinds * size:,} coefficients in each cell"}
    details |= terms.details
    if case.has_curved_walls:
        details["walls"] = f"leave {case.volume / case.box.volume:.1%} of the box open"
    if case.python.nu and not case.model.has_cone:
        details["nu"] = f"a polynomial of degree {len(nu) - 1}, within {error:.1e} of python.nu"
    return Plan(
        case=case,
        process_grid=parts,
        size=math.prod(cells),
        unit="cell",
        steps=steps,
        bytes_per_rank={
            "grid.cells": 8 * padded(size) * (tables + _TABLES_TO_CUT * cut)
            + 8 * couplings * cut
            + (_BYTES_PER_CELL + terms.bytes_per_cell) * own,
            "kinetic.degree": _BYTES_PER_COEFFICIENT * size
            + _BYTES_PER_COUPLING * couplings
            + _BYTES_PER_NODE * terms.nodes * (comm.team.size + 2),
            **convolution_bytes(case, parts, case.radii),
        },
        particle_bytes=0,
        state_bytes=8 * kinds * size * math.prod(cells),
        details=grid_details(case, steps, **details),
        check_input=lambda: [
            *unresolved_walls(case, comm),
            *check_initial_file(case, comm, start),
            *start_warnings(case, start),
            *unresolved_start(case, comm, start),
            *terms.warnings,
            *unresolved_terms(case, comm, kind.freedom),
        ],
        build=build,
        alarms=(
            Alarm("last_degree_energy", 1e-4, too_fine),
            Alarm(
                "negative_mass", 1e-4, "a front or a vacuum is under-resolved. Raise grid.cells."
            ),
            Alarm(ROUGHNESS, _ROUGH, _UNRESOLVED_FRONT),
            Alarm(MISSED_OF_CONE, 0.01, _CUT_CONE.format(ORDERS[case.box.dimension])),
            cell_alarm(case),
        ),
    )
