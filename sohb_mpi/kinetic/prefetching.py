"""Asking the cache for the rows that a pass reads next, while it is busy with the products."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.kinetic.blocks import CACHE_LINE
from sohb_mpi.kinetic.ghosts import OFFSETS
from sohb_mpi.kinetic.groups import Groups
from sohb_mpi.kinetic.stepping import STAGES, Pass
from sohb_mpi.simd.compiler import Reals, Stack, inline, unsigned
from sohb_mpi.simd.lanes import WIDTH, prefetch

Places = Annotated[NDArray[np.int64], "int64", 1]

_STRETCH = 4 * CACHE_LINE  # that is asked for at once. A processor drops much of a longer burst
_CACHED = 2**19  # numbers of all states, which the cache holds without being asked


class Upcoming(NamedTuple):
    """The stretches that will soon be read, by their places from the start of `memory`."""

    memory: Reals
    places: Places


def make_places(size: int) -> Places:
    """Return room for all that `list_upcoming` can list, for rows of this size."""
    rows = WIDTH * (len(STAGES) + 1 + 3 * len(OFFSETS))
    return np.zeros(rows * -(-size // _STRETCH), np.int64)


@inline
def list_upcoming(groups: Groups, group: int, sweep: Pass, states: Stack, places: Places) -> int:
    """List the terms of this group's sums and the next group's new rows, and return the count."""
    (_, rows, size), count = states.shape, 0
    if states.size < _CACHED or group + 1 == len(groups.cells):
        return 0
    for state in range(len(states)):
        if state != sweep.source and (state <= sweep.differences or state == sweep.goal):
            for cell in groups.cells[group]:
                count = _list_row((state * rows + cell) * size, size, places, count)
    for row in groups.new_rows[groups.starts[group + 1] : groups.starts[group + 2]]:
        count = _list_row((sweep.source * rows + row) * size, size, places, count)
    return count


@inline
def ask_for_next(upcoming: Upcoming, asked: int) -> int:
    """Ask for one more stretch, if there is one, and return how many have been asked for."""
    if asked < len(upcoming.places):
        for line in range(0, _STRETCH, CACHE_LINE):
            prefetch(upcoming.memory, upcoming.places[unsigned(asked)] + line)
    return asked + 1


@inline
def _list_row(start: int, size: int, places: Places, count: int) -> int:
    stretches = (size + _STRETCH - 1) // _STRETCH
    for n in range(stretches):
        places[unsigned(count + n)] = start + n * _STRETCH
    return count + stretches
