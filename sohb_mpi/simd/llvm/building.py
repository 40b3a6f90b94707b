"""Compiling with numba. Importing this module teaches it every operation of `simd.lanes`."""

import functools
import gc
import pickle
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import numba
from numba import types
from numba.extending import lower_builtin, overload, type_callable

from sohb_mpi.simd import lanes
from sohb_mpi.simd.llvm import arithmetic, memory

# No fastmath: it would let an agent's bits depend on its place in an array. Kernels allocate
# nothing, so they need no reference counting (_nrt).
OPTIONS = {"error_model": "numpy", "_nrt": False, "nogil": True, "no_cfunc_wrapper": True}
_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean, type(None): types.void}


def teach(function: Callable[..., Any], body: Callable[..., Any], inlined: bool) -> None:
    """Let kernels call a Python function, for which they compile `body`."""
    options = OPTIONS | {"forceinline": inlined}
    overload(function, jit_options=options, strict=False)(lambda *_, **__: body)


def build(function: Callable[..., Any], folder: Path | None) -> Callable[..., Any]:
    """Return `function` compiled, or loaded from the cache in `folder`."""
    signature, users_folder = signature_of(function), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    was_collecting = gc.isenabled()
    gc.disable()  # compiling makes millions of objects, and searching them for cycles is slow
    try:
        return numba.njit(signature, cache=folder is not None, **OPTIONS)(function)
    except (OSError, EOFError, pickle.UnpicklingError):
        # A full quota or a damaged cache costs time, and must not cost the run.
        return numba.njit(signature, **OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_folder
        if was_collecting:
            gc.enable()


def signature_of(function: Callable[..., Any]) -> Any:
    """Return numba's signature for a function's annotations."""
    hints = typing.get_type_hints(function, include_extras=True)
    result = _numba_type(hints.pop("return"))
    return result(*map(_numba_type, hints.values()))


def _numba_type(hint: Any) -> Any:
    if hint in _SCALARS:
        return _SCALARS[hint]
    if typing.get_origin(hint) is Annotated:
        element, axes = hint.__metadata__
        return types.Array(getattr(types, element), axes, "C")
    if typing.get_origin(hint) is tuple:
        return types.BaseTuple.from_types([_numba_type(item) for item in typing.get_args(hint)])
    fields = typing.get_type_hints(hint, include_extras=True).values()
    return types.BaseTuple.from_types([_numba_type(field) for field in fields], hint)


def _define(function: Callable[..., Any], definition: Callable[..., Any]) -> None:
    """From the operands' types, `definition` gives a signature and what writes the code."""

    @functools.wraps(function)
    def typer(*operands: Any) -> Any:
        found = definition(*operands)
        return found and found[0]

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return definition(*signature.args)[1](context, builder, signature, values)

    type_callable(function)(lambda context: typer)
    lower_builtin(function, types.VarArg(types.Any))(lower)


arithmetic.define_operations()
for _definition in memory.DEFINITIONS:
    _define(getattr(lanes, _definition.__name__), _definition)
