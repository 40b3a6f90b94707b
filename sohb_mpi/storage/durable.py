"""Writing so that a kill, or a node's crash, leaves either the old file or the new one."""

import errno
import os
from pathlib import Path


def temporary_name(path: Path) -> Path:
    return path.with_name(f"{path.name}.tmp")


def flush_to_disk(path: Path) -> None:
    """For a file, or for the names in a folder."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
            raise
    finally:
        os.close(descriptor)


def replace_text(path: Path, text: str) -> None:
    temporary_name(path).write_text(text, encoding="utf-8")
    flush_to_disk(temporary_name(path))
    temporary_name(path).replace(path)
