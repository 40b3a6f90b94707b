"""What a run of the agents will take, before it starts."""

import math

import numpy as np

from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError
from sohb_mpi.ibm.carried import columns_of
from sohb_mpi.ibm.engine.mesh.nodes import Mesh
from sohb_mpi.ibm.engine.mesh.patch import shapes_of
from sohb_mpi.ibm.engine.store import MOST_ROWS
from sohb_mpi.ibm.images import lap_type
from sohb_mpi.ibm.steps import has_plain_jumps
from sohb_mpi.ibm.terms import aligning_of
from sohb_mpi.ibm.totals import mesh_of
from sohb_mpi.parallel.decomposition import ProcessGrid, choose_process_grid

_MESH, _GHOSTS = "The mesh for {}", "The layer of ghosts for {}"

# Beside its row in two tables, an agent or a ghost has its key and its place in the sort.
_BYTES_TO_SORT, _BYTES_PER_CELL = 12, 350
_BYTES_IN_A_RING = 56  # beside what a source shows
_PLANES_IN_A_RING = 4  # of pencils


def process_grid(case: Case, ranks: int) -> ProcessGrid:
    """Return how many ranks stand along each axis, so that they have the fewest ghosts."""
    return choose_process_grid(ranks, case.box.size, case.reach)


def bytes_per_rank(case: Case, ranks: int) -> dict[str, float]:
    """Return the bytes on each rank that each key is responsible for, at uniform density."""
    agents, rows = case.ibm.agents / ranks, _rows_per_rank(case, ranks)
    if rows > MOST_ROWS:
        raise InputError(
            f"ibm.agents = {case.ibm.agents:,} is too large for the memory of {ranks} rank(s): "
            f"each would hold {rows:.3g} agents and ghosts, and the limit is "
            f"{MOST_ROWS:,}. Use more ranks or fewer agents."
        )
    widths = {f"{hooks.key}.radius": hooks.width for hooks in case.user_terms}
    shown = sum(len(x.reads) if x.sums_by == "pair" else x.width for x in case.user_terms)
    widths["model.radius"] = aligning_of(case).shown_width
    width, depth = (
        columns_of(case).width,
        case.box.size[-1] / process_grid(case, ranks)[case.box.dimension - 1],
    )
    share = 1 if has_plain_jumps(case) else min(_PLANES_IN_A_RING * case.reach / depth, 1)
    source = _BYTES_IN_A_RING + 8 * (3 + widths["model.radius"] + shown) * (not case.ibm.has_mesh)
    row = 16 * width + _BYTES_TO_SORT + share * source
    costs = {  # a frame takes the place of one table, and in a plane it is wider
        "ibm.agents": agents * (row + 3 * lap_type(case).itemsize + 16 * (case.box.dimension == 2)),
        _GHOSTS.format(_widest(case)): (rows - agents) * (row + 8 * width * (ranks > 1)),
        "grid.cells": math.prod(case.cells)
        / ranks
        * _BYTES_PER_CELL
        * (1 + len(vars(case.species))),
    }
    for key, radius in case.radii.items() if case.ibm.has_mesh else ():
        width = widths.get(key, 1)
        costs[_MESH.format(key)] = _mesh_bytes(mesh_of(case, radius), width, case, ranks)
    return costs


def cures(case: Case) -> dict[str, str]:
    """Return what would shrink each entry of `bytes_per_rank` that is not itself a key."""
    meshes = {
        _MESH.format(key): f"It covers the empty parts of the box too. Raise {key}, lower "
        f'ibm.mesh_per_radius or box.size, set ibm.method = "pairs"'
        for key in case.radii
    }
    return meshes | {_GHOSTS.format(_widest(case)): f"Lower ibm.agents or {_widest(case)}"}


def _widest(case: Case) -> str:
    return max(case.radii, key=case.radii.__getitem__, default="model.radius")


def _mesh_bytes(mesh: Mesh, width: int, case: Case, ranks: int) -> float:
    """Count a rank's nodes, its deposits with their halo, and that halo in and out of messages."""
    nodes = np.array(mesh.cells) // process_grid(case, ranks) + 3
    own, with_halo = map(math.prod, shapes_of(nodes, width, mesh.halo))
    return 8.0 * (own + with_halo + 2 * (with_halo - own) * (ranks > 1))


def _rows_per_rank(case: Case, ranks: int) -> float:
    if case.ibm.has_mesh or not case.radii:
        return case.ibm.agents / ranks
    sides = zip(case.box.size, process_grid(case, ranks), case.box.walls, strict=False)
    shares = ((1 / parts + 2 * case.reach / side, wall) for side, parts, wall in sides)
    return case.ibm.agents * math.prod(min(share, 1) if wall else share for share, wall in shares)
