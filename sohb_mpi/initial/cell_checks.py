"""Checking the cells that a file gives, and saying what the new run cannot keep of them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sohb_mpi.case.plane import ABOUT_Z
from sohb_mpi.case.schema import Case
from sohb_mpi.case.values import SMALLEST
from sohb_mpi.errors import InputError
from sohb_mpi.initial.binning import bin_fields
from sohb_mpi.initial.cells import own_slab
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.fields import FieldFile, MomentFile
from sohb_mpi.initial.files.run_arrays import Stored
from sohb_mpi.initial.states import attitude_law
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.so3.arrays import leaves_the_plane
from sohb_mpi.theory.order import order_of

_FEW_AGENTS = 100  # in a cell, whose density then has a noise of 10%
_OTHER_ORDER = 0.05
_ROUNDING = 1e-6  # of the mass


class _Survey(NamedTuple):
    """Totals over the whole grid."""

    density: float  # the sum over the cells
    undershoot: float  # the same for the negative densities that were set to 0
    occupied: int  # cells with mass
    undirected: int  # cells with mass and M = 0
    order: float  # the sum of ρ times the order, or NaN if the file has none


def check_cells(
    case: Case,
    comm: Communicator,
    file: AgentFile | FieldFile,
    as_agents: bool,
    local_order: float | None,
) -> list[str]:
    """Read or bin every cell, and return warnings. The arguments are `check_initial_file`'s."""
    survey = _survey(case, comm, file)
    mean_density = survey.density / math.prod(case.cells)
    if mean_density < SMALLEST:
        raise InputError(
            f"initial.path: {file.path} has no mass. Give it a mean density over {SMALLEST:g}."
        )
    warnings, mass = [], mean_density * case.box.volume
    if as_agents and abs(mass - 1) > _ROUNDING:
        warnings.append(
            f"The fields of initial.path have mass {mass:g}, and agents always have mass 1."
        )
    if isinstance(file, AgentFile) and file.count < _FEW_AGENTS * survey.occupied:
        each, empty = file.count / survey.occupied, math.prod(case.cells) - survey.occupied
        warnings.append(
            f"initial.path has {each:.3g} agents per occupied cell"
            + f" and leaves {empty:,} cells empty" * bool(empty)
            + f", so the start has a noise of about {each**-0.5:.0%} from cell to cell. Lower "
            f"grid.cells, or give more agents."
        )
    keeps_the_law = not as_agents and local_order is None
    if keeps_the_law and isinstance(file, AgentFile | MomentFile):
        return warnings
    warnings += _cell_warnings(survey)
    source = file.origin.case if isinstance(file, Stored) else None
    if local_order is not None and source and source.solver == case.solver:
        return warnings  # its order was never more than a coefficient of the model
    return [*warnings, *_order_warnings(case, survey, local_order)]


def _survey(case: Case, comm: Communicator, file: AgentFile | FieldFile) -> _Survey:
    block, lower = own_slab(case, comm)
    if isinstance(file, AgentFile | MomentFile):
        comm.on_root(lambda: order_of(np.zeros(9)))  # so that the root alone compiles its kernel
    if isinstance(file, AgentFile):
        extras = bin_fields(case, comm, file, lower, block)
    else:
        with comm.together():
            extras = file.read_into(block, lower)
            if case.box.is_planar and leaves_the_plane(block[block[..., 0] > 0, 1:]).any():
                raise InputError(
                    f"box.size has two sides, but the attitudes of {file.path} leave the plane. "
                    f"Give each cell {ABOUT_Z}, or give the box three sides."
                )
    density = block[..., 0]
    if case.has_curved_walls and isinstance(file, FieldFile) and block.size:
        density *= case.space.shares_of_cells(case.cells, lower, density.shape)
    own = _Survey(
        density.sum(),
        extras.undershoot,
        int(np.count_nonzero(density)),
        int(extras.undirected(density).sum()),
        (density * (math.nan if extras.order is None else extras.order)).sum(),
    )
    return _Survey._make(map(sum, zip(*comm.gather_all(own), strict=True)))


def _cell_warnings(survey: _Survey) -> Iterator[str]:
    """Yield a message for each kind of cell that has no proper ρ or Λ."""
    if (share := survey.undershoot / survey.density) > _ROUNDING:
        yield (
            f"The density of initial.path is negative in places, by {share:.2g} of its mass, and "
            f"is set to 0 there. Run its case with more grid.cells to avoid that."
        )
    if survey.undirected:
        yield (
            f"In {survey.undirected:,} cells, initial.path has mass but no mean attitude (M = 0). "
            f"Attitudes there are uniformly random, so that no direction is preferred."
        )


def _order_warnings(case: Case, survey: _Survey, local_order: float | None) -> Iterator[str]:
    """Yield a message if the attitudes get another spread about Λ than the file suggests."""
    if local_order is None and case.initial.concentration != "model":
        return  # the user has chosen the spread
    cure = "This solver is always in local equilibrium; the other two are not."
    if local_order is None:
        law = attitude_law(case)
        local_order = float(law.overlap(law.quantile((np.arange(1000) + 0.5) / 1000)).mean())
        cure = "Set initial.concentration, or start from agents or from this solver's checkpoint."
    stored = survey.order / survey.density
    if survey.undirected < survey.occupied and abs(stored - local_order) > _OTHER_ORDER:
        yield (
            f"The cells of initial.path have a mean order of {stored:.2f}. Only their density and "
            f"mean attitude are kept, and this run starts them at {abs(local_order):.2f}. {cure}"
        )
    elif math.isnan(stored) and not any(case.model.nu) and abs(local_order) < _OTHER_ORDER:
        yield (
            f"With model.nu = 0 the equilibrium is uniform, so the attitudes of initial.path are "
            f"lost. {cure}"
        )
