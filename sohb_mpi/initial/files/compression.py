"""Reading through gzip, bzip2 and xz, and the limits on what a compressed file may unpack to.

A rank must unpack all that comes before its share, and keeps none of that.
"""

import importlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.messages import blaming_damage

# A file may unpack to this many times its size. Simulated agents reach 2 to 4.
LARGEST_RATIO = 200
# Below these sizes in bytes any ratio passes. A uniform field reaches 1,000.
SMALL_STREAM = 10**8
SMALL_ARRAY = 10**10

_PIECE = 2**20  # bytes
# Imported only when needed, since Python can be built without the last two.
_MODULES = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY&SY": "bz2", rb"\xfd7zXZ\x00": "lzma"}


def _module_for(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(10)
    return next((name for mark, name in _MODULES.items() if re.match(mark, start)), None)


def is_compressed(path: Path) -> bool:
    """Return whether the whole file is one stream of gzip, bzip2 or xz."""
    return _module_for(path) is not None


def _unpacking(path: Path, file: BinaryIO) -> BinaryIO:
    name = _module_for(path)
    try:
        return importlib.import_module(name).open(file) if name else file
    except ImportError:
        raise InputError(f"This Python has no module {name}. Unpack {path} first.") from None


@contextmanager
def open_bytes(path: Path) -> Iterator[BinaryIO]:
    """Open a file's content, unpacked if need be. Seeking back then starts the unpacking again."""
    with path.open("rb") as file, _unpacking(path, file) as stream:
        yield stream


def unpacked_size(path: Path) -> int:
    """Return the bytes of a file's content. A compressed file is read through, to check it."""
    if not is_compressed(path):
        return path.stat().st_size
    size = 0
    with path.open("rb") as file, blaming_damage(path), _unpacking(path, file) as stream:
        while piece := stream.read(_PIECE):
            size += len(piece)
            _check_ratio(path, size, file.tell(), SMALL_STREAM)
    return size


def check_array_size(path: Path, size: int) -> None:
    """Refuse an array that says it has `size` bytes, if that is too many for its file."""
    _check_ratio(path, size, path.stat().st_size, SMALL_ARRAY)


def _check_ratio(path: Path, unpacked: int, packed: int, small: int) -> None:
    if unpacked > max(small, LARGEST_RATIO * packed):
        raise InputError(
            f"{path} unpacks to over {small // 10**6:,} MB and over {LARGEST_RATIO} times its "
            f"compressed size, which is the limit. If it is sound, give it uncompressed."
        )
