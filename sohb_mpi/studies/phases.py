"""The steady states of a case and their stability, over the values of one key or two."""

import functools
import itertools
import multiprocessing
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError
from sohb_mpi.linear.states import states_of
from sohb_mpi.linear.survey import Branch, Search, branch_of, phase_of
from sohb_mpi.loading import load_case

_WORTH_WORKERS = 3.0  # seconds of work, below which starting other processes would not pay


class Point(NamedTuple):
    """What was found for one value of each varied key."""

    values: dict[str, Any]
    branches: list[Branch]

    @property
    def phase(self) -> str:
        """Return one of `survey.PHASES`."""
        return phase_of(self.branches)


class Request(NamedTuple):
    """A case by its file or name, the keys that are set, and the waves to look for."""

    source: str | None
    fixed: Mapping[str, Any]
    search: Search

    def case_at(self, values: Mapping[str, Any]) -> Case:
        """Return the case with these values of the varied keys."""
        return load_case(self.source, {**self.fixed, **values})


def survey_points(
    request: Request,
    varied: Mapping[str, Sequence],
    jobs: int,
    progress: Callable[[int, int], None],
) -> list[Point]:
    """Return a point for each combination of the values, of which the last key's change fastest.

    `progress` is told how many of how many are done. A bad point raises `InputError`.
    """
    grid = [dict(zip(varied, row, strict=True)) for row in itertools.product(*varied.values())]
    points = []
    for point in _each_point(functools.partial(_point_at, request), grid, jobs):
        points.append(point)
        progress(len(points), len(grid))
    return points


def _each_point(find: Callable[[dict], Point], grid: list[dict], jobs: int) -> Iterator[Point]:
    """The last point is tried early, since a value that is out of range is most often there."""
    yield find(grid[0])  # which also compiles the terms for all
    if len(grid) == 1:
        return
    start, last = time.monotonic(), find(grid[-1])
    if jobs == 1 or (time.monotonic() - start) * len(grid) < _WORTH_WORKERS:
        yield from map(find, grid[1:-1])
    else:
        # Not by fork, which would copy the threads of the libraries already loaded.
        workers = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
        try:
            yield from workers.map(find, grid[1:-1], chunksize=1 + len(grid) // (100 * jobs))
        finally:
            workers.shutdown(cancel_futures=True)
    yield last


def _point_at(request: Request, values: dict[str, Any]) -> Point:
    try:
        states = states_of(request.case_at(values), request.search.largest)
        return Point(values, [branch_of(state, request.search) for state in states])
    except InputError as error:
        where = " and ".join(f"{key} = {value}" for key, value in values.items())
        raise InputError(f"At {where}: {error}") from None


def branch_rows(points: Sequence[Point]) -> list[dict[str, Any]]:
    """Return a table with a row for each steady state of each point."""
    return [point.values | branch.as_row() for point in points for branch in point.branches]


def phase_rows(points: Sequence[Point]) -> list[dict[str, Any]]:
    """Return a table with each point's phase, and the order of the state that decides it."""
    rows = []
    for point in points:
        lasting = [x for x in point.branches if x.is_stable_if_uniform]
        best = max(lasting, key=lambda x: (not x.is_disorder, x.is_stable), default=None)
        coexists = any(x.is_disorder for x in lasting) and not all(x.is_disorder for x in lasting)
        own = {"order": best.order if best else float("nan"), "disorder_lasts_too": coexists}
        rows.append(point.values | {"phase": point.phase} | own)
    return rows
