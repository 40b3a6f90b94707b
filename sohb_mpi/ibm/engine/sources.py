"""A source is an agent or a ghost as its neighbours see it: its position, and what it shows.

A float has seven digits, which a position in a large box would use up. So in single precision a
source's coordinate is a whole number of quanta, modulo 2³². The difference of two is exact, and the
same on any ranks. It is the true offset if that is under 128 reaches, and sums see to that.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sohb_mpi.ibm.engine.candidates import Scale
from sohb_mpi.ibm.engine.columns import Columns
from sohb_mpi.ibm.engine.ring import Ring
from sohb_mpi.ibm.engine.store import Store
from sohb_mpi.simd.lanes import FLOATS, WIDTH, Real, as_word, floor, fma
from sohb_mpi.simd.tracing.loops import each
from sohb_mpi.simd.tracing.memory import Rows, entry, prefetch
from sohb_mpi.simd.tracing.program import Program
from sohb_mpi.simd.tracing.symbols import Symbol, converted, is_single, reinterpreted

#: In single precision: the quanta in a reach, and a bound on a distance's error in reaches.
QUANTA, SINGLE_ROUNDING = 2.0**24, 5e-7

_PERIOD = 2.0**32 / QUANTA  # reaches


class Reading(NamedTuple):
    """The numbers that an agent shows to its neighbours. They are worked out once in a step."""

    width: int
    #: A formula from the columns of the agent's row to those numbers. It is traced.
    of: Callable[[list], Sequence]


class Sources:
    """The layout of the sources in a ring's two tables, and the program that writes them.

    A number is kept as a float or as a double, whichever the reading gives. The ring also gets the
    first so many `coordinates` of each position, for `candidates`.
    """

    def __init__(
        self, reading: Reading, columns: Columns, scale: Scale, in_single: bool, coordinates: int
    ) -> None:
        self._dimension, self._reach, self._in_single = columns.dimension, scale.reach, in_single
        lanes, self._scale = FLOATS if in_single else WIDTH, scale

        def write_sources(store: Any, ring: Any, start: Any, stop: Any) -> None:
            arrays = scale.arrays_of(ring)[:coordinates]
            for first in each(start, stop, lanes):
                row = Rows(store.rows, columns.width, first, None, lanes, ring.order).read()
                for array, x in zip(arrays, row, strict=False):
                    array[first] = scale.of(x)
                point = [
                    reinterpreted("float32", x) if in_single else x for x in self.point_of(row)
                ]
                tables = self._lay_out([*point, *reading.of(row)])
                for table, values in zip((ring.singles, ring.doubles), tables, strict=True):
                    Rows(table, len(values), first, None, lanes).write(values)

        #: (store, ring, first, stop) writes the sources of a span of the ring's places.
        self.write = Program(write_sources, Store, Ring, int, int)

    def _lay_out(self, values: list) -> tuple[list, list]:
        """Give each value a table and a column. A plain number needs neither."""
        tables, self._places = (list[Any](), list[Any]()), list[Any]()
        for value in values:
            if isinstance(value, Symbol):
                table = int(not is_single(value))
                tables[table].append(value)
                value = table, len(tables[table]) - 1
            self._places.append(value)
        #: How many columns the table of floats has, and how many that of doubles.
        self.widths = len(tables[0]), len(tables[1])
        return tables

    def make_way(self, ring: Any, first: Any, count: int) -> None:
        """Trace a request to the cache for so many places, which are soon to be written."""
        tables = zip((ring.singles, ring.doubles), self.widths, (16, 8), strict=True)
        for table, width, per_line in tables:
            for line in range(0, count * width, per_line):
                prefetch(table, first * width + line, is_soon=False)
        for array in [*self._scale.arrays_of(ring), ring.order, ring.is_owned, ring.bin_starts]:
            prefetch(array, first, is_soon=False)

    def point_of(self, row: list) -> list:
        """Return a row's position in the form that sources have it."""
        point = row[: self._dimension]
        return [_in_quanta(x * (1 / self._reach)) for x in point] if self._in_single else point

    def seen_from(self, point: list, ring: Any, place: Any) -> tuple[tuple, list]:
        """Return one source's offset (x, y, z) from each lane's `point_of`, and what it shows."""
        tables, lanes = (ring.singles, ring.doubles), point[0].kind.lanes
        values = [
            entry(tables[x[0]], place * self.widths[x[0]] + x[1], lanes) if type(x) is tuple else x
            for x in self._places
        ]
        offset = [
            converted(reinterpreted("int32", x) - own, "float32") if self._in_single else x - own
            for x, own in zip(values, point, strict=False)
        ]
        return (*offset, 0.0)[:3], values[self._dimension :]


def _in_quanta(reaches: Real) -> Real:
    """Adding 2⁵² leaves a whole number in the last bits of a double."""
    within = fma(floor(reaches * (1 / _PERIOD)), -_PERIOD, reaches)
    return converted(as_word(fma(within, QUANTA, 2.0**52)), "int32")
