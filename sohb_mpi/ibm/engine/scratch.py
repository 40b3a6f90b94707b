"""The room in which one thread works out sums over pairs."""

from typing import NamedTuple

import numpy as np

from sohb_mpi.ibm.engine.groups import GROUP, Groups
from sohb_mpi.ibm.engine.pencils import WINDOWS, room_for_windows
from sohb_mpi.simd.compiler import IndexTable, Indices, Reals, SingleTable
from sohb_mpi.simd.lanes import FLOATS

PADDING = 32  # entries that may be written beyond the end of a list


class Scratch(NamedTuple):
    """What a kernel notes about the agents at hand."""

    #: The windows of `term_sums`, and the groups of `plain_sums`.
    windows: IndexTable
    groups: Groups
    #: For each register of sources in a group's windows: its first slot, and its spare lanes.
    firsts: Indices
    spares: Indices
    #: For each such register and each agent of the group, a bit for each lane that is near.
    marks: Indices
    #: From column n on, a register of zeros whose last n lanes are infinite.
    ramp: SingleTable
    #: A row of slots for each agent of a group.
    lists: IndexTable
    #: The squared distances of one agent's nearest sources, and the largest rough one of a group's.
    squares: Reals
    furthest: Reals

    @classmethod
    def for_pencils(cls, longest: int) -> "Scratch":
        """Return enough room for pencils of up to so many slots."""
        room = WINDOWS * longest + 2 * PADDING
        firsts, spares = np.empty((2, room // FLOATS + WINDOWS + 2 * FLOATS), np.int32)
        ramp = np.repeat(np.array([[0, np.inf]], np.float32), FLOATS, axis=1)
        lists = np.empty((GROUP, room), np.int32)
        return cls(
            room_for_windows(),
            Groups.empty(),
            firsts,
            spares,
            np.empty(GROUP * len(firsts), np.int32),
            ramp,
            lists,
            np.empty(room),
            np.full(1, np.inf),
        )
