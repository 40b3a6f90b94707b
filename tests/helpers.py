"""Ways to run the package as users do."""

import csv
import os
import subprocess
import sys

import numpy as np
import twins

import sohb_mpi
from sohb_mpi.cli.main import main

SMALL = {"ibm.agents": 600, "model.radius": 0.2, "time.end": 0.02, "grid.cells": [4, 3, 2]}
SMALL_FLAGS = [f"--set={key}={value}" for key, value in SMALL.items()]


def simulate(folder, case="mill", settings=None, **options):
    """Run a small version of a case, and open the result."""
    loaded = sohb_mpi.load_case(case, SMALL | (settings or {}))
    sohb_mpi.Simulation(loaded, folder, quiet=True, **options).run()
    return sohb_mpi.open_run(folder)


def start_from(path, position, orientation):
    """Save agents, and return the settings that start from them."""
    np.savez(path, position=position, orientation=orientation)
    return {"initial.state": "file", "initial.path": str(path)}


def python(*arguments, cwd, ranks=None, env=None):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks else []
    return subprocess.run(
        [*launcher, sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=300,
    )


def command(*arguments):
    """`sohb-mpi ...` in this process. Returns the exit status."""
    return main(list(map(str, arguments)))


def read_table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def run_command(*arguments, **options):
    return python("-m", "sohb_mpi.run", *arguments, **options)


def assert_same_bits(run, other):
    """Every stored number: agents, fields and observables."""
    assert run.times.tolist() == other.times.tolist()
    assert (run.folder / "observables.csv").read_text() == (
        other.folder / "observables.csv"
    ).read_text()
    for frame, twin in zip(run.frames, other.frames, strict=True):
        if run.case.solver == "ibm":
            assert frame.position.tobytes() == twin.position.tobytes()
            assert frame.orientation.tobytes() == twin.orientation.tobytes()
            if frame.has_images and twin.has_images:
                assert (frame.unwrapped_position == twin.unwrapped_position).all()
            for name in frame.carried_names:
                assert frame.carried(name).tobytes() == twin.carried(name).tobytes(), name
        if frame.has_distribution:
            assert np.array_equal(*(x.coefficients(np.s_[:, :, :]) for x in (frame, twin)))
        for name in frame.field_names:
            assert frame.field(name).tobytes() == twin.field(name).tobytes(), name


def centres(cells, box=(1.0, 1.0, 1.0)):
    """(nx, ny, nz, 3)."""
    return (np.moveaxis(np.indices(cells), 0, -1) + 0.5) * np.divide(box, cells)


def start_from_fields(path, density, orientation):
    np.savez(path, density=density, orientation=orientation)
    return {"initial.state": "file", "initial.path": str(path)}


def solve(folder, density, attitudes, end, settings=None):
    """Run the continuum solver from a density and attitude matrices, with few outputs."""
    folder.mkdir(exist_ok=True)
    start = start_from_fields(folder / "start.npz", density, twins.quaternions(attitudes))
    timing = {"time.end": end, "output.observe_every": end, "output.frames_every": end}
    return simulate(folder / "out", "flock", {"solver": "sohb"} | start | timing | (settings or {}))


class Carrying(sohb_mpi.Term):
    carries = {"density": 2.5, "phase": 0.0, "velocity": [0.0, 0.0, 0.0]}

    def start(self, me, random):
        return {"phase": me.id % 17 / 8 - 1, "velocity": me.id * np.array([0.003, 0.0, -0.004])}

    def update(self, me, total, dt, random):
        return {"phase": me.id % 17 / 8 - 1 + np.round((me.time + dt) * 1000) / 1000}


CARRYING = {"terms.carrying": Carrying()}


def carried_values(ids, time):
    """What the agents carry with the settings CARRYING."""
    return {
        "density": np.full(len(ids), 2.5),
        "phase": ids % 17 / 8 - 1 + time,
        "velocity": np.outer(ids, [0.003, 0.0, -0.004]),
    }
