"""The text dumps of LAMMPS, as its `dump custom` command and OVITO write them.

A frame is a few items, each a line "ITEM: NAME" with its values below. The last is ITEM: ATOMS,
which names the columns and has a line for each atom. The box can have its corner anywhere.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files import conventions
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.layout import Layout, Rows
from sohb_mpi.initial.files.lines import Lines, Span, open_lines
from sohb_mpi.initial.files.messages import choose_frame
from sohb_mpi.initial.files.table_dialect import numbers_in
from sohb_mpi.initial.files.text_agents import TextAgents
from sohb_mpi.so3.arrays import not_rotations
from sohb_mpi.text import detect_encoding

# What follows x, y and z in a column's name, from the most precise: s is scaled, u unwrapped.
_COORDINATES = ("", "s", "u", "su")
_QUATERNIONS = (("quatw", "quati", "quatj", "quatk"), ("qw", "qx", "qy", "qz"))
_HEADINGS = {"mu": "its dipole mux muy muz", "v": "its velocity vx vy vz"}


@dataclass(frozen=True)
class _Frame:
    bounds: list[list[float]]  # the three lines under ITEM: BOX BOUNDS
    bounds_words: list[str]  # the rest of that line, such as xy xz yz pp pp ff
    bounds_line: int
    names: tuple[str, ...]
    names_line: int
    first_atom: str
    spans: list[Span]


def recognises(path: Path, start: bytes) -> bool:
    """Return whether a file that begins with these bytes is a dump."""
    return start.decode(detect_encoding(start), errors="replace").lstrip().startswith("ITEM:")


def open_file(path: Path, frame: int) -> AgentFile:
    """Return the reader of one time step, whose agents are in the order of their ids."""
    with open_lines(path) as lines:
        chosen, warnings = choose_frame(_frames(lines), frame, path)
    if not chosen.spans:
        raise InputError(f"Line {chosen.names_line} of {path} has no atoms. Choose another frame.")
    layout = Layout(path, chosen.names)
    corner, sides = _box(chosen, layout.place(chosen.bounds_line))
    position, kind = _position(chosen, layout)
    attitude, assumptions = _attitude(chosen, layout)

    scale, origin = (sides, np.zeros(3)) if "s" in kind else (np.ones(3), corner)
    if len(position) == 2:
        origin[2] = -sides[2] / 2  # LAMMPS keeps a planar system in the middle of its box
    flags = [word for word in chosen.bounds_words if re.fullmatch("[pfsm]{2}", word)]
    is_periodic = np.array(flags if len(flags) == 3 else ["pp"] * 3) == "pp"
    periods = sides * is_periodic * ("u" in kind)
    columns = conventions.Columns(
        position, attitude, scale.tolist(), origin.tolist(), periods.tolist()
    )
    ids = chosen.names.index("id") if "id" in chosen.names else None
    file = TextAgents(layout, columns, chosen.spans, ids)
    file.warnings += (*warnings, *assumptions)
    file.note_box(sides.tolist())
    return file


def _frames(lines: Lines) -> Iterator[_Frame]:
    while lines.skip_blank() is not None:
        count, bounds, bounds_words, bounds_line = None, None, [], 0
        while not (item := _item(lines)).startswith("ATOMS"):
            if item.startswith("NUMBER OF ATOMS"):
                count = _numbers(lines, 1)[0]
                if count < 0 or not count.is_integer():
                    raise lines.error("is not a number of atoms. Correct it.")
            elif item.startswith("BOX BOUNDS"):
                bounds_words, bounds_line = item.split()[2:], lines.number
                width = 4 if "abc" in bounds_words else 3 if "xy" in bounds_words else 2
                bounds = [_numbers(lines, width) for _ in range(3)]
            elif item.startswith(("TIME", "UNITS")):
                lines.take()
            else:
                raise lines.error(f"has the item {item[:40]!r}. Give a dump of atoms.")
        if count is None or bounds is None:
            raise lines.error("comes before ITEM: NUMBER OF ATOMS or ITEM: BOX BOUNDS. Add them.")
        names_line, first_atom, spans = lines.number, lines.peek(), lines.agent_spans(int(count))
        following = lines.skip_blank()
        if following is not None and not "ITEM:".startswith(following.strip()[:5]):
            raise lines.error(f"comes after all {count:.0f} atoms. Correct their number.", 1)
        names = tuple(item.split()[1:])
        yield _Frame(bounds, bounds_words, bounds_line, names, names_line, first_atom or "", spans)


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


def _box(frame: _Frame, place: str) -> tuple[NDArray, NDArray]:
    """Return the box's lowest corner and its sides."""
    bounds = np.array(frame.bounds)
    if "abc" in frame.bounds_words:  # each line is an edge, and one coordinate of the corner
        corner, edges = bounds[:, 3], bounds[:, :3]
    else:  # each line is a lower and an upper bound, and perhaps a tilt
        corner, edges = bounds[:, 0], np.diag(bounds[:, 1] - bounds[:, 0])
        if "xy" in frame.bounds_words:
            edges[[1, 2, 2], [0, 0, 1]] = bounds[:, 2]
    return corner, np.array(conventions.sides_of(edges, place))


def _places(names: tuple[str, ...], wanted: Sequence[str]) -> list[int]:
    return [names.index(name) for name in wanted] if set(wanted) <= set(names) else []


def _position(frame: _Frame, layout: Layout) -> tuple[list[int], str]:
    """Return the columns of the coordinates, and their kind."""
    has_z = any(f"z{kind}" in frame.names for kind in _COORDINATES)
    for kind in _COORDINATES:
        if places := _places(frame.names, [axis + kind for axis in "xyz"[: 2 + has_z]]):
            return places, kind
    raise InputError(f"{layout.place(frame.names_line)} names no coordinates. Dump x y z.")


def _attitude(frame: _Frame, layout: Layout) -> tuple[list[int], list[str]]:
    """Return the columns of the quaternion w x y z or of a heading, and what had to be assumed."""
    names, path = frame.names, layout.path
    bare = tuple(re.sub("^[cfvd]_", "", name) for name in names)
    for wanted in _QUATERNIONS:
        if places := _places(bare, wanted):
            return places, []
    if vector := _unnamed_quaternion(frame, layout):
        places = _places(names, [f"{vector}[{n}]" for n in (1, 2, 3, 4)])
        order, reason = "w x y z", "the order of LAMMPS itself"
        if vector == "c_orient":
            places, order, reason = places[3:] + places[:3], "x y z w", "as OVITO reads that name"
        cure = f"name the columns quatw, quati, quatj and quatk in line {frame.names_line}"
        return places, [conventions.order_warning(path, f"{vector}[1] to [4]", order, reason, cure)]
    for prefix, description in _HEADINGS.items():
        axes = "xyz" if any(re.fullmatch("zs?u?", name) for name in names) else "xy"
        if places := _places(names, [prefix + axis for axis in axes]):
            return places, [conventions.heading_warning(path, description)]
    raise InputError(
        f"{layout.place(frame.names_line)} names no attitudes. Dump c_q[*] of `compute q all "
        f"property/atom quatw quati quatj quatk`, or mux muy muz, or vx vy vz."
    )


def _unnamed_quaternion(frame: _Frame, layout: Layout) -> str | None:
    """Return the vector of four columns that is named like a quaternion, or else has length 1."""
    first_atom, vectors = Rows([frame.first_atom], np.array([frame.names_line + 1])), {}
    for vector in (name.removesuffix("[4]") for name in frame.names if name.endswith("[4]")):
        places = _places(frame.names, [f"{vector}[{n}]" for n in (1, 2, 3, 4)])
        if places and f"{vector}[5]" not in frame.names:
            vectors[vector] = places
    likely = [name for name in vectors if re.search("_q$|quat|orient", name.lower())] or [
        name
        for name, places in vectors.items()
        if not not_rotations(layout.values(first_atom, places))[0]
    ]
    if len(likely) > 1:
        raise InputError(
            f"{layout.place(frame.names_line)}: both {likely[0]} and {likely[1]} could be the "
            f"attitude. Name its columns quatw, quati, quatj and quatk."
        )
    return likely[0] if likely else None
