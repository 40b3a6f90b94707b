"""`sohb_mpi.sweep`: a sweep from a script or a notebook, with or without a folder."""

import functools
import os
import re
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import flatten, replace
from sohb_mpi.errors import InputError, SohbError
from sohb_mpi.loading import load_case, with_overrides
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.cores import thread_count
from sohb_mpi.parallel.world import abort_on_failure, connect
from sohb_mpi.simulation.preflight import folder_of
from sohb_mpi.simulation.simulation import Simulation, results_in_memory
from sohb_mpi.storage.products import write_table
from sohb_mpi.studies.sweep.labels import check_starts, label_warnings
from sohb_mpi.studies.sweep.points import Sweep, SweepRun, make_sweep
from sohb_mpi.studies.sweep.preparing import SweepRequest, prepare_sweep
from sohb_mpi.studies.sweep.running import run_chain
from sohb_mpi.studies.sweep.sharing import shared_out
from sohb_mpi.studies.sweep.sizes import size_warnings
from sohb_mpi.studies.sweep.table import Row, row_of, sweep_table

_LAST = 0.5  # the share of each run that is averaged, as in the command


def sweep(
    case: Case | str | os.PathLike[str],
    vary: Mapping[str, Iterable[Any]],
    seeds: int = 1,
    output: str | os.PathLike[str] | Literal[False] = False,
) -> dict[str, NDArray]:
    """Run a case with every combination of some values, and return the columns of sweep.csv.

    Each run has a row, with every observable's mean over the second half of its time. The runs are
    shared among the cores, or under MPI among the ranks, all of which make this call and get the
    table. An observer may run in another process, so only the columns that it returns come back.

    :param case: from `load_case`, with any terms and observer. A file or a bundled name will do.
    :param vary: a list of values for each key. The first key runs fastest.
    :param seeds: how many runs each combination gets, from the case's own seed on.
    :param output: a folder that keeps the runs, and in which the same call goes on after a stop.

    >>> small = {"ibm.agents": 300, "model.radius": 0.3, "time.end": 0.1}
    >>> case = sohb_mpi.load_case("flock", small)
    >>> table = sohb_mpi.sweep(case, {"model.diffusion": [5, 20]}, seeds=2)
    >>> table["model.diffusion"].tolist(), table["order"].shape
    ([5.0, 5.0, 20.0, 20.0], (4,))
    """
    world = connect()
    with abort_on_failure(world):
        try:
            with world.together():
                request = _request(case, vary, seeds, folder_of(output) or Path())
            workers = 1 if world.size > 1 else thread_count(world)
            run = _in_memory if output is False or output is None else _in_folder
            rows = run(request, world, workers)
        except InputError as error:
            raise InputError(_without_flags(str(error))) from None
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: _column([row.get(name, np.nan) for row in rows]) for name in names}


def _request(case: Any, vary: Any, seeds: Any, folder: Path) -> SweepRequest:
    case = case if isinstance(case, Case) else load_case(case)
    if not np.issubdtype(type(seeds), np.integer) or seeds < 1:
        raise InputError(f"seeds is a count, from 1 on, but it is {seeds!r}.")
    if not isinstance(vary, Mapping):
        raise InputError('vary must be a dict of lists, such as {"model.diffusion": [5, 10]}.')
    varied = {}
    for key, given in flatten(vary).items():
        is_list = isinstance(given, Iterable) and not isinstance(given, str)
        values = [x.tolist() if hasattr(x, "tolist") else x for x in given] if is_list else []
        if not values:
            raise InputError(f"vary needs a list of values for {key}, but got {given!r}.")
        if any(flatten({key: value}).keys() != {key} for value in values):
            raise InputError(f"vary cannot replace all of {key}. Vary its keys, one by one.")
        varied[key] = values
    return SweepRequest(case, {}, varied or {"seed": [case.seed]}, int(seeds), None, folder)


def _in_memory(request: SweepRequest, world: Communicator, workers: int) -> list[Row]:
    with world.together():
        load = functools.partial(with_overrides, cast(Case, request.source), with_defaults=True)
        plan = make_sweep(load, request.varied, request.seeds, None)
        warnings = [*label_warnings(plan, ()), *check_starts(plan, Communicator())]
        warnings += [text for key in request.varied for text in size_warnings(plan.points, (key,))]
    _warn(world, warnings)
    results = shared_out(_measured, plan.runs, plan.seeds, world, workers)
    met: dict[str, list[SweepRun]] = {}
    for run, (_, texts) in zip(plan.runs, results, strict=True):
        for text in (text for text in texts if text not in warnings):
            met.setdefault(text, []).append(run)
    _warn(world, (f"In {_name(runs[0])}{_others(runs)}: {text}" for text, runs in met.items()))
    return [row for row, _ in results]


def _measured(run: SweepRun) -> tuple[Row, list[str]]:
    """Make one run in memory, and return its row and its warnings."""
    # The sweep has already warned of the unused keys that the user gave.
    case = replace(run.point.case, {"seed": run.seed, "given": frozenset()})
    try:
        simulation = Simulation(case, output=False, comm=Communicator(), quiet=True)
        simulation.run()
    except SohbError as error:
        raise type(error)(f"In {_name(run)}: {error}") from None
    columns, warnings = results_in_memory(simulation)
    return row_of(run, simulation.case, columns, _LAST)[0], warnings


def _in_folder(request: SweepRequest, world: Communicator, workers: int) -> list[Row]:
    plan, warnings = prepare_sweep(request, world, Communicator())
    _warn(world, warnings)

    def make(run: SweepRun) -> list[Path]:
        return list(run_chain((run,), request.folder, Communicator()))

    shared_out(make, plan.runs, 1, world, workers)
    rows, recorded = world.on_root(lambda: _written_table(plan, request.folder))
    new = {text: runs for text, runs in recorded.items() if text not in warnings}
    _warn(world, (f"In {runs[0]}{_others(runs)}: {text}" for text, runs in new.items()))
    return rows


def _written_table(plan: Sweep, folder: Path) -> tuple[list[Row], dict[str, list[Path]]]:
    rows, unfinished, warnings, _ = sweep_table(plan, folder, _LAST)
    if unfinished:
        raise SohbError(f"{unfinished[0]} has changed since it finished. Repeat the call.")
    write_table(rows, folder / "sweep.csv")
    return rows, warnings


def _name(run: SweepRun) -> str:
    values = run.point.values | {"seed": run.seed}
    return "the run with " + ", ".join(f"{key} = {value}" for key, value in values.items())


def _others(runs: list[Any]) -> str:
    return f" and {len(runs) - 1} more" * (len(runs) > 1)


def _warn(world: Communicator, messages: Iterable[str]) -> None:
    for message in dict.fromkeys(messages) if world.is_root else ():
        print(f"warning: {_without_flags(message)}", file=sys.stderr)


def _without_flags(message: str) -> str:
    """Turn the command's flags into the names of this function's arguments."""
    return re.sub(r"--(vary|seeds|output)\b", r"\1", message)


def _column(values: list[Any]) -> NDArray:
    """Return an array of numbers, texts or equal rows, or else one of objects."""
    if len({(isinstance(value, str), np.shape(value)) for value in values}) == 1:
        return np.array(values)
    return np.fromiter(values, object, len(values))
