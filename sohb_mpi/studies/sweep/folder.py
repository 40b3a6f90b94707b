"""Fitting a command's points to those that the sweep's folder already holds.

A point keeps its number, and so its runs, for as long as it would give the same numbers. Any other
point gets a new number. No run is ever moved or removed for it.

With a shorter time.end, runs count up to that time if they have a row there. Below the first end,
default intervals mean new runs. Checkpoint settings, output.particles and output.distribution apply
to the runs still to come.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace as with_fields
from pathlib import Path

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings
from sohb_mpi.errors import InputError
from sohb_mpi.loading import revised
from sohb_mpi.studies.differences import deciding_settings, difference
from sohb_mpi.studies.start_files import start_digest
from sohb_mpi.studies.sweep.moving import follow_starts
from sohb_mpi.studies.sweep.points import Point, Sweep
from sohb_mpi.studies.sweep.record import RECORD, SweepRecord

Loader = Callable[[Settings], Case]

# Beyond this, starting again costs little, and the old intervals would give too much output.
_MOST_LENGTHENING = 10


def pace_of(stored: SweepRecord | None, end: float) -> float:
    """Return the time.end from which the default output intervals follow, in a sweep to `end`.

    A run goes on only with the intervals that it began with, so a lengthened sweep keeps them.
    """
    if stored and stored.paced_for <= end <= _MOST_LENGTHENING * stored.paced_for:
        return stored.paced_for
    return end


def paced(load: Loader, pace: float, values: Settings) -> Case:
    """Return the case that `load` gives for these values, with the defaults of time.end = pace."""
    case = load(values)
    if "time.end" in values or case.time.end == pace:
        return case
    return revised(load(values | {"time.end": pace}), {"time.end": case.time.end})


def fit_to_folder(
    sweep: Sweep, stored: SweepRecord | None, folder: Path
) -> tuple[Sweep, list[Point], list[str]]:
    """Return the sweep with its points numbered, all the folder's points, and warnings.

    Raises `InputError` if the folder holds another sweep, or if a start file has changed.
    """
    wanted = [point._replace(start_digest=start_digest(point.case)) for point in sweep.points]
    # Another part of the same sweep may be ahead, but it writes the record before any run.
    is_used = any((folder / name).exists() for name in ("runs", "sweep.csv"))
    if is_used and not (folder / RECORD).exists():
        raise InputError(f"{folder} has files that a sweep would replace. Choose another --output.")
    held, warnings = follow_starts(stored.points if stored else [], wanted, folder)
    if held:
        _check_same_sweep(held, wanted[0], folder)
    varied = list(wanted[0].values)
    numbers = {_identity(point, varied): point.number for point in reversed(held)}
    fitted: list[Point] = []
    for point in wanted:
        point = point._replace(follows=None if point.follows is None else fitted[-1].number)
        number = numbers.setdefault(_identity(point, varied), len(held))
        if number == len(held):
            _require_start(point)
            held.append(point)
        held[number] = point._replace(
            number=number,
            start_digest=point.start_digest or held[number].start_digest,
            earlier_paths=held[number].earlier_paths,
        )
        fitted.append(held[number])
    return with_fields(sweep, points=fitted), held, warnings


def _identity(point: Point, varied: list[str]) -> Hashable:
    """Return a key that is equal for points which can share a run's folder.

    A run can be lengthened in place, unless its start is the end of another that is too.
    """
    settings = deciding_settings(point.case, also=varied)
    if point.follows is None and "time.end" not in varied:
        del settings["time.end"]
    return point.follows, tuple(settings.items())


def _check_same_sweep(held: list[Point], wanted: Point, folder: Path) -> None:
    """Guard the table of one sweep from a command that was meant for another folder."""
    may_differ = {*wanted.values, *wanted.case.derived, "time.end"}
    first_key = next(iter(held[0].values))
    if bool(held[0].direction) != bool(wanted.direction):
        change = "--continuation" if held[0].direction else "no --continuation"
    elif wanted.direction and first_key != next(iter(wanted.values)):
        change = f"--vary {first_key} first"
    elif not held[0].values.keys() & wanted.values.keys():
        change = f"--vary {first_key}"
    elif all(difference(point.case, wanted.case, may_differ) for point in held):
        change = difference(held[-1].case, wanted.case, may_differ)
    else:
        return
    raise InputError(
        f"{folder} holds another sweep, which has {change}. Only the values of --vary, --seeds "
        f"and time.end may change there. Repeat its command, or choose another --output."
    )


def _require_start(point: Point) -> None:
    if point.case.initial.state == "file" and not point.start_digest:
        raise InputError(f"initial.path: {point.case.initial.path} does not exist. Check its name.")
