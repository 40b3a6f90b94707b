"""Fitting a command's points to those that the sweep's folder already holds.

A point keeps its number, and so its runs, for as long as it would give the same numbers. Any other
point gets a new number. No run is ever moved or removed for it.
"""

import itertools
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace as with_fields
from pathlib import Path

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings, replace
from sohb_mpi.errors import InputError
from sohb_mpi.loading import revised
from sohb_mpi.studies.differences import deciding_settings, difference
from sohb_mpi.studies.start_files import start_digest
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
    held = [_follow_start(point, wanted, folder) for point in stored.points] if stored else []
    if held:
        _check_same_sweep(held, wanted[0], folder)
    warnings = list(_unknown_starts(held, wanted))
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
    """A run can be lengthened in place, unless its start is the end of another that is too."""
    settings = deciding_settings(point.case, also=varied)
    if point.follows is None and "time.end" not in varied:
        del settings["time.end"]
    return point.follows, tuple(settings.items())


def _check_same_sweep(held: list[Point], wanted: Point, folder: Path) -> None:
    """Guard the table of one sweep from a command that was meant for another folder."""
    may_differ = {*wanted.values, *wanted.case.derived, "time.end"}
    if dropped := held[0].values.keys() - wanted.values.keys():
        change = f"--vary {min(dropped)}"
    elif bool(held[0].direction) != bool(wanted.direction):
        change = "--continuation" if held[0].direction else "no --continuation"
    elif all(difference(point.case, wanted.case, may_differ) for point in held):
        change = difference(held[-1].case, wanted.case, may_differ)
    else:
        return
    raise InputError(
        f"{folder} holds another sweep, which has {change}. Only the values of --vary, --seeds "
        f"and time.end may change there. Repeat its command, or choose another --output."
    )


def _follow_start(held: Point, wanted: list[Point], folder: Path) -> Point:
    """Return a stored point with the path that its start file has now."""
    old = held.case.initial
    if old.state != "file":
        return held
    now = {
        point.case.initial.path: point.start_digest
        for point in wanted
        if (point.case.initial.state, point.case.initial.frame) == (old.state, old.frame)
    }
    if not now:
        return held
    alike = [path for path, digest in now.items() if digest and digest == held.start_digest]
    path = max(alike or now, key=lambda path: _shared_tail(path, old.path))
    if old.path in now:
        path = old.path
    elif not alike and not _shared_tail(path, old.path):
        return held  # another file
    if held.start_digest and now[path] not in ("", held.start_digest):
        if path != old.path and "initial.path" in held.values:
            return held  # another file of the same name
        raise InputError(
            f"initial.path: {path} has changed since the sweep in {folder} started from it, so "
            f"its runs would not be samples of one start. Restore it, or choose another --output."
        )
    if path == old.path or (not alike and _is_left_behind(held)):
        return held
    paths = tuple(dict.fromkeys([*held.earlier_paths, old.path]))
    return held._replace(case=replace(held.case, {"initial.path": path}), earlier_paths=paths)


def _is_left_behind(held: Point) -> bool:
    """In a list of files, one that is still in its place was dropped, and has not moved."""
    return "initial.path" in held.values and Path(held.case.initial.path).exists()


def _shared_tail(path: str, other: str) -> int:
    pairs = zip(reversed(Path(path).parts), reversed(Path(other).parts), strict=False)
    return len(list(itertools.takewhile(lambda pair: pair[0] == pair[1], pairs)))


def _unknown_starts(held: list[Point], wanted: list[Point]) -> Iterator[str]:
    present = {point.case.initial.path for point in wanted if point.start_digest}
    for point in held:
        if not point.start_digest and point.case.initial.path in present:
            yield (
                f"Release 0.2 kept no digest of initial.path, so {point.case.initial.path} is "
                f"taken to be unchanged since this sweep began. If it is not, use another --output."
            )


def _require_start(point: Point) -> None:
    if point.case.initial.state == "file" and not point.start_digest:
        raise InputError(f"initial.path: {point.case.initial.path} does not exist. Check its name.")
