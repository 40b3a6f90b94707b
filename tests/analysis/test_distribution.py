"""Reading f: its values, its laws, and the entropy and free energy, against closed forms."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import twins
from helpers import assert_same_bits, command, python, read_table, simulate
from scipy.integrate import quad, simpson
from scipy.optimize import brentq
from scipy.special import i0

from sohb_mpi import InputError, Simulation, diagnostics, load_case, open_run
from sohb_mpi.analysis import frame as frames
from sohb_mpi.analysis import moments
from sohb_mpi.analysis.entropy import balances, obstacle_to_free_energy
from sohb_mpi.analysis.species import frames_of_species
from sohb_mpi.case.settings import replace
from sohb_mpi.kinetic.series import EulerGrid
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.simulation.planning import make_plan
from sohb_mpi.simulation.resources import output_bytes
from sohb_mpi.solvers import warnings_for
from sohb_mpi.storage.hdf5 import h5py

WITH_F = {"solver": "kinetic", "output.distribution": True}
TURNED = [0.8, 0.0, 0.0, 0.6]
# For each basis: a uniform flock in a box whose volume is 1.5, and the law of angles in disorder.
FLOCKS = {
    "wigner": {"box.size": [1.5, 0.5, 2], "grid.cells": [1, 1, 1]},
    "sphere": {"box.size": [1.5, 0.5, 2], "grid.cells": [1, 1, 1], "model.alignment": "heading"},
    "fourier": {"box.size": [3, 0.5], "grid.cells": [1, 1]},
}
UNIFORM = {
    "wigner": lambda angle: (1 - np.cos(angle)) / np.pi,
    "sphere": lambda angle: np.sin(angle) / 2,
    "fourier": lambda angle: 1 / np.pi,
}
SHORT = {"output.observe_every": 0.01, "output.frames_every": 0.01, "output.checkpoints": False}


def uniform_flock(folder, basis, settings):
    start = {"initial.attitude": TURNED, "time.end": 0, "model.radius": 0.1}
    return simulate(folder, "relaxation", WITH_F | SHORT | FLOCKS[basis] | start | settings)


def wavy_flock(folder, basis, settings=None, **options):
    cells = {"grid.cells": [5, 4] if basis == "fourier" else [5, 1, 4], "kinetic.degree": 4}
    wavy = {"initial.perturbation": 0.6, "initial.concentration": 2, "model.nu": 20} | cells
    return simulate(
        folder, "flock", WITH_F | SHORT | FLOCKS[basis] | wavy | (settings or {}), **options
    )


def attitudes_for(basis, count):
    quaternions = twins.random_quaternions(np.random.default_rng(1), count)
    quaternions[:, 1:3] *= basis != "fourier"
    return quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)


def integral(basis, kappa, function=lambda angle: 1.0, ends=(0, np.pi)):
    """∫ function(θ) exp(κ cos θ) dA."""
    return quad(lambda x: function(x) * np.exp(kappa * np.cos(x)) * UNIFORM[basis](x), *ends)[0]


def mean(basis, kappa, function):
    return integral(basis, kappa, function) / integral(basis, kappa)


@pytest.mark.parametrize("basis", FLOCKS)
def test_a_von_mises_start_has_its_closed_forms(tmp_path, basis):
    nu, diffusion, kappa, volume = 6.0, 1.5, 2.5, 1.5
    settings = {"model.nu": nu, "model.diffusion": diffusion, "initial.concentration": kappa}
    run = uniform_flock(tmp_path, basis, settings | {"kinetic.degree": 13})
    z, attitudes = integral(basis, kappa), attitudes_for(basis, 20)
    relative = twins.matrices(TURNED).T @ twins.matrices(attitudes)
    cos = (np.trace(relative, axis1=1, axis2=2) - 1) / 2 if basis == "wigner" else relative[:, 0, 0]
    found = run.frames[0].distribution(attitudes)
    assert found.shape == (1, 1, 1, 20)
    np.testing.assert_allclose(found[0, 0, 0], np.exp(kappa * cos) / (z * volume), atol=1e-7)

    angles, density = diagnostics.angle_law(run, bins=7)
    shares = [integral(basis, kappa, ends=(x - np.pi / 14, x + np.pi / 14)) / z for x in angles]
    np.testing.assert_allclose(density * np.pi / 7, shares, atol=1e-8)

    order = mean(basis, kappa, np.cos)
    entropy = np.log(volume * z) - kappa * order
    energy = nu * (order + 0.5 * (basis == "wigner"))
    slope = (nu / diffusion - kappa) ** 2 * mean(basis, kappa, lambda x: np.sin(x) ** 2)
    assert diagnostics.entropy(run) == pytest.approx(entropy, abs=1e-7)
    assert diagnostics.free_energy(run) == pytest.approx(-entropy - energy / diffusion, abs=1e-7)
    assert diagnostics.dissipation(run) == pytest.approx(diffusion * slope, abs=1e-7)

    yaw, pitch, law = diagnostics.heading_law(run, bins=12)
    a, b = np.linspace(-1, 1, 41)[:, None] * np.pi / 12, np.linspace(-1, 1, 41) * np.pi / 12
    a, b = yaw[:, None, None, None] + a, pitch[:, None, None] + b * (basis != "fourier")
    along = np.cos(b) * np.cos(a - 2 * np.arctan2(0.6, 0.8))
    exact = np.exp(kappa * along) / z
    if basis == "wigner":  # tr(ΛᵀA) is c + (1 + c) cos(roll), for the headings' product c
        exact = np.exp(kappa * (along - 1) / 2) * i0(kappa * (1 + along) / 2) / z
    areas = np.cos(b) + 0 * a
    np.testing.assert_allclose(
        law, simpson(simpson(exact * areas)) / simpson(simpson(areas)), atol=1e-5
    )


@pytest.mark.parametrize("basis", ["sphere", "fourier"])
def test_the_mean_targets_equilibrium_has_its_free_energy_and_no_dissipation(tmp_path, basis):
    pull = 7.0 / 1.5  # ν ρ / D
    kappa = brentq(lambda k: pull * mean(basis, k, np.cos) - k, 0.5, 10)
    settings = {"model.nu": 7, "model.target": "mean", "initial.concentration": kappa}
    run = uniform_flock(tmp_path, basis, settings | {"kinetic.degree": 16})
    exact = kappa**2 / (2 * pull) - np.log(1.5 * integral(basis, kappa))
    assert diagnostics.free_energy(run) == pytest.approx(exact, abs=1e-7)
    assert abs(diagnostics.dissipation(run)) < 1e-9


@pytest.mark.parametrize("target", ["polar", "mean"])
@pytest.mark.parametrize("basis", ["sphere", "fourier"])
def test_rods_have_their_closed_forms(tmp_path, basis, target):
    """The frame is given the law exp(κ cos²θ/2) about an axis along y."""
    nu, kappa, dimension = 6.0, 3.0, 2 + (basis == "sphere")
    run = uniform_flock(tmp_path, basis, {"kinetic.degree": 16, "model.nu": nu})

    def of_rods(function, ends=(0, np.pi)):
        return integral(basis, 0, lambda x: function(x) * np.exp(kappa * np.cos(x) ** 2 / 2), ends)

    z, grid = of_rods(lambda x: 1), EulerGrid(run.frames[0].basis, 48)
    f = np.exp(kappa * twins.matrices(grid.attitudes)[None, :, 1, 0] ** 2 / 2) / (1.5 * z)
    with h5py.File(run.frames[0].path, "r+") as file:
        file["distribution/coefficients"][0, 0, 0] = grid.coefficients(f)[0]
    run.case = replace(run.case, {"model.alignment": "nematic", "model.target": target})
    square = of_rods(lambda x: np.cos(x) ** 2) / z
    # The mean target is Q = ρ S (n ⊗ n − Id/dimension).
    pull = nu * ((dimension * square - 1) / (dimension - 1) / 1.5 if target == "mean" else 1)
    energy = pull * (square - 1 / dimension) / (4 if target == "mean" else 2)
    exact = kappa * square / 2 - np.log(1.5 * z) - energy
    assert diagnostics.free_energy(run) == pytest.approx(exact, abs=1e-7)
    slope = (pull - kappa) ** 2 * of_rods(lambda x: np.sin(2 * x) ** 2 / 4) / z
    assert diagnostics.dissipation(run) == pytest.approx(slope, abs=1e-7)
    nearer = 2 * of_rods(lambda x: 1, (0, np.pi / 4)) / z
    assert diagnostics.angle_law(run, bins=2)[1][0] * np.pi / 4 == pytest.approx(nearer, abs=1e-7)


MEAN, JUMPS, SATURATED = (
    {"model.target": "mean"},
    {"model.dynamics": "jump"},
    {"model.saturation": 0.2},
)
AT_REST = {"model.speed": 0, "initial.perturbation": 0.6}
WALLED = {"grid.cells": [6, 5], "box.boundary": ["periodic", "wall"], "model.radius": 0.25}


@pytest.mark.parametrize(
    ("basis", "model"),
    [
        ("wigner", {"steering.spin": [1, 2, 0]}),
        ("wigner", MEAN | {"steering.uniform": [0, -1, 2]}),
        ("wigner", JUMPS | SATURATED),
        ("sphere", MEAN | SATURATED | {"model.normalisation": "count"}),
        ("sphere", JUMPS),
        ("sphere", MEAN | AT_REST | {"grid.cells": [1, 1, 6], "model.radius": 0.25}),
        ("fourier", SATURATED | {"model.normalisation": "sum", "ibm.agents": 40}),
        ("fourier", AT_REST | {"grid.cells": [4, 3], "model.radius": 0}),
        ("fourier", MEAN | AT_REST | WALLED | {"model.kernel": "tent"}),
    ],
)
def test_the_free_energy_falls_by_its_dissipation(tmp_path, basis, model):
    settings = {"model.nu": 5, "model.diffusion": 1.3, "initial.concentration": 1}
    settings |= {"time.end": 0.04, "kinetic.degree": 6}
    run = uniform_flock(tmp_path, basis, settings | model)
    time, _, energy, dissipation, _ = balances(run.case, run.frames)
    assert dissipation.min() > 0.005
    assert energy[0] - energy[-1] == pytest.approx(simpson(dissipation, x=time), rel=2e-5)


@pytest.mark.parametrize(
    ("key", "model"),
    [
        ("model.nu", {"model.nu": [5, 1]}),
        ("python.nu", {"python.nu": lambda mu: 5 + mu}),
        ("model.radius", {"grid.cells": [1, 1, 4]}),
        ("model.radius", MEAN | {"grid.cells": [1, 1, 4], "model.normalisation": "count"}),
        ("python.kernel", MEAN | {"grid.cells": [1, 1, 4], "python.kernel": lambda r: 1 - r}),
        ("model.saturation", MEAN | SATURATED),
        ("steering.roost", {"grid.cells": [1, 1, 4], "model.radius": 0, "steering.roost": 1}),
        ("steering.uniform", JUMPS | {"steering.uniform": [1, 0, 0]}),
        ("steering.spin", {"model.alignment": "heading", "steering.spin": [0, 0, 1]}),
        ("model.diffusion", {"model.nu": 0, "model.diffusion": 0}),
        ("species", {"solver": "ibm", "species": {"a": {}, "b": {}}}),
        ("terms", {"solver": "ibm", "terms.soft_spheres": {"radius": 0.1}}),
        ("model.vision", {"solver": "ibm", "model.vision": 200}),
    ],
)
def test_a_model_without_a_free_energy_is_named(key, model):
    assert key in obstacle_to_free_energy(load_case("relaxation", model))


@pytest.mark.parametrize("basis", FLOCKS)
def test_the_manuals_recipe_gives_f_with_scipy_alone(tmp_path, monkeypatch, basis):
    page = (Path(__file__).parents[2] / "docs/kinetic.md").read_text("utf-8")
    names = {}
    exec(re.search(r"```python\n(import h5py.*?)```", page, re.DOTALL)[1], names)
    frame, attitudes = wavy_flock(tmp_path, basis).frames[-1], attitudes_for(basis, 3)
    expected = np.concatenate([names["f_at"](frame.path, a) for a in twins.matrices(attitudes)], -1)
    monkeypatch.setattr(frames, "_NUMBERS_AT_ONCE", 100)
    np.testing.assert_allclose(frame.distribution(attitudes), expected.swapaxes(0, 2), atol=1e-11)
    region = np.s_[1::2, -1:, :]
    np.testing.assert_allclose(
        frame.distribution(attitudes[0], region), expected.swapaxes(0, 2)[*region, 0], atol=1e-11
    )


def test_the_angle_is_to_the_neighbours_mean_whatever_the_pieces(tmp_path, monkeypatch):
    """The headings turn with z. A kernel that is even leaves their mean as the cell's own."""

    def turning(x, y, z):
        return np.column_stack([np.cos(np.pi * z / 2), 0 * z, 0 * z, np.sin(np.pi * z / 2)])

    settings = {"grid.cells": [2, 1, 8], "initial.concentration": 2, "python.attitude": turning}
    run = uniform_flock(tmp_path, "sphere", settings | {"model.radius": 0.25})
    monkeypatch.setattr(moments, "_CELLS_AT_ONCE", 6)
    monkeypatch.setattr(frames, "_NUMBERS_AT_ONCE", 1000)
    _, density = diagnostics.angle_law(run, bins=2)
    nearer = integral("sphere", 2, ends=(0, np.pi / 2)) / integral("sphere", 2)
    assert density[0] * np.pi / 2 == pytest.approx(nearer, abs=1e-6)
    entropy = np.log(1.5 * integral("sphere", 2)) - 2 * mean("sphere", 2, np.cos)
    assert diagnostics.entropy(run) == pytest.approx(entropy, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("basis", FLOCKS)
def test_agents_have_the_same_laws(tmp_path, basis):
    cells = [24, 1] if basis == "fourier" else [24, 1, 1]
    settings = {"grid.cells": cells, "initial.perturbation": 1.0, "initial.concentration": 4}
    settings |= {"model.radius": 0.25, "ibm.agents": 8000}
    runs = [
        uniform_flock(tmp_path / name, basis, settings | {"solver": name})
        for name in ("kinetic", "ibm")
    ]
    expected, found = (diagnostics.angle_law(run, bins=8)[1] * np.pi / 8 for run in runs)
    assert (abs(found - expected) < 4 * np.sqrt((abs(expected) + 1e-3) / 2000)).all()
    (_, pitch, expected), (_, _, found) = (diagnostics.heading_law(run, bins=6) for run in runs)
    counts = 8000 * np.cos(pitch) / (6 * np.cos(pitch).sum())
    assert (abs(found - expected) * counts < 4 * np.sqrt(abs(expected) * counts + 1)).all()


def test_a_mixtures_f_is_the_sum_of_its_blocks(tmp_path):
    run = wavy_flock(tmp_path, "fourier", {"time.end": 0.01})
    attitudes = attitudes_for("fourier", 4)
    first, second = (frame.distribution(attitudes) for frame in run.frames)
    blocks = [x.read("distribution/coefficients", ()) for x in run.frames]
    with h5py.File(run.frames[0].path, "r+") as file:
        del file["distribution/coefficients"]
        file["distribution/coefficients"] = np.concatenate([blocks[0] / 4, blocks[1] * 0.75], -1)
    mixed = open_run(tmp_path).frames[0]
    np.testing.assert_allclose(mixed.distribution(attitudes), first / 4 + second * 0.75)
    case = load_case("flock", {"species": {"a": {}, "b": {}}, "ibm.agents": 400})
    (alone,) = frames_of_species(case, [mixed], "b", 300)
    np.testing.assert_allclose(alone.distribution(attitudes), second)


def test_frames_with_f_resume_pack_and_start_runs(tmp_path, capsys):
    saved = {"output.checkpoints": True, "output.checkpoint_every": 0.01}
    whole = wavy_flock(tmp_path / "whole", "sphere", saved | {"time.end": 0.03})
    wavy_flock(tmp_path / "parts", "sphere", saved | {"time.end": 0.02})
    shutil.copytree(tmp_path / "parts", tmp_path / "off")
    parts = wavy_flock(tmp_path / "parts", "sphere", saved | {"time.end": 0.03}, resume=True)
    assert_same_bits(whole, parts)
    off = saved | {"time.end": 0.03, "output.distribution": False}
    off = wavy_flock(tmp_path / "off", "sphere", off, resume=True)
    assert [frame.has_distribution for frame in off.frames] == [True, True, True, False]

    start = {"initial.state": "file", "initial.path": whole.frames[1].path}
    again = wavy_flock(tmp_path / "again", "sphere", start | {"initial.perturbation": 0})
    everywhere = np.s_[:, :, :]
    np.testing.assert_allclose(
        *(x.frames[-1].coefficients(everywhere) for x in (again, whole)), atol=1e-13
    )

    assert command("pack", whole.folder) == 0
    assert "not the distribution f" in capsys.readouterr().err
    with h5py.File(whole.folder / "packed/fields.vtkhdf") as file:
        assert {*file["VTKHDF/CellData"]} == {*whole.frames[0].field_names}
    assert "distribution" not in (whole.folder / "fields.xdmf").read_text()


def test_the_plan_counts_f_and_other_solvers_say_that_they_have_none():
    settings = {"grid.cells": [3, 1, 4], "kinetic.degree": 2, "output.frames_every": 0.5}
    plans = [
        make_plan(load_case("kinetic", settings | {"output.distribution": x}), Communicator(), None)
        for x in (False, True)
    ]
    assert output_bytes(plans[1]) - output_bytes(plans[0]) in (n * 12 * 35 * 8 for n in (3, 4))
    for solver in ("ibm", "sohb"):
        case = load_case("mill", {"solver": solver, "output.distribution": True})
        assert any("output.distribution is not used" in text for text in warnings_for(case))


def test_what_cannot_be_read_is_refused_by_name(tmp_path):
    bare = uniform_flock(tmp_path / "bare", "fourier", {"output.distribution": False})
    with pytest.raises(InputError, match=r"output\.distribution"):
        bare.frames[0].distribution([TURNED])
    for name in ("entropy", "free_energy", "dissipation", "angle_law", "heading_law"):
        with pytest.raises(InputError, match=r"output\.distribution"):
            getattr(diagnostics, name)(bare)
    run = uniform_flock(
        tmp_path / "f", "fourier", {"initial.state": "disorder", "model.nu": [5, 1]}
    )
    for attitudes in ([[0, 1, 0, 0]], [[2, 0, 0, 0]], [0.3, 0.2]):
        with pytest.raises(InputError, match="attitudes must"):
            run.frames[0].distribution(attitudes)
    with pytest.raises(InputError, match="no body has neighbours with a mean"):
        diagnostics.angle_law(run)
    with pytest.raises(InputError, match="bins"):
        diagnostics.heading_law(run, bins=0)
    with pytest.raises(InputError, match=r"no free energy .* model\.nu"):
        diagnostics.free_energy(run)
    assert diagnostics.entropy(run) == pytest.approx(np.log(1.5))
    with h5py.File(run.frames[0].path, "r+") as file:
        file.attrs["distribution_format"] = 2
    with pytest.raises(InputError, match="Upgrade"):
        diagnostics.entropy(open_run(run.folder))
    coarse = {"kinetic.degree": 3, "initial.concentration": 9}
    with pytest.warns(UserWarning, match=r"negative part .* kinetic\.degree"):
        diagnostics.entropy(uniform_flock(tmp_path / "coarse", "fourier", coarse))


@pytest.mark.slow
def test_the_commands_show_f_without_numba_or_mpi(tmp_path):
    Simulation(load_case("relaxation", WITH_F), tmp_path / "out", quiet=True).run()
    script = (
        "import sys; from sohb_mpi.cli.main import main; main(['diagnose', 'out']);"
        "main(['report', 'out']); print({'mpi4py.MPI', 'petsc4py', 'numba'} & set(sys.modules))"
    )
    assert python("-c", script, cwd=tmp_path).stdout.endswith("set()\n")
    run, folder = open_run(tmp_path / "out"), tmp_path / "out/diagnostics"
    rows = read_table(folder / "entropy.csv")
    assert [float(row["time"]) for row in rows] == run.times.tolist()
    assert float(rows[1]["free_energy"]) == pytest.approx(diagnostics.free_energy(run, 1))
    for name in ("angle_law", "heading_law"):
        written = [float(row["density"]) for row in read_table(folder / f"{name}.csv")]
        np.testing.assert_allclose(written, getattr(diagnostics, name)(run)[-1].ravel(), atol=1e-12)
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert all(f'<section id="{name}">' in page for name in ("angles", "headings", "entropy"))
