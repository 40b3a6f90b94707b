"""Reading a run after what users do to its folder."""

import shutil

import gsd.hoomd
import h5py
import numpy as np
import pytest
from helpers import command, simulate, start_from

from sohb_mpi import InputError, diagnostics, open_run
from sohb_mpi.cli.main import main
from sohb_mpi.storage.hdf5 import CASE_ATTRIBUTE, RUN_ATTRIBUTE


@pytest.fixture
def run(tmp_path):
    return simulate(tmp_path / "out")


def as_release_two_wrote_it(run):
    for frame in run.frames:
        with h5py.File(frame.path, "r+") as file:
            del file.attrs[RUN_ATTRIBUTE], file.attrs[CASE_ATTRIBUTE]
    return open_run(run.folder)


@pytest.mark.parametrize("is_old", [False, True])
def test_a_frame_never_gives_the_run_that_replaced_it(run, is_old):
    frame = (as_release_two_wrote_it(run) if is_old else run).frames[-1]
    simulate(run.folder, "mill", {"seed": 2}, overwrite=True)
    for read in (lambda: frame.position, lambda: frame.field("density")):
        with pytest.raises(InputError, match="replaced"):
            read()
    frame.path.unlink()
    with pytest.raises(InputError, match="is gone"):
        frame.field("density")


def test_a_frame_outlives_a_copy_of_itself(run, tmp_path):
    before = run.frames[1].position
    shutil.move(shutil.copy(run.frames[1].path, tmp_path / "copy"), run.frames[1].path)
    assert np.array_equal(run.frames[1].position, before)


def test_another_runs_frame_is_refused(run, tmp_path):
    shutil.copy(simulate(tmp_path / "other", "helix").frames[2].path, run.frames[2].path)
    with pytest.raises(InputError, match=r"000002\.h5 .* another run"):
        open_run(run.folder)


@pytest.mark.parametrize("share", [0, 0.01, 0.9])
def test_a_truncated_frame_is_named_as_damaged(run, share):
    content = run.frames[3].path.read_bytes()
    run.frames[3].path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=r"000003\.h5 is damaged"):
        run.frames[3].field("density")
    with pytest.warns(UserWarning, match=r"000003\.h5 is damaged, and is left out"):
        rest = open_run(run.folder)
    assert rest.times.tolist() == run.times[[0, 1, 2, 4]].tolist()
    assert np.array_equal(rest.frames[-1].position, run.frames[-1].position)


def test_a_command_names_the_damaged_frame_and_uses_the_rest(run, capsys):
    run.frames[-1].path.write_bytes(b"")
    assert main(["export", str(run.folder)]) == 0
    printed = capsys.readouterr()
    assert printed.err.startswith(f"warning: {run.frames[-1].path} is damaged")
    assert "4 of 4 frame(s)" in printed.out


@pytest.mark.slow
def test_commands_use_the_frames_that_are_left(run, tmp_path):
    for frame in (run.frames[0], run.frames[2]):
        frame.path.unlink()
    for frame in (run.frames[1], run.frames[4]):
        with h5py.File(frame.path, "r+") as file:
            del file["particles"]
    left = open_run(run.folder)
    assert left.times.tolist() == run.times[[1, 3, 4]].tolist()
    assert np.isfinite(diagnostics.turning_rate(left).value)
    with pytest.raises(InputError, match="from -3 to 2"):
        diagnostics.winding(left, "z", 4)
    for words in (["diagnose"], ["report"], ["movie", "--agents", 5]):
        assert command(*words, run.folder) == 0
    assert f"neighbours at t = {run.times[3]:g}<" in (run.folder / "report.html").read_text("utf-8")
    assert command("export", run.folder, "--output", tmp_path / "a.gsd") == 0
    with gsd.hoomd.open(tmp_path / "a.gsd") as file:
        assert [snapshot.log["time"][0] for snapshot in file] == [run.times[3]]


def test_a_moved_run_opens_by_a_tilde_without_its_start(tmp_path, monkeypatch):
    start = start_from(tmp_path / "start.npz", [[0.5] * 3], [[1.0, 0, 0, 0]])
    position = simulate(tmp_path / "out", "flock", start).frames[-1].position
    (tmp_path / "start.npz").unlink()
    (tmp_path / "out").rename(tmp_path / "moved")
    monkeypatch.setenv("HOME", str(tmp_path))
    assert np.array_equal(open_run("~/moved").frames[-1].position, position)


def test_an_edited_case_does_not_change_what_ran(run):
    path = run.folder / "case.toml"
    text = path.read_text()
    for edited in (text.replace("speed = 1.0", "speed = 2.0"), "speed = ["):
        assert edited != text
        path.write_text(edited)
        assert open_run(run.folder).case == run.case
    path.write_text(text)
    as_release_two_wrote_it(run)
    path.write_text(text.replace("    4,\n", "    5,\n"))
    with pytest.raises(InputError, match=r"case\.toml was edited"):
        open_run(run.folder)


def test_a_table_that_a_spreadsheet_saved_gives_the_same_rate(run):
    path, rate = run.folder / "observables.csv", diagnostics.turning_rate(run)
    text = path.read_text().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    path.write_bytes(text.rstrip().encode("utf-16"))
    assert diagnostics.turning_rate(open_run(run.folder)) == rate
    path.write_text("time,order,heading_x,heading_y,heading_z\n0.00,1,1,0,0\n0.00,1,1,0,0\n")
    with pytest.raises(InputError, match="all its digits"):
        diagnostics.turning_rate(open_run(run.folder))
    path.unlink()
    with pytest.raises(InputError, match="no observables"):
        diagnostics.turning_rate(open_run(run.folder))
