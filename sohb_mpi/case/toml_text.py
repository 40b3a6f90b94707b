"""Reading TOML as people type it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from sohb_mpi.errors import InputError
from sohb_mpi.text import detect_encoding

_LARGEST_FILE = 2**20
_ASSIGNMENT = re.compile(r"\s*(?P<key>[\w.]+)\s*=\s*(?P<value>[^#]*?)\s*(#.*)?")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")
_LOOSE_NUMBER = re.compile(r"(?<![\w.])(\d[\d_]*\.(?!\d)|\.(?=\d))(?=[\deE\s,\]}]|$)")
_STRING_OR_COMMENT = re.compile(r"""("(?:\\.|[^"\\])*"|'[^']*'|#.*)""")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")


def read_toml(path: Path) -> dict[str, Any]:
    """Return a case file's tables, in any encoding and with any line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"Cannot read the case file {path}: {error.strerror}.") from None
    text = data.decode(detect_encoding(data), errors="replace")
    if len(data) > _LARGEST_FILE or "\0" in text:
        raise InputError(f"{path} is not a case file. Give a text file in TOML.")
    lines = [_tidy(line) for line in re.split(r"\r\n|\r|\n", text)]
    try:
        return _loads(lines)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = lines[int(place[1]) - 1] if place else next(filter(None, reversed(lines)))
        message = (
            f"{path} is not valid TOML: {error}, in {line.strip()[:120]!r}. {_cure(line, error)}"
        )
        raise InputError(message) from None


def read_value(text: str) -> Any:
    """Return the value that a text has in TOML. Anything else is taken as a string."""
    try:
        (value,) = _loads([f"value = {text}"]).values()
    except ValueError:
        return text.strip()
    return value


def _loads(lines: list[str]) -> dict[str, Any]:
    """Read TOML, and if that fails, read it again with a zero beside each bare decimal point."""
    try:
        return tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError:
        return tomllib.loads("\n".join(map(_with_whole_numbers, lines)))


def _with_whole_numbers(line: str) -> str:
    """Turn .02 into 0.02 and 20. into 20.0, as Fortran, C and Python allow and TOML does not."""
    parts = _STRING_OR_COMMENT.split(line)
    parts[::2] = [
        _LOOSE_NUMBER.sub(lambda found: "0." if found[0] == "." else f"{found[0]}0", part)
        for part in parts[::2]
    ]
    return "".join(parts)


def _tidy(line: str) -> str:
    """Mend what can have only one meaning."""
    line = line.strip().strip("\ufeff\x1a")
    if not re.search("[\"']", line.partition("#")[0]):
        line = line.replace("\u00a0", " ").replace("−", "-")
    assignment = _ASSIGNMENT.fullmatch(line)
    if not assignment:
        return line
    key, value = assignment["key"], assignment["value"]
    if value.lower() in ("true", "false"):
        return f"{key} = {value.lower()}"
    may_be_list = key.lower().rpartition(".")[2] == "nu"
    if _DECIMAL_COMMA.fullmatch(value) and not _THOUSANDS.fullmatch(value) and not may_be_list:
        return f"{key} = {value.replace(',', '.')}"
    return f"{key} = {line[assignment.start('value') :]}"  # without any no-break space


def _cure(line: str, error: Exception) -> str:
    if "overwrite" in str(error) or "twice" in str(error):
        return "Give each key and each table once."
    if re.search("[“”‘’„]", line):
        return 'Use straight quotes, as in "mill".'
    if "\\" in line:
        return "Write a path with / or in 'single quotes'."
    if re.search(r"=\s*[-+]?\d+,\s*\d", line):
        return (
            "That comma is ambiguous: write a decimal as 1.5, thousands as 1_500, a list as [1, 5]."
        )
    if "=" not in line and not line.startswith("["):
        return "Write key = value, and start a title or comment with #."
    return 'Write values like 0.5, 200_000, "mill", true or [1.0, 1.0, 2.0].'
