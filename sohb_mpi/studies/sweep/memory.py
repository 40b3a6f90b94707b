"""Whether the runs that a sweep makes side by side fit a node together."""

from collections.abc import Sequence
from contextlib import suppress

from sohb_mpi.errors import InputError
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.simulation import resources
from sohb_mpi.simulation.planning import make_plan
from sohb_mpi.studies.sweep.points import Chain


def check_shared_memory(chains: Sequence[Chain], world: Communicator, group: Communicator) -> None:
    """Refuse a sweep if the largest runs of the groups on some node exceed its memory together.

    `chains` are those of this rank's group. Every rank of `world` makes this call.
    """
    if group.size == world.size:
        return
    largest = 0.0
    for point in {run.point.number: run.point for chain in chains for run in chain}.values():
        with suppress(InputError):  # such a run fails alone, and does not hold up the others
            plan = make_plan(point.case, group, None)
            resources.check_memory(plan, group)
            largest = max(largest, sum(plan.bytes_per_rank.values()))
    shortage = resources.memory_shortage(world, largest)
    with world.together():
        if shortage:
            raise InputError(
                f"The sweep's runs do not fit the memory side by side: {shortage} Raise "
                f"--ranks-per-run, so that fewer run at once, or use more nodes."
            )
