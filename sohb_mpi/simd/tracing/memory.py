"""Reading and writing arrays in a trace.

An array is a symbol for an argument of the program, or a NumPy array that the program keeps. A
kept array is read when the program runs, so its content may change between calls. Every array
counts as flat, and an index is a plain integer or a symbol.

`entry`, `span` and `Rows` may read earlier than the code says, and only once for the same index. So
they are for what does not change meanwhile. An `Array` reads exactly where the code does.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from sohb_mpi.simd.tracing.symbols import (
    INDEX,
    Kind,
    Symbol,
    as_kind,
    in_order,
    remembered,
    store,
    symbol,
)


def kept(owner: Any, dtype: Any) -> Symbol:
    """Return the array's symbol for a NumPy array, or for any `owner` of an `address`."""
    return remembered(("kept", id(owner)), lambda: Symbol("kept", array_kind(dtype), detail=owner))


@functools.cache
def array_kind(dtype: Any) -> Kind:
    """Return the kind of a symbol for an array of this NumPy type."""
    return Kind(f"{np.dtype(dtype)} array")


def address_of(array: Any, index: Any = 0) -> Symbol:
    """Return the array's symbol for what begins at an entry."""
    if isinstance(array, Array):
        array = array.start
    elif isinstance(array, np.ndarray):
        array = kept(array, array.dtype)
    return symbol("address", array.kind, array, as_kind(index, INDEX))


@functools.cache
def _kind_in(array: Kind, lanes: int) -> Kind:
    return Kind(array.name.removesuffix(" array").replace("int64", "word"), lanes)


def _as_number(found: Symbol, lanes: int) -> Symbol:
    is_real = found.kind.name.startswith("float")
    return as_kind(found, Kind(found.kind.name, lanes) if is_real or lanes > 1 else INDEX)


class Array:
    """An array that the program both reads and writes, in the order of its statements.

    `array[n]` is one entry, and an integer comes as an index. `array.at(n)` begins at that entry.
    """

    def __init__(self, array: Any, first: Any = 0) -> None:
        self.start = address_of(array, first)

    def at(self, first: Any) -> "Array":
        """Return the part from this entry on."""
        return Array(self.start, first)

    def lanes(self, first: Any, count: int) -> Symbol:
        """Return so many adjacent entries, one in each lane. All of them must exist."""
        address = address_of(self.start, first)
        return in_order("span", _kind_in(address.kind, count), address)

    def __getitem__(self, index: Any) -> Any:
        return _as_number(self.lanes(index, 1), 1)

    def __setitem__(self, index: Any, value: Any) -> None:
        """Write a number, or each lane of a symbol from this entry on."""
        write_span(self.start, index, value, value.kind.lanes if isinstance(value, Symbol) else 1)


def entry(array: Any, index: Any, lanes: int = 1) -> Symbol:
    """Return one entry of an array, in so many lanes. A single integer comes as an index."""
    return _as_number(span(array, index, 1), lanes)


def span(array: Any, index: Any, lanes: int) -> Symbol:
    """Return adjacent entries of an array, one in each lane. All of them must exist."""
    address = address_of(array, index)
    return symbol("span", _kind_in(address.kind, lanes), address)


def looked_up(array: Any, places: Symbol, shift: int = 0) -> Symbol:
    """Return array[place + shift] for each lane's own place, which is a whole real number."""
    return symbol("look up", places.kind, address_of(array, shift), places)


def write_span(array: Any, index: Any, value: Any, lanes: int) -> None:
    """Write each lane into an array, from `index` on."""
    address = address_of(array, index)
    store("write span", address, as_kind(value, _kind_in(address.kind, lanes)))


def prefetch(array: Any, index: Any, is_soon: bool = True) -> None:
    """Ask the cache for an entry, which need not exist. One that `is_soon` comes nearest."""
    store("prefetch", address_of(array, index), detail=is_soon)


class Rows:
    """Some rows of a table that has `width` columns, with one row in each lane.

    They are the rows from `first` to before `stop`, or those whose numbers stand there in the array
    `listed`. Lanes beyond the last row repeat it, so no loop needs a remainder. It is faster to
    give no `stop`, and then every lane must have a row.
    """

    def __init__(
        self, table: Any, width: int, first: Any, stop: Any, lanes: int, listed: Any = None
    ) -> None:
        address, self._width = address_of(table), width
        operands = [address, as_kind(first, INDEX)]
        operands += [] if stop is None else [as_kind(stop, INDEX)]
        operands += [] if listed is None else [address_of(listed)]
        self._kind, detail = _kind_in(address.kind, lanes), (width, stop is not None)
        self._rows = symbol("rows", Kind("rows", lanes), *operands, detail=detail)

    def read(self) -> list[Symbol]:
        """Return a symbol for each column. Only those that are used get loaded."""
        return [symbol("column", self._kind, self._rows, detail=n) for n in range(self._width)]

    def write(self, columns: Sequence[Any]) -> None:
        """Write the columns, four at a time. Any four that still hold what was read are skipped."""
        before = self.read()
        for first in range(0, len(columns), 4):
            part = columns[first : first + 4]
            if any(new is not old for new, old in zip(part, before[first:], strict=False)):
                values = [as_kind(value, self._kind) for value in part]
                store("write rows", self._rows, *values, detail=first)
