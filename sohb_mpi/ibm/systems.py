"""A case as the engine sees it."""

from typing import Any

from sohb_mpi.case.schema import Case
from sohb_mpi.ibm.carried import columns_of
from sohb_mpi.ibm.costs import process_grid
from sohb_mpi.ibm.engine.system import System
from sohb_mpi.ibm.steps import moves_freely, steps_per_round
from sohb_mpi.ibm.terms import reach_of


def system_of(case: Case, ranks: int, **sums: Any) -> System:
    """Return the case's agents and box on so many ranks. The keywords say how they are summed."""
    steps, dimension = steps_per_round(case), case.box.dimension
    # Within a round, an agent and its neighbour may each drift from where they were sorted.
    reach = reach_of(case) + 2.002 * case.top_speed * case.ibm.dt * (steps - 1)
    x, y, z = (*case.box.size, reach)[:3]
    along_x, along_y, along_z = (*case.box.walls[:dimension], True)[:3]
    return System(
        box=(x, y, z),
        walls=(along_x, along_y, along_z),
        count=case.ibm.agents,
        columns=columns_of(case),
        reach=reach,
        travel=case.top_speed * case.ibm.dt * steps,
        wanders=moves_freely(case),
        process_grid=process_grid(case, ranks),
        balances=case.ibm.balance,
        **sums,
    )
