"""Noting the signals that ask a run to stop, so that it can do so between steps."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
_IMPATIENT = 3  # a terminal and a launcher may each deliver one Ctrl-C
_received: list[int] = []


def _note(number: int, frame: FrameType | None) -> None:
    _received.append(number)
    if _received.count(signal.SIGINT) >= _IMPATIENT:
        _received.clear()
        raise KeyboardInterrupt


@contextmanager
def noting_signals() -> Iterator[None]:
    """The caller's own handlers come back afterwards."""
    allowed = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, _note) for number in _STOP_SIGNALS if allowed}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def pending_signal() -> int:
    """Its number, or 0."""
    return _received[-1] if _received else 0


def forget_signals() -> None:
    _received.clear()
