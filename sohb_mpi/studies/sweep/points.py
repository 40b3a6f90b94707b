"""A case over lists of values and seeds."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings, settings_of
from sohb_mpi.case.toml_text import read_value
from sohb_mpi.errors import InputError
from sohb_mpi.solvers import solver_of

_MOST_RUNS = 100_000


class Point(NamedTuple):
    values: Settings  # of the keys that vary
    direction: str  # "up" or "down" in a continuation, and otherwise ""
    case: Case

    @property
    def labels(self) -> Settings:
        return self.values | ({"direction": self.direction} if self.direction else {})


@dataclass(frozen=True)
class Sweep:
    points: list[Point]
    seeds: int
    chain_length: int  # consecutive points, each of which starts from the one before

    @property
    def chains(self) -> list[tuple[int, range]]:
        """The work that can be shared out: which seed, counted from 0, and which points."""
        starts = range(0, len(self.points), self.chain_length)
        return [
            (seed, range(n, n + self.chain_length)) for seed in range(self.seeds) for n in starts
        ]


def read_values(assignments: Sequence[str]) -> dict[str, list[Any]]:
    """From KEY=A,B,C. A value may be a TOML list, or a bare word."""
    varied: dict[str, list[Any]] = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        key, values = key.lower(), read_value(f"[{text}]")
        if not isinstance(values, list):
            values = [read_value(word) for word in text.split(",")]
        if len(values) == 1 and isinstance(values[0], list):
            if key == "model.nu":
                raise InputError(
                    f"--vary {assignment} could be one polynomial or several rates. List rates "
                    f"without brackets, and give one polynomial with --set."
                )
            if not isinstance(settings_of(Case()).get(key), tuple):
                (values,) = values  # the whole list in brackets
        if not values or key in varied or key == "seed":
            raise InputError(
                f"--vary {assignment} needs a key of its own and its values, as in --vary "
                f"model.nu=4,5,6. For seeds, use --seeds."
            )
        varied[key] = values
    return varied


def make_sweep(
    load: Callable[[Settings], Case],
    varied: Mapping[str, list[Any]],
    seeds: int,
    continuation: str | None,
) -> Sweep:
    """Every combination of the values. The first key runs fastest; a continuation follows it."""
    if (count := seeds * math.prod(map(len, varied.values()))) > _MOST_RUNS:
        raise InputError(f"This sweep has {count:,} runs, and the limit is {_MOST_RUNS:,}.")
    (first, values), *others = varied.items()
    line = [(value, "up" if continuation else "") for value in values]
    if continuation == "up-down":
        line += [(value, "down") for value in values[-2::-1]]
    points = []
    for rest in itertools.product(*([(key, value) for value in given] for key, given in others)):
        for value, direction in line:
            case = load({first: value, **dict(rest)})
            settings = settings_of(case)
            points.append(Point({key: _plain(settings[key]) for key in varied}, direction, case))
    if continuation:
        _check_continuation(first, points)
    return Sweep(points, seeds, len(line) if continuation else 1)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return value[0] if len(value) == 1 else list(value)
    return value


def _check_continuation(key: str, points: list[Point]) -> None:
    if key.startswith(("initial.", "box.")) or key in ("solver", "ibm.agents", "grid.cells"):
        raise InputError(
            f"A continuation cannot follow {key}, since each point takes over the state of the one "
            f"before. Put another --vary first."
        )
    for point in points:
        if not solver_of(point.case).frames_hold_state:
            raise InputError(
                f'A continuation does not cover solver = "{point.case.solver}", whose frames '
                f"lack most of its state."
            )
        if solver_of(point.case).has_agents and not point.case.output.particles:
            raise InputError("A continuation of the agents needs output.particles = true.")
