"""Signals, time limits, kills and write errors, on real processes."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from helpers import SMALL, SMALL_FLAGS, assert_same_bits, python, run_command, simulate

from sohb_mpi import Simulation, Stopped, load_case, open_run
from sohb_mpi.simulation.watch import parse_duration

ENDLESS = {"time.end": 1e4, "output.observe_every": 0.1, "output.frames_every": 5000}
ENDLESS_FLAGS = [
    *(f"--set={key}={value}" for key, value in (SMALL | ENDLESS).items()),
    "--output=out",
]


def assert_stopped_whole(folder):
    """Its checkpoint goes on as an unbroken run does."""
    record = open_run(folder).record
    assert record["status"] == "stopped"
    resumed = Simulation(None, folder, resume=True, quiet=True)
    assert resumed.time == record["time"] > 0
    unbroken = Simulation(resumed.case, folder.with_name("unbroken"), quiet=True)
    for simulation in (resumed, unbroken):
        simulation.advance(record["time"] + 0.01)
    assert resumed.observables() == unbroken.observables()


@pytest.mark.parametrize(
    ("ranks", "number"),
    [
        (1, signal.SIGTERM),
        (1, signal.SIGINT),
        (1, signal.SIGUSR1),
        (3, signal.SIGUSR1),
        pytest.param(3, signal.SIGTERM, marks=pytest.mark.slow),
    ],
)
def test_a_signal_to_any_one_rank_stops_all_with_a_checkpoint(tmp_path, ranks, number):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "sohb_mpi.run", "mill", *ENDLESS_FLAGS]
    with psutil.Popen(
        command,
        cwd=tmp_path,
        env=dict(os.environ),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        text=True,
    ) as job:
        try:
            while not list(tmp_path.glob("out/checkpoints/step-*")):
                assert job.poll() is None
                time.sleep(0.05)
            pythons = [p for p in (job, *job.children(recursive=True)) if "python" in p.name()]
            pythons[-1].send_signal(number)
            out, _ = job.communicate(timeout=120)
        finally:
            if job.poll() is None:
                job.terminate()
    assert job.returncode == 75
    assert out.count(f"Stopped by {number.name}") == 1
    assert_stopped_whole(tmp_path / "out")


@pytest.mark.parametrize("limit", ["walltime", "SLURM_JOB_END_TIME", "squeue"])
def test_a_time_limit_stops_the_run_with_a_checkpoint(tmp_path, limit):
    squeue = tmp_path / "squeue"
    squeue.write_text("#!/bin/sh\necho 0:01\n")
    squeue.chmod(0o755)
    flags, env = ["--walltime", "00:00:02"], {}
    if limit != "walltime":
        end = str(int(time.time()) + 2) if limit == "SLURM_JOB_END_TIME" else ""
        flags, env = (
            [],
            {
                "SLURM_JOB_ID": "7",
                "SLURM_JOB_END_TIME": end,
                "PATH": f"{tmp_path}:{os.environ['PATH']}",
            },
        )
    result = run_command("mill", *ENDLESS_FLAGS, *flags, cwd=tmp_path, env=env)
    assert (result.returncode, result.stderr) == (75, "")
    assert ("walltime" if flags else "SLURM's time limit") in result.stdout
    assert_stopped_whole(tmp_path / "out")


@pytest.mark.parametrize("answer", ["5:00", "UNLIMITED"])
def test_an_extended_job_runs_on_though_squeue_fails_once(tmp_path, monkeypatch, answer):
    squeue = tmp_path / "squeue"
    squeue.write_text(
        f"#!/bin/sh\nmkdir '{tmp_path}/asked' && exit 1\n"
        f'[ "$2$SQUEUE_USERS" = --jobs=7_3 ] && echo {answer}\n'
    )
    squeue.chmod(0o755)
    job = {"JOB_ID": "7", "ARRAY_JOB_ID": "7", "ARRAY_TASK_ID": "3", "JOB_END_TIME": "1"}
    for name, value in job.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    monkeypatch.setenv("SQUEUE_USERS", "another")
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    assert simulate(tmp_path / "out").record["status"] == "finished"
    assert (tmp_path / "asked").exists()


@pytest.mark.parametrize("solver", ["ibm", "sohb"])
def test_a_run_stopped_after_every_step_still_ends_as_an_unbroken_one(tmp_path, solver):
    options = SMALL | {
        "solver": solver,
        "grid.cells": [2, 2, 300],
        "time.end": 0.0211,
        "output.observe_every": 0.01,
    }
    handler, stops = signal.getsignal(signal.SIGTERM), 0
    while True:
        try:
            Simulation(
                load_case("tilted", options), tmp_path / "a", resume=True, walltime=0, quiet=True
            ).run()
            break
        except Stopped:
            stops += 1
    run = open_run(tmp_path / "a")
    assert stops == run.record["steps"] - 1 > 5
    assert_same_bits(run, simulate(tmp_path / "b", "tilted", options))
    assert signal.getsignal(signal.SIGTERM) == handler


def test_durations_are_read_as_slurm_prints_them():
    texts = ["5:07", "01:00:30", "2-03:00:00\n", "UNLIMITED", "2-03:00", "90"]
    assert [parse_duration(text) for text in texts] == [307, 3630, 183_600, None, None, None]


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=pytest.mark.slow)])
def test_a_write_that_fails_midway_gets_one_message_and_the_run_resumes(tmp_path, ranks):
    """A limit on the size of files stands in for a quota."""
    script = (
        "import resource, sys; from sohb_mpi.cli.main import main\n"
        "from sohb_mpi.ibm.solver import AgentSolver\n"
        "leap = AgentSolver.leap\n"
        "def limited(self, *limits):\n"
        "    if self.steps >= 6: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))\n"
        "    return leap(self, *limits)\n"
        "AgentSolver.leap = limited; sys.exit(main())"
    )
    result = python(
        "-c", script, "run", "mill", *SMALL_FLAGS, "--output=a", cwd=tmp_path, ranks=ranks
    )
    assert result.returncode == 1
    assert result.stderr.count("quota may be full") == 1
    assert "Traceback" not in result.stderr
    assert run_command("--resume", "--output=a", cwd=tmp_path).returncode == 0
    assert_same_bits(open_run(tmp_path / "a"), simulate(tmp_path / "b"))


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "ranks"), [("ibm", "2"), ("sohb", "1")])
def test_random_kills_lose_nothing(tmp_path, solver, ranks):
    script = Path(__file__).parents[2] / "scripts/kill_test.py"
    result = python(script, "--kills=4", "--solvers", solver, "--ranks", ranks, cwd=tmp_path)
    assert result.stdout.startswith("4 kills"), result.stderr
