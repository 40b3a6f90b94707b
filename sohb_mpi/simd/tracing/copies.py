"""Copying objects together with their programs, which is ten times as fast as tracing them again.

A program knows the addresses of the arrays and structs that it keeps. Its copy has the same code,
and the addresses of their copies.
"""

import copy
import types
from collections.abc import Iterable
from typing import Any

import numpy as np

from sohb_mpi.buffers import aligned
from sohb_mpi.simd.tracing.program import Callback, Program
from sohb_mpi.simd.tracing.structs import Struct

_PLAIN = {int, float, bool, str, type(None)}


def copy_of(original: Any, package: str, replacements: Iterable[tuple[Any, Any]]) -> Any:
    """Return a copy of all the arrays, structs and programs that an object holds.

    The objects in between are copied if their class is from `package`, and otherwise shared, as
    functions are. No two arrays may overlap. `replacements` pairs an object with its stand-in.
    """
    made, alive = {id(old): new for old, new in replacements}, []

    def copied(value: Any) -> Any:
        if type(value) in _PLAIN:
            return value
        if id(value) not in made:
            alive.append(value)  # or another object could get its id
            made.setdefault(id(value), made_anew(value))  # a cycle may have made it meanwhile
        return made[id(value)]

    def made_anew(value: Any) -> Any:
        kind = type(value)
        if kind is np.ndarray:
            array = aligned(value.shape, value.dtype)
            array[...] = value
            return array
        if kind is dict:
            return {key: copied(entry) for key, entry in value.items()}
        if isinstance(value, list | tuple | set):
            return getattr(kind, "_make", kind)([copied(entry) for entry in value])
        if kind is types.MethodType:
            return kind(value.__func__, copied(value.__self__))
        if isinstance(value, Program | Callback):
            return value.copy(copied)
        if not (isinstance(value, Struct) or kind.__module__.startswith(package)):
            return value
        new = made[id(value)] = copy.copy(value)  # already, since its parts may refer back to it
        if isinstance(new, Struct):
            new.move()
        vars(new).update({name: copied(part) for name, part in vars(new).items()})
        if isinstance(new, Struct):
            new.note_addresses()
        return new

    return copied(original)
