"""One writer for each folder. The lock belongs to the process, so a killed job leaves none.

Two kinds of lock are taken, `fcntl`'s and `flock`'s, since each holds on file systems where the
other does not. On an SMB share the two are one, so only the first is kept.
"""

import errno
import fcntl
import os
import struct
from collections.abc import Callable
from pathlib import Path
from typing import IO

from sohb_mpi.errors import InputError

LOCK = "run.lock"

_HELD_BY_ANOTHER = (errno.EAGAIN, errno.EACCES)  # any other error means that there are no locks


class FolderLock:
    """The right to write to a run's folder, which the root holds while the run advances."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self.is_claimed = False  # even where there are no locks

    def acquire(self, folder: Path) -> bool:
        """Take the lock, or raise `InputError`. Return False if the file system has no locks."""
        self.is_claimed = True
        if self._file is not None:
            return True
        file = (folder / LOCK).open("ab")
        refusals = [_refusal(lock, file) for lock in (_lock_file, _lock_bytes)]
        if not refusals[0] and refusals[1] in _HELD_BY_ANOTHER:
            # On an SMB share the two kinds are one, so it may be our own lock that is in the way.
            refusals = [_refusal(_unlock_file, file), _refusal(_lock_bytes, file)]
        if any(number in _HELD_BY_ANOTHER for number in refusals):
            file.close()
            raise InputError(
                f"Another job is writing to {folder}. Wait for it or stop it, or choose another "
                f"--output."
            )
        if all(refusals):
            file.close()
            return False
        self._file = file
        return True

    def close(self) -> None:
        """Give the lock up, if it is held."""
        if self._file is not None:
            self._file.close()
            self._file = None


def _refusal(lock: Callable[[IO[bytes]], None], file: IO[bytes]) -> int:
    """Take a lock, and return 0 or the number of the error."""
    try:
        lock(file)
    except OSError as error:
        return error.errno or errno.ENOLCK
    return 0


def _lock_bytes(file: IO[bytes]) -> None:
    """Lock a range of bytes, the only lock that Cray's DVS has and GPFS holds across nodes.

    It is Linux's variant, which belongs to the open file. The plain one would go as soon as this
    process closed any other descriptor of the file. It leaves out the first byte, since SMB would
    keep `mark_as_starting` from changing a locked one.
    """
    if not hasattr(fcntl, "F_OFD_SETLK"):
        raise OSError(errno.ENOSYS, "not Linux")
    fcntl.fcntl(
        file, fcntl.F_OFD_SETLK, struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, 1, 0, 0)
    )


def _lock_file(file: IO[bytes]) -> None:
    """Lock the whole file. That works outside Linux, and keeps out a job of release 0.2."""
    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _unlock_file(file: IO[bytes]) -> None:
    fcntl.flock(file, fcntl.LOCK_UN)


def mark_as_starting(folder: Path, starting: bool) -> None:
    """Set or clear a byte in the lock's file, which claims a run's files until it has run.json."""
    with (folder / LOCK).open("ab") as file:
        file.truncate(int(starting))


def is_starting(folder: Path) -> bool:
    """Return whether a run was killed while it cleared this folder for itself."""
    return os.path.isfile(folder / LOCK) and (folder / LOCK).stat().st_size > 0  # noqa: PTH113
