"""A traced function as machine code, which Python and numba's kernels can call.

The numbers in a record are data and not code. So a program is compiled once for all values of its
parameters, and a sweep or a new seed compiles nothing.
"""

import contextlib
import copy
import ctypes
import functools
import hashlib
import re
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.simd.compiler import Routine, cache_folder
from sohb_mpi.simd.lanes import WIDTH
from sohb_mpi.simd.tracing.loops import each, when
from sohb_mpi.simd.tracing.memory import Array, Rows, array_kind, entry, kept
from sohb_mpi.simd.tracing.structs import Struct, TracedStruct, address_in_memory, as_integer
from sohb_mpi.simd.tracing.symbols import (
    INDEX,
    Key,
    Symbol,
    as_kind,
    needed_for,
    parts_of,
    recording,
    store,
    symbol,
)

_ADDRESSES: dict[str, int] = {}  # of the code that this process has loaded, by its name
_ONE_COMPILER = threading.Lock()
_BYTE: Any = ctypes.c_char.from_buffer


class Callee:
    """Code that programs can `call`. Its `address` leads to that of the code, and to its data."""

    def __init__(self, code: int, data: Sequence[int] = ()) -> None:
        self._table = np.array([code, *data], np.uint64)
        self.address = self._table.ctypes.data
        #: What `lanes.call` needs to call it from a kernel. Keep the callee alive meanwhile.
        self.routine: Routine = code, self.address


class Program(Callee):
    """Traces `function` and compiles it, or loads it from the cache.

    `types` has `int`, an array's NumPy type, a class of `Struct`, or `Callee` for each argument.
    The function gets symbols for them, reads and writes through `tracing.memory`, and returns an
    index or nothing.
    """

    def __init__(self, function: Callable[..., Any], *types: Any) -> None:
        with recording() as stores:
            result = function(*map(_argument, range(len(types)), types))
            result = as_kind(0 if result is None else result, INDEX)
        symbols = needed_for([*stores, result])
        data = [x for x in symbols if not x.operands and _is_data(x)]
        self._kept = [value.detail for value in data]

        def write_code(name: str) -> Any:
            from sohb_mpi.simd.llvm.records import function_of

            return function_of(name, len(types), symbols, data, result)

        label = re.sub(r"\W", "", getattr(function, "__name__", "traced"))  # for profilers
        code = _address_of(f"{label}_{_structure([*symbols, result], len(types))}", write_code)
        super().__init__(code, [_as_bits(value) for value in self._kept])
        #: The bare function, which takes `address` and then an integer for each argument.
        self.bare = _signature(len(types))(code)

    def copy(self, copied: Callable[[Any], Any]) -> "Program":
        """Return the same code, for the `copied` arrays, structs and callees that it keeps."""
        new, numbers = copy.copy(self), self._table.tolist()
        new._kept = list(self._kept)
        for place, value in enumerate(self._kept):
            if not isinstance(value, int | float):
                new._kept[place] = copied(value)
                numbers[1 + place] = address_in_memory(new._kept[place])
        Callee.__init__(new, numbers[0], numbers[1:])
        return new

    def __call__(self, *arguments: Any) -> int:
        """Run it. Arrays must be contiguous. Other threads go on meanwhile."""
        return self.bare(self.address, *[x if type(x) is int else _plain(x) for x in arguments])


class Callback(Callee):
    """A Python function of so many integers, which programs can call on any thread.

    An exception cannot pass through compiled code. So it waits for `raise_failure`, and until then
    further calls do nothing.
    """

    def __init__(self, function: Callable[..., None], count: int) -> None:
        failures = self._failures = list[BaseException]()
        self._made_of = function, count

        def guarded(_: int, *arguments: int) -> int:
            try:
                if not failures:
                    function(*arguments)
            except BaseException as failure:
                failures.append(failure)
            return 1

        #: Whether a call has ended without a result, as when Ctrl-C comes before the guard stands.
        self.lost = np.zeros(1, np.int64)
        self._code = _signature(count)(guarded)
        super().__init__(ctypes.cast(self._code, ctypes.c_void_p).value or 0)

    def copy(self, copied: Callable[[Any], Any]) -> "Callback":
        """Return a callback of the `copied` function, such as the same method of another object."""
        new = Callback(copied(self._made_of[0]), self._made_of[1])
        new.lost = copied(self.lost)  # which programs keep too
        return new

    def raise_failure(self) -> None:
        """Raise the exception that the function has met, if any."""
        if self._failures:
            raise self._failures.pop()
        if self.lost[0]:
            raise KeyboardInterrupt


def call(callee: Callee | Array, *arguments: Any) -> Any:
    """Record a call of another program, and return its result.

    It is given as a `Callee`, or as an argument or a struct's field of that type.
    """
    table = kept(callee, np.int64) if isinstance(callee, Callee) else callee
    result = store("call", entry(table, 0), *map(as_integer, (table, *arguments)), kind=INDEX)
    if isinstance(callee, Callback):
        with when(result != 1, is_rare=True):
            Array(callee.lost)[0] = 1
    return result


def nanoseconds(room: Array) -> Any:
    """Record a look at a steady clock, which needs room for two int64."""
    code = entry(kept(_system_clock(), np.int64), 0)
    store("call", code, as_integer(time.CLOCK_MONOTONIC), as_integer(room), kind=INDEX)
    return room[0] * 1_000_000_000 + room[1]


@functools.cache
def _system_clock() -> Callee:
    return Callee(ctypes.cast(ctypes.CDLL(None).clock_gettime, ctypes.c_void_p).value or 0)


def _signature(count: int) -> Any:
    return ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * (1 + count))


def _argument(place: int, kind: Any) -> Any:
    given = symbol("argument", INDEX, detail=place)
    if kind is int:
        return given
    if isinstance(kind, type) and issubclass(kind, Struct):
        return TracedStruct(kind, symbol("pointer", array_kind(np.int64), given))
    return Array(symbol("pointer", array_kind(np.int64 if kind is Callee else kind), given))


def _plain(argument: Any) -> int:
    if type(argument) is not np.ndarray:
        return getattr(argument, "address", argument)
    try:
        return ctypes.addressof(_BYTE(argument))  # three times as fast as NumPy's own way
    except (TypeError, ValueError):  # it is empty, or cannot be written
        return argument.ctypes.data


def on_rows(formula: Callable[[list], Sequence], width: int) -> Callable[[NDArray], NDArray]:
    """Compile a formula from `width` numbers to a list of numbers.

    The result is a function that applies it to each row of an array (n, width).
    """
    lengths = []

    def apply_to_all(given: Array, found: Array, count: Symbol) -> None:
        for first in each(0, count, WIDTH):
            values = formula(Rows(given, width, first, count, WIDTH).read())
            lengths.append(len(values))
            Rows(found, len(values), first, count, WIDTH).write(values)

    program = Program(apply_to_all, float, float, int)

    def compiled(rows: NDArray) -> NDArray:
        found = np.empty((len(rows), *lengths))
        program(np.ascontiguousarray(rows, float), found, len(rows))
        return found

    return compiled


def formula_digest(results: Sequence[Any], labels: Any) -> str:
    """Return a text that changes only with the labels, or with how these values are calculated.

    Names, comments and the order of statements do not count. Numbers count to twelve digits, on
    which machines agree.
    """
    digests: dict[int, str] = {}

    def of(value: Any) -> str:
        if isinstance(value, Symbol):
            return digests[value.number]
        return " ".join(f"{number + 0.0:.11e}" for number in np.ravel(value).tolist())

    for value in needed_for(results):
        parts = [of(part) for part in parts_of(value)]
        if value.operation in ("add", "multiply", "fmuladd"):
            parts[:2] = sorted(parts[:2])
        detail = of(value.detail) if value.operation in ("constant", "kept") else _detail_of(value)
        digests[value.number] = _digest((value.operation, detail, parts))
    return _digest((labels, [of(value) for value in results]))


def _is_data(value: Symbol) -> bool:
    """Return whether a symbol's value is handed to the code, and so is no part of it."""
    if value.operation != "constant":
        return value.operation == "kept"
    if value.kind.name == "word":  # the compiler must know shifts and masks, but not seeds
        return isinstance(value.detail, Key)
    return value.kind.name.startswith("float") and value.detail not in (0.0, 1.0)


def _as_bits(value: Any) -> int:
    if isinstance(value, float):
        return int(np.float64(value).view(np.uint64))
    return value if isinstance(value, int) else address_in_memory(value)


def _detail_of(value: Symbol) -> Any:
    return None if value.operation == "loop" or _is_data(value) else value.detail


def _structure(symbols: list[Symbol], arguments: int) -> str:
    """Return a digest of all that decides a record's code, which the values of its data do not."""
    places = {value.number: place for place, value in enumerate(symbols)}
    sorts: dict[tuple, int] = {}  # far fewer than the symbols, and so quick to write out
    numbers = []
    for value in symbols:
        parts = parts_of(value)
        detail = None if value.detail is None else _detail_of(value)
        sort = value.operation, value.kind, detail, value.loops, len(parts)
        numbers.append(sorts.setdefault(sort, len(sorts)))
        numbers += [places[part.number] for part in parts]
    return _digest((arguments, [*sorts], numbers))


def _digest(content: Any) -> str:
    return hashlib.sha256(repr(content).encode()).hexdigest()[:24]


def _address_of(name: str, write_code: Callable[[str], Any]) -> int:
    with _ONE_COMPILER:
        if name not in _ADDRESSES:
            from sohb_mpi.simd.llvm import linking

            folder = cache_folder()
            if (code := _stored(folder, name)) is None:
                code = linking.machine_code(write_code(name))
                _store(folder, name, code)
            _ADDRESSES[name] = linking.load(name, code)
        return _ADDRESSES[name]


def _stored(folder: Path | None, name: str) -> bytes | None:
    """Return the cache's machine code, unless it is missing or damaged."""
    with contextlib.suppress(OSError):
        content = (folder / f"{name}.o").read_bytes() if folder else b""
        if content[:32] == hashlib.sha256(content[32:]).digest():
            return content[32:]
    return None


def _store(folder: Path | None, name: str, code: bytes) -> None:
    """Save machine code, if that is possible. Ranks may do so at once, so each has a draft."""
    if folder:
        with contextlib.suppress(OSError):
            draft = folder / f"{uuid.uuid4().hex}.part"
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(folder / f"{name}.o")
