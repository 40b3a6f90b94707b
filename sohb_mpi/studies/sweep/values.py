"""Reading the lists of values that follow --vary."""

from collections.abc import Sequence
from typing import Any

from sohb_mpi.case.schema import NAMED, Case
from sohb_mpi.case.settings import settings_of
from sohb_mpi.case.toml_text import read_value
from sohb_mpi.errors import InputError


def read_values(assignments: Sequence[str]) -> dict[str, list[Any]]:
    """Return each key's values, from texts KEY=A,B,C. A value is in TOML, or is a bare word."""
    varied: dict[str, list[Any]] = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        key, values = key.lower(), read_value(f"[{text}]")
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
