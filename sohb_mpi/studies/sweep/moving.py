"""Finding the start files of a stored sweep again, since its project may have moved."""

import itertools
from collections import defaultdict
from pathlib import Path

from sohb_mpi.case.settings import replace
from sohb_mpi.errors import InputError
from sohb_mpi.studies.sweep.points import Point


def follow_starts(
    held: list[Point], wanted: list[Point], folder: Path
) -> tuple[list[Point], list[str]]:
    """Return the stored points with the paths that their start files have now, and warnings.

    Raises `InputError` if such a file no longer holds the same state.
    """
    digests: dict[int, dict[str, str]] = defaultdict(dict)  # by frame, and then by path
    for point in wanted:
        if (initial := point.case.initial).state == "file":
            digests[initial.frame][initial.path] = point.start_digest
    followed, warnings, stored = [], [], {point.case.initial.path for point in held}
    for point in held:
        now = digests[point.case.initial.frame] if point.case.initial.state == "file" else {}
        if path := _present_path(point, now, stored):
            if point.start_digest and now[path] not in ("", point.start_digest):
                raise InputError(
                    f"initial.path: {path} has changed since the sweep in {folder} started from "
                    f"it, so its runs would not be samples of one start. Restore the file, or "
                    f"choose another --output."
                )
            if now[path] and not point.start_digest:
                warnings.append(
                    f"Release 0.2 kept no digest of initial.path, so {path} is taken to be "
                    f"unchanged since this sweep began. If it is not, choose another --output."
                )
            point = _moved_to(path, point._replace(start_digest=point.start_digest or now[path]))
        followed.append(point)
    return followed, warnings


def _present_path(held: Point, now: dict[str, str], stored: set[str]) -> str:
    """Return which of the command's start files is the stored point's, or "" if none is."""
    old = held.case.initial.path
    if old in now:
        return old
    alike = [path for path, digest in now.items() if digest and digest == held.start_digest]
    path = max(alike or now, key=lambda path: _shared_tail(path, old), default="")
    if alike:
        return path
    if "initial.path" not in held.values:
        return path if _shared_tail(path, old) else ""
    # A list may have several files of one name. So the name counts only if no digest can tell, the
    # old file is gone, and no other stored file matches as well.
    if (held.start_digest and now.get(path)) or Path(old).exists():
        return ""
    rival = max((_shared_tail(path, other) for other in stored - {old}), default=0)
    return path if _shared_tail(path, old) > rival else ""


def _shared_tail(path: str, other: str) -> int:
    pairs = zip(reversed(Path(path).parts), reversed(Path(other).parts), strict=False)
    return len(list(itertools.takewhile(lambda pair: pair[0] == pair[1], pairs)))


def _moved_to(path: str, point: Point) -> Point:
    if (old := point.case.initial.path) == path:
        return point
    paths = tuple(dict.fromkeys([*point.earlier_paths, old]))
    return point._replace(case=replace(point.case, {"initial.path": path}), earlier_paths=paths)
