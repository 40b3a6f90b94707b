"""Reading the lists of values that follow --vary."""

import math
from collections.abc import Sequence
from typing import Any

from sohb_mpi.case.schema import NAMED, Case
from sohb_mpi.case.settings import settings_of
from sohb_mpi.case.toml_text import read_value
from sohb_mpi.errors import InputError

_MOST_STEPS = 10_000


def read_values(assignments: Sequence[str]) -> dict[str, list[Any]]:
    """Return each key's values, from texts KEY=A,B,C. A value is in TOML, or is a bare word.

    KEY=A:B:N stands for N even steps from A to B, both included.
    """
    varied: dict[str, list[Any]] = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        key, values = key.lower(), _even_steps(assignment, text) or read_value(f"[{text}]")
        if not isinstance(values, list):
            values = [read_value(word) for word in text.split(",")]
        if len(values) == 1 and isinstance(values[0], list):
            if key == "model.nu":
                raise InputError(
                    f"--vary {assignment} could be one polynomial or several rates. List rates "
                    f"without brackets, and give one polynomial with --set."
                )
            is_vector = key.startswith(tuple(NAMED)) and key.endswith((".centre", ".spin"))
            if not (is_vector or isinstance(settings_of(Case()).get(key), tuple)):
                (values,) = values  # the whole list in brackets
        is_table = any(isinstance(value, dict) for value in values)
        if not values or is_table or key in varied or key == "seed":
            raise InputError(
                f"--vary {assignment} needs a key of its own and its values, as in --vary "
                f"model.nu=4,5,6. For seeds, use --seeds."
            )
        varied[key] = values
    return varied


def _even_steps(assignment: str, text: str) -> list[Any]:
    """Return the values of A:B:N, or none for a text of another form. Whole ones are integers."""
    try:
        first, last, count = [*map(float, text.split(":")), 0.0][:3]
    except ValueError:
        return []
    count *= text.count(":") == 2
    if not (
        2 <= count <= _MOST_STEPS
        and count % 1 == 0
        and math.isfinite(last - first)
        and last != first
    ):
        raise InputError(
            f"--vary {assignment} needs two different ends, and a count from 2 to {_MOST_STEPS:,}, "
            f"as in --vary model.nu=1:5:9."
        )
    steps = (first + (last - first) * n / (count - 1) for n in range(int(count)))
    values = [float(f"{value:.12g}") for value in steps]
    return (
        [int(x) for x in values] if all(x % 1 == 0 and abs(x) < 2**53 for x in values) else values
    )
