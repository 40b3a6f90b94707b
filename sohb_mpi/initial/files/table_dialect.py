"""The many ways in which programs and people separate a table's cells and write its numbers.

Cells are separated by commas, semicolons, tabs, bars or spaces. They may be quoted, also with line
breaks, and a number may be saved as text. The decimal mark is a point or a comma, the same
throughout. So 1,234 is ambiguous, and is refused unless another number shows which mark is meant.
"""

import csv
import re

from sohb_mpi.initial.files.names import ANGLES

# None stands for any run of spaces and tabs.
DELIMITERS = (";", ",", "\t", "|", None)

_BLANK = " \t\n;,|\"'\u00a0\ufeff\x1a"
# Spreadsheets save a number that was marked as text as '0.5, ="0.5" or """0.5""".
PADDING = " \t\n\"'=\u00a0\u202f"
_COMMENT = re.compile(r"\s*\"?(#|%|//)")
# A row that starts with a spreadsheet's #N/A or #DIV/0! is damaged data, and not a comment.
_SPREADSHEET_ERROR = re.compile(r"\s*\"?#([A-Z/0¡¿]{2,}[!?]?|#{2,})\"?[;,\t| ]+\"?[-+#.\d]")
_SPACED_CELL = re.compile(r'"(?:[^"\\]|\\.|"")*"(?!\S)|\S+', re.DOTALL)
_UNIT = re.compile(r"\s{0,9}[(\[][^()\[\]]*[)\]]")
_ANGLE_UNIT = re.compile(
    rf"\b({'|'.join(ANGLES)})(?: {{0,9}}[(\[]| ?/ ?|_)(deg|°|rad)(?:ree|ian)?s?(?:[)\]]|(?!\w))"
)
_NO_UNIT = re.compile(r"[-+−]?(?!1$|1/|10\^)[.,]?\d.*|#.*|n/?a|nan|null|[-+]?inf", re.IGNORECASE)
_MAY_BE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_RESPELLED = str.maketrans({",": ".", "−": "-", "D": "e", "d": "e"})


def is_comment(line: str) -> bool:
    """Return whether a line begins with #, % or //."""
    return bool(_COMMENT.match(line)) and not _SPREADSHEET_ERROR.match(line)


def holds_data(line: str) -> bool:
    """Return whether a line is neither a comment nor a row of empty cells."""
    return line[:1].isdigit() or (bool(line.strip(_BLANK)) and not is_comment(line))


def split(line: str, delimiter: str | None) -> list[str]:
    """Return the cells of a line, without quotes, padding or a comment at the end."""
    if "#" in line and (comment := re.search(r"(?<=\S)\s+#(\s|[a-z]|$)", line)):
        is_quoted = line.count('"', 0, comment.start()) % 2
        line = line if is_quoted else line[: comment.start()]
    if '"' not in line:
        cells = line.split(delimiter)
    elif delimiter is None:
        cells = _SPACED_CELL.findall(line)
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:  # a cell that is too long for the csv module
            cells = line.split(delimiter)
    if len(cells) == 1:  # a spreadsheet that missed the delimiter has quoted the whole row
        cells = cells[0].strip('"').split(delimiter) or [""]
    return [cell.strip(PADDING) for cell in cells]


def column_names(line: str, delimiter: str | None) -> list[str]:
    """Return the cells of a header in lower case, without units in brackets or underscores.

    Only an angle keeps its unit, so that "Theta (°)" becomes theta_deg.
    """
    line = _UNIT.sub("", _ANGLE_UNIT.sub("\\1\0\\2", line.lstrip(" #%/\ufeff").lower()))
    names = split(line.replace("_", "").replace("\0°", "_deg").replace("\0", "_"), delimiter)
    while names and not names[-1]:
        names.pop()
    return [re.sub(" (deg|rad)$", r"_\1", name) for name in names]


def gives_units(line: str, delimiter: str | None) -> bool:
    """Return whether a row holds units, such as m, [m/s], 1 and a dash."""
    cells = split(line, delimiter)
    is_short = len(cells) < 6  # a planar flock may have only two columns with a unit
    has_words = sum(bool(re.search(r"[^\W\d]|[-–]", cell)) for cell in cells) >= 3 - is_short
    return has_words and not any(_NO_UNIT.fullmatch(cell) for cell in cells)


def split_row(line: str, delimiter: str | None, width: int) -> list[str] | None:
    """Return the cells of a row, or None if there are not `width` of them."""
    cells = split(line, delimiter)
    if len(cells) >= width and not any(cells[width:]):
        return cells
    return split_row(line, None, width) if delimiter == "\t" else None  # tabs that only align


def decimal_mark_of(cell: str) -> str | None:
    """Return the decimal mark that this number proves, if any. 1,234 proves nothing."""
    marks = [mark for mark in ".," if mark in cell]
    return marks[0] if len(marks) == 1 and not _MAY_BE_THOUSANDS.fullmatch(cell) else None


def to_number(cell: str, decimal_mark: str) -> float:
    """Return a cell's number, or raise `ValueError` with the end of a sentence about the cell."""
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


def numbers_in(text: str, count: int) -> list[float] | None:
    """Return the numbers between a text's spaces, or None unless it has `count` finite ones."""
    try:
        numbers = [to_number(word, ".") for word in text.split()]
    except ValueError:
        return None
    is_sound = len(numbers) == count and all(abs(number) < 1e300 for number in numbers)
    return numbers if is_sound else None
