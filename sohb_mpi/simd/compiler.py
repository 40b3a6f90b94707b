"""How functions are compiled: `inline` marks building blocks, and `kernel` marks entry points.

Marking a function costs nothing. numba is loaded only when the first kernel is compiled, so a
formula may be imported anywhere, and also serves NumPy arrays.
"""

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import llvmlite.binding
import numpy as np
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])

# The arrays that kernels take, each with its element's type and its number of axes. All are
# contiguous, with the last axis running fastest.
Reals = Annotated[NDArray[np.float64], "float64", 1]
Table = Annotated[NDArray[np.float64], "float64", 2]
Stack = Annotated[NDArray[np.float64], "float64", 3]
SingleTable = Annotated[NDArray[np.float32], "float32", 2]
Indices = Annotated[NDArray[np.int32], "int32", 1]
Longs = Annotated[NDArray[np.int64], "int64", 1]
IndexTable = Annotated[NDArray[np.int32], "int32", 2]
IntegerTable = Annotated[NDArray[np.int64], "int64", 2]
Row = int | np.unsignedinteger
Point = tuple[float, float, float]
Triple = tuple[int, int, int]
Flags = tuple[bool, bool, bool]
Routine = tuple[int, int]  # where a traced program's code is, and where its numbers are

# An unsigned index spares numba's check for negative ones. Never mix the two kinds in a sum.
unsigned: Any = np.uint64
unsigned32: Any = np.uint32  # for an entry of `Indices`, which then needs no widening either

_IMPORT = re.compile(r"from sohb_mpi\.([\w.]+) import (\([^)]*|.*)")
_KERNELS: list[Callable[[], Callable[..., Any]]] = []
# Each building block, the function that kernels run for it, and whether to inline that.
_UNTAUGHT: list[tuple[Callable[..., Any], Callable[..., Any], bool]] = []


def inline(function: Function, in_kernels: Callable[..., Any] | None = None) -> Function:
    """Let kernels call `function`, and inline it. From Python it stays an ordinary function.

    If numba cannot compile it, `in_kernels` is an equivalent that it can.
    """
    _UNTAUGHT.append((function, in_kernels or function, True))
    return function


def subroutine(function: Function) -> Function:
    """Let kernels call a large `function` from several places, without a copy at each."""
    _UNTAUGHT.append((function, function, False))
    return function


def named(function: Function, variant: str) -> Function:
    """Give a closure a name of its own. numba tells compiled code and cache files apart by name."""
    function.__name__ += f"_{variant}"
    function.__qualname__ = function.__name__
    return function


def kernel(function: Function) -> Function:
    """Compile `function` on first use, for exactly the types in its annotations."""

    @functools.cache
    def compiled() -> Callable[..., Any]:
        return load_numba().build(function, cache_folder())

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled()(*arguments)

    _KERNELS.append(compiled)
    return cast(Function, call)


def compile_kernels(share: int = 0, shares: int = 1) -> None:
    """Compile every kernel that has been named so far, or load it from the cache.

    Several processes can divide the work, by each taking another of so many `shares`.
    """
    for compiled in _KERNELS[share::shares]:
        compiled()


def load_numba() -> Any:
    """Teach numba the lanes and every building block, and return the module that compiles."""
    from sohb_mpi.simd.llvm import building

    while _UNTAUGHT:
        building.teach(*_UNTAUGHT.pop())
    return building


@functools.cache
def numba_version() -> str:
    """Return the version of the compiler, without loading it."""
    return metadata.version("numba")


def cpu_name() -> str:
    """Return the processor that code is compiled for, as in "znver3"."""
    return os.environ.get("NUMBA_CPU_NAME") or str(llvmlite.binding.get_host_cpu_name())


def cpu_features() -> str:
    """Return the instruction sets that numba compiles for, as in "+avx2,-avx512f"."""
    if (chosen := os.environ.get("NUMBA_CPU_FEATURES")) is not None:
        return chosen
    is_generic = os.environ.get("NUMBA_CPU_NAME", "").lower() == "generic"
    return "" if is_generic else str(llvmlite.binding.get_host_cpu_features().flatten())


@functools.cache
def cache_folder() -> Path | None:
    """Return the folder where compiled code is kept, or None if none can be written."""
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
    compilers = metadata.version("numba"), llvmlite.__version__
    digest = hashlib.sha256(f"{compilers} {cpu_name()} {cpu_features()}".encode())
    for text in compiled_sources(Path(__file__).parents[1]).values():
        digest.update(text)
    return digest.hexdigest()[:16]


def compiled_sources(package: Path) -> dict[Path, bytes]:
    """Return each file whose functions or constants a kernel could hold, with its text.

    Those are the files that use this package's `simd`, and all that they import in turn.
    """
    texts = {path: path.read_bytes() for path in sorted(package.rglob("*.py"))}
    waiting, found = [path for path in texts if b"sohb_mpi.simd" in texts[path]], set()
    while waiting:
        if (path := waiting.pop()) in texts and path not in found:
            found.add(path)
            for module, names in _IMPORT.findall(texts[path].decode()):
                place = package.joinpath(*module.split("."))
                waiting += [place.with_suffix(".py"), place / "__init__.py"]
                waiting += [place / f"{name}.py" for name in re.findall(r"\w+", names)]
    return {path: text for path, text in texts.items() if path in found}
