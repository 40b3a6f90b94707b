"""Telling whether a resumed run has been given the functions that it started with.

Each function is known by three digests, which run.json keeps. One covers its code, with that of the
user's other functions which it calls. One covers its parameters: defaults, closures, global values
and attributes. For python.steering, a third covers its values throughout the run.

A function whose values have changed along with its code or parameters is refused. Any other change
may be harmless, as a new name, a counter or another machine's rounding is, and gets a warning.

Comments and layout do not count, and code is compared only within one version of Python. An
observer's parameters are not compared, since it often gathers results in them. Before all this,
case.toml labels each function with its name and a digest of sampled values, which must match.
"""

import argparse
import functools
import hashlib
import itertools
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from numbers import Real
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sohb_mpi.case.probing import probe_points, user_steering
from sohb_mpi.case.schema import Case
from sohb_mpi.case.user_code import content_of
from sohb_mpi.errors import InputError
from sohb_mpi.version import __version__

_IN_EVERY_STEP = ("nu", "kernel", "steering", "walls", "observer")  # the others make the start
_TIMES, _POINTS = 16, (16, 1024)  # at which the steering field is sampled
_DEEPEST, _MOST_NUMBERS = 8, 2**20  # of a parameter's nesting, and of an array
_PYTHON = "{}.{}".format(*sys.version_info)  # each version compiles to other code
_PLAIN = str | bytes | int | complex | range | PurePath | None  # whose text tells all
_NAMESPACES = (types.SimpleNamespace, argparse.Namespace)
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib"))


def identities(case: Case) -> dict[str, dict[str, Any]]:
    """Return the digests of each function that acts during the run, by its key."""
    found: dict[str, dict[str, Any]] = {}
    for name in _IN_EVERY_STEP:
        if (function := content_of(vars(case.python)[name])) is not None:
            walk = _Walk(function)
            found[f"python.{name}"] = {"python": _PYTHON, "code": _digest(walk.code)}
            if name != "observer":  # which often gathers its results in a list
                found[f"python.{name}"]["parameters"] = _digest(walk.parameters)
    if "python.steering" in found:
        end = case.time.end
        found["python.steering"] |= {"until": end, "values": sampled_steering(case, end)}
    return found


def changed_functions(case: Case, stored: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Return a warning for each function that differs from its `stored` digests, or refuse it."""
    warnings = []
    for key, now in identities(case).items():
        then = stored.get(key, {})
        if "values" in then:
            now["values"] = sampled_steering(case, then["until"])
        parts = ["code"] * (then.get("python") == _PYTHON) + ["parameters", "values"]
        changed = [part for part in parts if part in then and then[part] != now[part]]
        found = f"{key} has other {' and '.join(changed)} than in the stored run."
        if "values" in changed and len(changed) > 1:
            raise InputError(
                f"{found} Resume with the code and the parameters that started it, or start a new "
                f"run from this one's output."
            )
        if changed:
            warnings.append(f"{found} If it now acts otherwise, the run joins two models.")
    return warnings


def term_records(case: Case) -> dict[str, dict[str, str]]:
    """Return what run.json keeps of each term: its source, and a digest of what it calculates."""
    compilers = f"sohb_mpi {__version__}, NumPy {np.__version__}"
    records = {}
    for hooks, table in zip(case.user_terms, vars(case.terms).values(), strict=False):
        defaults = {name: case.carried_defaults[name].tolist() for name in hooks.term.carries}
        digest = _digest(
            [hooks.digest, f"{hooks.term.radius:.11e}", repr(sorted(defaults.items()))]
        )
        records[hooks.key] = {"digest": digest, "traced_by": compilers, "source": table.use.source}
    return records


def changed_terms(case: Case, stored: Mapping[str, Mapping[str, str]]) -> Iterator[str]:
    """Yield the key of each term that calculates something else than its `stored` record says.

    Another release may trace the same text into other operations, so then the text decides.
    """
    for key, now in term_records(case).items():
        then = stored.get(key, now)
        is_retraced = (
            then["traced_by"] != now["traced_by"] and then["source"] == now["source"] != ""
        )
        if then["digest"] != now["digest"] and not is_retraced:
            yield key


def sampled_steering(case: Case, until: float) -> str:
    """Return a digest of python.steering all over the box, and from t = 0 to `until`."""
    samples = []
    if content_of(case.python.steering):
        times = np.arange(1, _TIMES + 1) * np.sqrt(7.0) % 1 * until
        # The field need be valid only where and when the flock gets. If it fails at one of the many
        # points, the few still count.
        for time, count in itertools.product(times.tolist(), _POINTS):
            with suppress(Exception):
                samples.append(_rounded(user_steering(case, probe_points(case, count), time)))
    return _digest(samples)


class _Walk:
    """Collects texts for the code and for the parameters of all that a function refers to."""

    def __init__(self, function: Any) -> None:
        self.code: list[str] = []
        self.parameters: list[str] = []
        self._seen: dict[int, Any] = {}  # it keeps each object alive, so that no id comes twice
        self._visit(function, 0)

    def _visit(self, value: Any, depth: int) -> None:
        if isinstance(value, _PLAIN):
            self.parameters.append(repr(value))
        elif isinstance(value, Real | np.ndarray | np.generic):
            numbers = np.asarray(value)
            if numbers.dtype.kind in "biufc":
                self.parameters += map(
                    _rounded, (numbers.real, numbers.imag)[: 1 + np.iscomplexobj(numbers)]
                )
        elif isinstance(value, set | frozenset):  # whose order differs between processes
            self.parameters += sorted(repr(x) for x in value if isinstance(x, _PLAIN | float))
        elif id(value) not in self._seen and depth < _DEEPEST:
            self._seen[id(value)] = value
            for part in self._parts(value):
                self._visit(part, depth + 1)

    def _parts(self, value: Any) -> Iterator[Any]:
        """Yield what a value holds. A library's own code is known by its name alone."""
        if isinstance(value, types.FunctionType | type | types.ModuleType):
            if not _is_the_users(value):
                self.code.append(value.__name__)
                yield from _captured(value) if isinstance(value, types.FunctionType) else ()
            elif isinstance(value, types.FunctionType):
                yield from self._parts_of_function(value)
            elif isinstance(value, type):
                own = vars(value).items()
                yield from (v for name, v in own if name == "__call__" or name[:2] != "__")
                yield from value.__bases__
        elif isinstance(value, functools.partial):
            yield from (value.func, value.args, value.keywords)
        elif isinstance(value, property):
            yield value.fget
        elif isinstance(value, types.MethodType):
            yield from (value.__func__, value.__self__)
        elif isinstance(value, dict):
            yield from (part for item in value.items() for part in item)
        elif isinstance(value, list | tuple):
            yield from value
        elif isinstance(value, classmethod) or (callable(value) and hasattr(value, "__wrapped__")):
            yield value.__wrapped__  # of a compiled function, say, or one with a cache
        elif callable(value) or _is_the_users(type(value)) or isinstance(value, _NAMESPACES):
            yield from (type(value), getattr(value, "__dict__", None))
            yield from (getattr(value, name, None) for name in getattr(value, "__slots__", ()))

    def _parts_of_function(self, function: types.FunctionType) -> Iterator[Any]:
        names = list(self._read(function.__code__, function.__doc__))
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        for value in (*_captured(function), *used):
            yield value
            if isinstance(value, types.ModuleType) and _is_the_users(value):
                yield from (vars(value)[name] for name in names if name in vars(value))

    def _read(self, code: types.CodeType, docstring: str | None) -> Iterator[str]:
        """Note the instructions, which lack comments and line numbers. Yield the names used."""
        self.code += [code.co_code.hex(), *code.co_names]
        yield from code.co_names
        for constant in code.co_consts:
            if isinstance(constant, types.CodeType):
                yield from self._read(constant, None)
            elif isinstance(constant, frozenset):  # whose order differs between processes
                self.code += sorted(map(repr, constant))
            elif constant not in (docstring, None):
                self.code.append(repr(constant))


def _captured(function: types.FunctionType) -> Iterator[Any]:
    """Yield a function's defaults, and the values that it took from the function that made it."""
    yield from (function.__defaults__, function.__kwdefaults__)
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable that has no value yet
            yield cell.cell_contents


def _is_the_users(definition: Any) -> bool:
    """Return whether a function, class or module comes from no installed library."""
    name = getattr(definition, "__module__", None) or definition.__name__
    module = definition if isinstance(definition, types.ModuleType) else sys.modules.get(name)
    path = getattr(module, "__file__", None) or ""
    is_installed = path.startswith(_LIBRARIES) or "-packages" in path
    return not is_installed and name.partition(".")[0] not in {*sys.stdlib_module_names, "sohb_mpi"}


def _rounded(values: ArrayLike) -> str:
    """Return a digest of numbers to five digits of the largest, on which machines agree."""
    array = np.asarray(values)
    numbers = array.flat[:: 1 + array.size // _MOST_NUMBERS].astype(float)
    largest = abs(numbers[np.isfinite(numbers)]).max(initial=0.0) or 1.0
    # The scale is irrational, so that no round number lies on the edge between two levels.
    scaled = np.nan_to_num(numbers / largest, nan=3.0, posinf=2.0, neginf=-2.0) * (1e5 / np.pi)
    levels = np.round(scaled).astype(np.int64)
    return f"{array.shape} {largest:.5e} {hashlib.sha256(levels.tobytes()).hexdigest()}"


def _digest(texts: list[str]) -> str:
    return hashlib.sha256("\n".join(texts).encode(errors="replace")).hexdigest()[:16]
