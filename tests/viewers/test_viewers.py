"""A run in ParaView and in OVITO themselves: `make test-viewers`, which keeps their pictures."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import command, simulate
from PIL import Image

pytestmark = pytest.mark.skipif("SOHB_VIEWERS" not in os.environ, reason="`make test-viewers`")

HERE, PICTURES = Path(__file__).parent, Path(os.environ.get("SOHB_VIEWERS", ""))
BOX = [2.0, 1.0, 0.5]
HELIX = {"box.size": BOX, "grid.cells": [24, 6, 4]}


def look(name, *program):
    """Return what the program read, once it has drawn more than a plain background."""
    if not shutil.which(program[0]):
        pytest.skip(f"needs {program[0]}")
    PICTURES.mkdir(parents=True, exist_ok=True)
    subprocess.run([*map(str, program), PICTURES / name], check=True, timeout=600)
    with Image.open(PICTURES / f"{name}.png") as picture:
        pixels = np.asarray(picture.convert("RGB"))
    assert (pixels != pixels[0, 0]).any(axis=-1).mean() > 0.02
    return np.load(PICTURES / f"{name}.npz")


def in_paraview(reader, file, array):
    program = os.environ.get("PVPYTHON", "pvpython")
    if not shutil.which(program):
        pytest.skip(f"needs {program}")
    script = [program, HERE / "in_paraview.py", reader, file, array]
    return look(f"{reader}-{file.stem}", "xvfb-run", "--auto-servernum", *script)


@pytest.mark.parametrize("reader", ["XDMFReader", "Xdmf3ReaderT"])
@pytest.mark.parametrize("array", ["density", "orientation", "heading"])
def test_paraview_reads_the_fields(tmp_path, reader, array):
    run = simulate(tmp_path, "helix", HELIX | {"ibm.agents": 40_000, "model.radius": 0.08})
    seen = in_paraview(reader, tmp_path / "fields.xdmf", array)
    np.testing.assert_allclose(seen["times"], run.times)
    np.testing.assert_allclose(seen["bounds"], [0, BOX[0], 0, BOX[1], 0, BOX[2]])
    for values, frame in zip(seen["values"], run.frames, strict=True):
        assert np.array_equal(values, frame.field(array).swapaxes(0, 2).reshape(values.shape))


@pytest.mark.parametrize("reader", ["XDMFReader", "Xdmf3ReaderT"])
def test_paraview_reads_the_agents(tmp_path, reader):
    run = simulate(tmp_path, "helix", HELIX | {"ibm.agents": 5000})
    seen = in_paraview(reader, tmp_path / "particles.xdmf", "orientation")
    assert np.array_equal(seen["values"], [frame.orientation for frame in run.frames])
    position = run.frames[-1].position
    np.testing.assert_allclose(seen["bounds"], np.ravel([position.min(0), position.max(0)], "F"))


def test_ovito_reads_the_agents(tmp_path):
    run = simulate(tmp_path, "helix", HELIX | {"initial.concentration": 50})
    assert command("export", tmp_path, "--output", tmp_path / "a.gsd") == 0
    program = os.environ.get("OVITO_PYTHON", "ovitos")
    seen = look("ovito", program, HERE / "in_ovito.py", tmp_path / "a.gsd")
    for number, frame in enumerate(run.frames):
        centred = frame.position - np.divide(BOX, 2)
        np.testing.assert_allclose(seen["position"][number], centred, atol=1e-6)
        scalar_last = np.roll(frame.orientation, -1, axis=1)
        np.testing.assert_allclose(seen["orientation"][number], scalar_last, atol=1e-6)
