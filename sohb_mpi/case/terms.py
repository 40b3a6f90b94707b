"""The tables [terms.name] of a case: their keys, and the terms that they make.

Reading such a table runs no code, so a stored run can be opened safely. Only `with_code` does.
"""

import dataclasses
import functools
import math
import re
import types
from collections.abc import Iterator, Mapping
from typing import Any, NoReturn

import numpy as np

from sohb_mpi.case import values
from sohb_mpi.case.term_code import TermCode, code_of_class, loaded_code
from sohb_mpi.errors import InputError
from sohb_mpi.model.terms.bundled import BUNDLED
from sohb_mpi.model.terms.hooks import Hooks, Shape
from sohb_mpi.model.terms.mistakes import blaming
from sohb_mpi.model.terms.term import HOOKS, SPECIES, Seen, Term, parameters_of

PREFIX = "terms."
MOST_TERMS, MOST_CARRIED = 64, 64

_NAME = re.compile(r"[^\W\d_]\w*")
# What agents, hooks and stored files already call something else.
_TAKEN = {
    *Seen.NAMES, "turn", "move", "orientation", "forecast", "image", "mass", "cells", "output",
    "box", "dt", "step", "left", "up",
}  # fmt: skip
_TYPED = {"int": values.integer(-(2**53), 2**53), "bool": values.boolean}


def refuse_assignment(_table: Any, name: str, _value: Any) -> NoReturn:
    """Stand in for `__setattr__` in every part of a case, and say how to change a key."""
    raise dataclasses.FrozenInstanceError(
        f"A loaded case cannot change, so {name} cannot be assigned. Give the key to load_case, as "
        f'in load_case("flock", {{"model.nu": 40}}), or in mid-run to Simulation.change.'
    )


class Table(types.SimpleNamespace):
    """Keys as attributes, as in `case.terms.rods.g`. `vars(table)` lists them."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(vars(self).items()))

    def __setattr__(self, name: str, value: Any) -> None:
        refuse_assignment(self, name, value)

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __bool__(self) -> bool:
        return bool(vars(self))


def is_use(key: str) -> bool:
    """Return whether a key says where a term's code is."""
    return key.startswith(PREFIX) and key.endswith(".use")


def as_settings(terms: Table) -> dict[str, Any]:
    """Return every key of the tables with its value, as in {"terms.rods.g": 0.5}."""
    tables = vars(terms).items()
    return {f"{PREFIX}{name}.{key}": x for name, own in tables for key, x in vars(own).items()}


def with_setting(terms: Table, key: str, value: Any) -> Table:
    """Return the tables with one key changed or added. They stay in the order of their names."""
    _, name, leaf = key.split(".")
    own = vars(vars(terms).get(name, Table(use=name))) | {leaf: value}
    return Table(**dict(sorted((vars(terms) | {name: Table(**own)}).items())))


def expanded(key: str, value: Any) -> dict[str, Any] | None:
    """Return the keys that a term, its class or an empty table stands for; otherwise None."""
    kind, table = value if isinstance(value, type) else type(value), key.removesuffix(".use")
    if not key.startswith(PREFIX):
        return None
    if isinstance(value, Mapping) and not value and key.count(".") == 1:
        return {f"{key}.use": key.removeprefix(PREFIX)}
    if not issubclass(kind, Term):
        return None
    given = {} if value is kind else {f.name: getattr(value, f.name) for f in parameters_of(kind)}
    if value is not kind:
        with blaming(table):
            again = vars(kind(**given))
        for name in (name for name in given if not np.array_equal(again[name], given[name])):
            raise InputError(
                f"{table}: {kind.__name__} changes its parameter {name} as it is made, and would "
                f"do so again in each run. Keep the derived value under another name."
            )
        for name in vars(value).keys() - again.keys():
            raise InputError(
                f"{table}: {kind.__name__}.{name} is no parameter, so the case would lose it. "
                f"Declare it in the class with a type, as in `{name}: float = 1.0`."
            )
    parameters = {f"{table}.{name.lower()}": x for name, x in given.items()}
    return {f"{table}.use": code_of_class(kind), **parameters}


def parse_value(key: str, value: Any) -> Any:
    """Return the value of a key under [terms]: a text, a truth value, a number or nested tuples."""
    return values.parsed(key, functools.partial(_parse_value, key), value)


def _parse_value(key: str, value: Any) -> Any:
    parts = key.split(".")
    if len(parts) != 3 or not _NAME.fullmatch(parts[1]):
        raise InputError(
            f"{key} is not a key of a term. Give each term a table [terms.name], whose name has "
            f"letters, digits and underscores. In Python, give terms.name a sohb_mpi.Term."
        )
    if isinstance(value, str):
        return value if isinstance(value, TermCode) else values.path(value)
    if parts[2] == "use":
        raise values.Expected('a file and a class, as "my_terms.py:Rods"')
    try:
        array = np.asarray(value)
    except ValueError:  # its rows differ in length
        array = np.asarray(None)
    if array.dtype.kind not in "biuf" or np.isnan(array).any():
        raise values.Expected("a number, a list of numbers with equal rows, true, false or a text")
    return _as_tuples(array.astype(float).tolist()) if array.ndim else array.item()


def with_code(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return settings in which each term has its class and all its parameters.

    This runs the files that they name.
    """
    terms, found = Table(), {k: x for k, x in settings.items() if not k.startswith(PREFIX)}
    for key in filter(lambda key: key not in found, settings):
        terms = with_setting(terms, key, parse_value(key, settings[key]))
    if len(vars(terms)) > MOST_TERMS:
        raise InputError(f"A case may have at most {MOST_TERMS} terms. Join some of them.")
    for name, table in vars(terms).items():
        code = loaded_code(PREFIX + name, table.use)
        found[f"{PREFIX}{name}.use"] = code
        found |= _parameters(PREFIX + name, code.content, vars(table))
    return found


def _parameters(table: str, kind: type[Term], given: Mapping[str, Any]) -> dict[str, Any]:
    fields = {field.name.lower(): field for field in parameters_of(kind)}
    if len(fields) < len(parameters_of(kind)) or "use" in fields:
        raise InputError(
            f"{table}: a case's keys ignore capitals, so the parameters of {kind.__name__} must "
            f"differ by more than those, and none may be called `use`. Rename one."
        )
    for name in given.keys() - {"use", *fields}:
        known = f"The parameters of {kind.__name__} are {', '.join(fields) or 'none'}."
        if hasattr(kind, name) and name not in HOOKS:
            known = f"To make it a parameter, give it a type in the class: `{name}: float = ...`."
        raise InputError(f"Unknown key {table}.{name}.{values.suggestion(name, fields)} {known}")
    found = {}
    for name, field in fields.items():
        key, factory = f"{table}.{name}", field.default_factory
        value = given.get(name, factory() if callable(factory) else field.default)
        if value is dataclasses.MISSING:
            raise InputError(f"{key} is missing, and {kind.__name__} has no default for it.")
        found[key] = values.parsed(key, _parser(field), parse_value(key, value))
    return found


def _parser(field: dataclasses.Field) -> values.Parser:
    """Return the parser that a parameter's annotation asks for. Any other takes numbers."""
    annotation = getattr(field.type, "__name__", str(field.type))

    def parse(value: Any) -> Any:
        if isinstance(value, str) != (annotation == "str") or isinstance(value, bool):
            raise values.Expected(
                "a text in quotes" if annotation == "str" else "one or more numbers"
            )
        return float(value) if isinstance(value, int) else value

    return _TYPED.get(annotation, parse)


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


class TracedTerms:
    """Keeps a case's terms once they have been traced. A copy on another rank traces them anew."""

    def __init__(self) -> None:
        self._made_for: Any = None

    def __reduce__(self) -> tuple:
        return TracedTerms, ()

    def of(
        self, terms: Table, dimension: int, has_species: bool
    ) -> tuple[list[Hooks], dict[str, np.ndarray]]:
        """Return the terms whose code is at hand, and the default of all that the agents carry."""
        if self._made_for != (id(terms), dimension, has_species):
            tables = vars(terms).items()
            made = {
                PREFIX + n: _made(PREFIX + n, x) for n, x in tables if isinstance(x.use, TermCode)
            }
            defaults = _defaults(made) | ({SPECIES: np.zeros(())} if has_species else {})
            shapes: dict[str, Shape] = {name: x.shape for name, x in defaults.items()}
            hooks = [Hooks(key, term, dimension, shapes) for key, term in made.items()]
            for problem in _problems(hooks):
                raise InputError(problem)
            self._found, self._terms = (hooks, defaults), terms  # which keeps its id in use
            self._made_for = id(terms), dimension, has_species
        return self._found


def _made(key: str, table: Table) -> Term:
    kind = table.use.content
    given = {field.name: vars(table)[field.name.lower()] for field in parameters_of(kind)}
    with blaming(key):
        try:
            return kind(**{n: np.array(x) if isinstance(x, tuple) else x for n, x in given.items()})
        except ValueError as error:
            if kind not in BUNDLED.values():
                raise
            raise InputError(f"{key}.{error}.") from None  # the fault is in the case, not the code


def _defaults(terms: Mapping[str, Term]) -> dict[str, np.ndarray]:
    """Return what the terms carry, by name. Terms that declare one name share that quantity."""
    defaults: dict[str, np.ndarray] = {}
    for key, term in terms.items():
        with blaming(key):
            carried = {name: np.array(x, float) for name, x in dict(term.carries).items()}
        for name, value in carried.items():
            if not re.fullmatch(r"[a-z][a-z0-9_]*", str(name)) or name in _TAKEN:
                raise InputError(
                    f"{key} cannot carry {name!r}. Choose a name of small letters, digits and "
                    f"underscores that agents and hooks do not already use."
                )
            if (
                not (value.ndim == 0 or (value.ndim == 1 < len(value)))
                or not np.isfinite(value).all()
            ):
                raise InputError(
                    f"{key} must carry {name!r} as a number, or a list of two or more."
                )
            if not np.array_equal(defaults.setdefault(name, value), value):
                raise InputError(f"{key} and another term carry {name!r}. Give it one default.")
    if (count := sum(value.size for value in defaults.values())) > MOST_CARRIED:
        raise InputError(f"The terms carry {count} numbers. Carry at most {MOST_CARRIED}.")
    return dict(sorted(defaults.items()))


def _problems(terms: list[Hooks]) -> Iterator[str]:
    setters: dict[tuple[str, str], str] = {}
    for hooks in terms:
        key, term, kind = hooks.key, hooks.term, type(hooks.term).__name__
        methods = [name for name in dir(term) if callable(getattr(type(term), name, None))]
        for name in (name for name in methods if name not in HOOKS and name[0] != "_"):
            for hook in set(HOOKS) - hooks.has:
                if name.lower() in (hook, hook + "s", hook[:-1]):
                    yield f"{key}: {kind}.{name} would never be called. Did you mean {hook}?"
        if not (hooks.has - {"shown", "pair"} or term.carries):
            yield f"{key}: {kind} has no effect. Give it `rates`, `noise` or `update`."
        if {"shown", "pair"} <= hooks.has:
            yield f"{key}: {kind} has both `shown` and `pair`. Keep one; it may return a tuple."
        is_length = isinstance(term.radius, int | float) and 0 < term.radius < math.inf
        if hooks.sums_by and not is_length:
            yield (
                f"{key}.radius must be a number above 0, since {kind} sums over neighbours, but it "
                f"is {term.radius!r}. Declare it as in `radius: float = 1.0`."
            )
        for hook in ("start", "update"):
            for name in hooks.keys[hook]:
                what = hook, "attitude" if name == "heading" else name
                if what in setters:
                    yield f"{setters[what]} and {key} both {hook} the {what[1]}. Leave it to one."
                setters[what] = key
