"""One writer for each folder. The lock belongs to the process, so a killed job leaves none."""

import errno
import fcntl
import os
from pathlib import Path
from typing import IO

from sohb_mpi.errors import InputError

LOCK = "run.lock"

_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EINVAL)


class FolderLock:
    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self.is_claimed = False  # even where there are no locks

    def acquire(self, folder: Path) -> bool:
        """Raises `InputError` if another job has it. False if the file system has no locks."""
        self.is_claimed = True
        if self._file is not None:
            return True
        file = (folder / LOCK).open("ab")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            file.close()
            if error.errno in _UNSUPPORTED:
                return False
            raise InputError(
                f"Another job is writing to {folder}. Wait for it or stop it, or choose another "
                f"--output."
            ) from None
        self._file = file
        return True

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None


def mark_as_starting(folder: Path, starting: bool) -> None:
    """While a run has no run.json yet, a byte in the lock's file shows whose the files are."""
    with (folder / LOCK).open("ab") as file:
        file.truncate(int(starting))


def is_starting(folder: Path) -> bool:
    return os.path.isfile(folder / LOCK) and (folder / LOCK).stat().st_size > 0  # noqa: PTH113
