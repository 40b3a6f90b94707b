"""Extended XYZ, as OVITO and ASE write it.

A frame is a line with the number of agents, a line of keys and values, and a line for each agent.
`Properties` names the columns, `Lattice` gives the box's three edges, and `Origin` its corner.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files import conventions
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.layout import Layout
from sohb_mpi.initial.files.lines import Lines, Span, open_lines
from sohb_mpi.initial.files.messages import choose_frame
from sohb_mpi.initial.files.table_dialect import numbers_in
from sohb_mpi.initial.files.text_agents import TextAgents
from sohb_mpi.text import detect_encoding

_COUNT = re.compile(r"\s*[0-9]{1,18}\s*")
_VALUE = r"""\s*=\s*("[^"]*"|'[^']*'|\{[^}]*\}|\[[^=a-df-z]*\]|\S+)"""
# The format has no rule for quaternions. Each name has the order of the program that uses it.
_QUATERNIONS = {
    "orientation": ("x y z w", "as OVITO writes it"),
    "orientations": ("x y z w", "as OVITO writes orientation"),
    "quaternions": ("w x y z", "as ASE writes it"),
    "quaternion": ("w x y z", "as ASE writes quaternions"),
    "quat": ("w x y z", "as ASE writes quaternions"),
}
_HEADINGS = ("dipoles", "dipole", "velo", "vel", "velocities", "velocity", "momenta")
_MOST_COLUMNS = 100_000


class _Frame(NamedTuple):
    keys: str  # the frame's second line
    keys_line: int
    spans: list[Span]


def recognises(path: Path, start: bytes) -> bool:
    """Return whether a file that begins with these bytes is XYZ, extended or not."""
    text = start.decode(detect_encoding(start), errors="replace").lower()
    count, keys, *_ = [*text.lstrip().splitlines(), "", ""]
    # A table can have a number for its title, and any suffix.
    is_plain = ".xyz" in path.suffixes and not re.search(r"\b(q_?w|v_?x)\b", text)
    is_extended = re.search(r"(properties|lattice)\s*=", keys)
    return bool(_COUNT.fullmatch(count) and (is_extended or is_plain))


def open_file(path: Path, frame: int) -> AgentFile:
    """Return the reader of one frame, whose agents are in the order of their ids, if any."""
    with open_lines(path) as lines:
        chosen, warnings = choose_frame(_frames(lines), frame, path)
    place = f"Line {chosen.keys_line} of {path}"
    edges = _numbers(chosen.keys, "Lattice", 9, place)
    sides = conventions.sides_of(edges, place) if edges else None
    origin = _numbers(chosen.keys, "Origin", 3, place) or [0.0, 0.0, 0.0]
    names, properties = _properties(chosen.keys, place)
    position = properties.get("pos", properties.get("positions", []))
    if len(position) != 3:
        raise InputError(f"{place} names no positions. Add pos:R:3 to its Properties.")
    attitude, assumptions = _attitude(properties, path, place)
    columns = conventions.Columns(position, attitude, origin=origin)
    ids = properties["id"][0] if "id" in properties else None
    file = TextAgents(Layout(path, names), columns, chosen.spans, ids)
    file.warnings += (*warnings, *assumptions)
    if sides:
        file.note_box(sides)
    return file


def _frames(lines: Lines) -> Iterator[_Frame]:
    while (count := _next_count(lines)) is not None:
        lines.take()
        frame = _Frame(lines.header_line(), lines.number, lines.agent_spans(count))
        _next_count(lines)  # a count that is too low shows only here
        yield frame


def _next_count(lines: Lines) -> int | None:
    line = lines.skip_blank()
    if line is not None and not _COUNT.fullmatch(line):
        raise lines.error(
            "should begin a frame with its number of agents. Correct it, or the number of the "
            "frame before it.",
            1,
        )
    return None if line is None else int(line)


def _value(keys: str, key: str) -> str | None:
    found = re.search(rf"(?<!\S){key}{_VALUE}", keys, re.IGNORECASE)
    return found[1].strip("\"'") if found else None


def _numbers(keys: str, key: str, count: int, place: str) -> list[float] | None:
    value = _value(keys, key)
    if value is None:
        return None
    numbers = numbers_in(re.sub(r"[,{}\[\]]", " ", value), count)
    if numbers is None:
        raise InputError(f"{place}: {key} must be {count} numbers in quotes. Correct it.")
    return numbers


def _properties(keys: str, place: str) -> tuple[tuple[str, ...], dict[str, list[int]]]:
    """Return the name of each column, and the columns of each property."""
    names: list[str] = []
    properties = {}
    words = (_value(keys, "Properties") or "species:S:1:pos:R:3").lower().split(":")
    for first in range(0, len(words), 3):
        found = re.fullmatch(r"(.+):[sril]:([1-9][0-9]{0,4})", ":".join(words[first : first + 3]))
        if not found or len(names) > _MOST_COLUMNS:
            raise InputError(
                f"{place}: Properties must give a name, a type and a width for each property, as "
                f"in species:S:1:pos:R:3. Correct it."
            )
        name, width = found[1], int(found[2])
        properties[name] = list(range(len(names), len(names) + width))
        names += [name] * width
    return tuple(names), properties


def _attitude(
    properties: dict[str, list[int]], path: Path, place: str
) -> tuple[list[int], list[str]]:
    """Return the columns of the quaternion w x y z or of a heading, and what had to be assumed."""
    if all(f"q{part}" in properties for part in "wxyz"):
        return [properties[f"q{part}"][0] for part in "wxyz"], []
    for name, (order, reason) in _QUATERNIONS.items():
        if len(columns := properties.get(name, [])) == 4:
            other = "wxyz" if order.endswith("w") else "xyzw"
            cure = f"write {':'.join(f'q{part}:R:1' for part in other)} for it in Properties"
            warning = conventions.order_warning(path, name, order, reason, cure)
            return [columns[order.split().index(part)] for part in "wxyz"], [warning]
    for name in _HEADINGS:
        if len(columns := properties.get(name, [])) == 3:
            return columns, [conventions.heading_warning(path, f"its property {name}")]
    raise InputError(
        f"{place} names no attitudes. Give extended XYZ whose Properties have orientation:R:4, "
        f"as x y z w, or velo:R:3."
    )
