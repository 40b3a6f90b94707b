"""A run's files, through other projects' readers."""

import json

import h5py
import numpy as np
import pytest
import twins
from helpers import simulate
from MDAnalysis.coordinates.H5MD import H5MDReader
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOHDF import vtkHDFReader

import sohb_mpi

BOX, CELLS = (1.0, 0.5, 2.0), (7, 3, 20)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Moved after it was written, as folders are."""
    folder = tmp_path_factory.mktemp("formats")
    simulate(
        folder / "written", "tilted", {"box.size": BOX, "grid.cells": CELLS, "ibm.agents": 1500}
    )
    return sohb_mpi.open_run((folder / "written").rename(folder / "moved 100%"))


def test_mdanalysis_reads_the_agents(run):
    with H5MDReader(str(run.folder / "particles.h5md"), convert_units=False) as reader:
        assert (reader.n_atoms, reader.n_frames) == (1500, 5)
        for step, frame in zip(reader, run.frames, strict=True):
            assert step.time == frame.time
            np.testing.assert_allclose(step.positions, frame.position, rtol=1e-6)
            np.testing.assert_allclose(step.dimensions, [*BOX, 90, 90, 90])


def test_the_h5md_index_holds_every_bit(run):
    with h5py.File(run.folder / "particles.h5md") as file:
        agents = file["particles/agents"]
        assert agents["box/edges/time"] == agents["position/time"]  # the same object
        assert agents["position/step"][()].tolist() == [0, 3, 5, 8, 10]
        for name in ("position", "orientation"):
            assert agents[name]["value"].dtype == np.float64
            assert (
                agents[name]["value"][()] == [getattr(frame, name) for frame in run.frames]
            ).all()


def test_vtk_reads_the_fields(run):
    reader = vtkHDFReader()
    reader.SetFileName(str(run.folder / "fields.vtkhdf"))
    reader.UpdateInformation()
    assert reader.GetNumberOfSteps() == len(run.frames)
    for number, frame in enumerate(run.frames):
        reader.SetStep(number)
        reader.Update()
        image = reader.GetOutput()
        assert reader.GetTimeValue() == frame.time
        np.testing.assert_allclose(image.GetBounds(), [0, BOX[0], 0, BOX[1], 0, BOX[2]])
        cell_ids = [image.ComputeCellId(index) for index in np.ndindex(CELLS)]
        for name in ("density", "orientation", "order", "heading"):
            values = vtk_to_numpy(image.GetCellData().GetArray(name))[cell_ids]
            assert values.ravel().tolist() == frame.field(name).ravel().tolist()


def test_fields_are_the_agents_averages(run):
    for frame in run.frames:
        cells = tuple((frame.position / BOX * CELLS).astype(int).T)
        counts, totals = np.zeros(CELLS), np.zeros((*CELLS, 3, 3))
        np.add.at(counts, cells, 1)
        np.add.at(totals, cells, twins.matrices(frame.orientation))
        means = totals / np.maximum(counts, 1)[..., None, None]
        assert (counts == 0).any()
        np.testing.assert_allclose(
            frame.field("density"), counts / 1500 / np.prod(np.divide(BOX, CELLS))
        )
        np.testing.assert_allclose(frame.field("heading"), means[..., 0], atol=1e-14)
        np.testing.assert_allclose(
            frame.field("order"), twins.inner(twins.polar(means), means) / 1.5, atol=1e-14
        )
        expected = np.where(counts[..., None, None] > 0, twins.polar(means), np.eye(3))
        np.testing.assert_allclose(twins.matrices(frame.field("orientation")), expected, atol=1e-11)


def test_observables_are_the_agents_means(run):
    table = np.genfromtxt(run.folder / "observables.csv", delimiter=",", names=True)
    assert table.dtype.names[:6] == ("time", "mass", "order", "heading_x", "heading_y", "heading_z")
    assert table["time"].tolist() == [step / 500 for step in range(11)]
    for frame in run.frames:
        (row,) = table[table["time"] == frame.time]
        mean = twins.matrices(frame.orientation).mean(0)
        expected = [1, twins.inner(twins.polar(mean), mean) / 1.5, *mean[:, 0]]
        np.testing.assert_allclose(list(row)[1:6], expected, atol=1e-14, rtol=0)


def test_the_record_has_versions_and_timings(run):
    record = json.loads((run.folder / "run.json").read_text())
    assert (record["format_version"], record["status"], record["ranks"], record["steps"]) == (
        1,
        "finished",
        1,
        10,
    )
    assert record["versions"]["numpy"] == np.__version__
    assert {"compile", "steps", "neighbours", "write"} <= record["seconds"].keys()
    assert record["agent_steps_per_second"] == pytest.approx(
        15_000 / record["seconds"]["steps"]["max"]
    )
