"""The text dumps of LAMMPS, as its `dump custom` command and OVITO write them.

A frame is a few items, each a line "ITEM: NAME" with its values below. The last is ITEM: ATOMS,
which names the columns and has a line for each atom. The box can have its corner anywhere.

Ids may be shuffled and have gaps. Unwrapped coordinates are wrapped along the periodic axes. A
column's prefix, such as c_ or v_, is dropped in looking for an angle or a carried quantity. Binary
dumps are not read.
"""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files import conventions
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.layout import Layout, Rows
from sohb_mpi.initial.files.lines import Lines, Span, open_lines
from sohb_mpi.initial.files.messages import blaming_damage, choose_frame
from sohb_mpi.initial.files.names import Source, Widths, first_among, groups_of, in_order, the_angle
from sohb_mpi.initial.files.table_dialect import numbers_in
from sohb_mpi.initial.files.text_agents import TextAgents
from sohb_mpi.so3.arrays import not_rotations

# What follows x, y and z in a column's name, from the most precise: s is scaled, u unwrapped.
_COORDINATES = ("", "s", "u", "su")
_HEADINGS = ("mux muy muz", "mux muy", "vx vy vz", "vx vy")
_PREFIX = re.compile("^([cfvdi]|[di]2)_")  # of a compute, a fix, a variable or a custom property


class DumpFrame(NamedTuple):
    """The items of one time step, and where its atoms are in the file."""

    label: str  # its time step
    bounds: list[list[float]]  # the three lines under ITEM: BOX BOUNDS
    bounds_words: list[str]  # the rest of that line, such as xy xz yz pp pp ff
    bounds_line: int
    names: tuple[str, ...]
    names_line: int
    first_atom: Rows
    spans: list[Span]
    time: str  # under ITEM: TIME, which most dumps lack


def open_file(path: Path, frame: int, carried: Widths) -> AgentFile:
    """Return the reader of one time step, whose agents are in the order of their ids."""
    with open_lines(path) as lines:
        chosen, frames = choose_frame(frames_in(lines), frame, path)
    if not chosen.spans:
        raise InputError(f"Line {chosen.names_line} of {path} has no atoms. Choose another frame.")
    layout = Layout(path, chosen.names)
    corner, sides = box_of(chosen, layout)
    place, groups = layout.place(chosen.names_line), groups_of(chosen.names)
    position = position_of(chosen, layout)
    if (attitude := attitude_of(chosen, layout, len(position.columns))) is None:
        raise InputError(
            f"{place} names no attitudes. Dump c_q[*] of `compute q all property/atom quatw quati "
            f"quatj quatk`, or mux muy muz, or vx vy vz, or in a plane an angle such as v_theta."
        )

    scale, origin = (sides, np.zeros(3)) if "s" in position.name else (np.ones(3), corner)
    if len(position.columns) == 2:
        origin[2] = -sides[2] / 2  # LAMMPS keeps a planar system in the middle of its box
    periods = sides * periodic_sides(chosen) * ("u" in position.name)
    columns = conventions.Columns(
        position, attitude, scale.tolist(), origin.tolist(), periods.tolist()
    )
    plain = groups_of([_PREFIX.sub("", name).lower() for name in chosen.names])
    columns = columns.with_carried(carried, {**plain, **groups}, place)
    file = TextAgents(layout, columns, chosen.spans, groups["id"][0] if "id" in groups else None)
    file.warnings += (*other_parts(path),)
    file.note_frame(frame, frames, chosen.label)
    file.note_box(sides.tolist())
    return file


def position_of(frame: DumpFrame, layout: Layout) -> Source:
    """Return the columns of the coordinates. Their names say if they are scaled or unwrapped."""
    place, groups = layout.place(frame.names_line), groups_of(frame.names)
    axes = "xyz" if any(f"z{kind}" in groups for kind in _COORDINATES) else "xy"
    position = first_among(groups, (" ".join(a + kind for a in axes) for kind in _COORDINATES))
    if position is None:
        raise InputError(f"{place} names no coordinates. Dump x y z.")
    return position


def periodic_sides(frame: DumpFrame) -> NDArray:
    """Return for each of the three axes whether the box repeats along it."""
    flags = [word for word in frame.bounds_words if re.fullmatch("[pfsm]{2}", word)]
    return np.array(flags if len(flags) == 3 else ["pp"] * 3) == "pp"


def frames_in(lines: Lines) -> Iterator[DumpFrame]:
    """Pass through a dump, and yield each time step."""
    while lines.skip_blank() is not None:
        count, bounds, bounds_words, bounds_line, label = None, None, [], 0, ""
        time = ""
        while not (item := _item(lines)).startswith("ATOMS"):
            if item.startswith("NUMBER OF ATOMS"):
                count = _numbers(lines, 1)[0]
                if count < 0 or not count.is_integer():
                    raise lines.error("is not a number of atoms. Correct it.")
            elif item.startswith("BOX BOUNDS"):
                bounds_words, bounds_line = item.split()[2:], lines.number
                width = 4 if "abc" in bounds_words else 3 if "xy" in bounds_words else 2
                bounds = [_numbers(lines, width) for _ in range(3)]
            elif item == "TIMESTEP":
                label = f"TIMESTEP = {lines.header_line().strip()[:40]}"
            elif item == "TIME":
                time = lines.header_line()
            elif item.startswith(("TIME", "UNITS")):
                lines.take()
            else:
                raise lines.error(f"has the item {item[:40]!r}. Give a dump of atoms.")
        if count is None or bounds is None:
            raise lines.error("comes before ITEM: NUMBER OF ATOMS or ITEM: BOX BOUNDS. Add them.")
        names_line, first = lines.number, Rows([lines.peek() or ""], np.array([lines.number + 1]))
        spans = lines.agent_spans(int(count))
        following = lines.skip_blank()
        if following is not None and not "ITEM:".startswith(following.strip()[:5]):
            raise lines.error(f"comes after all {count:.0f} atoms. Correct their number.", 1)
        names = tuple(item.split()[1:])
        yield DumpFrame(
            label, bounds, bounds_words, bounds_line, names, names_line, first, spans, time
        )


def _item(lines: Lines) -> str:
    lines.skip_blank()
    line = lines.header_line()
    if not line.lstrip().startswith("ITEM:"):
        raise lines.error("should begin with ITEM:. Correct it.")
    return " ".join(line.split(":", 1)[1].split())


def _numbers(lines: Lines, count: int) -> list[float]:
    numbers = numbers_in(lines.header_line(), count)
    if numbers is None:
        expected = "one number" if count == 1 else f"{count} numbers"
        raise lines.error(f"should hold {expected}. Correct it.")
    return numbers


def box_of(frame: DumpFrame, layout: Layout) -> tuple[NDArray, NDArray]:
    """Return the box's lowest corner and its sides."""
    bounds = np.array(frame.bounds)
    if "abc" in frame.bounds_words:  # each line is an edge, and one coordinate of the corner
        corner, edges = bounds[:, 3], bounds[:, :3]
    else:  # each line is a lower and an upper bound, and perhaps a tilt
        corner, edges = bounds[:, 0], np.diag(bounds[:, 1] - bounds[:, 0])
        if "xy" in frame.bounds_words:
            edges[[1, 2, 2], [0, 0, 1]] = bounds[:, 2]
    return corner, np.array(conventions.sides_of(edges, layout.place(frame.bounds_line)))


def attitude_of(frame: DumpFrame, layout: Layout, axes: int) -> Source | None:
    """Return the columns of a quaternion, or else of a heading, if the dump has any."""
    place, groups = layout.place(frame.names_line), groups_of(frame.names)
    bare = groups_of([re.sub("^[cfvd]_", "", name) for name in frame.names])
    if named := first_among(bare, ["quatw quati quatj quatk", "qw qx qy qz"]):
        return named
    if vector := _unnamed_quaternion(frame, layout):
        order = ("w x y z", "the order of LAMMPS itself")
        if vector.name == "c_orient":
            order = ("x y z w", "as OVITO reads that name")
        cure = f"name the columns quatw, quati, quatj and quatk in line {frame.names_line}"
        return in_order(Source(f"{vector.name}[1] to [4]", vector.columns), *order, cure)
    heading = first_among(groups, _HEADINGS, 3, axes) or first_among(groups, _HEADINGS)
    return heading or first_among(bare, the_angle(bare, place))


def _unnamed_quaternion(frame: DumpFrame, layout: Layout) -> Source | None:
    """Return the vector of four columns that is named like a quaternion, or else has length 1."""
    groups, named, others = groups_of(frame.names), list[Source](), list[Source]()
    for name in (name.removesuffix("[4]") for name in groups if name.endswith("[4]")):
        found = first_among(groups, [" ".join(f"{name}[{n}]" for n in (1, 2, 3, 4))])
        if found and f"{name}[5]" not in groups:
            is_named = re.search("_q$|quat|orient", name.lower())
            (named if is_named else others).append(Source(name, found.columns))
    first = frame.first_atom
    likely = named or [v for v in others if not not_rotations(layout.values(first, v.columns))[0]]
    if len(likely) > 1:
        raise InputError(
            f"{layout.place(frame.names_line)}: both {likely[0].name} and {likely[1].name} could "
            f"be the attitude. Name its columns quatw, quati, quatj and quatk."
        )
    return likely[0] if likely else None


def other_parts(path: Path) -> Iterator[str]:
    """Warn if a file beside this one has other atoms of the same time step.

    For a % in a dump's name, LAMMPS writes one file for each process, numbered from 0. Nothing in
    such a part says that it is one.
    """
    name = path.name
    for digits in re.finditer("[0-9]+", name):
        for number in sorted({0, 1, int(digits[0]) + 1} - {int(digits[0])}):
            other = path.with_name(f"{name[: digits.start()]}{number}{name[digits.end() :]}")
            with contextlib.suppress(InputError, OSError):
                if other.is_file() and _are_parts(path, other):
                    yield (
                        f"{path} seems to be one part of a dump, since {other.name} has other "
                        f"atoms at the same time step. Only this part is read. For the whole "
                        f"flock, have LAMMPS write a dump without % in its name."
                    )
                    return


def _are_parts(path: Path, other: Path) -> bool:
    with blaming_damage(other), open_lines(path) as lines, open_lines(other) as others:
        ours, theirs = next(frames_in(lines)), next(frames_in(others))
        if (ours.label, ours.bounds, ours.names) != (theirs.label, theirs.bounds, theirs.names):
            return False
        if "id" not in ours.names or not theirs.spans:
            return True
        # Two runs of one flock have the same ids, and two parts have none in common.
        layout, ids = Layout(path, ours.names), [ours.names.index("id")]
        wanted = layout.values(theirs.first_atom, ids)
        return not any(wanted in layout.values(layout.rows(lines, s), ids) for s in ours.spans)
