"""The errors that reach users as one message, with no traceback."""


class SohbError(Exception):
    """A failure whose message names its cause and cure. Every rank raises it together."""


class InputError(SohbError, ValueError):
    """Bad input, found before anything is written."""
