"""What the readers of agents and of fields share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sohb_mpi.errors import InputError

KEEP_THE_FRAMES = "This file is an index: keep the run's frames/ folder beside it."


def frame_number(frame: int, frames: int, path: Path) -> int:
    if not -frames <= frame < frames:
        raise InputError(
            f"initial.frame is {frame}, but {path} has {frames} frames. "
            f"Use 0 to {frames - 1}, or -1 for the last."
        )
    return frame % frames


@contextmanager
def naming_the_key(path: Path, key: str = "initial.path") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    except OSError as error:
        raise InputError(
            f"{key}: Cannot read {path}: {error.strerror or error}. Give a readable file, "
            f"relative to the case file."
        ) from None
