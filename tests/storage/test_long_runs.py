"""Runs with more frames than a process may open files, and frames too large for its memory."""

import shutil
import tracemalloc
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from helpers import command, python, simulate

from sohb_mpi.analysis import export, packing

# Prints a digest of each frame as the two readers see it, under a limit on open files.
READ = """
import resource, sys
from MDAnalysis.coordinates.H5MD import H5MDReader
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOHDF import vtkHDFReader
folder, limit = sys.argv[1], int(sys.argv[2])
resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))
fields = vtkHDFReader()
fields.SetFileName(f"{folder}/fields.vtkhdf")
for step in H5MDReader(f"{folder}/particles.h5md", convert_units=False):
    fields.SetStep(step.frame)
    fields.Update()
    heading = vtk_to_numpy(fields.GetOutput().GetCellData().GetArray("heading"))
    print(step.time, step.positions.sum(), heading.sum())
"""
BOX = {"box.size": [2.0, 1.0, 0.5]}


def check_packed_run(folder, frames, open_files):
    timing = {"ibm.dt": 0.001, "output.frames_every": 0.001, "time.end": 0.001 * (frames - 1)}
    run = simulate(folder, "helix", timing | {"ibm.agents": 50})
    assert command("pack", folder) == 0
    result = python("-c", READ, "packed", open_files, cwd=folder)
    expected = [(f.time, f.position.sum(), f.field("heading").sum()) for f in run.frames]
    assert len(expected) == frames
    np.testing.assert_allclose(
        np.loadtxt(result.stdout.splitlines()), expected, rtol=1e-5, atol=1e-9
    )


def test_a_packed_run_opens_whole_with_few_open_files(tmp_path):
    check_packed_run(tmp_path, 100, 40)


@pytest.mark.parametrize("solver", ["ibm", "sohb"])
def test_a_packed_run_holds_what_its_indexes_show_and_starts_another(tmp_path, monkeypatch, solver):
    monkeypatch.setattr(packing, "LARGEST_PIECE", 200)
    settings = BOX | {"solver": solver}
    run = simulate(tmp_path / "run", "helix", settings)
    run.frames[1].path.unlink()
    run = simulate(run.folder, "helix", settings, resume=True)
    assert command("pack", run.folder, "--output", tmp_path / "packed") == 0
    files = sorted((tmp_path / "packed").iterdir())
    assert [file.name for file in files] == ["fields.vtkhdf", "particles.h5md"][
        : 1 + (solver == "ibm")
    ]
    for file in files:
        with h5py.File(file) as packed, h5py.File(run.folder / file.name) as index:
            names = []
            index.visit(names.append)
            for name in (name for name in names if isinstance(index[name], h5py.Dataset)):
                assert np.array_equal(packed[name], index[name]) and not packed[name].is_virtual
    last = run.frames[-1].field("heading")
    shutil.rmtree(run.folder)
    start = {"initial.state": "file", "initial.path": files[-1], "time.end": 0}
    again = simulate(tmp_path / "again", "helix", settings | start)
    np.testing.assert_allclose(again.frames[0].field("heading"), last, atol=1e-12)


def test_packing_neither_replaces_an_index_nor_fills_the_disk(tmp_path, monkeypatch, capsys):
    simulate(tmp_path)
    assert command("pack", tmp_path, "--output", tmp_path) == 2
    usage = shutil.disk_usage(tmp_path)._replace(free=10)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert command("pack", tmp_path) == 2
    assert "Make room" in capsys.readouterr().err
    assert not (tmp_path / "packed").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "bytes_per_agent"),
    [(["pack"], 4), (["export"], 4), (["export", "--output=a.gsd"], 60)],
    ids=["pack", "vtkhdf", "gsd"],
)
def test_exports_hold_a_bounded_piece_of_a_frame(tmp_path, monkeypatch, arguments, bytes_per_agent):
    monkeypatch.setattr(export, "_AGENTS_AT_ONCE", 1000)
    monkeypatch.setattr(packing, "LARGEST_PIECE", 100_000)
    monkeypatch.chdir(tmp_path)
    simulate("small")
    simulate("large", settings={"ibm.agents": 400_000, "model.radius": 0.02, "time.end": 0})
    assert command(*arguments, "small") == 0  # loads the libraries
    tracemalloc.start()
    try:
        assert command(*arguments, "large") == 0
        assert tracemalloc.get_traced_memory()[1] < 400_000 * bytes_per_agent
    finally:
        tracemalloc.stop()


def test_the_xdmf_indexes_lead_to_each_frames_arrays(tmp_path):
    run = simulate(tmp_path, "helix", BOX)

    def array(item):
        name, dataset = item.text.split(":")
        with h5py.File(tmp_path / name) as file:
            assert file[dataset].shape == tuple(map(int, item.get("Dimensions").split()))
            return file[dataset][()]

    cells, points = (
        ElementTree.parse(tmp_path / name).findall("Domain/Grid/Grid")
        for name in ("fields.xdmf", "particles.xdmf")
    )
    for frame, grid, agents in zip(run.frames, cells, points, strict=True):
        assert float(grid.find("Time").get("Value")) == frame.time
        for field in grid.findall("Attribute"):
            assert np.array_equal(array(field[0]).swapaxes(0, 2), frame.field(field.get("Name")))
        assert np.array_equal(array(agents.find("Geometry/DataItem")), frame.position)


def test_a_users_own_xdmf_file_stays_and_a_runs_goes(tmp_path):
    (tmp_path / "fields.xdmf").write_text("<Xdmf>mine</Xdmf>")
    simulate(tmp_path)
    assert (tmp_path / "particles.xdmf").exists()
    simulate(tmp_path, "helix", {"solver": "sohb"}, overwrite=True)
    assert [path.read_text() for path in tmp_path.glob("*.xdmf")] == ["<Xdmf>mine</Xdmf>"]
