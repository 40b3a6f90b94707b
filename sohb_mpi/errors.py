"""The errors that reach users as one message, with no traceback."""


class SohbError(Exception):
    """A failure whose message names its cause and cure. Every rank raises it together."""


class InputError(SohbError, ValueError):
    """Bad input, found before anything is written."""


class Stopped(SohbError):
    """A run stopped early on request or for lack of time. It has a checkpoint to resume from."""
