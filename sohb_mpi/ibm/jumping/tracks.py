"""Tracks: where agents and ghosts are between two sorts, when they jump.

A track is a straight line, given by an agent's quaternion and by where it would have been at the
sort. So an agent costs nothing until it turns. Tracks lie in blocks of WIDTH, with a row of the
table for each of their seven numbers, which lets one jumper's neighbours share the lanes. `flown`
is always the distance that every agent has flown since the sort.
"""

from sohb_mpi.ibm.engine.pencils import closed_up
from sohb_mpi.ibm.flight import folded
from sohb_mpi.ibm.jumping.windows import (
    ATTITUDE,
    ID,
    Sorted,
    attitude_of,
    bins_at,
    pencil_at,
    position_of,
)
from sohb_mpi.simd.compiler import Flags, Indices, Point, Table, inline, kernel
from sohb_mpi.simd.lanes import WIDTH, any_lane, first_lane, load_span, splat, store_span, where
from sohb_mpi.so3.quaternions import Quaternion, choose, heading_of
from sohb_mpi.so3.vectors import Vector
from sohb_mpi.so3.walls import reflected

ROWS = 7  # of a block


@inline
def _flown(start: Vector, q: Quaternion, distance: float) -> Vector:
    """Fly with no fma, so that lanes and scalars round alike and a jumper meets itself exactly."""
    x, y, z = heading_of(q)
    return start[0] + distance * x, start[1] + distance * y, start[2] + distance * z


@inline
def block_at(tracks: Table, block: int, flown: float) -> tuple[Vector, Quaternion]:
    """Return the present positions and the attitudes of one block, with a track in each lane."""
    row = block * ROWS
    start = load_span(tracks, row, 0), load_span(tracks, row + 1, 0), load_span(tracks, row + 2, 0)
    w, x = load_span(tracks, row + 3, 0), load_span(tracks, row + 4, 0)
    q = w, x, load_span(tracks, row + 5, 0), load_span(tracks, row + 6, 0)
    return _flown(start, q, flown), q


@inline
def track_at(tracks: Table, slot: int, flown: float) -> tuple[Point, Quaternion]:
    """Return the present position and the attitude of one track."""
    row, lane = slot // WIDTH * ROWS, slot % WIDTH
    start = tracks[row, lane], tracks[row + 1, lane], tracks[row + 2, lane]
    q = tracks[row + 3, lane], tracks[row + 4, lane], tracks[row + 5, lane], tracks[row + 6, lane]
    return _flown(start, q, flown), q


@inline
def _set_track(tracks: Table, slot: int, values: tuple) -> None:
    for number in range(ROWS):
        tracks[slot // WIDTH * ROWS + number, slot % WIDTH] = values[number]


@kernel
def start_tracks(near: Sorted, tracks: Table) -> None:
    """Start a track for each slot of the sort. The last block's spare lanes repeat the last."""
    for slot in range(len(tracks) // ROWS * WIDTH):
        row = near.order[min(slot, len(near.order) - 1)]
        _set_track(tracks, slot, position_of(near.rows, row) + attitude_of(near.rows, row))


@kernel
def find_slots(agents: Table, near: Sorted, slots: Indices) -> None:
    """Find each row's slot from its position at the sort; −1 if the sort dropped that image."""
    for row in range(len(agents)):
        point, slots[row] = position_of(agents, row), -1
        along = closed_up(near, splat(point[0]))
        own = int(first_lane(bins_at(near, pencil_at(near, point), along)))
        for slot in range(near.bin_starts[own], near.bin_starts[min(own + 1, len(near.order))]):
            origin = near.order[slot]
            if near.rows[origin, ID] == agents[row, ID] and position_of(near.rows, origin) == point:
                slots[row] = slot


@kernel
def turn_tracks(agents: Table, slots: Indices, flown: float, tracks: Table) -> None:
    """Give the tracks in `slots` these agents' attitudes, and keep their present positions."""
    for row, slot in enumerate(slots):
        if slot >= 0:
            point, q = track_at(tracks, slot, flown)[0], attitude_of(agents, row)
            _set_track(tracks, slot, _flown(point, q, -flown) + q)


@kernel
def bounce_tracks(tracks: Table, flown: float, box: Point, walls: Flags) -> None:
    """Reflect the tracks that have passed a wall."""
    for block in range(len(tracks) // ROWS):
        for axis in range(3):
            if not walls[axis]:
                continue
            point, q = block_at(tracks, block, flown)
            outside = (point[axis] < 0.0) | (point[axis] > box[axis])
            if any_lane(outside):
                inside, is_reflected = folded(point[axis], box[axis])
                q = choose(is_reflected, reflected(q, axis), q)
                x, y, z = point
                x, y, z = (
                    inside if axis == 0 else x,
                    inside if axis == 1 else y,
                    inside if axis == 2 else z,
                )
                for number, value in enumerate(_flown((x, y, z), q, -flown) + q):
                    row = block * ROWS + number
                    store_span(tracks, row, 0, where(outside, value, load_span(tracks, row, 0)))


@kernel
def end_tracks(tracks: Table, slots: Indices, flown: float, agents: Table) -> None:
    """Give each agent the present position and the attitude of its track."""
    for row, slot in enumerate(slots):
        point, q = track_at(tracks, slot, flown)
        for axis, value in enumerate(point):
            agents[row, axis] = value
        for entry, value in enumerate(q):
            agents[row, ATTITUDE + entry] = value
