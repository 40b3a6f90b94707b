"""How functions are compiled: `inline` for building blocks, `kernel` for entry points."""

import functools
import hashlib
import os
import pickle
import tempfile
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import llvmlite.binding
import numba
import numpy as np
from numba import types
from numba.extending import register_jitable
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])

Reals = Annotated[NDArray[np.float64], types.float64[::1]]
Table = Annotated[NDArray[np.float64], types.float64[:, ::1]]
Stack = Annotated[NDArray[np.float64], types.float64[:, :, ::1]]
SingleTable = Annotated[NDArray[np.float32], types.float32[:, ::1]]
Indices = Annotated[NDArray[np.int32], types.int32[::1]]
IntegerTable = Annotated[NDArray[np.int64], types.int64[:, ::1]]
Row = int | np.unsignedinteger  # an unsigned one spares numba's check for negative indices
Point = tuple[float, float, float]
Triple = tuple[int, int, int]
Flags = tuple[bool, bool, bool]

# No fastmath: it would let an agent's bits depend on its place in an array. Kernels allocate
# nothing, so they need no reference counting (_nrt).
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean, type(None): types.void}
_KERNELS: list[Callable[[], Callable[..., Any]]] = []


def inline(function: Function) -> Function:
    """Let kernels inline `function`. From Python it stays an ordinary function."""
    return cast(Function, register_jitable(forceinline=True, **OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """As `inline`, for a large function that a kernel calls from several places."""
    return cast(Function, register_jitable(**OPTIONS)(function))


def named(function: Function, variant: str) -> Function:
    """Give a closure a name of its own. numba tells compiled code and cache files apart by name."""
    function.__name__ += f"_{variant}"
    function.__qualname__ = function.__name__
    return function


def kernel(function: Function) -> Function:
    """Compile `function` on first use, for exactly the types in its annotations."""

    @functools.cache
    def compiled() -> Callable[..., Any]:
        return _compile(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled()(*arguments)

    _KERNELS.append(compiled)
    return cast(Function, call)


def compile_kernels() -> None:
    """Compile every kernel imported so far, or load it from the cache."""
    for compiled in _KERNELS:
        compiled()


def cpu_features() -> str:
    """The instruction sets that numba compiles for, as in "+avx2,-avx512f"."""
    if numba.config.CPU_FEATURES is not None:
        return str(numba.config.CPU_FEATURES)
    return str(llvmlite.binding.get_host_cpu_features().flatten())


@functools.cache
def cache_folder() -> Path | None:
    """Where compiled code is kept, or None if nowhere can be written."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    candidates = (
        os.environ.get("NUMBA_CACHE_DIR"),
        user_cache,
        Path(__file__).parent / "__pycache__",
    )
    for parent in candidates:
        if not parent or str(parent).startswith("~"):
            continue
        folder = Path(parent).absolute() / "sohb_mpi" / _fingerprint()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


@functools.cache
def _fingerprint() -> str:
    """Name the code and the processor, so that a cache folder holds one build of each kernel.

    numba alone misses a change to a function inlined from another file, and can mix up two
    builds that are saved at once.
    """
    cpu = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    digest = hashlib.sha256(f"{numba.__version__} {cpu} {cpu_features()}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        text = source.read_bytes()
        if b"sohb_mpi.simd" in text:  # nothing else can be compiled
            digest.update(text)
    return digest.hexdigest()[:16]


def signature_of(function: Callable[..., Any]) -> Any:
    hints = typing.get_type_hints(function, include_extras=True)
    result = _numba_type(hints.pop("return"))
    return result(*map(_numba_type, hints.values()))


def _compile(function: Callable[..., Any]) -> Callable[..., Any]:
    signature, folder = signature_of(function), cache_folder()
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        return numba.njit(signature, cache=folder is not None, **OPTIONS)(function)
    except (OSError, EOFError, pickle.UnpicklingError):
        # A full quota or a damaged cache costs time, and must not cost the run.
        return numba.njit(signature, **OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_folder


def _numba_type(hint: Any) -> Any:
    if hint in _SCALARS:
        return _SCALARS[hint]
    if typing.get_origin(hint) is Annotated:
        return hint.__metadata__[0]
    if typing.get_origin(hint) is tuple:
        return types.BaseTuple.from_types([_numba_type(item) for item in typing.get_args(hint)])
    fields = typing.get_type_hints(hint, include_extras=True).values()
    return types.BaseTuple.from_types([_numba_type(field) for field in fields], hint)
