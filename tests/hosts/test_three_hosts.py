"""Jobs over TCP on three hosts, which share only the run's folder: `make test-hosts`."""

import contextlib
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from helpers import SMALL, assert_same_bits, simulate

from sohb_mpi import open_run
from sohb_mpi.simd.compiler import cache_folder

pytestmark = pytest.mark.skipif("SOHB_HOSTS" not in os.environ, reason="needs the three hosts")

HOSTS = Path(os.environ.get("SOHB_HOSTS", ""))
COMMON = SMALL | {"box.size": [1.0, 0.8, 1.3], "grid.cells": [4, 6, 12], "time.end": 50.0}
COMMON |= {f"output.{what}_every": 0.02 for what in ("observe", "frames", "checkpoint")}
COMMON |= {"initial.perturbation": 0.1}
RUNS = {
    "pairs": {"ibm.agents": 3000, "model.radius": 0.1},
    "mesh": {"ibm.agents": 3000, "ibm.method": "mesh"},
    "sohb": {"solver": "sohb"},
    "kinetic": {"solver": "kinetic", "kinetic.degree": 3, "model.diffusion": 25.0},
}


def start(hosts, *arguments):
    """Two ranks on the first host, and one on each other."""
    slots = ",".join(f"{name}:{2 if name == hosts[0] else 1}" for name in hosts)
    command = ["mpiexec", "--host", slots, "-n", len(hosts) + 1, sys.executable, *arguments]
    return psutil.Popen(
        list(map(str, command)),
        cwd=HOSTS / "shared",
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def finish(job, status=0):
    output = job.communicate(timeout=400)[0]
    assert (job.returncode == 0) == (status == 0), output
    return output


def ranks_on(host):
    network = Path(f"/run/netns/{host}").stat().st_ino
    ranks = []
    for process in psutil.process_iter():
        with contextlib.suppress(OSError, psutil.Error):  # it has just ended
            is_there = Path(f"/proc/{process.pid}/ns/net").stat().st_ino == network
            ranks += [process] * (is_there and "python" in process.name())
    return ranks


@pytest.fixture(scope="module", autouse=True)
def _warm_caches():
    """To save time, only the second host compiles everything itself."""
    if cache := cache_folder():
        for host in ("host1", "host3"):
            shutil.copytree(cache, HOSTS / host / "tmp/cache/sohb_mpi" / cache.name)


def test_each_host_has_its_own_name_and_tmp():
    script = "import os; open('/tmp/' + os.uname().nodename, 'a').write('x')"
    finish(start(["host1", "host2", "host3"], "-c", script))
    found = {str(path.relative_to(HOSTS)): path.read_text() for path in HOSTS.glob("*/tmp/host?")}
    assert found == {"host1/tmp/host1": "xx", "host2/tmp/host2": "x", "host3/tmp/host3": "x"}


@pytest.mark.parametrize("name", RUNS)
def test_a_job_that_loses_a_host_resumes_on_the_rest_with_one_ranks_bits(tmp_path, name):
    settings, folder = COMMON | RUNS[name], HOSTS / "shared" / name
    flags = ["-m", "sohb_mpi.run", "mill", *(f"--set={k}={v}" for k, v in settings.items())]
    flags += ["--threads=1", "--resume", "--output", folder]
    job = start(["host1", "host2", "host3"], *flags)
    deadline = time.monotonic() + 400
    while not (folder / "frames/000003.h5").exists():
        assert job.poll() is None and time.monotonic() < deadline, finish(job)
        time.sleep(0.05)
    lost = ranks_on("host1")  # with rank 0, which holds the lock
    assert len(lost) == 2
    for rank in lost:
        rank.kill()
    finish(job, status=1)
    while ranks_on("host2") or ranks_on("host3"):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    killed = open_run(folder)
    assert (killed.record["status"], killed.record["ranks"]) == ("running", 4)

    end = round(killed.times[-1] + 0.07, 2)
    assert "Resuming" in finish(start(["host2", "host3"], *flags, f"--set=time.end={end}"))
    run = open_run(folder)
    assert (run.record["writer"], run.record["ranks"]) == ("parallel HDF5", 3)
    assert_same_bits(run, simulate(tmp_path, "mill", settings | {"time.end": end}))
    compiled = "*.o" if name == "pairs" else "*.nbc"  # pairs need no numba
    assert all(any((HOSTS / f"host{n}/tmp/cache").rglob(compiled)) for n in (1, 2, 3))


def test_a_folder_that_each_host_has_on_its_own_disk_is_refused():
    for name in ("frames", "checkpoints"):
        (HOSTS / "host2/tmp/out" / name).mkdir(parents=True)
    flags = [f"--set={key}={value}" for key, value in (COMMON | RUNS["pairs"]).items()]
    job = start(["host1", "host2"], "-m", "sohb_mpi.run", "mill", *flags, "--output=/tmp/out")
    output = finish(job, status=2)
    assert output.count("Choose an --output on a shared disk") == 1
    assert "Traceback" not in output
