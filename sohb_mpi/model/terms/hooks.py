"""Calling a term's methods, checking what they return, and learning what the term needs."""

import copy
import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from sohb_mpi.model.terms.mistakes import blaming
from sohb_mpi.model.terms.term import HOOKS, SPECIES, Agent, Random, Seen, Term, features_of
from sohb_mpi.simd.elementary import to_word
from sohb_mpi.simd.lanes import WIDTH
from sohb_mpi.simd.random import draw
from sohb_mpi.simd.tracing.arrays import as_array, as_table, numpy_for_symbols
from sohb_mpi.simd.tracing.program import formula_digest
from sohb_mpi.simd.tracing.symbols import (
    Kind,
    Symbol,
    Untraceable,
    identities,
    is_number,
    is_recording,
    needed_for,
    recording,
    symbol,
)

Shape = tuple[int, ...]
#: A hook's results by their keys, each as a flat tuple of numbers.
Results = dict[str, tuple]

# The limits on a term's size. Compiling takes about a second for each 5,000 operations.
MOST_OPERATIONS, MOST_SUMS = 20_000, 128

_POLYNOMIAL = {"constant", "add", "subtract", "negative", "multiply", "fmuladd"}
_KEYS: dict[str, dict[str, list[Shape]]] = {
    "start": {},
    "rates": {"turn": [(3,)], "move": [(3,)]},
    "noise": {"turn": [(), (3,)], "move": [(), (3,)]},
    "update": {"heading": [(3,)], "attitude": [(3, 3)], "position": [(3,)]},
}


class Hooks:
    """A term of a case, under the case's `key` for it. Making one traces each method once.

    `shapes` has the shape of everything that the case's agents carry. A mistake in the term raises
    `InputError`. The methods work on symbols in a trace, and on plain numbers outside one.
    """

    def __init__(self, key: str, term: Term, dimension: int, shapes: Mapping[str, Shape]) -> None:
        self.key, self.term, self.dimension, self.shapes = key, term, dimension, shapes
        self.has = {hook for hook in HOOKS if hasattr(term, hook)}
        #: "shown" or "pair", if it sums over neighbours.
        self.sums_by = next((hook for hook in ("shown", "pair") if hook in self.has), "")
        # With (x, [0, x, y]) as what that hook returns, the pattern is (0.0, [3]), the places are
        # [0, None, 0, 1], and the distinct numbers stand at [0, 3]. With no sum, `total` is one 0.
        self._pattern: Any = 0.0
        self._places: list[int | None] = [None]
        self._distinct: list[int] = []
        with recording():
            me, other = stand_in("me", dimension, shapes), stand_in("other", dimension, shapes)
            added = self._survey_sum(me, other, _inputs("offset", 3, range(dimension)))
            #: How many different numbers it sums. Those that are always 0 do not count.
            self.width = len(added)
            total = self.total(_inputs("total", self.width, range(self.width)))
            self._note_needs(other, added, self._try_hooks(me, total))

    def added(self, me: Any, other: Agent | Seen, offset: Any = None) -> list:
        """Return the `width` numbers that a neighbour adds to the sums."""
        numbers = self._added_in_full(me, other, offset)[0]
        return [numbers[place] for place in self._distinct]

    def total(self, sums: Sequence) -> Any:
        """Return `width` sums in the shape that the term gave them. With none, it is 0."""
        return _rebuilt(self._pattern, iter([0.0 if n is None else sums[n] for n in self._places]))

    def results(self, hook: str, *arguments: Any) -> Results:
        """Call "start", "rates", "noise" or "update" if the term has it, and check the dict."""
        if hook not in self.has:
            return {}
        allowed = _KEYS[hook] | {name: [shape, ()] for name, shape in self.shapes.items()}
        allowed.pop(SPECIES, None)  # an agent keeps its species
        with blaming(self.key, getattr(self.term, hook)):
            found = self._call(hook, *arguments)
            if not isinstance(found, Mapping):
                example = next(iter(allowed), "name")
                raise Untraceable(f'{hook} must return a dict, such as {{"{example}": ...}}.')
            return {key: self._checked(hook, key, found[key], allowed) for key in found}

    @functools.cached_property
    def tells_rolls_apart(self) -> bool:
        """Whether `shown`, `rates` or `noise` treats two bodies of the same heading differently.

        It does if it reads the left or the up axis, or has another noise about each of those.
        """
        with recording():
            like = stand_in("me", self.dimension, self.shapes)
            rolled = [n for n in range(9) if n % 3]
            heading, sides = _inputs("heading", 9, range(0, 9, 3)), _inputs("sides", 9, rolled)
            entries = [a + b for a, b in zip(heading, sides, strict=True)]
            me = Seen([like.id, *entries, *features_of(like)[10:]], like.point, like)
            total = self.total(_inputs("total", self.width, range(self.width)))
            turn, noise = (self.results(h, me, total).get("turn", ()) for h in ("rates", "noise"))
            shown = self._added_in_full(me, me, None)[0] if self.sums_by == "shown" else []
            return _reads([*turn, *noise, *shown], "sides") or len({*identities(noise[1:])}) > 1

    def _call(self, hook: str, *arguments: Any) -> Any:
        term, given = self.term, vars(self.term).copy()
        if not term.is_built_in:
            arguments = tuple(_as_seen(x) for x in arguments)
        is_traced = is_recording() and not term.is_built_in
        members = [member for kind in type(term).__mro__ for member in vars(kind).values()]
        functions = [member for member in members if hasattr(member, "__globals__")]
        lent = given | {name: as_table(x) for name, x in given.items() if _is_table(x)}
        try:  # an agent's value can index the tables that are lent for the call
            vars(term).update(lent)
            with numpy_for_symbols(functions, given.values()) if is_traced else nullcontext():
                found = getattr(term, hook)(*arguments)
            for name, value in vars(term).items():
                is_cached = isinstance(getattr(type(term), name, None), functools.cached_property)
                if value is not lent.get(name) and not is_cached:
                    raise Untraceable(
                        f"{hook} assigns to self.{name}, but one call stands for all agents and "
                        f"steps. Declare such a value in `carries`, and return it."
                    )
            return found
        finally:
            vars(term).clear()
            vars(term).update(given)

    def _checked(
        self, hook: str, key: str, value: Any, allowed: Mapping[str, list[Shape]]
    ) -> tuple:
        if key not in allowed:
            known = ", ".join(f'"{name}"' for name in allowed) or "names in `carries`"
            raise Untraceable(f"{hook} returns the unknown key {key!r}. It may return {known}.")
        array = _checked_array(value)
        if array.shape not in allowed[key]:
            wanted = " or ".join(dict.fromkeys(map(_in_words, allowed[key])))
            hint = " In a plane, an angular velocity w is [0, 0, w]." * (key == "turn")
            raise Untraceable(
                f"{hook} must give {key!r} as {wanted}, but gives {_in_words(array.shape)}.{hint}"
            )
        if key != "turn" or hook != "noise":  # where one number is not the same as three
            array = np.broadcast_to(np.asarray(array), max(allowed[key], key=len))
        return tuple(1.0 * number for number in array.flat)

    def _added_in_full(self, me: Any, other: Any, offset: Any) -> tuple[list, Any]:
        arguments = (other,) if self.sums_by == "shown" else (me, other, as_array(offset))
        with blaming(self.key, getattr(self.term, self.sums_by)):
            numbers: list = []
            pattern = _flattened(self._call(self.sums_by, *arguments), numbers)
            return [1.0 * number for number in numbers], pattern

    def _survey_sum(self, me: Agent, other: Agent, offset: tuple) -> list:
        """Give each number of the sum a place. Equal ones share it, and a plain 0 needs none."""
        if not self.sums_by:
            return []
        numbers, self._pattern = self._added_in_full(me, other, offset)
        labels = identities(numbers)
        distinct = list(dict.fromkeys(label for label in labels if label != 0))
        self._places = [distinct.index(label) if label != 0 else None for label in labels]
        self._distinct = [labels.index(label) for label in distinct]
        return [numbers[place] for place in self._distinct]

    def _try_hooks(self, me: Agent, total: Any) -> dict[str, Results]:
        step, dt = _inputs("clock", 2, range(2))

        def random() -> Random:
            return Random(functools.partial(draw, 0, me.id, to_word(step)))

        return {
            "start": self.results("start", me, random()),
            "rates": self.results("rates", me, total),
            "noise": self.results("noise", me, total),
            "update": self.results("update", me, total, dt, random()),
        }

    def _note_needs(self, other: Agent, added: list, results: dict[str, Results]) -> None:
        #: The keys that each hook returns, but for those whose rate or noise is a plain 0.
        self.keys = {
            hook: [key for key, x in found.items() if hook in ("start", "update") or _acts(x)]
            for hook, found in results.items()
        }
        #: The keys whose noise depends on the sums, and so cannot act before they are taken.
        self.late_noise = {key for key, x in results["noise"].items() if _reads(x, "total")}
        #: The largest diffusion coefficient of the attitude, as far as it is the same for all.
        turning = results["noise"].get("turn", ())
        self.steady_diffusion = max([0.0, *(x for x in turning if not isinstance(x, Symbol))])
        steps = needed_for(added)
        read = {value.number for value in steps}
        #: Which of a neighbour's features it reads, and whether it reads that one's position.
        self.reads = [
            n for n, x in enumerate(features_of(other)) if getattr(x, "number", -1) in read
        ]
        self.reads_position = _reads(added, "other.position")
        #: Whether it shows only a polynomial of the attitude. No agent then shows much more than
        #: the others, so a sum may include the agent itself, and have its part taken away again.
        self.is_even = self.sums_by == "shown" and all(
            x.detail[0] == "other.attitude"
            if x.operation == "input"
            else x.operation in _POLYNOMIAL
            for x in steps
        )

        flat = [x for found in results.values() for key in sorted(found) for x in found[key]]
        #: What a neighbour's part of the sum reads, and what the other hooks read. Each is a set
        #: of names with a component, such as ("me.position", 0), ("other.id", 0) and ("time", 0).
        self.sum_inputs, self.own_inputs = _inputs_of(added), _inputs_of(flat)
        keys = {hook: sorted(found) for hook, found in results.items()}
        #: It changes only if the term calculates something else.
        self.digest = formula_digest([*added, *flat], (keys, self._places))
        operations = len(needed_for([*added, *flat]))
        with blaming(self.key):
            if operations > MOST_OPERATIONS or self.width > MOST_SUMS:
                raise Untraceable(
                    f"The term is too large to compile: it has {operations:,} operations and sums "
                    f"{self.width} numbers, and the limits are {MOST_OPERATIONS:,} and "
                    f"{MOST_SUMS}. Shorten its loops, or use smaller arrays."
                )


def stand_in(name: str, dimension: int, shapes: Mapping[str, Shape]) -> Agent:
    """Return an agent whose every number is a symbol of its own, or 0 if a plane demands that."""
    point = _inputs(f"{name}.position", 3, range(dimension))
    quaternion = _inputs(f"{name}.attitude", 4, range(4) if dimension == 3 else (0, 3))
    carried = {
        key: _inputs(f"{name}.{key}", math.prod(shape), range(math.prod(shape)))
        for key, shape in shapes.items()
    }
    return Agent(point, quaternion, _input(f"{name}.id"), _input("time"), carried, dimension)


def _as_seen(argument: Any) -> Any:
    if isinstance(argument, Agent):
        return argument.seen()
    return copy.copy(argument) if isinstance(argument, Seen) else argument


def _input(name: str, place: int = 0) -> Symbol:
    return symbol("input", Kind("float64", WIDTH), detail=(name, place))


def _inputs(name: str, count: int, places: Sequence[int]) -> Any:
    return tuple(_input(name, place) if place in places else 0.0 for place in range(count))


def _inputs_of(values: Sequence) -> set[tuple[str, int]]:
    return {x.detail for x in needed_for(values) if x.operation == "input"}


def _reads(values: Sequence, name: str) -> bool:
    return any(read == name for read, _ in _inputs_of(values))


def _acts(values: Sequence) -> bool:
    return not all(is_number(value, 0) for value in values)


def _is_table(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "f"


def _in_words(shape: Shape) -> str:
    return f"an array of the shape {shape}" if shape else "a number"


def _checked_array(value: Any) -> Any:
    array = as_array(value) if value is not None else None
    if array is None or not all(
        isinstance(x, Symbol | float | int | np.generic) for x in array.flat
    ):
        raise Untraceable(f"It returns {value!r} where a number or an array of them is needed.")
    return array


def _flattened(value: Any, numbers: list) -> Any:
    """Append the numbers in a tuple, dict or array to a list, and return its pattern of shapes."""
    if isinstance(value, Mapping):
        return {key: _flattened(part, numbers) for key, part in value.items()}
    if isinstance(value, tuple):
        parts = [_flattened(part, numbers) for part in value]
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    array = _checked_array(value)
    numbers += array.flat
    return list(array.shape) or 0.0


def _rebuilt(pattern: Any, numbers: Iterator) -> Any:
    """Return what `_flattened` took apart, with these numbers in place of its own."""
    if isinstance(pattern, Mapping):
        return {key: _rebuilt(part, numbers) for key, part in pattern.items()}
    if isinstance(pattern, tuple):
        parts = [_rebuilt(part, numbers) for part in pattern]
        return type(pattern)(*parts) if hasattr(pattern, "_fields") else tuple(parts)
    if isinstance(pattern, list):
        return as_array(list(itertools.islice(numbers, math.prod(pattern)))).reshape(pattern)
    return next(numbers)
