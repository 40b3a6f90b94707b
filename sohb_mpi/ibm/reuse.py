"""Keeping the compiled steps of the last few small flocks, so that their like start at once.

Tracing a step takes as long as 400 steps of 500 agents. A simulation gets a copy of an earlier
one's step if it differs only in its seed, its `strengths`, its length or what it observes.
"""

from collections.abc import Callable
from typing import Any

from sohb_mpi.case.identity import term_records
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import settings_of
from sohb_mpi.ibm.averages import Averages
from sohb_mpi.ibm.stepping import Stepping
from sohb_mpi.ibm.steps import has_plain_jumps
from sohb_mpi.ibm.strengths import strengths_of
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.simd.tracing.copies import copy_of

Compiled = tuple[Stepping, Averages]

_MOST_KEPT, _MOST_AGENTS = 8, 20_000
_NOT_COMPILED = (
    "seed", "time.", "output.", "initial.",
    "python.observer", "python.agents", "python.density", "python.attitude",
)  # fmt: skip
_UNUSED: dict[Any, tuple[Compiled, Case, Communicator]] = {}  # these never take a step


def compiled_or_copied(case: Case, comm: Communicator, make: Callable[[], Compiled]) -> Compiled:
    """Return what `make` compiles for this case, or a copy of what it gave for an equal one."""
    settings = {k: x for k, x in settings_of(case).items() if not k.startswith(_NOT_COMPILED)}
    settings |= dict.fromkeys(strengths_of(case), "any")
    # A user's function may read global values that have changed. Those of a term are in its digest.
    has_functions = any(x for key, x in settings.items() if key.startswith("python."))
    has_kernels = case.ibm.has_mesh or has_plain_jumps(case)
    if has_functions or has_kernels or comm.size > 1 or case.ibm.agents > _MOST_AGENTS:
        return make()
    key = repr((settings, [term["digest"] for term in term_records(case).values()], comm.team.size))
    found = _UNUSED.pop(key) if key in _UNUSED else (make(), case, comm)
    unused, its_case, its_comm = _UNUSED[key] = found  # which is now the newest
    for old in list(_UNUSED)[:-_MOST_KEPT]:
        del _UNUSED[old]
    own = (its_case, case), (its_comm, comm), (its_comm.team, comm.team)
    stepping, averages = copy_of(unused, "sohb_mpi.ibm.", own)
    stepping.take_numbers(case)
    return stepping, averages
