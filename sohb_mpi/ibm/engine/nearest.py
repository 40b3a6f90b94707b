"""Cutting an agent's list of neighbours down to itself and the nearest others."""

from sohb_mpi.ibm.engine.columns import ID, position_of
from sohb_mpi.simd.compiler import (
    Indices,
    Point,
    Reals,
    SingleTable,
    Table,
    subroutine,
    unsigned,
    unsigned32,
)


@subroutine
def keep_nearest(
    sources: tuple[Table, Indices, SingleTable],
    agent: tuple[Point, Point, float],
    rough_units: tuple[float, float],
    most: int,
    squares: Reals,
    listed: Indices,
) -> int:
    """Leave at most `most` slots in a list, by distance and then by id. Return how many.

    `sources` are the rows, their order and their rough positions. `agent` is its position, its
    rough position and its id; it comes first. `rough_units` are the rough length of a unit,
    squared, and the doubt in a squared rough distance. `squares` is scratch.
    """
    (rows, order, rough), (point, at, own_id), (scale, doubt) = sources, agent, rough_units
    kept, beyond = 0, 1e30
    for entry in listed:
        slot = unsigned32(entry)
        a, b, c = at[0] - rough[0, slot], at[1] - rough[1, slot], at[2] - rough[2, slot]
        if a * a + b * b + c * c > beyond:
            continue
        (x, y, z), number = position_of(rows, order[slot]), rows[order[slot], ID]
        dx, dy, dz = point[0] - x, point[1] - y, point[2] - z
        square, place = -1.0 if number == own_id else dx * dx + dy * dy + dz * dz, kept
        while place > 0:  # insertion, which overwrites only entries that have been read
            before = unsigned(place - 1)
            if squares[before] < square or (
                squares[before] == square and rows[order[unsigned32(listed[before])], ID] < number
            ):
                break
            squares[unsigned(place)], listed[unsigned(place)] = squares[before], listed[before]
            place -= 1
        squares[unsigned(place)], listed[unsigned(place)] = square, entry
        kept = min(kept + 1, most)
        if kept == most:
            beyond = max(squares[unsigned(most - 1)], 0.0) * scale + doubt
    return kept
