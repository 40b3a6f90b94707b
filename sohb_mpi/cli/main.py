"""`sohb-mpi`: picks the command, and turns errors into one message and an exit status.

A flag that is given twice gets a warning, so that the second does not cancel the first in silence.
The last one still counts, since scripts rely on that to override a default of their own.
"""

import argparse
import os
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from sohb_mpi.cli import (
    cases,
    coefficients,
    compare,
    diagnose,
    doctor,
    efficiency,
    export,
    fit,
    movie,
    pack,
    report,
    run,
    scaling,
    stability,
    sweep,
    validate,
    view,
)
from sohb_mpi.cli.common import warn
from sohb_mpi.errors import InputError, Stopped
from sohb_mpi.parallel.environment import switch_binding_off
from sohb_mpi.parallel.launcher import find_launcher
from sohb_mpi.simulation.streams import forgiving_streams
from sohb_mpi.version import __version__

_SEEN = "values_of_flags"  # where the options keep all values of each flag
_KEEP_ONE = "Leave one of them out."
FINISHED, FAILED, BAD_INPUT, STOPPED = 0, 1, 2, 75

_COMMANDS = {
    "run": run,
    "cases": cases,
    "doctor": doctor,
    "coefficients": coefficients,
    "report": report,
    "view": view,
    "compare": compare,
    "diagnose": diagnose,
    "movie": movie,
    "export": export,
    "pack": pack,
    "sweep": sweep,
    "stability": stability,
    "fit": fit,
    "validate": validate,
    "scaling": scaling,
    "efficiency": efficiency,
}
_SECONDS_FOR_THE_ROOT_TO_SPEAK = 2


class StoreAndRemember(argparse.Action):
    """Stores a flag's value, as argparse's default action does, and remembers the earlier ones."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        options: argparse.Namespace,
        value: Any,
        flag: str | None = None,
    ) -> None:
        setattr(options, self.dest, value)
        if flag:
            vars(options).setdefault(_SEEN, {}).setdefault(self, []).append(value)


def repeat_warnings(options: argparse.Namespace) -> Iterator[str]:
    """Yield a message for each flag, and each key of --set, that was given different values."""
    for action, values in getattr(options, _SEEN, {}).items():
        flag = action.option_strings[-1]
        cure = f"List all values after one {flag}." if action.nargs in ("+", "*") else _KEEP_ONE
        for earlier in values:
            if earlier != values[-1]:
                yield _cancelled(f"{flag} {_typed(earlier)}", f"{flag} {_typed(values[-1])}", cure)
    settings = [
        (f"--set {text}", *text.partition("=")[::2]) for text in vars(options).get("set", [])
    ]
    if settings and (solver := getattr(options, "solver", None)):
        settings.append((f"--solver {solver}", "solver", solver))  # wherever it stands, it counts
    last = {key.strip().lower(): (words, value) for words, key, value in settings}
    for words, key, value in settings:
        winner, final = last[key.strip().lower()]
        if value.strip(" \"'") != final.strip(" \"'"):
            yield _cancelled(words, winner, _KEEP_ONE)


def _cancelled(loser: str, winner: str, cure: str) -> str:
    return f"{loser} is not used, since {winner} takes its place. {cure}"


def _typed(value: object) -> str:
    return " ".join(map(str, value)) if isinstance(value, list) else str(value)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. `{self.prog} --help` lists the options.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that the arguments name, by default those of the process.

    Return the exit status: 0 if it finished, 2 for bad input, 75 if it was stopped, and else 1.
    """
    # No kernel uses BLAS, and a pool of idle threads on every rank can exhaust a node's limit.
    for library in ("OPENBLAS", "MKL", "BLIS"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    switch_binding_off()
    with forgiving_streams():
        return _execute(arguments)


def _execute(arguments: Sequence[str] | None) -> int:
    try:
        options, unknown = _parser().parse_known_args(arguments)
        if unknown:  # argparse would point to the help of sohb-mpi, and not to the command's
            raise InputError(
                f"unrecognized arguments: {' '.join(unknown)}. "
                f"`sohb-mpi {options.command} --help` lists the options."
            )
        for warning in repeat_warnings(options) if _speaks() else ():
            warn(warning)
        _COMMANDS[options.command].execute(options)
        sys.stdout.flush()  # here, so that a full disk behind `>` gets its message
    except Stopped:
        return STOPPED
    except (Exception, KeyboardInterrupt) as error:
        _report(error)
        if isinstance(error, OSError):
            os._exit(FAILED)  # HDF5 crashes at a normal exit once a file has failed to close
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    return FINISHED


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="sohb-mpi", description="Simulate flocks of rigid bodies.")
    parser.add_argument("--version", action="version", version=f"sohb_mpi {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        # No abbreviations: a flag added later would change what they mean.
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        command.register("action", None, StoreAndRemember)  # for each flag that names no action
        module.add_arguments(command)
    return parser


def _speaks() -> bool:
    """Of a job's ranks, which all have the same to say, only the first does."""
    launcher = find_launcher()
    return launcher is None or launcher.rank == 0


def _report(error: BaseException) -> None:
    """Print the error on the first rank. Every rank of a job comes here with the same one."""
    from sohb_mpi.parallel.world import describe_failure

    if _speaks():
        print(f"error: {describe_failure(error)}", file=sys.stderr, flush=True)
    else:
        time.sleep(_SECONDS_FOR_THE_ROOT_TO_SPEAK)  # a launcher kills the rest when one exits
