"""From a command's words to a sweep that is checked and recorded in its folder."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings, flatten, settings_of
from sohb_mpi.loading import load_case, with_overrides
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.studies.sweep.folder import fit_to_folder, pace_of, paced
from sohb_mpi.studies.sweep.labels import check_starts, label_warnings
from sohb_mpi.studies.sweep.points import Sweep, key_groups, make_sweep
from sohb_mpi.studies.sweep.record import SweepRecord, read_sweep, write_sweep
from sohb_mpi.studies.sweep.sizes import size_warnings


class SweepRequest(NamedTuple):
    """What the user asks for."""

    source: Case | str | None  # a script's case, or the file or name of one
    fixed: Settings  # from --set
    varied: Mapping[str, list[Any]]
    seeds: int
    continuation: str | None
    folder: Path
    together: Sequence[Sequence[str]] = ()  # groups of varied keys whose values pair up


def prepare_sweep(
    request: SweepRequest, world: Communicator, group: Communicator
) -> tuple[Sweep, list[str]]:
    """Return the sweep and its warnings on every rank, or raise `InputError` with nothing written.

    `group` has the ranks with which this one shares a run.
    """
    if isinstance(request.source, Case):  # whose functions may be unfit to send to other ranks
        with world.together():
            sweep, record, warnings = _fitted(request)
    else:
        sweep, record, warnings = world.on_root(lambda: _fitted(request))
    with world.together():
        if world.rank < group.size:
            warnings += check_starts(sweep, group)
    world.on_root(lambda: write_sweep(request.folder, record) if record else None)
    return sweep, list(dict.fromkeys(world.broadcast(warnings)))


def _fitted(request: SweepRequest) -> tuple[Sweep, SweepRecord | None, list[str]]:
    """Return the sweep as it fits its folder, the new record if one is needed, and warnings."""
    fixed, stored = flatten(request.fixed), read_sweep(request.folder)

    def load(values: Settings) -> Case:
        if isinstance(request.source, Case):
            return with_overrides(request.source, fixed | values, with_defaults=True)
        return load_case(request.source, fixed | values)

    first = load({key: values[0] for key, values in request.varied.items()})
    pace = pace_of(stored, first.time.end)
    loader = functools.partial(paced, load, pace)
    sweep = make_sweep(
        loader, request.varied, request.seeds, request.continuation, request.together
    )
    sweep, points, warnings = fit_to_folder(sweep, stored, request.folder)
    warnings += [*label_warnings(sweep, fixed), *_kept_defaults(sweep.points[0].case, first)]
    for keys in key_groups(request.varied, request.together):
        warnings += size_warnings(sweep.points, keys)
    record = SweepRecord(points, sweep.seeds, sweep.chain_length, pace)
    return sweep, None if record == stored else record, warnings


def _kept_defaults(case: Case, fresh: Case) -> Iterator[str]:
    kept, defaults = settings_of(case), settings_of(fresh)
    keys = [key for key in ("output.observe_every", "output.frames_every") if key in fresh.derived]
    if listed := [f"{key} = {kept[key]:g}" for key in keys if kept[key] != defaults[key]]:
        yield f"The longer sweep keeps {' and '.join(listed)}, so that its runs can go on."
