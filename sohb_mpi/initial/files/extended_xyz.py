"""Extended XYZ, as OVITO and ASE write it.

A frame is a line with the number of agents, a line of keys and values, and a line for each agent.
`Properties` names the columns, `Lattice` gives the box's three edges, and `Origin` its corner.

The corner is 0 by default, and either key is passed over if its value is a text. `Timestep`,
`Step`, `Time` or `Frame` labels the frame. Species count only as whole numbers, in species:I:1.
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
from sohb_mpi.initial.files.names import (
    Groups,
    Source,
    Widths,
    by_lower_case,
    first_among,
    in_order,
    the_angle,
)
from sohb_mpi.initial.files.table_dialect import numbers_in
from sohb_mpi.initial.files.text_agents import TextAgents
from sohb_mpi.model.terms.term import SPECIES

_COUNT = re.compile(r"\s*[0-9]{1,18}\s*")
_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_WITHIN = rf"(?:{_QUOTED}|[^\"={{}}])*"
# A key with its value, or else a word or a quoted text that stands alone. Line two has only these.
_ITEM = re.compile(
    rf"""({_QUOTED}|[^\s="]++)\s*+=\s*+({_QUOTED}|'[^']*'|\{{{_WITHIN}\}}|\[{_WITHIN}\]|\S*)"""
    rf"|{_QUOTED}|\S+"
)
_LABELS = ("timestep", "step", "time", "frame")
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


def recognises(path: Path, start: bytes, text: str) -> bool:
    """Return whether a file that begins with these bytes is XYZ, extended or not."""
    text = text.lower()
    count, keys, *_ = [*text.lstrip().splitlines(), "", ""]
    # A table can have a number for its title, and any suffix.
    is_plain = ".xyz" in path.suffixes and not re.search(r"\b(q_?w|v_?x)\b", text)
    is_extended = re.search(r'(properties|lattice)"?\s*=', keys)
    return bool(_COUNT.fullmatch(count) and (is_extended or is_plain))


def open_file(path: Path, frame: int, carried: Widths) -> AgentFile:
    """Return the reader of one frame, whose agents are in the order of their ids, if any."""
    with open_lines(path) as lines:
        chosen, frames = choose_frame(_frames(lines), frame, path)
    place, keys = f"Line {chosen.keys_line} of {path}", _keys_in(chosen.keys)
    edges = _numbers(keys, "Lattice", 9, place)
    sides = edges and conventions.sides_of(edges, place)
    origin = _numbers(keys, "Origin", 3, place) or [0.0, 0.0, 0.0]
    names, properties = _properties(keys.get("properties") or "species:S:1:pos:R:3", place)
    position = first_among(properties, ["pos", "positions"], 3, 2)
    if position is None:
        raise InputError(f"{place} names no positions. Add pos:R:3 to its Properties.")
    columns = conventions.Columns(position, _attitude(properties, place), origin=origin)
    if has_symbols := re.search(r"(?i)\bspecies:S:", keys.get("properties") or "species:S:"):
        # Those are chemical symbols, and not the numbers of the case's species.
        properties = {name: x for name, x in properties.items() if name != "species"}
    columns = columns.with_carried(carried, properties, place)
    ids = properties["id"][0] if "id" in properties else None
    file = TextAgents(Layout(path, names), columns, chosen.spans, ids)
    if has_symbols and SPECIES in carried:
        file.warnings += (
            f"{path} has its species as text, which is not read, so the agents get theirs by the "
            f"shares. To keep them, write their numbers from 0 as species:I:1.",
        )
    file.note_frame(frame, frames, ", ".join(f"{k} = {keys[k][:40]}" for k in _LABELS if k in keys))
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


def _keys_in(line: str) -> dict[str, str]:
    """Return the values of a frame's second line without their quotes, by key in lower case."""
    items = {item[1].strip('"'): item[2].strip("\"'") for item in _ITEM.finditer(line) if item[1]}
    keys = {key.lower(): value for key, value in reversed(items.items())}
    # The format's own keys have a capital. A user's `origin` must not hide `Origin`.
    return keys | {key.lower(): value for key, value in items.items() if key.istitle()}


def _numbers(keys: dict[str, str], key: str, count: int, place: str) -> list[float]:
    """Return the numbers of a key, or none if it is missing or is a text, like origin="tunnel"."""
    value = keys.get(key.lower())
    if value is None or re.match(r"(?i)\s*(?!nan|inf(inity)?\b)[a-z]", value):
        return []
    if numbers := numbers_in(re.sub(r"[,{}\[\]]", " ", value), count):
        return numbers
    raise InputError(f"{place}: {key} must be {count} numbers in quotes. Correct it.")


def _properties(text: str, place: str) -> tuple[tuple[str, ...], Groups]:
    """Return the name of each column, and the columns of each property."""
    names: list[str] = []
    properties, words = {}, text.split(":")
    for first in range(0, len(words), 3):
        found = re.fullmatch(r"(?i)(.+):[SRIL]:([1-9]\d{0,4})", ":".join(words[first : first + 3]))
        if not found or len(names) > _MOST_COLUMNS:
            raise InputError(
                f"{place}: Properties must give a name, a type and a width for each property, as "
                f"in species:S:1:pos:R:3. Correct it."
            )
        name, width = found[1], int(found[2])
        properties[name] = list(range(len(names), len(names) + width))
        names += [name] * width
    return tuple(names), {key: properties[name] for key, name in by_lower_case(properties).items()}


def _attitude(properties: Groups, place: str) -> Source:
    if named := first_among(properties, ["qw qx qy qz"], 4):
        return named
    if found := first_among(properties, _QUATERNIONS, 4):
        order, reason = _QUATERNIONS[found.name]
        other = "wxyz" if order.endswith("w") else "xyzw"
        cure = f"write {':'.join(f'q{part}:R:1' for part in other)} for it in Properties"
        return in_order(found, order, reason, cure)
    heading = first_among(properties, _HEADINGS, 3) or first_among(properties, _HEADINGS, 2)
    if heading := heading or first_among(properties, the_angle(properties, place), 1):
        return heading
    raise InputError(
        f"{place} names no attitudes. Give extended XYZ whose Properties have orientation:R:4, "
        f"as x y z w, or velo:R:3, or in a plane velo:R:2 or angle:R:1."
    )
