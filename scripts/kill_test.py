"""Kill runs at random moments, and check that nothing is lost.

    python scripts/kill_test.py --kills 200

The runs write almost all the time, so that most kills fall inside a write. After each kill the
folder must open, hold only what an unbroken run holds, and resume on another rank count.
"""

import argparse
import contextlib
import itertools
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import psutil

import sohb_mpi

BUSY = {
    "output.observe_every": 0.002,
    "output.frames_every": 0.004,
    "output.checkpoint_every": 0.006,
}
CASES = {
    "ibm": {"ibm.agents": 4000, "model.radius": 0.1, "grid.cells": [12, 12, 12], "time.end": 0.201},
    "sohb": {"solver": "sohb", "grid.cells": [20, 20, 20], "time.end": 0.301},
}


def start(solver: str, folder: Path, ranks: int) -> psutil.Popen:
    flags = [f"--set={key}={value}" for key, value in (CASES[solver] | BUSY).items()]
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [
        *launcher,
        sys.executable,
        "-m",
        "sohb_mpi.run",
        "blob",
        *flags,
        "--resume",
        "--output",
        folder,
    ]
    return psutil.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)


def kill_at_random(job: psutil.Popen, folder: Path, rng: random.Random) -> bool:
    """False if the job finished first."""

    def stamp() -> int:
        return (folder / "run.json").stat().st_mtime_ns if (folder / "run.json").exists() else 0

    before = stamp()
    if rng.random() < 0.1:
        time.sleep(rng.uniform(0, 1.5))  # during the start-up
    else:
        while stamp() == before and job.poll() is None:
            time.sleep(0.001)
        time.sleep(rng.expovariate(1 / 0.1))
    if job.poll() is not None:
        assert job.returncode == 0, f"resuming {folder} failed"
        return False
    family = [*job.children(recursive=True), job]
    for process in family:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    job.wait()
    for process in family:
        with contextlib.suppress(psutil.NoSuchProcess):
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.001)
    return True


def check_beginning(folder: Path, unbroken: Path) -> None:
    """Everything in the folder is the beginning of the unbroken run."""
    run, whole = sohb_mpi.open_run(folder), sohb_mpi.open_run(unbroken)
    for name, column in run.observables.items():
        assert (column == whole.observables[name][: len(column)]).all()
    for frame, expected in zip(run.frames, whole.frames[: len(run.frames)], strict=True):
        assert frame.time == expected.time
        assert all(
            (frame.field(name) == expected.field(name)).all() for name in expected.field_names
        )
        if run.case.solver == "ibm":
            assert (frame.position == expected.position).all()
            assert (frame.orientation == expected.orientation).all()
    for index, name in (
        ("fields.vtkhdf", "VTKHDF/CellData/density"),
        ("particles.h5md", "particles/agents/position/value"),
    ):
        if (folder / index).exists():
            with h5py.File(folder / index) as found, h5py.File(unbroken / index) as expected:
                assert (found[name][()] == expected[name][: len(found[name])]).all()


def newest_checkpoint(folder: Path) -> int:
    return max(
        (int(path.name.split("-")[1]) for path in folder.glob("checkpoints/step-*")), default=-1
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--solvers", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--ranks", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rng, kills, mid_write, runs = random.Random(options.seed), 0, 0, 0
    with tempfile.TemporaryDirectory() as scratch:
        for solver in options.solvers:
            assert start(solver, Path(scratch, solver), 1).wait() == 0
        for solver in itertools.cycle(options.solvers):
            folder, unbroken, saved = Path(scratch, f"killed-{runs}"), Path(scratch, solver), -1
            while kills < options.kills and kill_at_random(
                start(solver, folder, rng.choice(options.ranks)), folder, rng
            ):
                kills, mid_write = kills + 1, mid_write + any(folder.rglob("*.tmp"))
                assert newest_checkpoint(folder) >= saved
                saved = newest_checkpoint(folder)
                if saved >= 0 or (folder / "run.json").exists():
                    check_beginning(folder, unbroken)
            assert start(solver, folder, 1).wait() == 0
            check_beginning(folder, unbroken)
            assert (folder / "observables.csv").read_text() == (
                unbroken / "observables.csv"
            ).read_text()
            assert len(sohb_mpi.open_run(folder).frames) == len(sohb_mpi.open_run(unbroken).frames)
            runs += 1
            if kills >= options.kills:
                break
    print(f"{kills} kills, {mid_write} of them inside a write, over {runs} runs: nothing lost")


if __name__ == "__main__":
    main()
