"""What a run of the agents will take, before it starts."""

import math

from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError
from sohb_mpi.parallel.decomposition import ProcessGrid, choose_process_grid

MOST_ROWS_PER_RANK = 2**30  # the sort's indices have 32 bits, and flocks clump

# Two agent tables, the sources and the sort's indices; a ghost also passes through a message.
_BYTES_PER_AGENT, _BYTES_PER_GHOST, _BYTES_PER_CELL = 255, 335, 350


def process_grid(case: Case, ranks: int) -> ProcessGrid:
    """Return how many ranks stand along each axis, so that they have the fewest ghosts."""
    return choose_process_grid(ranks, case.box.size, case.model.radius)


def bytes_per_rank(case: Case, ranks: int) -> dict[str, float]:
    """Return the bytes on each rank that each key is responsible for, at uniform density."""
    agents, rows = case.ibm.agents / ranks, _rows_per_rank(case, ranks)
    if rows > MOST_ROWS_PER_RANK:
        raise InputError(
            f"ibm.agents = {case.ibm.agents:,} is too large for the memory of {ranks} rank(s): "
            f"each would hold {rows:.3g} agents and ghosts, and the limit is "
            f"{MOST_ROWS_PER_RANK:,}. Use more ranks or fewer agents."
        )
    return {
        "ibm.agents": agents * _BYTES_PER_AGENT + (rows - agents) * _BYTES_PER_GHOST,
        "grid.cells": math.prod(case.grid.cells) / ranks * _BYTES_PER_CELL,
    }


def _rows_per_rank(case: Case, ranks: int) -> float:
    sides = zip(case.box.size, process_grid(case, ranks), case.box.walls, strict=True)
    shares = ((1 / parts + 2 * case.model.radius / side, wall) for side, parts, wall in sides)
    return case.ibm.agents * math.prod(min(share, 1) if wall else share for share, wall in shares)
