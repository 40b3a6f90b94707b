"""Parsers for single values. Each returns a clean value, or raises `Expected`."""

import difflib
import math
from collections.abc import Callable, Iterable
from numbers import Real
from os import PathLike, fspath
from typing import Any

import numpy as np

from sohb_mpi.errors import InputError
from sohb_mpi.tolerances import QUATERNION_ROUNDING

Parser = Callable[[Any], Any]

# Products of a few numbers in this range neither overflow nor underflow.
SMALLEST, LARGEST = 1e-30, 1e30


class Expected(Exception):
    """A value is wrong. The text completes the sentence "<key> must be ..."."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" for a misspelt word, or "" if nothing is close."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""


def parsed(key: str, parse: Parser, value: Any) -> Any:
    """Return a key's clean value, or raise `InputError` with what it must be."""
    try:
        return parse(value)
    except Expected as expected:
        shown = repr(value) if len(repr(value)) < 80 else f"{repr(value)[:76]} ..."
        raise InputError(f"{key} must be {expected}, but it is {shown}.") from None


def number(low: float = -LARGEST, high: float = LARGEST) -> Parser:
    """Return a parser for a number from `low` to `high`."""

    def parse(value: Any) -> float:
        if not _is_number(value):
            raise Expected("a number, written like 2, 0.5 or 1e-3")
        if not low <= value <= high:
            raise Expected(f"a number from {low:g} to {high:g}")
        if 0 < abs(value) < SMALLEST:
            raise Expected(f"0, or at least {SMALLEST:g} in size")
        return float(value)

    return parse


def positive(value: Any) -> float:
    """Accept a number above 0."""
    if _is_number(value) and value <= 0:
        raise Expected("greater than 0")
    return number(SMALLEST)(value)


def integer(low: int, high: int) -> Parser:
    """Return a parser for a whole number from `low` to `high`, which may be written as 1e6."""

    def parse(value: Any) -> int:
        if (
            isinstance(value, float)
            and abs(value) < 1e12
            and math.isclose(value, round(value), rel_tol=1e-14)
        ):
            value = round(value)  # a product such as 1.1 * 100 is whole but for its rounding
        if not (_is_number(value) and low <= value <= high and value == int(value)):
            raise Expected(f"a whole number from {low:_} to {high:_}")
        return int(value)

    return parse


def boolean(value: Any) -> bool:
    """Accept true or false, and no number in their place."""
    if not isinstance(value, bool | np.bool_):
        raise Expected("true or false")
    return bool(value)


def choice(*options: str) -> Parser:
    """Return a parser for one of these words, in any letter case."""

    def parse(value: Any) -> str:
        if not (isinstance(value, str) and value.strip().lower() in options):
            listed = ", ".join(f'"{option}"' for option in options)
            raise Expected(f"one of {listed}")
        return value.strip().lower()

    return parse


def word(value: Any) -> str:
    """Accept a name in any letter case."""
    if not isinstance(value, str):
        raise Expected("a name in quotes")
    return value.strip().lower()


def per_axis(parse_one: Parser) -> Parser:
    """Return a parser for a list [x, y, z] or [x, y], from the parser for one entry."""

    def parse(value: Any) -> tuple[Any, ...]:
        if not _is_list(value) or len(value) not in (2, 3):
            raise Expected("a list of three values, as [x, y, z], or of two for a planar flock")
        try:
            return tuple(parse_one(item) for item in value)
        except Expected as expected:
            count = "two" if len(value) == 2 else "three"
            raise Expected(f"a list of {count} values, each {expected}") from None

    return parse


def polynomial(value: Any) -> tuple[float, ...]:
    """Accept a number, or a polynomial as [a0, a1, ...], and drop zeros at the end."""
    items = value if _is_list(value) else [value]
    if len(items) == 0 or not all(_is_number(item) for item in items):
        raise Expected(
            "a number like 50 or 0.5, or a list of polynomial coefficients [a0, a1, ...]"
        )
    parsed = [number()(item) for item in items]
    while len(parsed) > 1 and parsed[-1] == 0:
        parsed.pop()
    return tuple(parsed)


def or_word(name: str, parse_other: Parser) -> Parser:
    """Return a parser that also accepts one word, such as "model", which stands for a default."""

    def parse(value: Any) -> Any:
        try:
            is_word = isinstance(value, str) and value.strip().lower() == name
            return name if is_word else parse_other(value)
        except Expected as expected:
            raise Expected(f'{expected}, or "{name}"') from None

    return parse


def square_matrix(value: Any) -> tuple[tuple[float, ...], ...]:
    """Accept a list of rows of numbers, with as many rows as columns. It may be empty."""
    rows = _rows_of(value)
    if rows is None or not all(_is_numbers(row, len(rows)) for row in rows):
        raise Expected("a square table of numbers, such as [[1, 0.5], [-0.2, 1]]")
    return tuple(tuple(number()(item) for item in row) for row in rows)


def places(value: Any) -> tuple:
    """Accept one point in the box, as shares of its sides, or a list of such points."""
    rows, point = _rows_of(value), per_axis(number(0, 1))
    try:
        found = tuple(map(point, rows)) if rows else point(value)
        if rows and len({len(row) for row in rows}) > 1:
            raise Expected
    except Expected:
        raise Expected(
            "a point as shares of the box's sides, each from 0 to 1, with one for each side; or a "
            "list of such points"
        ) from None
    return found


def quaternion(value: Any) -> tuple[float, ...]:
    """Accept a unit quaternion. It is kept as typed, and normalised where it is used."""
    if not (_is_numbers(value, 4) and abs(math.hypot(*value) - 1) <= QUATERNION_ROUNDING):
        raise Expected("a unit quaternion [w, x, y, z], to three decimals or more")
    return tuple(map(float, value))


def continuum_coefficients(value: Any) -> tuple[float, ...] | str:
    """Accept "model", or the list [c1, c2, c3, c4]."""
    if _is_model(value):
        return "model"
    if not (_is_numbers(value, 4) and value[0] >= 0 and value[2] >= 0):
        raise Expected(
            '"model", or a list [c1, c2, c3, c4] in which c1 and c3 are not negative (with '
            "opposite signs, waves across the flock have complex speeds, and the equations are "
            "not hyperbolic)"
        )
    return tuple(map(float, value))


def concentration(value: Any) -> float | str:
    """Accept "model", or a concentration κ from 0 to infinity."""
    if _is_model(value):
        return "model"
    if not (_is_number(value) and value >= 0):
        raise Expected('"model", or a number from 0 to inf')
    return math.inf if value > LARGEST else number(0)(value)


def path(value: Any) -> str:
    """Accept a file's name that a TOML file can store."""
    text = fspath(value) if isinstance(value, PathLike) else value
    if not isinstance(text, str) or any(c == "\0" or "\ud800" <= c <= "\udfff" for c in text):
        raise Expected("a file's name in quotes, in UTF-8")
    return text


def _rows_of(value: Any) -> list | None:
    """Return a list of lists as it is, and a table as one. Anything else gives None."""
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    return list(rows) if _is_list(rows) and all(map(_is_list, rows)) else None


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_numbers(value: Any, count: int) -> bool:
    return (
        _is_list(value)
        and len(value) == count
        and all(_is_number(x) and abs(x) <= LARGEST for x in value)
    )


def _is_model(value: Any) -> bool:
    return isinstance(value, str) and value.lower() == "model"


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)
