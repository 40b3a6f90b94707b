"""The points, runs and chains that a case and its lists of values give."""

import itertools
import math
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings, settings_of
from sohb_mpi.errors import InputError
from sohb_mpi.solvers import solver_of, unused_settings
from sohb_mpi.studies.differences import as_typed

_MOST_RUNS = 100_000
_LARGEST_SEED = 2**63 - 1
_SEEDS_BETWEEN_LINKS = 2**32


class Point(NamedTuple):
    """One combination of a sweep's values."""

    values: Settings  # of the keys that vary
    direction: str  # "up" or "down" in a continuation, and otherwise ""
    case: Case
    number: int  # in the names of its runs' folders; it stays when the sweep gains values
    follows: int | None = None  # the number of the point that it continues
    start_digest: str = ""  # of the state in its start file, if there is one and it is known
    earlier_paths: tuple[str, ...] = ()  # of that file, before it moved

    @property
    def labels(self) -> Settings:
        """The columns that name the point in a table."""
        return self.values | ({"direction": self.direction} if self.direction else {})


class SweepRun(NamedTuple):
    """One point with one seed."""

    point: Point
    sample: int  # which of the sweep's seeds, counted from 0
    link: int  # its place in its chain, counted from 0
    start_time: float  # at which it takes over from the run before, on that run's clock

    @property
    def seed(self) -> int:
        """The seed that it runs with. Links restart at step 0, so each needs noise of its own."""
        return self.point.case.seed + self.sample + self.link * _SEEDS_BETWEEN_LINKS

    def folder_in(self, sweep_folder: Path) -> Path:
        """Return the run's own folder."""
        return sweep_folder / "runs" / f"point-{self.point.number:04d}-seed-{self.sample:03d}"


Chain = tuple[SweepRun, ...]


@dataclass(frozen=True)
class Sweep:
    """The points in the order of the table, and how many seeds each gets."""

    points: list[Point]
    seeds: int
    chain_length: int  # consecutive points, each of which starts from the one before

    @cached_property
    def chains(self) -> list[Chain]:
        """The work that can be shared out. A chain that no seed can change is listed once."""
        firsts = range(0, len(self.points), self.chain_length)
        lines = [self.points[first : first + self.chain_length] for first in firsts]
        is_random = [any("seed" not in unused_settings(p.case) for p in line) for line in lines]
        return [
            _chain(line, sample)
            for sample in range(self.seeds)
            for line, differs in zip(lines, is_random, strict=True)
            if differs or sample == 0
        ]

    @cached_property
    def runs(self) -> list[SweepRun]:
        """Every run, by point and then by seed."""
        place = {point.number: place for place, point in enumerate(self.points)}
        return sorted(itertools.chain(*self.chains), key=lambda run: place[run.point.number])


def _chain(line: list[Point], sample: int) -> Chain:
    ends = [0.0, *(point.case.time.end for point in line)]
    return tuple(SweepRun(point, sample, link, ends[link]) for link, point in enumerate(line))


def make_sweep(
    load: Callable[[Settings], Case],
    varied: Mapping[str, list[Any]],
    seeds: int,
    continuation: str | None,
    together: Sequence[Sequence[str]] = (),
) -> Sweep:
    """Return every combination of the values, each made into a case by `load`.

    The first key runs fastest. A `continuation`, "up" or "up-down", follows that key.
    Each group of keys in `together` counts as one key, whose values are theirs side by side.
    """
    first, groups = next(iter(varied)), key_groups(varied, together)
    line, *others = (
        [{key: varied[key][step] for key in keys} for step in range(len(varied[keys[0]]))]
        for keys in groups
    )
    if continuation == "up-down":
        line = line + line[-2::-1]
    if (count := seeds * len(line) * math.prod(map(len, others))) > _MOST_RUNS:
        raise InputError(f"This sweep has {count:,} runs, and the limit is {_MOST_RUNS:,}.")
    points: list[Point] = []
    for rest in itertools.product(*others):
        cases = [load(dict(ChainMap(values, *rest))) for values in line]
        labels = [{key: as_typed(s[key]) for key in varied} for s in map(settings_of, cases)]
        directions = _directions([values[first] for values in labels], len(varied[first]))
        for link, case in enumerate(cases):
            follows = len(points) - 1 if continuation and link else None
            direction = directions[link] if continuation else ""
            points.append(Point(labels[link], direction, case, len(points), follows))
    sweep = Sweep(points, seeds, len(line) if continuation else 1)
    if continuation:
        _check_continuation(list(line[0]), points)
    _check_repeats(sweep, varied, groups)
    _check_seeds(sweep)
    return sweep


def key_groups(
    varied: Mapping[str, list[Any]], together: Sequence[Sequence[str]]
) -> list[tuple[str, ...]]:
    """Return the keys along each of the sweep's axes, with the first key's axis first.

    Groups of `together` that share a key are joined.
    """
    group_of: dict[str, tuple[str, ...]] = {key: (key,) for key in varied}
    for keys in together:
        if len(set(keys)) < 2 or set(keys) - varied.keys():
            raise InputError("--together takes two or more keys, each of which has its own --vary.")
        if len({len(varied[key]) for key in keys}) > 1:
            raise InputError(f"--together needs equally many values of {' and '.join(keys)}.")
        joined = tuple(dict.fromkeys(member for key in keys for member in group_of[key]))
        group_of |= dict.fromkeys(joined, joined)
    return list(dict.fromkeys(group_of.values()))


def _directions(line: Sequence[Any], listed: int) -> list[str]:
    """Numbers go "up" where they rise. Other values do through the first `listed` of them."""
    if not all(type(value) in (int, float) for value in line):
        line = [min(place, 2 * listed - 2 - place) for place in range(len(line))]
    moves = ["up" if b > a else "down" if b < a else "" for a, b in itertools.pairwise(line)]
    first = next(filter(None, moves), "up")
    return list(itertools.accumulate(moves, lambda last, move: move or last, initial=first))


def _check_continuation(keys: list[str], points: list[Point]) -> None:
    for key in keys:
        is_count = key in ("ibm.agents", "ibm.density") or key.endswith(".share")
        if (
            key.startswith(("initial.", "box.", "walls."))
            or is_count
            or key in ("solver", "grid.cells")
        ):
            raise InputError(
                f"A continuation cannot follow {key}, since each point takes over the state of the "
                f"one before. Put another --vary first."
            )
    for point in points:
        if not solver_of(point.case).frames_hold_state and not point.case.output.checkpoints:
            raise InputError(
                f'A continuation with solver = "{point.case.solver}" needs output.checkpoints = '
                f"true, since its frames lack most of its state."
            )
        if solver_of(point.case).has_agents and not point.case.output.particles:
            raise InputError("A continuation of the agents needs output.particles = true.")


def _check_repeats(
    sweep: Sweep, varied: Mapping[str, list[Any]], groups: list[tuple[str, ...]]
) -> None:
    """Refuse a value that is listed twice, unless a continuation comes back to it."""
    for keys in groups[sweep.chain_length > 1 :]:
        taken = {tuple(_hashable(point.values[key]) for key in keys) for point in sweep.points}
        if len(taken) < len(varied[key := keys[0]]):
            raise InputError(
                f"--vary {key} lists a value twice among {', '.join(map(str, varied[key]))}, which "
                f"would repeat the same runs. List each once. For more samples, use --seeds."
            )


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


def _check_seeds(sweep: Sweep) -> None:
    if (excess := max(run.seed for run in sweep.runs) - _LARGEST_SEED) > 0:
        seed = sweep.points[0].case.seed
        raise InputError(
            f"From seed = {seed}, this sweep's runs would pass the largest seed, {_LARGEST_SEED}. "
            f"Set seed to at most {seed - excess}."
        )
