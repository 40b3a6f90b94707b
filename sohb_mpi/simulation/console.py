"""What a run prints: messages, and a progress bar on a terminal or plain lines in a batch log.

Under srun, or when rank 0 is not on the launcher's node, the output counts as a batch log.
"""

import sys
import time
from collections.abc import Callable
from typing import TextIO

from tqdm import tqdm

from sohb_mpi.parallel.launcher import find_launcher, launcher_prints_to_terminal
from sohb_mpi.simulation.streams import forgiving

_SECONDS_BETWEEN_LINES = 60.0
_FEWEST_LINES = 10


class Console:
    """Prints a run's messages if it is `audible`, and copies them to the run's files.

    If it is also `quiet`, it prints only the warnings.
    """

    def __init__(self, audible: bool, quiet: bool = False) -> None:
        self._audible, self._quiet = audible, quiet
        self._lines: list[str] = []  # these two wait until the run has a folder
        self.warnings: list[str] = []
        self._log: Callable[[str], None] = self._lines.append
        self._note: Callable[[str], None] = self.warnings.append
        self.has_terminal = audible and not quiet and _prints_to_terminal()

    def start_log(self, log: Callable[[str], None], note: Callable[[str], None]) -> None:
        """Give every line to `log` and every warning to `note`, beginning with those so far."""
        self._log, self._note = log, note
        for line in self._lines:
            log(line)
        for message in self.warnings:
            note(message)

    def say(self, line: str, log_only: bool = False) -> None:
        """Print a line on standard output, and log it."""
        self._log(line)
        if not (log_only or self._quiet):
            self._print(line, sys.stdout)

    def warn(self, message: str) -> None:
        """Print a warning on standard error, and keep it in the log and in run.json."""
        self._log(f"warning: {message}")
        self._note(message)
        self.warn_of_call(message)

    def warn_of_call(self, message: str) -> None:
        """Print a warning about the user's script, which is no part of the run's record."""
        self._print(f"warning: {message}", sys.stderr)

    def _print(self, line: str, stream: TextIO) -> None:
        if not self._audible:
            return
        encoding = getattr(stream, "encoding", None) or "utf-8"
        printable = line.encode(encoding, "backslashreplace").decode(encoding)
        print(printable, file=forgiving(stream), flush=True)


class Progress:
    """Shows a bar on a terminal. Otherwise prints a line for each tenth, and each minute."""

    def __init__(self, console: Console, start: float, end: float) -> None:
        self._console = console
        self._bar: tqdm | None = None
        self.restart(start, end)

    def restart(self, start: float, end: float) -> None:
        """Show the way from the simulated time `start` to `end` from now on."""
        self.close()
        self._end = end
        self._done_before = start / end if end else 0.0
        self._tenths = int(self._done_before * _FEWEST_LINES + 1e-9)
        self._start = self._last_line = time.monotonic()

    @property
    def next_line(self) -> float:
        """The simulated time at which the next tenth is done. It is the same on every rank."""
        return (self._tenths + 1) / _FEWEST_LINES * self._end

    def update(self, now: float, steps: int, order: float) -> None:
        """Show that the run has come to the time `now`, with this order parameter."""
        if now <= self._done_before * self._end * (1 + 1e-15):
            return
        done, clock = now / self._end, time.monotonic()
        state = f"t = {now:.6g}, step {steps:,}, order {order:.4f}"
        if self._console.has_terminal:
            self._show_bar(done, state)
        tenths = int(done * _FEWEST_LINES + 1e-9)
        if tenths > self._tenths or clock - self._last_line > _SECONDS_BETWEEN_LINES:
            self._tenths, self._last_line = tenths, clock
            spent = clock - self._start
            times = "{} spent, {} left".format(
                *map(tqdm.format_interval, (spent, spent * (1 - done) / (done - self._done_before)))
            )
            self._console.say(f"{done:4.0%}  {state}, {times}", log_only=self._console.has_terminal)

    def warn(self, message: str) -> None:
        """Print a warning without garbling the bar."""
        self.close()  # the next update draws the bar below it
        self._console.warn(message)

    def close(self) -> None:
        """End the bar's line, if there is a bar."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _show_bar(self, done: float, state: str) -> None:
        if self._bar is None:
            layout = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"
            # A rank cannot ask the launcher's terminal for its size.
            self._bar = tqdm(
                total=1.0,
                initial=done,
                file=forgiving(sys.stdout),
                bar_format=layout,
                ncols=79,
                nrows=24,
            )
        self._bar.set_description_str(state, refresh=False)
        self._bar.update(done - self._bar.n)


def _prints_to_terminal() -> bool:
    return launcher_prints_to_terminal() if find_launcher() else forgiving(sys.stdout).isatty()
