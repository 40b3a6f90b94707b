"""A source is an agent or a ghost as its neighbours see it: what a term reads, and its position.

Sources stand in the order of the pencils. In single precision a position is an offset from the
centre of a tile, in units of the reach, and the row ends with that tile's indices.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sohb_mpi.buffers import Buffer
from sohb_mpi.ibm.engine.columns import POSITION
from sohb_mpi.ibm.engine.pair_term import PairTerm, PlainSum, Reading
from sohb_mpi.ibm.engine.pencils import Sorted
from sohb_mpi.ibm.engine.regions import Points, Region
from sohb_mpi.ibm.engine.tiles import seen_from, tile_along
from sohb_mpi.simd.compiler import Point, Row, SingleTable, Table, inline, named
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import (
    WIDTH,
    Span,
    first_lane,
    load_listed,
    prefetch,
    splat,
    store,
    store_first,
)

SHOWN = 3  # the first column of what the term reads, in a row that has a position

_TILE_COLUMNS = 4  # three indices and a spare, since columns are stored four at a time
_AHEAD = 32  # rows


class SourceLayout(NamedTuple):
    """What a row of the sources holds."""

    reading: Reading
    has_position: bool
    is_single: bool

    @classmethod
    def of(cls, term: PairTerm | PlainSum, is_single: bool = False) -> "SourceLayout":
        """Return the layout that a term is summed from, in double or in single precision."""
        return cls(term.source, isinstance(term, PairTerm), is_single)


class Sources(NamedTuple):
    """One rank's sources, in one of the two precisions: a row for each slot, and then zeros."""

    doubles: Table
    singles: SingleTable
    #: Without positions, the columns beyond `head_width`. So no load straddles two cache lines.
    tails: Table
    #: The positions alone, as floats from `rough_position`, with a row for each axis.
    rough: SingleTable
    #: A box with next to no agents in it, which on most axes has no width.
    origin: Region
    per_reach: float


def head_width(width: int) -> int:
    """Return how many of a reading's numbers fill whole cache lines, or all if they fill none."""
    return width - width % 8 or width


class SourceTables:
    """The memory behind `Sources`, kept from step to step. Without a layout it stays empty."""

    def __init__(self, layout: SourceLayout | None, reach: float) -> None:
        width = layout.reading.width if layout else 0
        before, after = (SHOWN, _TILE_COLUMNS) if layout and layout.has_position else (0, 0)
        head = width if before else head_width(width)
        self._tails = Buffer(width - head)
        self._doubles, self._singles = (
            Buffer(before + head),
            Buffer(before + head + after, np.float32),
        )
        self._rough, self._per_reach, self._layout = Buffer(dtype=np.float32), 1 / reach, layout

    def fresh(self, slots: int, origin: Region) -> Sources:
        """Return tables of arbitrary content for this many slots."""
        count = slots if self._layout else 0
        if self._layout:
            (self._singles if self._layout.is_single else self._doubles).fresh(count + 1)[-1] = 0
            self._tails.fresh(count + 1)[-1] = 0
        room = count + 2 * WIDTH + 1  # so that the last sources fill all lanes
        rough = self._rough.fresh(3 * room).reshape(3, room)
        rough[:, count:] = 0  # a stray NaN could have a minus sign, and so pass for near
        return Sources(
            self._doubles.rows, self._singles.rows, self._tails.rows, rough, origin, self._per_reach
        )


@inline
def rough_position(sources: Sources, points: Points) -> Points:
    """Return positions in units of the reach, counted from the nearest point of the origin.

    So floats stay precise on both sides of a wide gap. No distance grows, and one can shrink only
    between points that are both within that rough distance of 0, on an axis with a gap.
    """
    (x, y, z), (low, high), factor = points, sources.origin, sources.per_reach
    return (
        (x - minimum(maximum(x, low[0]), high[0])) * factor,
        (y - minimum(maximum(y, low[1]), high[1])) * factor,
        (z - minimum(maximum(z, low[2]), high[2])) * factor,
    )


@inline
def rough_point(sources: Sources, point: Point) -> Point:
    """Return the `rough_position` of one point."""
    x, y, z = rough_position(sources, (splat(point[0]), splat(point[1]), splat(point[2])))
    return first_lane(x), first_lane(y), first_lane(z)


@inline
def gap_margin(sources: Sources, axis: int) -> float:
    """Return the size of a rough coordinate under which a far source may seem to be in reach."""
    return 2.0 if sources.origin[0][axis] < sources.origin[1][axis] else -np.inf


@functools.cache
def source_writer(layout: SourceLayout | None) -> Callable:
    """Return write(near, slots, sources), which makes the sources of up to WIDTH slots."""
    if layout is None:
        return _write_nothing
    (column, count, convert), has_position, is_single = layout
    head = head_width(layout.reading.width)
    has_tail = head < layout.reading.width

    def write(near: Sorted, slots: Span, sources: Sources) -> None:
        rows, factor = near.order[slots[0] : slots[1]], sources.per_reach
        points = load_listed(near.rows, rows, POSITION, 3)
        shown = convert(load_listed(near.rows, rows, column, count))
        for axis, rough in enumerate(rough_position(sources, points)):
            store_first(sources.rough, axis, slots, rough)
        table = sources.singles if is_single else sources.doubles
        for slot in range(WIDTH):
            prefetch(table, slots[0] + slot + _AHEAD)
        if not has_position:
            store(table, slots, 0, shown[:head])
            if has_tail:
                store(sources.tails, slots, 0, shown[head:])
        elif is_single:
            scaled = points[0] * factor, points[1] * factor, points[2] * factor
            tile = tile_along(scaled[0]), tile_along(scaled[1]), tile_along(scaled[2])
            store(table, slots, 0, seen_from(tile, scaled) + shown + tile + tile[2:])
        else:
            store(table, slots, 0, points + shown)

    variant = f"{convert.__name__}_{column}_{count}_{has_position}_{is_single}"
    return inline(named(write, variant))


@inline
def _write_nothing(near: Sorted, slots: Span, sources: Sources) -> None:
    pass


@inline
def tile_of(singles: SingleTable, slot: Row) -> Point:
    """Return the indices of the tile from whose centre a source's position is counted."""
    first = np.uint64(singles.shape[1] - _TILE_COLUMNS)
    second, third = first + np.uint64(1), first + np.uint64(2)
    return singles[slot, first], singles[slot, second], singles[slot, third]
