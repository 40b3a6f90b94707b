"""Fitting a rank's tables to where its agents are, in a box that may be nearly empty.

Nothing here changes a bit of the result. It only keeps memory and time in step with the agents.
"""

import numpy as np

from sohb_mpi.ibm.engine.columns import ID
from sohb_mpi.ibm.engine.pencils import Pencils
from sohb_mpi.ibm.engine.regions import Region, as_region
from sohb_mpi.simd.compiler import Reals, Table

_SMALL = 128  # reaches; a region no larger needs no look at its agents
_SAMPLES = 255
_FEWEST_PER_PENCIL = 4  # rows, on average, beyond the first thousand pencils


def survey(rows: Table, visible: Region, reach: float) -> tuple[Pencils, Region]:
    """Return the pencils for these rows, and the origin of their rough positions."""
    lower, upper = np.array(visible)
    sides = (upper - lower) / reach
    across, up = (max(4, 1 << int(side + 1).bit_length()) for side in sides[1:])
    while across * up > 1024 + len(rows) // _FEWEST_PER_PENCIL:
        across, up = (across // 2, up) if across > up else (across, up // 2)
    origin = [(middle, middle) for middle in (lower + upper) / 2]
    sample = rows[:: 1 + len(rows) // _SAMPLES, :ID]
    sample = np.sort(sample[np.isfinite(sample).all(axis=1)], axis=0)
    if sides.max() > _SMALL and len(sample) > 1:
        origin = [_gap_or_median(along, reach) for along in sample.T]
    start, stop = map(float, origin[0])
    gap = (start, stop) if start < stop else (0.0, 0.0)
    return Pencils(1 / reach, across, up, gap), as_region(*np.transpose(origin))


def _gap_or_median(places: Reals, reach: float) -> tuple[float, float]:
    """Return the ends of a wide, empty stretch between sorted places, or else their median twice.

    There is such a gap when a compact flock lies across a periodic side.
    """
    widest = np.diff(places).argmax()
    start, stop = places[widest : widest + 2]
    margin = (places[-1] - places[0]) - (stop - start) + 4 * reach
    if stop - start > 4 * margin:
        return start + margin, stop - margin
    return places[len(places) // 2], places[len(places) // 2]
