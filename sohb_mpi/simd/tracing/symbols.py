"""Symbols: values that record how they were calculated.

The same operation on the same operands always gives the same symbol, so nothing is calculated
twice. Plain numbers stay plain, and a product with 0 or 1 leaves no trace. That is why a planar
flock, whose z components are the number 0, needs no code of its own.
"""

import gc
import itertools
import math
import operator
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, NoReturn

import numpy as np


class Untraceable(Exception):
    """The code does something to a symbol that cannot be recorded. The text gives the cure."""


class Kind(NamedTuple):
    """What a symbol stands for, and how many of them lie side by side in vector registers.

    A symbol of one lane is the same for all agents. It is spread over the lanes where it meets
    them.
    """

    #: One of `_NUMBERS_BY_RANK`; "mask" (true or false); or an array's type, as "int32 array".
    name: str
    lanes: int = 1


INDEX, FLAG, NOTHING, SCALAR = Kind("index"), Kind("mask"), Kind("nothing"), Kind("float64")

# Where two kinds meet, the earlier wins. A "word" has 64 bits, and so has an "index".
_NUMBERS_BY_RANK = ("float64", "float32", "word", "int32", "index")
_REALS = _NUMBERS_BY_RANK[:2]
_SMALLEST_FLOAT, _LARGEST_FLOAT = 1e-37, 3e38


class Key(int):
    """A word that is mixed into others by ^, as a seed is. Another value needs no new code."""


class Body(NamedTuple):
    """The inside of a loop. Each round turns the symbols `before` into the symbols `after`."""

    #: This loop's bit in `Symbol.loops`, which marks the symbols that differ from round to round.
    mark: int
    before: list["Symbol"]
    after: list["Symbol"]
    goes_on: "Symbol"
    stores: list["Symbol"]
    #: Whether it is seldom entered, so that its code may lie out of the way.
    is_rare: bool


class _Record(threading.local):
    """What the present trace has made so far."""

    is_open = False
    refusal: Untraceable | None = None
    known: dict[tuple, Any]
    stores: list["Symbol"]
    #: The marks of the loops that are open, those that are still unused, and the live `Variable`s.
    open_loops: int
    marks: Iterator[int]
    variables: list


RECORD, _NUMBERS, _NUMBER_OF = _Record(), itertools.count(), operator.attrgetter("number")
_LONGEST_RECORD = 500_000  # symbols; an endless loop must not fill the memory


@contextmanager
def recording() -> Iterator[list["Symbol"]]:
    """Begin a trace. The list that this yields collects its writes to memory."""
    outer, was_collecting = vars(RECORD).copy(), gc.isenabled()
    gc.disable()  # thousands of new objects would set it off, and none is garbage yet
    marks = (1 << bit for bit in itertools.count())
    vars(RECORD).update(is_open=True, known={}, stores=[], open_loops=0, marks=marks, variables=[])
    try:
        with np.errstate(all="ignore"):
            yield RECORD.stores
    finally:
        vars(RECORD).clear()
        vars(RECORD).update(outer)
        if was_collecting:
            gc.enable()


@contextmanager
def insisting() -> Iterator[None]:
    """Raise a symbol's refusal even if the block has caught it.

    Some of NumPy's functions do catch it, and go on as if a comparison had been false.
    """
    RECORD.refusal = None
    try:
        yield
    except IndexError as error:  # which NumPy raises in its place
        if RECORD.refusal:
            raise error from RECORD.refusal
        raise
    if RECORD.refusal:
        raise RECORD.refusal


def is_recording() -> bool:
    """Return whether this thread is in the middle of a trace."""
    return RECORD.is_open


def _operator(name: str, is_reversed: bool = False) -> Callable:
    def apply(self: "Symbol", other: Any) -> Any:
        a, b = (other, self) if is_reversed else (self, other)
        if name in _OPERATIONS and isinstance(other, (Symbol, float, int)):
            return _OPERATIONS[name](a, b)
        return getattr(np, name)(a, b)

    return apply


def _refusal(message: str) -> Callable:
    def refuse(*_: Any) -> NoReturn:
        RECORD.refusal = Untraceable(message)
        raise RECORD.refusal

    return refuse


class Symbol:
    """The result of one operation, in each lane of a vector register.

    `simd.llvm.records` has a method or an instruction for each `operation`. `detail` is what that
    needs beside its operands: a constant's value, a comparison's sign, a column's number, a loop's
    `Body`, or the NumPy array that is "kept" for the program to read.
    """

    __slots__ = ("detail", "kind", "loops", "number", "operands", "operation")
    shape, ndim, size = (), 0, 1

    def __init__(
        self, operation: str, kind: Kind, operands: Sequence["Symbol"] = (), detail: Any = None
    ) -> None:
        self.operation, self.kind, self.operands, self.detail = operation, kind, operands, detail
        #: Symbols are numbered in the order in which they were made.
        self.number = next(_NUMBERS)
        #: The marks of the loops in whose rounds it changes. It is calculated outside all others.
        self.loops = 0
        for operand in operands:
            self.loops |= operand.loops

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __floordiv__, __rfloordiv__ = _operator("floor_divide"), _operator("floor_divide", True)
    __mod__, __rmod__ = _operator("remainder"), _operator("remainder", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __and__ = __rand__ = _operator("bitwise_and")
    __or__ = __ror__ = _operator("bitwise_or")
    __xor__ = __rxor__ = _operator("bitwise_xor")
    __lshift__, __rshift__ = _operator("left_shift"), _operator("right_shift")
    __lt__, __gt__ = _operator("less"), _operator("less", True)
    __le__, __ge__ = _operator("less_equal"), _operator("less_equal", True)
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")

    __bool__ = _refusal(
        "Python cannot decide on a value here, since one call stands for all agents. In place of "
        "`if`, use np.where(condition, a, b). In place of `and`, `or` and `not`, use &, | and ~. "
        "In place of max and min, use np.maximum and np.minimum."
    )
    __float__ = __complex__ = __round__ = _refusal(
        "An agent's value cannot become a plain Python number. Use NumPy's functions in place of "
        "`math` and `float`, and make any array that is to hold it inside the method."
    )
    __int__ = __index__ = __hash__ = _refusal(
        "An agent's value cannot count a loop, or be looked up in a list, dict or set. Loops must "
        "have a fixed length, and only an array parameter can be indexed by a value. To round, use "
        "np.floor."
    )

    def __neg__(self) -> Any:
        return unary("negative", self)

    def __pos__(self) -> "Symbol":
        return self

    def __abs__(self) -> Any:
        return unary("fabs", self)

    def __invert__(self) -> Any:
        return self ^ True

    def __repr__(self) -> str:
        return "<an agent's value>"

    def __array_ufunc__(self, *call: Any, **options: Any) -> Any:
        from sohb_mpi.simd.tracing.arrays import apply_ufunc

        return apply_ufunc(*call, **options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        from sohb_mpi.simd.tracing.arrays import apply_function

        return apply_function(function, arguments, options)

    def __getattr__(self, name: str) -> Any:
        """Offer an array's methods, and those by which NumPy applies `sqrt` or `sin` to objects."""
        from sohb_mpi.simd.tracing.arrays import method_of

        return method_of(self, name)


def remembered(key: tuple, make: Callable[[], Any]) -> Any:
    """Return what `make` gave for this key earlier in the trace, or else call it now."""
    if key not in RECORD.known:
        RECORD.known[key] = make()
    return RECORD.known[key]


def identities(values: Iterable[Any]) -> list:
    """Return what stands for each of these symbols and plain numbers in a key."""
    return [(value.number,) if isinstance(value, Symbol) else value for value in values]


def symbol(operation: str, kind: Kind, *operands: Symbol, detail: Any = None) -> Symbol:
    """Return the one symbol for this operation on these operands."""
    key, known = (operation, kind, detail, *map(_NUMBER_OF, operands)), RECORD.known
    if (found := known.get(key)) is None:
        found = known[key] = Symbol(operation, kind, operands, detail)
        if len(known) > _LONGEST_RECORD:
            raise Untraceable("This calculation is far too long to compile. Shorten its loops.")
    return found


def in_order(operation: str, kind: Kind, *operands: Symbol, detail: Any = None) -> Symbol:
    """Return a new symbol that stays where the code has it: in these loops, after those writes."""
    made = Symbol(operation, kind, operands, detail)
    made.loops |= RECORD.open_loops
    return made


def store(operation: str, *operands: Symbol, detail: Any = None, kind: Kind = NOTHING) -> Symbol:
    """Record a write to memory or a call, which is kept even if nothing uses its result."""
    RECORD.stores.append(in_order(operation, kind, *operands, detail=detail))
    return RECORD.stores[-1]


def as_kind(value: Any, kind: Kind) -> Symbol:
    """Return a number or a symbol as a symbol of this kind. True is 1, and all but 0 is true.

    A real number that becomes an integer loses what follows its point.
    """
    if not isinstance(value, Symbol):
        return symbol("constant", kind, detail=_as_plain(value, kind.name))
    if value.kind == kind:
        return value
    if kind.name == "mask" != value.kind.name:
        return as_kind(value != 0.0, kind)
    if value.kind.lanes != kind.lanes:
        return symbol("spread", kind, as_kind(value, Kind(kind.name)))
    if value.kind.name == "mask":
        return symbol("select", kind, value, as_kind(1, kind), as_kind(0, kind))
    return symbol("convert", kind, value)


def _as_plain(value: Any, name: str) -> Any:
    if name == "float32" and 0 < abs(value) < math.inf:  # a guard such as 1e-300 must not become 0
        return math.copysign(min(max(abs(value), _SMALLEST_FLOAT), _LARGEST_FLOAT), value)
    return (bool if name == "mask" else float if name in _REALS else int)(value)


def converted(value: Any, name: str) -> Any:
    """Return a symbol as another kind of number, in the same lanes. A plain number stays plain."""
    return as_kind(value, Kind(name, value.kind.lanes)) if isinstance(value, Symbol) else value


def is_single(value: Any) -> bool:
    """Return whether a value is a symbol of 32 bits."""
    return isinstance(value, Symbol) and value.kind.name in ("float32", "int32")


def kind_of(*values: Any) -> Kind:
    """Return the kind in which to calculate with these values.

    Floats that meet doubles are widened, as in NumPy. But a number that all lanes share takes the
    precision of what it meets, as a plain one does. If only masks have lanes, that is the precision
    of what they have compared. An integer that meets a real number becomes a double.
    """
    symbols = [value for value in values if isinstance(value, Symbol)]
    kind = symbols[0].kind
    if len(symbols) < 3 and kind == symbols[-1].kind and kind.name in _REALS:
        return kind
    lanes = max(value.kind.lanes for value in symbols)
    widest = [value for value in symbols if value.kind.lanes == lanes]
    if names := [value.kind.name for value in widest if value.kind.name != "mask"]:
        kind = Kind(min(names, key=_NUMBERS_BY_RANK.index), lanes)
    elif widest[0].operation in ("compare", "and", "or", "xor"):
        kind = kind_of(*widest[0].operands)
    else:
        kind = INDEX if widest[0].operation == "any" else Kind("float64", lanes)
    if kind.name in _REALS:
        return kind
    has_real = any(value.kind.name in _REALS for value in symbols)
    # A plain 0.0 may be what is left of a product with 0.
    has_real |= any(isinstance(x, float) and (x != 0 or not names) for x in values)
    return Kind("float64", lanes) if has_real else kind


def _alike(values: Sequence[Any]) -> tuple[Kind, list[Symbol]]:
    """Return `kind_of` some values, and each of them as that kind."""
    if len(values) == 2 and type(a := values[0]) is Symbol and (kind := a.kind).name != "mask":
        # Most of a trace is one of these two cases, and a small simulation's start waits for it.
        if type(b := values[1]) is Symbol and b.kind == kind:
            return kind, [a, b]
        if type(b) is int:
            return kind, [a, as_kind(b, kind)]
    kind = kind_of(*values)
    return kind, [as_kind(value, kind) for value in values]


def _calculated(operation: str, *values: Any, is_symmetric: bool = False) -> Symbol:
    kind, operands = _alike(values)
    if is_symmetric and operands[0].number > operands[1].number:
        operands[:2] = operands[1], operands[0]
    return symbol(operation, kind, *operands)


def is_number(value: Any, number: float) -> bool:
    """Return whether a value is this plain number, and so known before any agent is."""
    return not isinstance(value, Symbol) and value == number


def _real(value: Any) -> Any:
    return as_kind(value, kind_of(value)) if isinstance(value, Symbol) else value


def _add(a: Any, b: Any) -> Any:
    if is_number(a, 0) or is_number(b, 0):
        return _real(b if is_number(a, 0) else a)
    return _calculated("add", a, b, is_symmetric=True)


def _subtract(a: Any, b: Any) -> Any:
    return _real(a) if is_number(b, 0) else -b if is_number(a, 0) else _calculated("subtract", a, b)


def _multiply(a: Any, b: Any) -> Any:
    for factor, other in ((a, b), (b, a)):
        if not isinstance(factor, Symbol) and factor in (0, 1, -1):
            return 0.0 if factor == 0 else _real(other) if factor == 1 else -other
    return _calculated("multiply", a, b, is_symmetric=True)


def _divide(a: Any, b: Any) -> Any:
    return 0.0 if is_number(a, 0) else _real(a) if is_number(b, 1) else _calculated("divide", a, b)


def _comparison(sign: str) -> Callable:
    def compare(a: Any, b: Any) -> Symbol:
        kind, operands = _alike((a, b))
        return symbol("compare", Kind("mask", kind.lanes), *operands, detail=sign)

    return compare


def _bitwise(operation: str) -> Callable:
    def combine(a: Any, b: Any) -> Symbol:
        kinds = [value.kind for value in (a, b) if isinstance(value, Symbol)]
        if kinds[0].name in ("word", "int32", "index"):
            if operation == "xor" and kinds[0].name == "word" and not isinstance(b, Symbol):
                b = Symbol("constant", kinds[0], detail=Key(b))
            return _calculated(operation, a, b)
        if operation.endswith("shift"):
            raise Untraceable("An agent's values are real numbers, whose bits cannot be shifted.")
        mask = Kind("mask", max(kind.lanes for kind in kinds))
        return symbol(operation, mask, as_kind(a, mask), as_kind(b, mask))

    return combine


_OPERATIONS: dict[str, Callable] = {
    "add": _add, "subtract": _subtract, "multiply": _multiply, "divide": _divide,
    "less": _comparison("<"), "less_equal": _comparison("<="),
    "equal": _comparison("=="), "not_equal": _comparison("!="),
    "bitwise_and": _bitwise("and"), "bitwise_or": _bitwise("or"), "bitwise_xor": _bitwise("xor"),
    "left_shift": _bitwise("left_shift"), "right_shift": _bitwise("right_shift"),
}  # fmt: skip


def unary(operation: str, x: Symbol) -> Symbol:
    """Return the "negative", "fabs", "sqrt" or "floor" of a symbol."""
    return _calculated(operation, x)


def fused(a: Any, b: Any, c: Any) -> Any:
    """Return a·b + c, rounded once."""
    plain = [factor for factor in (a, b) if not isinstance(factor, Symbol)]
    if len(plain) == 2 or is_number(c, 0) or (plain and plain[0] in (0, 1, -1)):
        return a * b + c
    return _calculated("fmuladd", a, b, c, is_symmetric=True)


def selected(condition: Any, a: Any, b: Any) -> Any:
    """Return a in the lanes where the condition holds, and b in the others."""
    if not isinstance(condition, Symbol):
        return a if condition else b
    if a is b or (not isinstance(b, Symbol) and is_number(a, b)):
        return a
    kind = kind_of(a, b, condition)
    mask = as_kind(condition, Kind("mask", kind.lanes))
    return symbol("select", kind, mask, as_kind(a, kind), as_kind(b, kind))


def mask_of_weight(value: Any) -> Symbol | None:
    """Return the mask by which a value is 1 or else 0, if that is how it was made."""
    if isinstance(value, Symbol) and value.operation == "select":
        mask, *choices = value.operands
        if [x.detail for x in choices if x.operation == "constant"] == [1.0, 0.0]:
            return mask
    return None


def reinterpreted(name: str, x: Symbol) -> Symbol:
    """Return the same bits as another kind of number."""
    return symbol("reinterpret", Kind(name, x.kind.lanes), x)


def in_any_lane(mask: Any) -> Any:
    """Return a flag, which can decide a loop, for whether the mask is set in some lane."""
    return symbol("any", FLAG, mask) if isinstance(mask, Symbol) and mask.kind != FLAG else mask


def needed_for(results: Iterable[Any]) -> list[Symbol]:
    """Return the symbols among these values and all that they depend on, oldest first."""
    found: dict[int, Symbol] = {}
    waiting = [value for value in results if isinstance(value, Symbol)]
    while waiting:
        if (value := waiting.pop()).number not in found:
            found[value.number] = value
            waiting += parts_of(value)
    return [found[number] for number in sorted(found)]


def parts_of(value: Symbol) -> Sequence[Symbol]:
    """Return a symbol's operands. Those of a loop are followed by what its rounds calculate."""
    if value.operation != "loop":
        return value.operands
    body = value.detail
    return [*value.operands, *body.before, *body.after, body.goes_on, *body.stores]
