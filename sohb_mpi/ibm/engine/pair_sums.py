"""Summing any function of a pair over each agent's neighbours.

Consecutive agents of one pencil form a group, and share the lanes. Each source near the group is
spread over all lanes, and adds its term. A source out of reach adds zero, and so changes no bit.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sohb_mpi.ibm.engine import plain_sums
from sohb_mpi.ibm.engine.batches import Batch
from sohb_mpi.ibm.engine.candidates import Around, Scale, can_wrap, is_too_wide
from sohb_mpi.ibm.engine.columns import Columns
from sohb_mpi.ibm.engine.pencils import Pencils
from sohb_mpi.ibm.engine.ring import GROUPS_AHEAD, LISTED_AHEAD, Ring
from sohb_mpi.ibm.engine.sources import QUANTA, Reading, Sources
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import FLOATS, WIDTH, sqrt, where
from sohb_mpi.simd.tracing.across import lanes_below, over_lanes
from sohb_mpi.simd.tracing.loops import Variable, as_long_as, as_symbol, count_up, each
from sohb_mpi.simd.tracing.memory import Rows, write_span
from sohb_mpi.simd.tracing.program import Program
from sohb_mpi.simd.tracing.symbols import FLAG, Kind, Symbol, as_kind, converted, selected

#: fold(step, state, when=True) returns the state after `state = step(state, offset, shown)` for
#: each source, in their order. `offset` points from the receiver to the source's nearest image. In
#: single precision it is in `sources.QUANTA` of the reach. Without the flag `when`, it visits none.
Fold = Callable[..., list]

_WIDER = 1.3  # in the square of a distance


class PairSum(NamedTuple):
    """What other agents, the sources, add to the sums of one agent, the receiver.

    An agent is also its own source. The engine offers every source within reach and some beyond,
    so a source out of reach must add exactly 0.
    """

    #: What the sum needs to know of a source, apart from its position.
    reading: Reading
    #: How many sums each receiver has.
    width: int
    #: The formula for them, from the columns of the receiver's row and a `Fold`. It is traced.
    totals: Callable[[list, Fold], Sequence]
    #: Whether offsets are floats, and so twice as many agents share a register.
    is_single: bool = False
    #: Whether it visits the sources several times, so that it pays to list fewer even in a plane.
    is_costly: bool = False
    #: Whether `totals` ends with one more number: the square of an offset beyond which no source
    #: counts, given the ones that it was offered. The engine then offers only as many as it must.
    says_its_reach: bool = False
    #: If it is not 0, `totals` only adds up the reading of all sources closer than this radius.
    plain_radius: float = 0.0


class PairSummer:
    """The programs for a `PairSum`. Unless `pencils_are_distinct`, far ones may share a number."""

    def __init__(
        self, term: PairSum, columns: Columns, scale: Scale, pencils_are_distinct: bool
    ) -> None:
        self._term, self._columns, self._scale = term, columns, scale
        # In a plane a good part of what the windows hold are neighbours, so no shortlist pays.
        is_safe = pencils_are_distinct or not term.is_single
        self._lists_all = columns.dimension == 2 and not term.is_costly and is_safe
        self._lanes = FLOATS if term.is_single else WIDTH
        coordinates = int(term.is_single) if self._lists_all else columns.dimension
        self.sources = Sources(term.reading, columns, scale, term.is_single, coordinates)
        self._is_plain = (
            bool(term.plain_radius)
            and columns.dimension == 3
            and self.sources.widths == (0, 3 + term.width)
            and plain_sums.pays(term.width, scale)
        )
        #: (pencils, ring, batch, pencil, first, stop) sums a span of the batch, whose agents follow
        #: each other in this pencil. It returns its work: the pairs that it looked at, of which
        #: those in single precision count half.
        self.sum = Program(self._sum_pairs, Pencils, Ring, Batch, int, int, int)

    def _sum_pairs(
        self, pencils: Any, ring: Any, batch: Any, pencil: Any, start: Any, stop: Any
    ) -> Any:
        around = Around(pencils, ring, pencil, self._columns.dimension, self._scale)
        first, sources, ring.next_written = Variable(start), Variable(0), ring.head
        take_some = self._take_widening if self._term.says_its_reach else self._take_groups
        if self._is_plain:
            take_some = self._take_plainly
        for _ in as_long_as(lambda: first.value < stop):
            first.value, visited = take_some(around, ring, batch, first.value, stop)
            sources.value += visited
        return sources.value * WIDTH

    def _take_groups(self, around: Around, ring: Any, batch: Any, start: Any, stop: Any) -> tuple:
        """Trace the sums of some groups. Return where they end, and how many sources they visit.

        Their lists are all made first, so that no sum has to wait for its own.
        """
        first, length, groups = Variable(start), Variable(0), Variable(0)

        def has_room() -> Any:
            return (
                (first.value < stop) & (groups.value < GROUPS_AHEAD) & (length.value < LISTED_AHEAD)
            )

        for _ in as_long_as(has_room):
            count, box = self._group_from(batch, first.value, stop)
            length.value = self._list(around, length.value, box, self._scale.reach)
            first.value += count
            ring.groups[2 * groups.value], ring.groups[2 * groups.value + 1] = (
                first.value,
                length.value,
            )
            groups.value += 1
        column, listed = Variable(start), Variable(0)
        for group in each(0, groups.value):
            end = ring.groups[2 * group + 1]
            if self._columns.dimension == 3:  # where the ring does not fit into the nearer caches
                self.sources.make_way(ring, ring.next_written, self._lanes)
                ring.next_written += self._lanes
            self._sum_group(around, ring, batch, column.value, (listed.value, end))
            column.value, listed.value = ring.groups[2 * group], end
        return first.value, length.value

    def _take_plainly(self, around: Around, ring: Any, batch: Any, first: Any, stop: Any) -> tuple:
        """Do so for one group, by the way of `plain_sums`."""
        count, width = minimum(stop - first, WIDTH), self._columns.width
        rows = [
            batch.rows.at(batch.listed[first + minimum(count - 1, n)] * width) for n in range(WIDTH)
        ]
        points, term = [[row[axis] for axis in range(3)] for row in rows], self._term
        around.find_windows((points[0][0], points[-1][0]), self._scale.reach)
        self.sources.make_way(ring, ring.next_written, WIDTH)
        ring.next_written += WIDTH
        found, added = plain_sums.plain_sums(
            around, ring, self._scale, points, term.plain_radius, term.width
        )
        for lane, totals in enumerate(found):
            for number, total in enumerate(totals):
                batch.sums[number * batch.stride + first + lane] = total
        return first + count, 2 * added  # with the work of listing them

    def _take_widening(self, around: Around, ring: Any, batch: Any, first: Any, stop: Any) -> tuple:
        """Do so for one group. A ball a little wider than the last one needed mostly serves."""
        count, box = self._group_from(batch, first, stop)
        whole = self._scale.reach**2
        unit = whole / QUANTA**2 if self._term.is_single else 1.0
        square = Variable(minimum(_WIDER * maximum(ring.furthest[0], 1e-4 * whole), whole))
        goes_on, visited = Variable(True, FLAG), Variable(0)
        for _ in as_long_as(lambda: goes_on.value):
            length = self._list(around, 0, box, sqrt(square.value))
            needed = self._sum_group(around, ring, batch, first, (0, length))[-1]
            needed = ring.furthest[0] = _range_of(converted(needed, "float64") * unit, count)[1]
            goes_on.value = (square.value < whole) & ~(
                1.0001 * needed + 1e-6 * whole < square.value
            )
            square.value = minimum(
                minimum(1.001 * needed + 2e-6 * whole, 3.0 * square.value), whole
            )
            visited.value += length
        return first + count, visited.value

    def _row(self, batch: Any, first: Any) -> list:
        return Rows(batch.rows, self._columns.width, first, None, self._lanes, batch.listed).read()

    def _group_from(self, batch: Any, first: Any, stop: Any) -> tuple[Any, list]:
        """Trace how many agents form the next group, and the box around them."""
        count, width = Variable(minimum(stop - first, self._lanes)), self._columns.width
        across = [] if self._lists_all else self._row(batch, first)[1 : self._columns.dimension]

        def box() -> list:
            ends = [batch.rows[batch.listed[n] * width] for n in (first, first + count.value - 1)]
            return [ends, *(_range_of(x, count.value) for x in across)]

        if self._term.is_single and can_wrap(self._scale):
            for _ in as_long_as(lambda: is_too_wide(box(), self._scale.reach)):
                count.value = (count.value + 1) >> 1
        return count.value, box()

    def _list(self, around: Around, length: Any, box: list, reach: Any) -> Any:
        around.find_windows(box[0], reach)
        if self._lists_all:
            return around.list_all(length, box[0], self._term.is_single and can_wrap(self._scale))
        return around.list_near(length, box, reach)

    def _sum_group(self, around: Around, ring: Any, batch: Any, first: Any, listed: tuple) -> list:
        """Trace and store the totals of the group that begins here, over a span of the list."""
        row = self._row(batch, first)
        point, kind = self.sources.point_of(row), row[0].kind

        def fold(step: Callable, state: list, when: Any = True) -> list:
            def add(number: Any, state: list) -> list:
                return step(state, *self.sources.seen_from(point, ring, around.listed[number]))

            if self._term.is_single:  # a sum is a float unless a double is added to it
                tried = add(0, [as_symbol(x, Kind("float32", kind.lanes)) for x in state])
                state = [as_kind(x, y.kind) for x, y in zip(state, tried, strict=True)]
            return count_up((listed[0], selected(when, listed[1], 0)), 1, add, state, kind)

        totals = list(self._term.totals(row, fold))
        for number, total in enumerate(totals[: self._term.width]):
            write_span(batch.sums, number * batch.stride + first, total, self._lanes)
        return totals


def _range_of(values: Symbol, count: Any) -> tuple:
    """Return the least and the greatest of the first so many lanes."""
    is_agent = lanes_below(count, values.kind.lanes)
    return (
        over_lanes(minimum, where(is_agent, values, float("inf"))),
        over_lanes(maximum, where(is_agent, values, -float("inf"))),
    )
