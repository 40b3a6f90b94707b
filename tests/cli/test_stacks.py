"""A run passes between this stack of libraries and another, whose folder SOHB_OTHER_STACK names."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, run_command, simulate

from sohb_mpi import open_run

pytestmark = pytest.mark.skipif("SOHB_OTHER_STACK" not in os.environ, reason="needs two stacks")

COMMON = SMALL | {"grid.cells": [4, 3, 8], "kinetic.degree": 3, "model.diffusion": 25.0}
COMMON |= {"output.frames_every": 0.02, "output.observe_every": 0.02}


def on_the_other_stack(*arguments, cwd):
    programs = Path(os.environ["SOHB_OTHER_STACK"], "bin")
    command = [programs / "mpiexec", "-n", "2", programs / "python", "-m", "sohb_mpi.run"]
    subprocess.run([*command, *arguments], cwd=cwd, check=True, timeout=300)


@pytest.mark.parametrize("solver", ["ibm", "sohb", "kinetic"])
def test_a_run_resumes_there_and_back(tmp_path, solver):
    settings = COMMON | {"solver": solver}
    flags = [f"--set={key}={value}" for key, value in settings.items()]
    on_the_other_stack("mill", *flags, "--output=a", cwd=tmp_path)
    theirs = open_run(tmp_path / "a").record["versions"]
    here = run_command("--resume", "--set=time.end=0.04", "--output=a", cwd=tmp_path, ranks=3)
    assert here.returncode == 0, here.stderr
    assert open_run(tmp_path / "a").record["versions"]["hdf5"] != theirs["hdf5"]
    on_the_other_stack("--resume", "--set=time.end=0.06", "--output=a", cwd=tmp_path)

    run = open_run(tmp_path / "a")
    unbroken = simulate(tmp_path / "b", "mill", settings | {"time.end": 0.06})
    for frame, twin in zip(run.frames, unbroken.frames, strict=True):
        for name in ("density", "heading"):  # the coefficients come from each stack's own SciPy
            np.testing.assert_allclose(frame.field(name), twin.field(name), rtol=0, atol=1e-10)
