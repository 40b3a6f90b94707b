"""What the time loop asks of a solver, and what it learns of a run before it starts."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.contract.extremes import Alarm
from sohb_mpi.initial.start import Start
from sohb_mpi.parallel.decomposition import Block, ProcessGrid
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.storage.frames import Distribution

__all__ = ["Deadlines", "Leaps", "Plan", "Solver", "Start", "distribution_of"]


class Solver(Protocol):
    """One rank's part of a running simulation.

    Every rank calls each method together. A solver neither prints nor opens files.
    """

    time: float
    steps: int

    def next_time(self, limit: float) -> float:
        """Return where the next step would end. A solver whose steps vary stops at `limit`."""

    def step(self, time: float) -> None:
        """Take one step to `time`, which is `next_time` or earlier. It may have to stop short."""

    def state(self) -> tuple[dict[str, Block], dict[str, float]]:
        """Return the arrays and numbers from which the same steps follow, on any ranks."""

    def state_with(self, arrays: Mapping[str, NDArray]) -> dict[str, Block]:
        """Return a copy of the arrays of `state`, in which some quantities have these values.

        They are this rank's checked parts of `particles`, or of the density and the orientation.
        """

    def observables(self) -> dict[str, float]:
        """Return a row of observables.csv without its time. It is the same on every rank."""

    def extremes(self) -> dict[str, float]:
        """Return the largest values that it has met, as in `contract.extremes`. All ranks agree."""

    def fields(self) -> dict[str, Block]:
        """Return this rank's block of each array over grid.cells, as (x, y, z, component)."""

    def particles(self) -> dict[str, Block]:
        """Return this rank's block of each array over the agents in id order, if there are any."""


def distribution_of(case: Case, solver: Solver) -> Distribution:
    """Return this rank's part of f, from a solver whose statement `has_distribution`."""
    arrays, scalars = solver.state()
    return Distribution(arrays["cells"], {**scalars, "degree": case.kinetic.degree})


class Deadlines(Protocol):
    """When some output is due next."""

    deadline: float

    def is_due(self, time: float) -> bool:
        """Return whether it is due at this time, and if so move on to the next deadline."""


@runtime_checkable
class Leaps(Protocol):
    """A solver that can take many steps in one call, with the same bits as one by one."""

    #: Whether the last leap has left the state within a step, where only a further leap can use it.
    is_under_way: bool
    #: How many of its `steps` one call of `step` takes.
    steps_per_round: int

    def time_after(self, steps: int) -> float:
        """Return the time at which a run has taken so many whole steps."""

    def leap(self, due: float, most: int, rows: Deadlines | None, end: float) -> bool:
        """Take steps up to the first that reaches `due`, and return whether there were any.

        It leaves out the step that reaches `end`. After `most` steps, it may be left under way.
        It takes the observables that are due by `rows` on the way, but not where it comes to rest.
        """

    def rows_passed(self) -> Iterator[dict[str, float]]:
        """Yield those rows with their times. Call it after each leap: it raises if that failed."""


@dataclass(frozen=True)
class Plan:
    """A run before it starts: what it will cost, and how to make its solver."""

    case: Case  # with what an initial file decides
    process_grid: ProcessGrid
    size: int
    unit: str  # what `size` counts
    steps: int
    bytes_per_rank: dict[str, float]  # by the key that is responsible
    particle_bytes: int  # in one frame
    state_bytes: int  # in one checkpoint
    details: dict[str, str]  # for the summary
    check_input: Callable[[], list[str]]  # reads all of an initial file, and returns warnings
    build: Callable[[Timers], Solver]
    #: Does any compiling that the kernels' own cache does not. It is collective. Its argument
    #: says whether it may keep its work for this process's later runs, and copy earlier work.
    compile: Callable[[bool], None] = lambda _: None
    alarms: tuple[Alarm, ...] = ()
    #: For an entry of `bytes_per_rank` that is no key, what would make it smaller.
    cures: dict[str, str] = field(default_factory=dict)
    set_by_file: str | None = None  # the key that the initial file decided
