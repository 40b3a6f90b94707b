"""Opening text files as editors and spreadsheets save them."""

import codecs
import io
from pathlib import Path
from typing import BinaryIO, TextIO

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE = 1024


def detect_encoding(start: bytes) -> str:
    """Return the encoding of a file that starts with these bytes."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    start = start[:_SAMPLE]
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def as_text(stream: BinaryIO) -> TextIO:
    """Return the text of a stream of bytes, whatever its encoding and its line endings.

    Keys and numbers are ASCII in every legacy code page. So bytes that are not UTF-8 become
    U+FFFD, which is harmless in a comment and an error in a value.
    """
    encoding = detect_encoding(stream.read(_SAMPLE))
    stream.seek(0)
    return io.TextIOWrapper(stream, encoding, errors="replace")


def open_text(path: Path) -> TextIO:
    """Open a text file for reading, whatever its encoding and its line endings."""
    return as_text(path.open("rb"))
