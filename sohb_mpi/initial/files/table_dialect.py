"""How one text table separates its cells and writes its numbers."""

import csv
import re
from collections.abc import Sequence

# None stands for any run of spaces and tabs.
DELIMITERS = (";", ",", "\t", "|", None)

_BLANK = " \t\n;,|\"'\u00a0\ufeff\x1a"
_COMMENT = re.compile(r"\s*\"?(#|%|//)")
# A row that starts with a spreadsheet's #N/A or #DIV/0! is damaged data, and not a comment.
_SPREADSHEET_ERROR = re.compile(r"\s*\"?#([A-Z/0¡¿]{2,}[!?]?|#{2,})\"?[;,\t| ]+\"?[-+#.\d]")
_UNIT = re.compile(r"\s*[(\[][^)\]]*[)\]]")
_MAY_BE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_RESPELLED = str.maketrans({",": ".", "−": "-", "D": "e", "d": "e"})


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and not _SPREADSHEET_ERROR.match(line)


def holds_data(line: str) -> bool:
    return line[0].isdigit() or (bool(line.strip(_BLANK)) and not is_comment(line))


def split(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line, without quotes, padding or a comment at the end."""
    if "#" in line:
        line = re.sub(r"(?<=\S)\s+#(\s.*|[a-z].*)?$", "", line)
    if delimiter is None:
        return [cell.strip("\"'") for cell in line.split()]
    quoted = '"' in line
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if quoted
        else line.split(delimiter)
    )
    return [cell.strip().strip("'") for cell in cells]


def header_cells(line: str, wanted: Sequence[str]) -> tuple[list[str], str | None] | None:
    """The column names and the delimiter, if this line names every wanted column."""
    line = _UNIT.sub("", line.lstrip(" #%/\ufeff")).lower().replace("_", "")
    for delimiter in DELIMITERS:
        names = split(line, delimiter)
        if set(wanted) <= set(names):
            while not names[-1]:
                names.pop()
            return names, delimiter
    return None


def split_row(line: str, delimiter: str | None, width: int) -> list[str] | None:
    """The cells of a row, or None if there are not `width` of them."""
    cells = split(line, delimiter)
    if len(cells) >= width and not any(cells[width:]):
        return cells
    return split_row(line, None, width) if delimiter == "\t" else None  # tabs that only align


def decimal_mark_of(cell: str) -> str | None:
    """The decimal mark that this number proves. 1,234 proves nothing."""
    marks = [mark for mark in ".," if mark in cell]
    return marks[0] if len(marks) == 1 and not _MAY_BE_THOUSANDS.fullmatch(cell) else None


def to_number(cell: str, decimal_mark: str) -> float:
    """Raises ValueError with the end of a sentence that starts with the cell."""
    if ("," if decimal_mark == "." else ".") in cell:
        raise ValueError(
            f"is ambiguous, since the decimal mark is taken to be {decimal_mark!r}. Use one "
            f"decimal mark throughout, and no thousands separators"
        )
    try:
        return float(cell)
    except ValueError:
        pass
    try:
        return float(cell.translate(_RESPELLED))
    except ValueError:
        raise ValueError("is not a number. Correct it, or remove the row") from None
