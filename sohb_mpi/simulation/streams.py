"""Printing that outlives its reader, as under `| head -1`: the text is lost, and no work is."""

import errno
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast

# A pipe or a socket was closed, a descriptor never opened, or a terminal has hung up.
_NO_READER = (errno.EPIPE, errno.ECONNRESET, errno.EBADF, errno.EIO)


class ForgivingStream:
    """A text stream that drops what it is given once nobody reads it."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        """Write the text if the stream is open, and return its length either way."""
        self._attempt("write", text)
        return len(text)

    def flush(self) -> None:
        """Pass on what the stream has buffered."""
        self._attempt("flush")

    def isatty(self) -> bool:
        """Return whether the stream is an open terminal."""
        return bool(self._attempt("isatty"))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _attempt(self, method: str, *arguments: str) -> Any:
        if self._stream is None or getattr(self._stream, "closed", False):
            return None
        try:
            return getattr(self._stream, method)(*arguments)
        except OSError as error:
            if error.errno not in _NO_READER:
                raise
            # Python flushes the stream again at its exit, and would complain then.
            with suppress(OSError, AttributeError), open(os.devnull, "wb") as void:  # noqa: PTH123
                os.dup2(void.fileno(), self._stream.fileno())
            return None


def forgiving(stream: TextIO | None) -> TextIO:
    """Return the stream as one that may lose its reader."""
    return cast(TextIO, ForgivingStream(stream))


def call_with_forgiving_output(command: Sequence[str]) -> int:
    """Run a program and return its exit status. Its output may lose its reader, as ours may.

    Open MPI's mpirun aborts its job at a closed pipe, so what it prints passes through here.
    """
    output = forgiving(sys.stdout)
    if output.isatty():
        return subprocess.call(command)
    with subprocess.Popen(command, stdout=subprocess.PIPE, errors="replace") as program:
        for line in program.stdout or ():
            print(line, end="", file=output, flush=True)
    return program.returncode


@contextmanager
def forgiving_streams() -> Iterator[None]:
    """Make every `print` within the block safe from a closed standard output or error."""
    # After `>&-`, the next file to be opened would get the descriptor, and the libraries' messages.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    output, errors = forgiving(sys.stdout), forgiving(sys.stderr)
    with redirect_stdout(output), redirect_stderr(errors):
        try:
            yield
        finally:
            output.flush()
            errors.flush()
