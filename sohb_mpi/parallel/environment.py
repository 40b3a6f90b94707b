"""The process's real environment, which C libraries change without `os.environ` noticing."""

import ctypes
import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def keeping_the_environment(hidden: tuple[bytes, ...] = ()) -> Iterator[None]:
    """Undo whatever the block does to the environment that child processes inherit.

    Within the block, C libraries see no variable whose name begins with one of `hidden`.
    """
    before = _variables()
    try:
        for name in before:
            if name.startswith(hidden):
                os.unsetenv(name)
        yield
    finally:
        after = _variables()
        for name in after.keys() - before.keys():
            os.unsetenv(name)
        for name, value in before.items() - after.items():
            os.putenv(name, value)


def _variables() -> dict[bytes, bytes]:
    try:
        table = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    except ValueError:  # a C library that does not export it
        return {}
    entries = itertools.takewhile(bool, (table[row] for row in itertools.count())) if table else ()
    return {name: value for name, _, value in (entry.partition(b"=") for entry in entries)}
