"""The job scripts on a real SLURM: `make test-slurm`."""

import csv
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from helpers import SMALL_FLAGS, assert_same_bits, simulate

from sohb_mpi import open_run

pytestmark = pytest.mark.skipif(
    "SOHB_LOCAL_SLURM" not in os.environ, reason="needs the local SLURM"
)

JOBSCRIPTS = Path(__file__).parents[2] / "jobscripts"
LONG = {"ibm.agents": 20_000, "model.radius": 0.1, "grid.cells": [8, 8, 8], "time.end": 2.0}


def slurm(*command):
    return subprocess.check_output(list(map(str, command)), env=dict(os.environ), text=True).strip()


def wait_until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline, [path.read_text() for path in Path().glob("slurm-*")]
        time.sleep(0.05)


def state_of(job):
    return slurm("squeue", "--noheader", "--states=all", f"--jobs={job}", "--format=%T")


def final_state(job):
    wait_until(lambda: state_of(job) in ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT"))
    return state_of(job)


@pytest.fixture
def submit(tmp_path, monkeypatch):
    site = tmp_path / "site.sh"
    site.write_text(f"source '{JOBSCRIPTS}/site.sh'\nVENV='{sys.prefix}'\n")
    monkeypatch.setenv("SOHB_SITE", str(site))
    monkeypatch.delenv("OMPI_MCA_ess_singleton_isolated", raising=False)
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: slurm(JOBSCRIPTS / "submit", "--parsable", "--ntasks=2", *arguments)


def start_long_run(submit, **changes):
    flags = [f"--set={key}={value}" for key, value in (LONG | changes).items()]
    job = submit("production", "mill", *flags, "--output", "my run")
    wait_until(lambda: list(Path("my run/checkpoints").glob("step-*")) or state_of(job) == "FAILED")
    return job


def test_a_signalled_job_requeues_itself_and_finishes_with_the_right_bits(submit, tmp_path):
    job = start_long_run(submit)
    slurm("scancel", "--signal=USR1", job)
    assert final_state(job) == "COMPLETED"
    log = Path(f"slurm-{job}.out").read_text()
    assert [
        log.count(word) for word in ("Stopped by SIGUSR1", "Requeueing", "Resuming", "Finished")
    ] == [1] * 4
    run = open_run("my run")
    assert (run.record["writer"], run.record["ranks"]) == ("parallel HDF5", 2)
    assert_same_bits(run, simulate(tmp_path / "unbroken", "mill", LONG))


def test_a_cancelled_job_saves_its_state_and_stays_cancelled(submit):
    job = start_long_run(submit, **{"time.end": 1000.0})
    slurm("scancel", job)
    assert final_state(job) == "CANCELLED"
    assert open_run("my run").record["status"] == "stopped"


@pytest.mark.parametrize("kind", ["strong", "weak"])
def test_a_scaling_study_runs_as_a_job(submit, kind):
    job = submit(f"{kind}_scaling", "mill", *SMALL_FLAGS, "--output", "study")
    assert final_state(job) == "COMPLETED", Path(f"slurm-{job}.out").read_text()
    rows = csv.DictReader(Path("study/efficiency.csv").read_text().splitlines())
    assert [row["ranks"] for row in rows] == ["1", "2"]


def test_cpus_per_task_reaches_srun_and_sets_the_threads(submit, tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # as a site's profile may
    spy = """bash -c 'scontrol show step $SLURM_JOB_ID.$SLURM_STEP_ID >step; exec "$@"' spy"""
    with (tmp_path / "site.sh").open("a") as site:
        site.write(f"LAUNCHER+=({spy})\n")
    flags = ["--ntasks=1", "--cpus-per-task=2"]
    job = submit(*flags, "production", "mill", *SMALL_FLAGS, "--output", "out")
    assert final_state(job) == "COMPLETED", Path(f"slurm-{job}.out").read_text()
    assert "CPUs=2 Tasks=1" in Path("step").read_text()
    assert open_run("out").record["threads"] == min(2, psutil.cpu_count(logical=False))


def test_bad_input_fails_the_job_without_requeueing(submit):
    job = submit("production", "mill", "--set=model.nuu=1", "--output", "out")
    assert final_state(job) == "FAILED"
    assert Path(f"slurm-{job}.out").read_text().count("Did you mean model.nu") == 1


def test_a_sweep_runs_as_an_array_and_a_signalled_task_requeues(submit):
    flags = [f"--set={key}={value}" for key, value in (LONG | {"time.end": 0.6}).items()]
    job = submit("--array=1-2", "sweep", "flock", *flags, "--vary=model.nu=40,50", "--output=s")
    wait_until(lambda: list(Path("s/runs").glob("point-0000-*/checkpoints/step-*")))
    slurm("scancel", "--signal=USR1", f"{job}_1")
    assert [final_state(f"{job}_{task}") for task in (1, 2)] == ["COMPLETED"] * 2
    assert "Requeueing" in Path(f"slurm-{job}_1.out").read_text()
    rows = csv.DictReader(Path("s/sweep.csv").read_text().splitlines())
    assert [row["model.nu"] for row in rows] == ["40.0", "50.0"]
    assert open_run("s/runs/point-0001-seed-000").record["ranks"] == 2
