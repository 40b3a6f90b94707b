"""Structs: named numbers and arrays that Python and traced programs share.

A program takes a whole struct as one address, so that a call costs next to nothing, and it can
leave numbers there for the next program.
"""

import inspect
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.buffers import aligned
from sohb_mpi.simd.tracing.memory import Array, address_of, array_kind, entry, kept
from sohb_mpi.simd.tracing.symbols import (
    INDEX,
    SCALAR,
    Symbol,
    as_kind,
    reinterpreted,
    remembered,
    symbol,
)


class Struct:
    """Derive a class from it, and annotate the fields. Each begins as 0.

    A field is an `int`, a `float`, an array of a type from `simd.compiler`, or a `Callee`. Programs
    may change the integers, and what the arrays hold.
    """

    fields: ClassVar[dict[str, tuple[int, Any]]] = {}

    def __init_subclass__(cls) -> None:
        named = inspect.get_annotations(cls).items()
        cls.fields = {name: (place, kind) for place, (name, kind) in enumerate(named)}
        for name, (place, kind) in cls.fields.items():
            setattr(cls, name, _field(place, kind))

    def __init__(self, **values: Any) -> None:
        self._held = dict[int, Any]()
        self._take_memory()
        for name, value in values.items():
            setattr(self, name, value)

    def _take_memory(self) -> None:
        memory = aligned((len(self.fields) + 8,), np.int64)  # no cache line is another thread's too
        self.address = memory.ctypes.data
        self._views = {int: memory.data, float: memory.view(float).data}

    def move(self) -> None:
        """Give a shallow copy its own memory, with the same numbers."""
        before = self._views[int]
        self._take_memory()
        self._views[int][:] = before

    def note_addresses(self) -> None:
        """Let programs see the arrays that a copy now holds, in place of the original's."""
        for place, value in self._held.items():
            self._views[int][place] = address_in_memory(value)

    def note_swap(self, first: str, second: str) -> None:
        """Follow a program that has swapped two arrays."""
        held, a, b = self._held, self.fields[first][0], self.fields[second][0]
        held[a], held[b] = held[b], held[a]

    def traced(self) -> Any:
        """Return this very struct as a trace sees it. The program keeps it."""
        return TracedStruct(type(self), kept(self, np.int64))


def _field(place: int, kind: Any) -> property:
    def read(struct: Any) -> Any:
        return struct._views[kind][place]

    def write(struct: Any, value: Any) -> None:
        struct._views[kind][place] = value

    def hold(struct: Any, value: Any) -> None:
        if isinstance(value, np.ndarray):
            assert value.dtype == kind.__metadata__[0], "a program would misread this array"
            assert value.flags.c_contiguous, "a program would misread this array"
        struct._held[place], struct._views[int][place] = value, address_in_memory(value)

    if kind in (int, float):
        return property(read, write)
    return property(lambda struct: struct._held[place], hold)


def address_in_memory(value: NDArray | Any) -> int:
    """Return where an array, a `Struct` or a `Callee` begins."""
    return int(value.ctypes.data) if isinstance(value, np.ndarray) else value.address


class TracedStruct:
    """A struct in a trace. Its arrays come as `Array`s, and its floats as symbols of one lane."""

    start: Symbol
    _fields: dict[str, tuple[int, Any]]
    _memory: Array

    def __init__(self, kind: type[Struct], start: Symbol) -> None:
        vars(self).update(_fields=kind.fields, start=start, _memory=Array(start))

    def __getattr__(self, name: str) -> Any:
        place, kind = self._fields[name]
        if kind is int:
            return self._memory[place]
        return remembered(("field", self.start.number, name), lambda: self._fixed(place, kind))

    def _fixed(self, place: int, kind: Any) -> Any:
        """Read a float or an array, which stays the same while the program runs."""
        if kind is float:
            return reinterpreted(SCALAR.name, entry(self.start, place))
        dtype = getattr(kind, "__metadata__", [np.int64])[0]
        return Array(symbol("pointer", array_kind(dtype), entry(self.start, place)))

    def __setattr__(self, name: str, value: Any) -> None:
        """Set an integer or an array. Only the programs that are called later see a new array."""
        self._memory[self._fields[name][0]] = as_integer(value)

    def swap(self, first: str, second: str) -> None:
        """Exchange two fields, for the programs that are called from now on."""
        memory, (a, b) = self._memory, (self._fields[name][0] for name in (first, second))
        memory[a], memory[b] = memory[b], memory[a]


def as_integer(value: Any) -> Symbol:
    """Return an index, or the address of an array or a struct, as programs pass them on."""
    if isinstance(value, Struct):
        value = value.traced()
    if isinstance(value, TracedStruct | Array):
        value = value.start
    if isinstance(value, np.ndarray) or (isinstance(value, Symbol) and "array" in value.kind.name):
        return symbol("integer", INDEX, address_of(value))
    return as_kind(value, INDEX)
