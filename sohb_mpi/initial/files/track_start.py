"""Starting from a table that is one moment of a flock only once it is cleaned as tracks are."""

import contextlib
from collections import deque
from pathlib import Path

import numpy as np

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files import text_table, track_table
from sohb_mpi.initial.files.agents import AgentFile, ArrayAgents
from sohb_mpi.initial.files.conventions import Columns
from sohb_mpi.initial.files.messages import frame_number
from sohb_mpi.initial.files.names import Source, Widths
from sohb_mpi.tracks.cleaning import cleaned
from sohb_mpi.tracks.record import Trajectory

_LARGEST_FILE = 2**28  # bytes, since tracks are held whole by one rank


def open_table(path: Path, frame: int, carried: Widths) -> AgentFile:
    """Return the reader of one frame of a table.

    The table is taken as it stands if it can be. It is cleaned first if it has no headings, if
    that frame has missing values, or if the agents have their own clocks.
    """
    try:
        file = text_table.open_file(path, frame, carried)
    except text_table.NoHeader as reason:
        if track_table.has_header(path):
            return _one_moment(path, _tracks(path), frame, reason)
        raise
    if file.frame and file.ids and path.stat().st_size <= _LARGEST_FILE:
        with contextlib.suppress(InputError):  # the table's own reader then says what is wrong
            is_whole = _can_be_read(file)
            if not is_whole or file.lacks_ids:
                tracks = _tracks(path)
                if not is_whole or any(snapshot.interpolated.any() for snapshot in tracks):
                    return _one_moment(path, tracks, frame)
    return file


def _can_be_read(file: AgentFile) -> bool:
    try:
        deque(file.read(0, file.count, 2**16), maxlen=0)
    except InputError:
        return False
    return True


def _tracks(path: Path) -> Trajectory:
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError(f"{path} is too large to clean for a start. Give only a few frames.")
    return cleaned(track_table.read_fixes(path, {}, has_dt=False))


def _one_moment(
    path: Path, tracks: Trajectory, frame: int, reason: InputError | None = None
) -> AgentFile:
    if reason and len(tracks) == 1:
        raise reason
    snapshot = tracks[frame_number(frame, len(tracks), path)]
    if tracks.doubts and not tracks.has_measured_headings:
        raise InputError(
            f"{tracks.doubts[0]} Headings cannot be taken from such moves. `open_tracks` takes a "
            f"size, and its frames can start a run through python.agents."
        )
    if not (known := snapshot.has_heading).any():
        raise InputError(f"No agent of {path} has a heading in that frame. Set initial.frame.")
    # Coordinates that could be those of a run's box are kept.
    is_moved = any((x.position + tracks.origin < 0).any() for x in tracks)
    position = snapshot.position[known] + np.multiply(tracks.origin, not is_moved)
    file = ArrayAgents(position[:, : tracks.dimension], snapshot.orientation[known])
    file.path, file.box = path, tracks.size if is_moved else None
    file.columns = Columns(
        Source("the cleaned tracks", range(tracks.dimension)),
        Source("their headings" if tracks.has_measured_headings else "their moves", range(4)),
    )
    file.ids = f"of the {tracks.agents:,} ids in the tracks"
    file.note_frame(frame, len(tracks), f"t = {snapshot.time:.15g}")
    corner = ", ".join(f"{x:.12g}" for x in tracks.origin[: tracks.dimension])
    file.warnings += (
        f"{path} is cleaned as tracks are. {known.sum():,} of its {tracks.agents:,} agents have "
        f"a position and a heading in that frame. {tracks.notes[0]}"
        + " The headings are differences of positions." * (not tracks.has_measured_headings)
        + f" Some coordinates are negative, so ({corner}) becomes the origin." * is_moved,
        *tracks.doubts,
        *{track_table.UNENDED}.intersection(tracks.notes),
    )
    return file
