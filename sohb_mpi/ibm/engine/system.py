"""All that the engine knows of what it simulates."""

from dataclasses import dataclass

from sohb_mpi.ibm.engine.batches import SMALL_BATCH
from sohb_mpi.ibm.engine.columns import Columns
from sohb_mpi.ibm.engine.pair_sums import PairSum
from sohb_mpi.parallel.decomposition import ProcessGrid
from sohb_mpi.simd.compiler import Flags, Point


@dataclass(frozen=True)
class System:
    """Agents in a box. It is the same on every rank."""

    #: The box's sides, and for each axis whether it has walls. Otherwise it is periodic. A plane
    #: has any third side, with walls.
    box: Point
    walls: Flags
    #: The number of agents on all ranks together, and what each carries.
    count: int
    columns: Columns
    #: No agent needs another that is this far away.
    reach: float
    #: No agent moves further between two passes, unless it `wanders`.
    travel: float
    #: How many ranks stand along each axis, and whether their boundaries follow the work.
    process_grid: ProcessGrid
    balances: bool = True
    #: What a pass sums for each agent, if anything.
    pair_sum: PairSum | None = None
    #: Whether a pass leaves all agents and ghosts in order, for sums that the caller takes itself.
    keeps_all: bool = False
    #: Whether agents may move further than `travel`. Each pass then measures how far.
    wanders: bool = False
    #: How many agents an action gets at once.
    batch: int = SMALL_BATCH

    @property
    def halo(self) -> float:
        """Return how far a rank sees beyond its subdomain. It is 0 where no pairs are summed."""
        return self.reach if self.pair_sum or self.keeps_all else 0.0
