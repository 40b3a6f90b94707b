"""Exports and movies, read back by other projects' readers."""

import gsd.hoomd
import imageio_ffmpeg
import numpy as np
import pytest
import twins
from helpers import centres, command, simulate, start_from
from PIL import Image
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOHDF import vtkHDFReader

from sohb_mpi.analysis import export
from sohb_mpi.figures.bodies import Bodies
from sohb_mpi.figures.movie import pictures

BOX = [2.0, 1.0, 0.5]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("run"), "helix", {"box.size": BOX})


@pytest.mark.parametrize("every", [1, 7])
def test_vtk_reads_every_frame_with_the_bodys_axes(run, tmp_path, monkeypatch, every):
    monkeypatch.setattr(export, "_AGENTS_AT_ONCE", 50)
    assert command("export", run.folder, "--output", tmp_path / "a.vtkhdf", "--every", every) == 0
    reader = vtkHDFReader()
    reader.SetFileName(str(tmp_path / "a.vtkhdf"))
    for frame in run.frames:
        reader.UpdateTimeStep(frame.time)
        grid = reader.GetOutput()
        found = {
            name: vtk_to_numpy(grid.GetPointData().GetArray(name))
            for name in ("id", "orientation", "heading", "left", "up")
        }
        assert grid.GetNumberOfCells() == len(found["id"]) == len(range(0, 600, every))
        assert np.array_equal(vtk_to_numpy(grid.GetPoints().GetData()), frame.position[found["id"]])
        assert np.array_equal(found["orientation"], frame.orientation[::every])
        axes = np.stack([found["heading"], found["left"], found["up"]], axis=-1)
        np.testing.assert_allclose(axes, twins.matrices(found["orientation"]), atol=1e-14)


def test_gsd_reads_a_centred_box_with_attitudes(run, tmp_path):
    assert command("export", run.folder, "--output", tmp_path / "a.gsd") == 0
    with gsd.hoomd.open(tmp_path / "a.gsd") as file:
        for snapshot, frame in zip(file, run.frames, strict=True):
            assert snapshot.configuration.box.tolist() == [*BOX, 0, 0, 0]
            assert snapshot.log["time"] == frame.time
            particles = snapshot.particles
            np.testing.assert_allclose(
                particles.position + np.divide(BOX, 2), frame.position, atol=1e-7
            )
            np.testing.assert_allclose(particles.orientation, frame.orientation, atol=1e-7)
            assert particles.type_shapes[0]["type"] == "ConvexPolyhedron"


def test_the_dataset_indexes_like_the_stacked_fields(run):
    dataset = run.to_xarray()
    heading = np.stack([frame.field("heading") for frame in run.frames])
    assert dataset.heading.dims == ("time", "x", "y", "z", "direction")
    for key in (np.s_[-1], np.s_[1::2, ::-2, 1], np.s_[[0, 3], :, :, -1, 1:], np.s_[2:2], ...):
        assert np.array_equal(run.to_xarray().heading[key], heading[key])
    np.testing.assert_allclose(dataset.x, centres((4, 3, 2), BOX)[:, 0, 0, 0])
    np.testing.assert_allclose(dataset.density.mean(["x", "y", "z"]), 1 / np.prod(BOX))
    assert dataset.orientation.sel(quaternion="w").min() >= 0


def test_movies_hold_every_frame(run, tmp_path):
    assert command("movie", run.folder, "--agents", "--fps", 5) == 0
    with Image.open(run.folder / "agents.gif") as gif:
        assert (gif.n_frames, gif.info["duration"]) == (len(run.frames), 200)
    assert command("movie", run.folder, "--plane", "xy", "--output", tmp_path / "-a b.mp4") == 0
    assert imageio_ffmpeg.count_frames_and_secs(tmp_path / "-a b.mp4")[0] == len(run.frames)


def test_half_a_roll_swaps_the_wings(tmp_path):
    def blue_is_higher(orientation):
        start = start_from(tmp_path / "start.npz", [[0.5] * 3], [orientation])
        run = simulate(tmp_path / "out", "flock", start | {"time.end": 0}, overwrite=True)
        picture = next(pictures(Bodies(run.case, 1), run.frames))[:500]  # above the legend
        blue, orange = ((picture == c).all(-1).nonzero()[0] for c in [(0, 114, 178), (230, 159, 0)])
        return blue.mean() < orange.mean()

    assert blue_is_higher([0.5**0.5, 0.5**0.5, 0, 0])  # the left wing points up
    assert not blue_is_higher([0.5**0.5, -(0.5**0.5), 0, 0])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["export", "--output", "a.xyz"], ".vtkhdf or .gsd"),
        (["export", "--output", "fields.vtkhdf"], "belongs to a run"),
        (["export", "--output", "run.json/a.gsd"], "Cannot write"),
        (["export", "--every", "0"], "1 or more"),
        (["movie", "--output", "a.avi"], ".gif or .mp4"),
        (["movie", "--at", "7"], "--at must lie in the box"),
        (["movie", "--fps", "nan"], "--fps"),
    ],
)
def test_bad_requests_change_nothing(run, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(run.folder)
    before = {path: path.stat().st_mtime_ns for path in run.folder.iterdir()}
    assert command(*arguments, run.folder) == 2
    assert cause in capsys.readouterr().err
    assert {path: path.stat().st_mtime_ns for path in run.folder.iterdir()} == before


def test_gsd_has_the_true_steps_and_keeps_agents_at_a_wall_inside(tmp_path):
    start = start_from(tmp_path / "start.npz", [[0.1, 0.7, 0], [0.2, 0, 0.2]], [[1.0, 0, 0, 0]] * 2)
    settings = {"box.size": [1, 0.7, 0.9], "box.boundary": ["periodic", "wall", "periodic"]}
    settings |= {"ibm.dt": 0.002, "time.end": 0.0404, "output.frames_every": 0.02}
    run = simulate(tmp_path / "out", "flock", start | settings)
    assert command("export", run.folder, "--output", tmp_path / "a.gsd") == 0
    with gsd.hoomd.open(tmp_path / "a.gsd") as file:
        assert [snapshot.configuration.step for snapshot in file] == [0, 10, 20, 21]
        assert file[0].log["periodic"].tolist() == [1, 0, 1]
        half, y = file[0].configuration.box[1] / 2, file[0].particles.position[:, 1]
        assert half - 1e-7 < y[0] < half
        assert y[1] == -half
