"""A source is an agent or a ghost as its neighbours see it: a position, and what a term reads.

Sources stand in the order of the pencils. In single precision a position is an offset from the
centre of a tile, in units of the reach, and the row ends with that tile's indices.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sohb_mpi.buffers import Buffer
from sohb_mpi.ibm.engine.columns import POSITION
from sohb_mpi.ibm.engine.pair_term import Reading
from sohb_mpi.ibm.engine.tiles import seen_from, tile_along
from sohb_mpi.simd.compiler import Point, Row, SingleTable, Table, inline, named
from sohb_mpi.simd.lanes import WIDTH, Span, load, store, store_span

SHOWN = 3  # the first column of what the term reads

_TILE_COLUMNS = 4  # three indices and a spare, since columns are stored four at a time


class Sources(NamedTuple):
    """One rank's sources, with a row for each slot in one of the two precisions."""

    doubles: Table
    singles: SingleTable
    #: The positions alone, as floats in units of the reach, with a row for each axis.
    rough: SingleTable
    per_reach: float


class SourceTables:
    """The memory behind `Sources`, kept from step to step. Without a reading it stays empty."""

    def __init__(self, reading: Reading | None, is_single: bool, reach: float) -> None:
        width = SHOWN + (reading.width if reading else 0)
        self._doubles, self._singles = Buffer(width), Buffer(width + _TILE_COLUMNS, np.float32)
        self._rough, self._per_reach = Buffer(dtype=np.float32), 1 / reach
        self._is_used, self._is_single = reading is not None, is_single

    def fresh(self, slots: int) -> Sources:
        """Return tables of arbitrary content for this many slots."""
        count = slots * self._is_used
        room = count + 2 * WIDTH  # so that the last sources fill all lanes
        return Sources(
            self._doubles.fresh(0 if self._is_single else count),
            self._singles.fresh(count if self._is_single else 0),
            self._rough.fresh(3 * room).reshape(3, room),
            self._per_reach,
        )


@functools.cache
def source_writer(reading: Reading | None, is_single: bool) -> Callable:
    """Return write(rows, slots, sources), which makes sources of a table's first few rows."""
    if reading is None:
        return _write_nothing
    column, count, convert = reading

    def write(rows: Table, slots: Span, sources: Sources) -> None:
        first, factor = (0, slots[1] - slots[0]), sources.per_reach
        (x, y, z), shown = load(rows, first, POSITION, 3), convert(load(rows, first, column, count))
        scaled = x * factor, y * factor, z * factor
        if is_single:
            tile = tile_along(scaled[0]), tile_along(scaled[1]), tile_along(scaled[2])
            store(sources.singles, slots, 0, seen_from(tile, scaled) + shown + tile + tile[2:])
        else:
            store(sources.doubles, slots, 0, (x, y, z) + shown)  # noqa: RUF005
        for axis in range(3):
            store_span(sources.rough, axis, slots[0], scaled[axis])

    return inline(named(write, f"{convert.__name__}_{column}_{count}_{is_single}"))


@inline
def _write_nothing(rows: Table, slots: Span, sources: Sources) -> None:
    pass


@inline
def tile_of(singles: SingleTable, slot: Row) -> Point:
    """Return the indices of the tile from whose centre a source's position is counted."""
    first = np.uint64(singles.shape[1] - _TILE_COLUMNS)
    second, third = first + np.uint64(1), first + np.uint64(2)
    return singles[slot, first], singles[slot, second], singles[slot, third]
