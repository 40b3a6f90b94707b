"""Summing any function of a pair over each agent's neighbours.

Consecutive agents of one pencil form a group, and share the lanes. Each source near the group is
spread over all lanes, and adds its term. A source out of reach adds zero, and so changes no bit.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sohb_mpi.ibm.engine import windows
from sohb_mpi.ibm.engine.batches import Batch
from sohb_mpi.ibm.engine.columns import Columns
from sohb_mpi.ibm.engine.pencils import Pencils
from sohb_mpi.ibm.engine.ring import Ring
from sohb_mpi.ibm.engine.sources import QUANTA, Reading, Sources
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import FLOATS, WIDTH, sqrt, where
from sohb_mpi.simd.tracing.across import lane_numbers, over_lanes
from sohb_mpi.simd.tracing.loops import Variable, as_long_as, count_up
from sohb_mpi.simd.tracing.memory import Rows, write_span
from sohb_mpi.simd.tracing.program import Program
from sohb_mpi.simd.tracing.symbols import FLAG, SCALAR, Kind, Symbol, as_kind, converted, selected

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


class PairSummer:
    """The programs for a `PairSum`. Unless `pencils_are_distinct`, far ones may share a number."""

    def __init__(
        self, term: PairSum, columns: Columns, reach: float, pencils_are_distinct: bool
    ) -> None:
        self._term, self._columns, self._reach = term, columns, reach
        # In a plane half of what the windows hold are neighbours, so no shortlist pays.
        self._takes_windows = (
            columns.dimension == 2
            and not term.is_costly
            and (pencils_are_distinct or not term.is_single)
        )
        self._lanes = FLOATS if term.is_single else WIDTH
        coordinates = 1 if self._takes_windows else columns.dimension
        self.sources = Sources(term.reading, columns, reach, term.is_single, coordinates)
        #: (pencils, ring, batch, pencil, first, stop) sums a span of the batch, whose agents follow
        #: each other in this pencil. It returns the number of pairs that it looked at.
        self.sum = Program(self._sum_pairs, Pencils, Ring, Batch, int, int, int)

    def _sum_pairs(
        self, pencils: Any, ring: Any, batch: Any, pencil: Any, start: Any, stop: Any
    ) -> Any:
        (dimension, _), width, lanes = self._columns, self._columns.width, self._lanes
        around = windows.Around(pencils, ring, pencil, dimension)
        first, pairs, stride = Variable(start), Variable(0), batch.stride
        for _ in as_long_as(lambda: first.value < stop):
            listed, column = batch.listed.at(first.value), first.value
            row = Rows(batch.rows, width, 0, None, lanes, listed).read()
            count = Variable(minimum(stop - first.value, lanes))

            def box_of_group(listed: Any = listed, row: list = row, count: Any = count) -> list:
                ends = batch.rows[listed[0] * width], batch.rows[listed[count.value - 1] * width]
                others = [] if self._takes_windows else row[1:dimension]
                return [ends, *(_range_of(x, count.value) for x in others)]

            if self._term.is_single:
                for _ in as_long_as(lambda: windows.is_too_wide(box_of_group(), self._reach)):
                    count.value = (count.value + 1) >> 1
            box = box_of_group()

            def sum_within(
                reach: Any, row: list = row, box: list = box, column: Any = column
            ) -> Any:
                totals, sources = self._totals(around, ring, row, box, reach)
                for number, total in enumerate(totals[: self._term.width]):
                    write_span(batch.sums, number * stride + column, total, lanes)
                pairs.value += sources * WIDTH
                return totals[-1]

            if self._term.says_its_reach:
                self._widen_until_enough(ring, sum_within, count.value)
            else:
                sum_within(self._reach)
            first.value += count.value
        return pairs.value

    def _totals(self, around: Any, ring: Any, row: list, box: list, reach: Any) -> tuple[list, Any]:
        """Trace the sums of a group that lies in a box. Also return how many sources it visits."""
        point, kind = self.sources.point_of(row), row[0].kind
        around.find_windows(box[0], reach)
        if self._takes_windows:
            length = around.as_places(box[0], self._term.is_single)
        else:
            length = around.shortlist(box, reach)

        def fold(step: Callable, state: list, when: Any = True) -> list:
            def add(place: Any, state: list) -> list:
                return step(state, *self.sources.seen_from(point, ring, place))

            def add_window(number: Any, state: list) -> list:
                return count_up(around.window(number), 1, add, state, kind)

            def add_listed(number: Any, state: list) -> list:
                return add(around.listed[number], state)

            if self._term.is_single:  # a sum is a float unless a double is added to it
                tried = add(0, [_as_symbol(x, Kind("float32", kind.lanes)) for x in state])
                state = [as_kind(x, y.kind) for x, y in zip(state, tried, strict=True)]
            if self._takes_windows:
                return count_up((0, selected(when, 3, 0)), 1, add_window, state, kind)
            return count_up((0, selected(when, length, 0)), 1, add_listed, state, kind)

        return list(self._term.totals(row, fold)), length

    def _widen_until_enough(self, ring: Any, sum_within: Callable, count: Any) -> None:
        """A ball a little wider than the last group needed mostly holds all that counts."""
        whole = self._reach * self._reach
        unit = whole / QUANTA**2 if self._term.is_single else 1.0
        square = Variable(minimum(_WIDER * maximum(ring.furthest[0], 1e-4 * whole), whole))
        goes_on = Variable(True, FLAG)
        for _ in as_long_as(lambda: goes_on.value):
            needed = converted(sum_within(sqrt(square.value)), "float64") * unit
            needed = ring.furthest[0] = _range_of(needed, count)[1]
            goes_on.value = (square.value < whole) & ~(
                1.0001 * needed + 1e-6 * whole < square.value
            )
            wider = minimum(1.001 * needed + 2e-6 * whole, 3.0 * square.value)
            square.value = minimum(wider, as_kind(whole, SCALAR))


def _as_symbol(value: Any, kind: Kind) -> Symbol:
    return value if isinstance(value, Symbol) else as_kind(value, kind)


def _range_of(values: Symbol, count: Any) -> tuple:
    """Return the least and the greatest of the first so many lanes."""
    is_agent = lane_numbers(Kind("int32", values.kind.lanes)) < count
    return (
        over_lanes(minimum, where(is_agent, values, float("inf"))),
        over_lanes(maximum, where(is_agent, values, -float("inf"))),
    )
