"""How many cores each rank has to itself, and so how many threads it runs.

By default, every rank takes the least that any of these limits allows on any rank:

- The cores that the rank is bound to. Ranks that share a core divide it, and the hardware threads
  of a core count once.
- The control group's CPU quota and SLURM_CPUS_ON_NODE, each divided among the node's ranks.
- SLURM_CPUS_PER_TASK and OMP_NUM_THREADS.
"""

import copy
import numbers
import os
import socket
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from pathlib import Path

from sohb_mpi.errors import InputError
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.control_groups import cpu_quotas
from sohb_mpi.parallel.environment import binding_variables
from sohb_mpi.parallel.launcher import OPEN_MPI, find_launcher
from sohb_mpi.parallel.threads import Team

MOST_THREADS = 1024


class RunTeam(Team):
    """A team whose threads can be ended between the calls of a run."""

    def rest(self) -> None:
        """End the threads. The next work starts new ones."""
        if self._pool is not None:
            self._pool.shutdown()
            super().__init__(self.size)


def with_team(comm: Communicator, team: Team) -> Communicator:
    """Return the same ranks with these threads. Other users of `comm` keep their own."""
    own = copy.copy(comm)
    own.team = team
    return own


def thread_count(comm: Communicator, wanted: object = None) -> int:
    """Return the threads of each rank: `wanted`, once checked, or else the default. Collective.

    The default is the fewest cores that any rank has to itself, and at most OMP_NUM_THREADS.
    """
    comm.roll_call()  # every run begins here
    is_count = isinstance(wanted, numbers.Integral) and not isinstance(wanted, bool)
    count = int(wanted) if is_count else 0  # type: ignore[call-overload]
    with comm.together():
        if wanted is not None and not 1 <= count <= MOST_THREADS:
            raise InputError(
                f"threads must be a whole number from 1 to {MOST_THREADS}, but it is {wanted!r}."
            )
    if comm.maximum(count != comm.broadcast(count)):
        raise InputError("threads differs between ranks. Give all of them the same count.")
    if count:
        return count
    launcher = find_launcher()
    if launcher and launcher.size > comm.size:
        return 1  # the job's other ranks cannot be asked which cores they use
    cores = _own_cores(comm, {_core_of(cpu) for cpu in _allowed_cpus()})
    return _least(comm, min(cores, count_in_environment("OMP_NUM_THREADS") or MOST_THREADS))


def thread_warnings(comm: Communicator) -> Iterator[str]:
    """Yield a message if some rank has fewer cores than the user expects. Collective."""
    threads, asked = comm.team.size, count_in_environment("SLURM_CPUS_PER_TASK")
    whole = len({_core_of(cpu) for cpu in _allowed_cpus()})
    if given := int(comm.maximum(whole if whole < asked <= len(_allowed_cpus()) else 0)):
        yield (
            f"SLURM counts each hardware thread as a CPU, so --cpus-per-task={asked} gave a rank "
            f"only {given} core(s). For a core per CPU, ask SLURM for --threads-per-core=1 too."
        )
    if threads == 1 or threads <= (cores := _least(comm, _own_cores(comm, _allowed_cpus()))):
        return
    cure = ""
    if variables := binding_variables():
        cure = f", or unset {' and '.join(variables)}, which let a library tie a rank to one core"
    elif (launcher := find_launcher()) and launcher.name == OPEN_MPI:
        cure = f", or give mpirun --map-by slot:PE={threads}"
    elif "SLURM_JOB_ID" in os.environ:
        cure = f", or ask SLURM for --cpus-per-task={threads} --threads-per-core=1"
    yield (
        f"{threads} threads exceed the {cores} core(s) that a rank has, so they will take turns "
        f"and slow the run. Lower --threads{cure}."
    )


def usable_cores() -> int:
    """Return how many CPUs a lone process may keep busy, within any quota of a job or container."""
    return _own_cores(Communicator(), _allowed_cpus())


def count_in_environment(name: str) -> int:
    """Return the count that a variable holds, or the first of a list of them, or else 0."""
    text = os.environ.get(name, "").partition(",")[0].strip()
    return int(text) if text.isdecimal() else 0


def fair_share(own: set[int], on_node: Sequence[set[int]]) -> Fraction:
    """Return how many cores a rank has, if each is divided among the ranks that may use it."""
    users: Mapping[int, int] = Counter(core for cores in on_node for core in cores)
    return sum((Fraction(1, users[core]) for core in own), Fraction())


def _own_cores(comm: Communicator, allowed: set[int]) -> int:
    host = socket.gethostname()
    masks = comm.gather_all((host, sum(1 << core for core in allowed)))
    on_node = [{c for c in allowed if mask >> c & 1} for name, mask in masks if name == host]
    of_node = [*cpu_quotas(), count_in_environment("SLURM_CPUS_ON_NODE")]
    limits = [
        float(fair_share(allowed, on_node)),
        count_in_environment("SLURM_CPUS_PER_TASK"),
        *(limit / len(on_node) for limit in of_node),
    ]
    return max(1, int(min(filter(None, limits))))


def _least(comm: Communicator, count: int) -> int:
    return -int(comm.maximum(-count))


def _allowed_cpus() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def _core_of(cpu: int) -> int:
    """Return a number for a CPU's core. Its hardware threads share their vector units."""
    try:
        siblings = Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list")
        return int(siblings.read_text().replace("-", ",").partition(",")[0])
    except (OSError, ValueError):
        return cpu
