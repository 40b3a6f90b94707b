"""Loops and conditions in a trace, whose bodies Python runs only once.

They come in two forms. Physics uses functions of a state: `loop`, `count_up` and `only_if`. Code
that works on arrays reads better as statements, which may change any `Variable`:

    total = Variable(0)
    for n in each(0, count):
        with when(keys[n] > 0):
            total.value += 1
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sohb_mpi.simd.tracing.symbols import (
    FLAG,
    INDEX,
    NOTHING,
    RECORD,
    SCALAR,
    Body,
    Kind,
    Symbol,
    as_kind,
    identities,
    in_any_lane,
    in_order,
    is_number,
    kind_of,
    remembered,
)


class _OpenLoop:
    """A loop whose round is being recorded. `before` is the state with which a round begins."""

    def __init__(self, begins: Any, start: Sequence[Symbol]) -> None:
        self._operands, self._mark = [as_kind(begins, FLAG), *start], next(RECORD.marks)
        self._outer = RECORD.stores, RECORD.open_loops, RECORD.variables.copy()
        self.before = [Symbol("state", x.kind, detail=place) for place, x in enumerate(start)]
        for value in self.before:
            value.loops = self._mark
        RECORD.stores, RECORD.open_loops = [], RECORD.open_loops | self._mark

    def close(self, goes_on: Any, results: Sequence[Any], is_rare: bool = False) -> list[Symbol]:
        """End the round, and return the state after the last one."""
        after = [as_kind(new, old.kind) for new, old in zip(results, self.before, strict=True)]
        body = Body(self._mark, self.before, after, as_kind(goes_on, FLAG), RECORD.stores, is_rare)
        RECORD.stores, RECORD.open_loops, RECORD.variables = self._outer
        whole = Symbol("loop", NOTHING, self._operands, body)
        for value in (*after, body.goes_on, *body.stores):
            whole.loops |= value.loops & ~self._mark
        if body.stores:
            RECORD.stores.append(whole)
        return [
            start if new is old else Symbol("result", old.kind, [whole], old.detail)
            for start, old, new in zip(self._operands[1:], self.before, after, strict=True)
        ]


def as_symbol(value: Any, kind: Kind) -> Symbol:
    """Return a symbol as it is, a plain integer as an index, and a plain float as this kind."""
    if isinstance(value, Symbol):
        return value
    return as_kind(value, INDEX if isinstance(value, int) else kind)


def loop(
    begins: Any, step: Callable, state: Sequence[Any], kind: Kind, is_rare: bool = False
) -> list[Any]:
    """Record a loop, and return the state after its last round.

    If the flag `begins` is set, `step(state)` is called for a round. It returns a flag for
    whether to go on, and the next state. Plain floats in the state become symbols of this `kind`.
    """
    if is_number(begins, False):
        return list(state)
    opened = _OpenLoop(begins, [as_symbol(value, kind) for value in state])
    goes_on, results = step(opened.before)
    return opened.close(goes_on, results, is_rare)


def count_up(span: tuple, stride: int, step: Callable, state: Sequence[Any], kind: Kind) -> list:
    """Record `for n in range(*span, stride): state = step(n, state)`, and return the state."""

    def counted(values: list) -> tuple[Any, list]:
        results, following = step(values[0], values[1:]), values[0] + stride
        return following < span[1], [following, *results]

    return loop(span[0] < span[1], counted, [span[0], *state], kind)[1:]


def only_if(
    flag: Any, step: Callable, state: Sequence[Any], kind: Kind, is_rare: bool = True
) -> list:
    """Record `if flag: state = step(state)`, and return the state."""
    return loop(flag, lambda values: (False, step(values)), state, kind, is_rare)


def repeated_while(mask: Any, step: Callable, state: tuple, fixed: tuple, most: int) -> tuple:
    """Record `lanes.repeat_while`. The same loop on the same symbols is recorded only once."""
    kind = kind_of(*state, *fixed, mask)

    def one_round(values: list) -> tuple[Any, list]:
        number, is_busy, *now = values
        goes_on, results = step(is_busy > 0.0, tuple(now), fixed, number)
        return in_any_lane(goes_on) & (number + 1 < most), [number + 1, goes_on, *results]

    def record() -> tuple:
        start = [0, as_kind(mask, kind), *(as_kind(value, kind) for value in state)]
        return tuple(loop(in_any_lane(mask), one_round, start, kind)[2:])

    return remembered((step, most, *identities((mask, *state, *fixed))), record)


class Variable:
    """A `value` that statements may change. It keeps its first kind, and ends with its block."""

    def __init__(self, value: Any, kind: Kind | None = None) -> None:
        self._value = as_kind(value, kind) if kind else as_symbol(value, SCALAR)
        RECORD.variables.append(self)

    @property
    def value(self) -> Any:
        """What it holds at this point of the code."""
        return self._value

    @value.setter
    def value(self, value: Any) -> None:
        """Take another value, as the same kind."""
        is_whole = self._value.kind.name in ("index", "int32", "word")
        assert not (is_whole and kind_of(value, self._value).name.startswith("float")), (
            "it is an integer"
        )
        self._value = as_kind(value, self._value.kind)


@contextmanager
def _block(begins: Any, goes_on: Callable[[], Any], is_rare: bool = False) -> Iterator[None]:
    live = RECORD.variables.copy()
    opened = _OpenLoop(begins, [variable.value for variable in live])
    for variable, value in zip(live, opened.before, strict=True):
        variable.value = value
    yield
    results = opened.close(goes_on(), [variable.value for variable in live], is_rare)
    for variable, value in zip(live, results, strict=True):
        variable.value = value


def when(flag: Any, is_rare: bool = False) -> Any:
    """Record `with when(flag):` as `if flag:`."""
    return _block(flag, lambda: False, is_rare)


def here(value: Any) -> Any:
    """Return a value, such that what is made of it is calculated only in the present block."""
    return in_order("same", value.kind, value) if isinstance(value, Symbol) else value


def as_long_as(condition: Callable[[], Any]) -> Iterator[None]:
    """Record `for _ in as_long_as(lambda: flag):` as `while flag:`."""
    with _block(condition(), condition):
        yield


def each(first: Any, stop: Any, stride: int = 1) -> Iterator[Any]:
    """Record `for n in each(first, stop):` as a loop over that range. It cannot `break`."""
    count = Variable(first, INDEX)
    for _ in as_long_as(lambda: count.value < stop):
        yield count.value
        count.value += stride
    RECORD.variables.remove(count)
