"""The class of a model's terms, and what its methods are given: agents and random numbers."""

import copy
import dataclasses
import functools
import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, dataclass_transform

import numpy as np

from sohb_mpi.simd.lanes import Real, where
from sohb_mpi.simd.random import Words, fine_uniform, normal_pair
from sohb_mpi.simd.tracing.arrays import as_array
from sohb_mpi.simd.tracing.symbols import converted, identities, is_single
from sohb_mpi.so3.quaternions import Quaternion, to_matrix
from sohb_mpi.so3.vectors import Vector

HOOKS = ("start", "shown", "pair", "rates", "noise", "update")
#: The name under which agents carry the number of their species, if the case has any.
SPECIES = "species"
MOST_DRAWS = 2**12  # in one call of a hook

_NONE = dataclasses.MISSING


@dataclass_transform(eq_default=False)
class Term:
    """One piece of a model: an interaction, a state, a noise or a rule.

    Derive a class from it, and write the methods that you need in plain NumPy, for one agent or one
    pair. They are compiled to vector code, and give the same bits on any ranks and threads.

    Annotated fields are the term's parameters, as in a dataclass. `radius` is how far it sees.
    `carries` is a dict of the numbers or vectors that each agent carries for it, with their
    defaults. Every method is optional:

    - `start(me, random)` returns a dict of first values for what is carried.
    - `shown(other)` returns what a neighbour adds to `total`, if that depends on it alone.
    - `pair(me, other, offset)` does so in general. `offset` is the other's position less mine.
    - `rates(me, total)` returns a dict of time derivatives, under "turn" (an angular velocity),
      "move" (a velocity) or a carried name.
    - `noise(me, total)` returns a dict of diffusion coefficients under the same names.
    - `update(me, total, dt, random)` returns a dict of new values, for a rule in discrete time,
      under "heading", "attitude", "position" or a carried name.

    `total` is the sum over the other agents that are closer than `radius`. An agent has `position`,
    `heading`, `attitude`, `id`, `species`, `time`, the box's `dimension`, and what it carries.
    `random` has `uniform()` and `normal()`, whose numbers follow from the seed, the agent and the
    step. The finer rules are these:

    - A parameter is a number, an array, an `int`, a `bool` or a `str`. As a key of the case, its
      capitals do not count. A subclass's `carries` replaces that of its parent.
    - `species` counts from 0, and cannot be changed. In `rates`, `time` is the middle of the step.
    - A new heading may have any length but 0, and the body takes the shortest turn to it. A new
      attitude is projected on the rotations.
    - A noise that depends on `total` acts after the rates, for the whole step. The midpoint
      coupling forecasts a term's turn, but not its move or what it carries.
    - A condition counts as 1 or 0, and a product with a plain 0 is always 0. Write `np.zeros` and
      `np.array` with their prefix: imported by `from numpy import`, they cannot hold symbols.
    - A term may have 20,000 operations, and sum 128 numbers. All terms together may carry 64.
    - Before a run, the compiled term is checked against NumPy on a few made-up agents. That covers
      only the branches which those agents take.
    - With model.nu = 0, `nonpositive_det` is 0, and clusters and the report's angles go by the
      smallest parameter `radius`.

    >>> import numpy as np, sohb_mpi
    >>> class Rods(sohb_mpi.Term):
    ...     g: float = 1.0
    ...     radius: float = 0.1
    ...     def shown(self, other):
    ...         return np.outer(other.heading, other.heading)
    ...     def rates(self, me, total):
    ...         return {"turn": self.g * np.cross(me.heading, total @ me.heading)}
    >>> case = sohb_mpi.load_case("flock", {"model.nu": 0, "terms.rods": Rods(g=0.5)})
    >>> case.terms.rods.g
    0.5
    """

    radius = 0.0
    is_built_in: ClassVar[bool] = False
    carries: ClassVar[Mapping[str, Any]] = {}

    def __init_subclass__(cls) -> None:
        annotations = inspect.get_annotations(cls)
        annotations.pop("carries", None)
        # A new default for an inherited parameter needs no type of its own.
        annotations = {
            f.name: f.type for f in parameters_of(cls) if f.name in vars(cls)
        } | annotations
        cls.__annotations__ = annotations
        for name in annotations:
            if isinstance(default := vars(cls).get(name), list | np.ndarray):
                factory = functools.partial(copy.deepcopy, default)
                setattr(cls, name, dataclasses.field(default_factory=factory))
        # Keywords let a parameter without a default follow one that has a default.
        has_default = {f.name: _has_default(f) for f in parameters_of(cls)}
        has_default |= {name: _has_default(vars(cls).get(name, _NONE)) for name in annotations}
        if has_default.get("radius") is False and "radius" in annotations:
            cls.radius = dataclasses.field()  # or it would take that of this base class
        by_keyword = list(has_default.values()) != sorted(has_default.values())
        dataclasses.dataclass(eq=False, kw_only=by_keyword)(cls)


def _has_default(given: Any) -> bool:
    if isinstance(given, dataclasses.Field):
        return given.default is not _NONE or given.default_factory is not _NONE
    return given is not _NONE


def parameters_of(term: Term | type[Term]) -> list[dataclasses.Field]:
    """Return the fields of a term that a case can set."""
    is_derived = dataclasses.is_dataclass(term)
    return [f for f in dataclasses.fields(term) if f.init] if is_derived else []  # type: ignore[arg-type]


@dataclasses.dataclass(frozen=True, eq=False)
class Agent:
    """One agent, in the form that the step and the built-in terms work with."""

    point: Vector
    quaternion: Quaternion
    #: A whole number from 0 to N − 1, which the agent keeps throughout the run.
    id: Real
    time: Real
    #: What it carries, by name, as a tuple of one or more numbers.
    carried: Mapping[str, tuple]
    #: The number of the box's sides.
    dimension: int = 3

    def with_(self, **changes: Any) -> "Agent":
        """Return a copy in which these fields have other values."""
        return dataclasses.replace(self, **changes)

    @property
    def species(self) -> Real:
        """Return the number of its species, in the precision of its attitude."""
        (number,) = self.carried.get(SPECIES, (0.0,))
        return converted(number, "float32") if is_single(self.quaternion[0]) else number

    def own(self, values: Sequence) -> Real:
        """Return the one of these values, one for each species, that belongs to this agent."""
        return of_species(self.species, values)

    def seen(self) -> "Seen":
        """Return the agent as a user's term sees it."""
        carried = itertools.chain(*self.carried.values())
        return Seen([self.id, *to_matrix(self.quaternion), *carried], self.point, self)


def of_species(species: Real, values: Sequence) -> Real:
    """Return values[species]. If all the values are one plain number, that costs nothing."""
    found = values[0]
    for number, value in enumerate(values[1:], 1):
        if identities([value]) != identities([values[number - 1]]):
            found = where(species > number - 0.5, value, found)
    return found


class Seen:
    """An agent as a user's term sees it. Each call of a hook gets a new one, so none can change it.

    `features` is all that a neighbour can know of it but its position: its id, the nine entries of
    its attitude, and then what it carries. `like` is any agent of the run at the same time.
    """

    NAMES = ("position", "heading", "attitude", "id", "species", "time")
    _values: dict[str, Any]
    _given: tuple

    def __init__(self, features: Sequence, point: Sequence, like: Agent) -> None:
        numbers = iter(features)
        values = {"position": tuple(point), "id": next(numbers), "time": like.time}
        entries = tuple(itertools.islice(numbers, 9))
        values |= {"attitude": (entries[:3], entries[3:6], entries[6:]), "heading": entries[::3]}
        values |= {SPECIES: np.int64(0), "dimension": like.dimension}
        for name, own in like.carried.items():
            found = tuple(itertools.islice(numbers, len(own)))
            values[name] = found if len(own) > 1 else found[0]
        vars(self).update(_values=values, _given=(features, point, like))

    def __copy__(self) -> "Seen":
        """Return a copy that has none of the changes which were made to this one's arrays."""
        return Seen(*self._given)

    def __getattr__(self, name: str) -> Any:
        if name not in self._values:
            raise AttributeError(f"an agent has no {name!r}, only {', '.join(self._values)}")
        if isinstance(self._values[name], tuple):
            self._values[name] = as_array(self._values[name])
        return self._values[name]

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a term cannot assign to an agent's {name}. Return it from `update`")


def features_of(agent: Agent) -> Sequence:
    """Return the list from which `Seen` makes an agent again."""
    return agent.seen()._given[0]


class Random:
    """One agent's random numbers in one step. `words(n)` gives the bits of the nth draw."""

    def __init__(self, words: Callable[[int], Words]) -> None:
        self._words, self._draws = words, 0

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        """Return a number that is uniform from `low` to `high`, or an array of the shape `size`."""
        return low + (high - low) * self._drawn(fine_uniform, low, high, size)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        """Return a normal number with the mean `loc` and the deviation `scale`, or an array."""
        return loc + scale * self._drawn(lambda a, b: normal_pair(a, b)[0], loc, scale, size)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"`random` has no {name!r}, only uniform and normal")

    def _drawn(self, convert: Callable, first: Any, second: Any, size: Any) -> Any:
        shape = np.broadcast_shapes(np.shape(first), np.shape(second)) if size is None else size
        start, self._draws = self._draws, self._draws + int(np.prod(shape))
        if self._draws > MOST_DRAWS:
            raise ValueError(f"one call may draw at most {MOST_DRAWS:,} random numbers")
        values = [convert(*self._words(n)[:2]) for n in range(start, self._draws)]
        return as_array(values).reshape(shape) if shape != () else values[0]
