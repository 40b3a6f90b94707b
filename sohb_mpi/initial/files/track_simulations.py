"""All frames of another program's trajectory as tracks: LAMMPS text dumps, and GSD."""

import dataclasses
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files import hoomd_gsd, lammps
from sohb_mpi.initial.files.layout import Layout
from sohb_mpi.initial.files.lines import open_lines
from sohb_mpi.initial.files.messages import blaming_damage
from sohb_mpi.initial.files.names import first_among, groups_of
from sohb_mpi.initial.files.track_table import with_attitudes
from sohb_mpi.tracks.fixes import Fixes


def fixes_of_dump(path: Path, has_dt: bool) -> Fixes:
    """Return the atoms of every time step. Without `has_dt`, ITEM: TIME is used if it is there."""
    with open_lines(path) as lines:
        frames = [frame for frame in lammps.frames_in(lines) if frame.spans]
    if not frames:
        raise InputError(f"{path} holds no atoms. Give a dump that has some.")
    first, layout = frames[0], Layout(path, frames[0].names)
    position, is_periodic = lammps.position_of(first, layout), lammps.periodic_sides(first)
    groups, axes = groups_of(first.names), len(position.columns)
    if "id" not in groups:
        raise InputError(f"{path} has no column id, so its atoms cannot be followed. Dump id.")
    attitude = lammps.attitude_of(first, layout, axes)
    images = first_among(groups, [" ".join(f"i{axis}" for axis in "xyz"[:axes])])
    images = None if "u" in position.name else images
    sources = [
        groups["id"],
        position.columns,
        *(x.columns if x else () for x in (images, attitude)),
    ]
    corner, sides = lammps.box_of(first, layout)
    is_timed = not has_dt and all(frame.time for frame in frames)
    pages = []
    with open_lines(path) as lines:
        for frame in frames:
            own_corner, own_sides = lammps.box_of(frame, layout)
            if frame.names != first.names or (own_sides != sides)[is_periodic].any():
                raise _changes(layout.place(frame.names_line), "columns or periodic box")
            moment = _moment(
                frame.time if is_timed else frame.label.partition("=")[2], frame, layout
            )
            for span in frame.spans:
                rows = layout.rows(lines, span)
                values = layout.values(rows, [column for part in sources for column in part])
                ids, place, laps, turn = np.hsplit(values, np.cumsum([*map(len, sources)])[:-1])
                if "s" in position.name:
                    place = place * own_sides[:axes] + own_corner[:axes]
                if images:
                    place = place + laps * sides[:axes]
                pages.append((np.full(len(rows), moment), ids[:, 0], place, turn, rows.numbers))
    time, ids, place, turn, numbers = map(np.concatenate, zip(*pages, strict=True))
    labels, agent = np.unique(ids, return_inverse=True)
    fixes = Fixes(
        str(path),
        time,
        agent,
        tuple(f"{label:.16g}" for label in labels),
        place,
        None,
        counts="" if is_timed else "step",
        corner=tuple(corner),
        periods=tuple(sides * is_periodic),
        is_unwrapped=bool(images) or "u" in position.name,
        doubts=(*lammps.other_parts(path),),
    ).noting(f"The headings are from {attitude and attitude.name}.", attitude)
    return with_attitudes(fixes, attitude, turn, layout, numbers)


def _moment(text: str, frame: lammps.DumpFrame, layout: Layout) -> float:
    try:
        return float(text)
    except ValueError:
        place = layout.place(frame.names_line)
        raise InputError(f"{place} has no ITEM: TIMESTEP above it. Add one.") from None


def _changes(place: str, what: str) -> InputError:
    return InputError(
        f"{place} differs from the first frame in its {what}. Give only frames that agree in that."
    )


def fixes_of_gsd(path: Path, has_dt: bool) -> Fixes:
    """Return the particles of every frame. Without `has_dt`, log/time is used if it is there."""
    with blaming_damage(path):
        frames = hoomd_gsd.chunks_by_frame(path)

        def series(name: str, default: NDArray) -> NDArray:
            """A chunk that a frame lacks is that of frame 0, or else the default."""
            first = hoomd_gsd.whole(frames[0][name]) if name in frames[0] else default
            return np.array([hoomd_gsd.whole(x[name]) if name in x else first for x in frames])

        def is_dynamic(name: str) -> bool:
            return any(name in chunks for chunks in frames[1:] or frames)

        if not any("particles/position" in chunks for chunks in frames):
            raise InputError(f"{path} holds no positions. Give a file that has some.")
        counts = series("particles/N", np.zeros(1, int))[:, 0]
        boxes = series("configuration/box", np.array([1.0, 1, 1, 0, 0, 0], np.float32))
        for frame in np.flatnonzero((counts != counts[0]) | (boxes != boxes[0]).any(axis=1))[:1]:
            raise _changes(f"Frame {frame} of {path}", "box or its count of particles")
        count, dimension = int(counts[0]), series("configuration/dimensions", np.array([3]))[0, 0]
        exact = hoomd_gsd.sides_of_box(boxes[0], dimension, path)
        sides = np.array([float(str(side)) for side in exact.astype(boxes.dtype) if side])
        place = series("particles/position", np.zeros(3 * count)).reshape(-1, 3).astype(float)
        place, attitude = place[:, : len(sides)], None
        if has_images := is_dynamic("particles/image"):
            laps = series("particles/image", np.zeros(3 * count)).reshape(-1, 3)
            place += laps[:, : len(sides)] * sides
        usual = {"orientation": [1.0, 0, 0, 0], "velocity": [0.0, 0, 0]}
        given = [name for name in usual if is_dynamic(f"particles/{name}")][:1]
        for name in given:
            values = series(f"particles/{name}", np.tile(usual[name], count))
            attitude = values.reshape(len(place), -1).astype(float)
        is_timed = not has_dt and "log/time" in frames[0]
        time = series("log/time" if is_timed else "configuration/step", np.zeros(1))[:, 0]
    fixes = Fixes(
        str(path),
        np.repeat(time.astype(float), count),
        np.tile(np.arange(count), len(frames)),
        tuple(map(str, range(count))),
        place,
        attitude,
        counts="" if is_timed else "step",
        corner=tuple(-sides / 2),
        periods=tuple(sides),
        is_unwrapped=has_images,
    ).noting(f"The headings are from the {''.join(given)}.", given)
    if len(frames) > 1 and not np.ptp(time):
        numbers = np.repeat(np.arange(len(frames), dtype=float), count)
        fixes = dataclasses.replace(fixes, time=numbers, counts="frame")
    return fixes.noting("GSD knows no walls. If there were any, give size as inf along their axis.")
