"""Runs that stay open and take turns, so that a shared machine's swings fall on all alike."""

import functools
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from harness import HERE, PEERS

RELEASE = "3caeca1"
_ENDLESS = {"time.end": 1e3, "output.frames_every": 1e3}
_LEAST_OUTPUT = {"output.particles": False, "output.checkpoints": False}


@functools.cache
def release_folder() -> Path:
    """Unpack the release from the clone's own history, unless that has been done."""
    folder = PEERS / f"release-{RELEASE}"
    if not folder.exists():
        try:
            archive = subprocess.check_output(
                ["git", "archive", RELEASE, "sohb_mpi", "run"],
                cwd=HERE.parent,
                stderr=subprocess.PIPE,
            )
        except (OSError, subprocess.CalledProcessError):
            sys.exit(
                f"error: this benchmark compares with commit {RELEASE}, which git cannot find. "
                f"Run it in a clone with the whole history; `git fetch --unshallow` completes one."
            )
        folder.parent.mkdir(exist_ok=True)
        unpacked = Path(tempfile.mkdtemp(dir=folder.parent))
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(unpacked)
        unpacked.rename(folder)
    return folder


class Stepper:
    """A run in processes of its own. With `ranks=0` it is one process that cannot import MPI.

    Each turn advances it by `span` of simulated time. With `idle`, those changes to the settings
    make a tiny run first, above which the memory is counted. With `rows_every`, it writes the
    observables so often, and their time counts as the steps'.
    """

    def __init__(
        self,
        settings: dict,
        span: float,
        case: str = "mill",
        ranks: int = 2,
        threads: int = 1,
        release: bool = False,
        idle: dict | None = None,
        rows_every: float = 0.0,
    ) -> None:
        self._span, self._before, self.record = span, (0.0, 0), {}
        self._phases = ["steps", *["observe"] * bool(rows_every)]
        request = {"case": case, "settings": settings | _ENDLESS | _LEAST_OUTPUT, "ranks": ranks}
        request["settings"] |= {"output.observe_every": rows_every or 1e3}
        request |= {"options": {"threads": threads}, "idle": idle}
        code = release_folder() if release else HERE.parent
        launcher = ["mpiexec", "-n", str(ranks)] if ranks else []
        self._process = subprocess.Popen(
            [*launcher, sys.executable, "stepper.py", json.dumps(request)],
            cwd=HERE,
            env=os.environ | {"PYTHONPATH": str(code), "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        if not (package := Path(self._answer()["package"])).is_relative_to(code / "sohb_mpi"):
            sys.exit(f"error: the run loaded {package}, and not the code in {code}.")

    def __enter__(self) -> "Stepper":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate("0\n")

    def begin_turn(self) -> None:
        print(self._span, file=self._process.stdin, flush=True)

    def end_turn(self) -> float:
        """Wait for the turn's end, and return the slowest rank's seconds for one of its steps."""
        self.record, (seconds, steps) = self._answer(), self._before
        spent = sum(self.record["seconds"][phase]["max"] for phase in self._phases)
        self._before = spent, self.record["timed_steps"]
        return (self._before[0] - seconds) / (self._before[1] - steps)

    def turn(self) -> float:
        self.begin_turn()
        return self.end_turn()

    def _answer(self) -> dict:
        if not (line := self._process.stdout.readline()):
            sys.exit("error: a run ended early. Its message is above.")
        return json.loads(line)


def in_turns(rounds: int, *turns) -> list[list[float]]:
    """Return what each function gives in each round, but for a first round that warms up.

    The order is reversed from round to round, so that none is always the first.
    """
    found = [[] for _ in turns]
    for number in range(rounds + 1):
        for turn, values in list(zip(turns, found, strict=True))[:: -1 if number % 2 else 1]:
            values.append(turn())
    return [values[1:] for values in found]


def against_one_thread(rounds: int, settings: dict, span: float, case: str = "mill") -> list[list]:
    """Return seconds per step without MPI: on one thread, on two, and for two runs side by side.

    The last is the time in which two independent runs on one thread make one step between them.
    """
    start = functools.partial(Stepper, settings, span, case, ranks=0)
    with start() as one, start() as other, start(threads=2) as two:

        def side_by_side() -> float:
            one.begin_turn()
            return 1 / (1 / other.turn() + 1 / one.end_turn())

        return in_turns(rounds, one.turn, two.turn, side_by_side)
