"""A rank's block of cells, cut into smaller blocks that threads update side by side.

Two parts each find the flux through a face that they share, with the same bits, as two ranks do.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from sohb_mpi.simd.compiler import Triple
from sohb_mpi.sohb.layout import Layout

FEWEST_CELLS = 2048  # that are worth waking a thread for
_PARTS_PER_THREAD = 4  # so that the others make up for a thread that is held up
# Across the lines first, which also shortens the planes of fluxes that a thread keeps.
_THINNEST = {1: 4, 2: 4, 0: 64}
_THICK = 16  # layers, beside which the one shared layer of faces costs little


class Part(NamedTuple):
    """A smaller block's layout, and where its cells lie in the rank's table without ghosts."""

    layout: Layout
    first: int
    strides: Triple


def parts_of(layout: Layout, threads: int) -> list[Part]:
    """Return parts that cover the block once, for this many threads."""
    counts, cuts = layout.counts, [1, 1, 1]
    left = max(1, min(threads, math.prod(counts) // FEWEST_CELLS))
    if left > 1:
        rounds = min(counts[1] // _THICK, math.prod(counts) // (8 * FEWEST_CELLS)) // left
        left *= max(1, min(rounds, _PARTS_PER_THREAD))
    for direction, thinnest in _THINNEST.items():
        most = max(1, counts[direction] // thinnest)
        # A divisor leaves whole rounds of parts. The last direction takes whatever is left.
        fitting = (n for n in range(min(left, most), 0, -1) if left % n == 0 or direction == 0)
        cuts[direction] = next(fitting)
        left //= cuts[direction]
    if left > 1:  # a count with a large prime factor: many small parts even out instead
        cuts[1:] = (max(1, min(threads, counts[d] // _THINNEST[d])) for d in (1, 2))
    spans = (
        itertools.pairwise([count * n // pieces for n in range(pieces + 1)])
        for count, pieces in zip(counts, cuts, strict=True)
    )
    return [_part(layout, *np.transpose(box)) for box in itertools.product(*spans)]


def _part(whole: Layout, lower: np.ndarray, upper: np.ndarray) -> Part:
    strides = (1, whole.counts[0], whole.counts[0] * whole.counts[1])
    layout = whole._replace(
        first=whole.first + int(lower @ whole.strides),
        counts=tuple((upper - lower).tolist()),
        lower_walls=tuple(((lower == 0) & whole.lower_walls).tolist()),
        upper_walls=tuple(((upper == whole.counts) & whole.upper_walls).tolist()),
    )
    return Part(layout, int(lower @ strides), strides)
