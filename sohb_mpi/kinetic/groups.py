"""The order in which a rank's cells are visited, WIDTH at a time.

Much of a pass waits for the rows of the neighbours. The cells of a compact group share more of them
than cells in a line do, and a group finds many in the cache if it lies beside those before it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.simd.compiler import IndexTable, Indices, Triple
from sohb_mpi.simd.lanes import WIDTH

_REMEMBERED = 4  # groups, whose rows are still in the cache


class Groups(NamedTuple):
    """The cells of each group, and the rows that its differences read."""

    #: (groups, WIDTH). The last group repeats its last cell.
    cells: IndexTable
    cell_count: int
    #: The rows that a group reads and those just before it did not, and where each group's begin.
    new_rows: Indices
    starts: Indices


def make_groups(shape: Triple, neighbours: NDArray) -> Groups:
    """Return the groups of a block of cells, which follow Morton's curve through it."""
    count, places = len(neighbours), np.indices(shape[::-1]).reshape(3, -1)[::-1]
    bits = [place >> bit & 1 > 0 for bit in range(max(shape).bit_length()) for place in places]
    cells = np.pad(np.lexsort(bits), (0, -count % WIDTH), "edge").reshape(-1, WIDTH)
    rows = np.hstack([cells, neighbours[cells].reshape(len(cells), -1)])
    period = len(cells) + _REMEMBERED
    reads = np.unique(rows * period + np.arange(len(cells))[:, None])  # by row, and then by group
    rows, readers = np.divmod(reads[np.diff(reads, prepend=-period) > _REMEMBERED], period)
    starts = np.append(0, np.cumsum(np.bincount(readers, minlength=len(cells))))
    new_rows = rows[np.argsort(readers, kind="stable")]
    return Groups(cells.astype(np.int32), count, new_rows.astype(np.int32), starts.astype(np.int32))
