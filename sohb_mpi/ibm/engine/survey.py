"""Fitting a rank's tables to where its agents are, in a box that may be nearly empty.

Nothing here changes a bit of the result. It only keeps memory and time in step with the agents.
"""

import numpy as np

from sohb_mpi.ibm.engine.columns import ID
from sohb_mpi.ibm.engine.pencils import Pencils
from sohb_mpi.ibm.engine.regions import Region
from sohb_mpi.simd.compiler import Point, Table

_SMALL = 128  # reaches; a region no larger needs no look at its agents
_SAMPLES = 255
_FEWEST_PER_PENCIL = 4  # rows, on average, beyond the first thousand pencils


def survey(rows: Table, visible: Region, reach: float) -> tuple[Pencils, Point]:
    """Return the pencils for these rows, and a point among them from which to count floats."""
    lower, upper = np.array(visible)
    sides = (upper - lower) / reach
    across, up = (max(4, 1 << int(side + 1).bit_length()) for side in sides[1:])
    while across * up > 1024 + len(rows) // _FEWEST_PER_PENCIL:
        across, up = (across // 2, up) if across > up else (across, up // 2)
    gap, origin = (0.0, 0.0), (lower + upper) / 2
    sample = rows[:: 1 + len(rows) // _SAMPLES, :ID]
    sample = np.sort(sample[np.isfinite(sample).all(axis=1)], axis=0)
    if sides.max() > _SMALL and len(sample) > 1:
        origin, widest = sample[len(sample) // 2], np.diff(sample[:, 0]).argmax()
        start, stop = sample[widest : widest + 2, 0]
        rest = (sample[-1, 0] - sample[0, 0]) - (stop - start)
        if stop - start > 4 * (rest + reach):  # as when a flock lies across a periodic side
            gap = float(start + rest + reach), float(stop - rest - reach)
    return Pencils(1 / reach, across, up, gap), tuple(origin.tolist())
