"""A run that is resumed, extended or damaged ends as an unbroken one does."""

import errno
import fcntl
import shutil

import numpy as np
import pytest
from helpers import SMALL, assert_same_bits, simulate, start_from
from hypothesis import given, settings
from hypothesis import strategies as st

from sohb_mpi import InputError, Simulation, SohbError, load_case, open_run
from sohb_mpi.cli.main import main
from sohb_mpi.storage import guards
from sohb_mpi.storage.lock import FolderLock

TIMES = {
    "output.observe_every": 0.006,
    "output.frames_every": 0.02,
    "output.checkpoint_every": 0.013,
}
RUNS = {
    "ibm": SMALL | TIMES | {"time.end": 0.07, "initial.state": "disorder"},
    "sohb": SMALL
    | TIMES
    | {"time.end": 0.07, "solver": "sohb", "grid.cells": [60, 1, 50], "initial.perturbation": 0.5},
}
each_solver = pytest.mark.parametrize("solver", list(RUNS))


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return {
        name: simulate(tmp_path_factory.mktemp(name), "mill", options)
        for name, options in RUNS.items()
    }


def abandon(folder, solver="ibm", at=0.06, **changes):
    """Leave a run between checkpoints, with output written after the last."""
    Simulation(load_case("mill", RUNS[solver] | changes), folder, quiet=True).advance(at)


def resume(folder, case=None):
    Simulation(case, folder, resume=True, quiet=True).run()
    return open_run(folder)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@each_solver
@pytest.mark.parametrize("at", [0, 0.012, 0.06])
def test_a_resumed_run_is_the_unbroken_one(tmp_path, unbroken, solver, at):
    abandon(tmp_path / "a", solver, at)
    assert_same_bits(resume((tmp_path / "a").rename(tmp_path / "moved")), unbroken[solver])
    assert len(list(tmp_path.glob("moved/checkpoints/*"))) == 2


@each_solver
@settings(max_examples=12)
@given(
    ends=st.lists(
        st.one_of(st.floats(1e-4, 0.07), st.sampled_from([0, 0.02, 0.024, 0.06])),
        min_size=1,
        max_size=2,
    )
)
def test_an_extended_run_is_the_unbroken_one(tmp_path_factory, unbroken, solver, ends):
    folder = tmp_path_factory.mktemp("extended")
    for end in [*sorted(ends), 0.07]:
        run = resume(folder, load_case("mill", RUNS[solver] | {"time.end": end}))
        assert run.times[-1] == run.observables["time"][-1] == end
    assert_same_bits(run, unbroken[solver])


def test_the_command_extends_without_a_case_and_keeps_derived_intervals(tmp_path):
    simulate(tmp_path)
    assert main(["run", "--resume", "--output", str(tmp_path), "--set", "time.end=0.03"]) == 0
    run = resume(tmp_path, load_case("mill", SMALL | {"time.end": 0.04}))
    assert (run.case.time.end, run.case.output.frames_every, len(run.frames)) == (0.04, 0.005, 9)


@each_solver
def test_resuming_a_finished_run_changes_nothing(tmp_path, solver):
    run = simulate(tmp_path, "mill", RUNS[solver] | {"time.end": 0.0333})
    before = contents(tmp_path)
    simulation = Simulation(None, tmp_path, resume=True, quiet=True)
    simulation.run()
    assert simulation.observables() == {
        name: column[-1] for name, column in run.observables.items()
    }
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("solver", "key", "value"),
    [
        ("ibm", "model.nu", 40),
        ("ibm", "seed", 2),
        ("ibm", "ibm.dt", 0.001),
        ("ibm", "ibm.agents", 601),
        ("ibm", "solver", "sohb"),
        ("ibm", "time.end", 0.05),
        ("sohb", "sohb.cfl", 0.3),
        ("sohb", "output.frames_every", 0.01),
    ],
)
def test_a_change_to_the_physics_is_refused_by_name(tmp_path, solver, key, value):
    abandon(tmp_path, solver, **{"grid.cells": [4, 4, 4]})
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"^{key} is"):
        resume(tmp_path, load_case(tmp_path / "case.toml", {key: value}))
    assert contents(tmp_path) == before


def test_an_edit_of_the_stored_case_is_refused_too(tmp_path):
    abandon(tmp_path)
    path = tmp_path / "case.toml"
    path.write_text(path.read_text().replace("diffusion = 10.0", "diffusion = 9.0"))
    with pytest.raises(InputError, match=r"model\.diffusion is 10"):
        resume(tmp_path)


@pytest.mark.parametrize(
    "flags", [[], ["--output", "absent"], ["mill", "--output", "a", "--overwrite"]]
)
def test_resume_needs_a_run_or_a_case(tmp_path, monkeypatch, capsys, flags):
    monkeypatch.chdir(tmp_path)
    assert main(["run", "--resume", *flags]) == 2
    assert "--output" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_initial_file_is_not_needed_again(tmp_path):
    start = start_from(tmp_path / "a.npz", np.random.default_rng(1).random((4, 3)), np.eye(4))
    expected = simulate(tmp_path / "whole", "mill", RUNS["ibm"] | start)
    abandon(tmp_path / "a", **start)
    (tmp_path / "a.npz").unlink()
    assert_same_bits(resume(tmp_path / "a", load_case("mill", RUNS["ibm"] | start)), expected)


@each_solver
@pytest.mark.parametrize("place", [0, 900, -1, "truncated", "empty"])
def test_a_damaged_checkpoint_gives_way_to_the_one_before(tmp_path, unbroken, solver, place):
    abandon(tmp_path, solver)
    newest = max(tmp_path.glob("checkpoints/*"))
    data = bytearray(newest.read_bytes())
    if isinstance(place, int):
        data[place] ^= 1
    newest.write_bytes({"truncated": data[:-8], "empty": b""}.get(place, data))
    assert_same_bits(resume(tmp_path), unbroken[solver])
    assert f"{newest.name} is damaged" in (tmp_path / "run.log").read_text()


@pytest.mark.parametrize("lost", [["checkpoints"], ["checkpoints", "frames"]])
def test_a_run_that_cannot_be_completed_is_left_alone(tmp_path, lost):
    abandon(tmp_path)
    for name in lost:
        shutil.rmtree(tmp_path / name)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"no checkpoint to resume from.*--overwrite"):
        resume(tmp_path)
    assert contents(tmp_path) == before


def test_checkpoints_follow_the_wall_clock_or_can_be_left_out(tmp_path):
    rare = {"output.checkpoint_every": 100}
    abandon(tmp_path / "never", **rare)
    abandon(tmp_path / "often", **rare, **{"output.checkpoint_minutes": 1e-9})
    abandon(tmp_path / "none", **{"output.checkpoints": False})
    counts = [
        len(list(tmp_path.glob(f"{name}/checkpoints/*"))) for name in ("never", "often", "none")
    ]
    assert counts == [1, 2, 0]


@each_solver
def test_a_full_disk_is_named_and_the_run_resumes(tmp_path, monkeypatch, unbroken, solver):
    simulation = Simulation(load_case("mill", RUNS[solver]), tmp_path, quiet=True)
    simulation.advance(0.03)
    with monkeypatch.context() as patch:
        usage = shutil.disk_usage(tmp_path)._replace(free=1000)
        patch.setattr(shutil, "disk_usage", lambda _: usage)
        with pytest.raises(SohbError, match=r"disk is full.*--resume"):
            simulation.run()
    assert_same_bits(resume(tmp_path), unbroken[solver])


@pytest.mark.parametrize("options", [{"resume": True}, {"overwrite": True}])
def test_a_folder_has_one_writer(tmp_path, options):
    abandon(tmp_path)
    other_job, before = FolderLock(), contents(tmp_path)
    other_job.acquire(tmp_path)
    with pytest.raises(InputError, match="Another job"):
        simulate(tmp_path, "mill", RUNS["ibm"], **options)
    assert contents(tmp_path) == before


def test_a_paused_simulation_does_not_write_into_its_successors_run(tmp_path):
    paused = Simulation(load_case("mill", SMALL), tmp_path, quiet=True)
    simulate(tmp_path, "helix", overwrite=True)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="taken over"):
        paused.run()
    assert contents(tmp_path) == before


def test_a_file_system_without_locks_is_named_with_its_cure(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Unable to create file (unable to lock file, errno = 38)")

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(fcntl, "fcntl", refuse)
    assert "allows no locks" in (simulate(tmp_path / "a").folder / "run.log").read_text()
    monkeypatch.setattr(guards.h5py, "File", refuse)
    with pytest.raises(InputError, match="HDF5_USE_FILE_LOCKING=FALSE"):
        simulate(tmp_path / "b")
    assert [path.name for path in tmp_path.iterdir()] == ["a"]
