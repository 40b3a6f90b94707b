"""What is measured of mixtures, of flocks between curved walls, and of rods."""

import gsd.hoomd
import h5py
import numpy as np
import pytest
from field_twin import BOXES, PLANE, SPACE, headings, random_flock
from helpers import command, read_table, simulate, start_from
from scipy.special import ive, j1

from sohb_mpi import InputError, diagnostics
from sohb_mpi.analysis import frame as frames
from sohb_mpi.analysis.angles import measure_angles
from sohb_mpi.analysis.comparison import Comparison
from sohb_mpi.analysis.moments import stored_state
from sohb_mpi.analysis.open_space import mean_free_path
from sohb_mpi.analysis.predictions import obstacle_to_exact_solution

STILL = {"time.end": 0, "model.radius": 0.02}
TWO = {"species": {"prey": {"diffusion": 3}, "hunter": {"speed": 4, "spin": [0, 0, 5]}}}
RING = {"walls.arena": {"radius": 0.4, "keep": "inside"}, "walls.core.radius": 0.15}
SPOTS = np.random.default_rng(0).random((60, 3))
RODS = {"model.alignment": "nematic"}


def ring(x, y, z):
    r = np.hypot(x - 0.65, y - 0.45)
    return np.minimum(0.4 - r, r - 0.15)


def at_angles(angles):
    return np.column_stack([np.cos(angles / 2), 0 * angles, 0 * angles, np.sin(angles / 2)])


@pytest.fixture(scope="module")
def mixture(tmp_path_factory):
    """A third of its agents hunt, whatever the case's shares are."""
    folder, (position, orientation) = tmp_path_factory.mktemp("mixture"), random_flock(PLANE)
    species = np.arange(300) % 3 == 1
    np.savez(folder / "a.npz", position=position, orientation=orientation, species=1.0 * species)
    start = {"initial.state": "file", "initial.path": str(folder / "a.npz")}
    return simulate(folder / "out", "flock", PLANE | TWO | start)


def test_a_species_is_like_a_run_that_has_only_its_agents(mixture, tmp_path, monkeypatch):
    monkeypatch.setattr(frames, "_AGENTS_AT_ONCE", 37)
    hunters, last = mixture.of_species("hunter"), mixture.frames[-1]
    start = start_from(tmp_path / "a.npz", last.position[1::3], last.orientation[1::3])
    twin = simulate(tmp_path / "out", "flock", PLANE | start | {"time.end": 0})
    own = hunters.frames[-1]
    assert (own.unwrapped_position == last.unwrapped_position[1::3]).all()
    assert (own.agents(slice(90, 5, -7))[1] == last.orientation[1::3][90:5:-7]).all()
    assert own.field_names == twin.frames[0].field_names and own.carried_names == ()
    for name in own.field_names:
        assert own.field(name) == pytest.approx(twin.frames[0].field(name))
    for name in ("mass", "order", "heading_x", "heading_y"):
        assert hunters.observables[name][-1] == pytest.approx(twin.observables[name][0])
    for name in ("structure_factor", "number_fluctuations", "heading_correlation", "clusters"):
        measure = getattr(diagnostics, name)
        assert np.array(measure(hunters)) == pytest.approx(np.array(measure(twin)))
    case = hunters.case
    assert (case.ibm.agents, case.model.speed, case.steering.spin) == (100, 4, (0, 0, 5))
    assert mixture.of_species(0).case.model.diffusion == 3
    assert hunters.to_xarray().density[-1].values == pytest.approx(own.field("density"))
    assert mixture.to_xarray().heading_prey.shape == (len(mixture.frames), 4, 3, 1, 3)
    assert measure_angles(case, own).law is None
    with pytest.raises(InputError, match=r"no species 2\. .* prey \(0\), hunter \(1\)"):
        mixture.of_species(2)
    with pytest.raises(InputError, match="has no species, since"):
        twin.of_species("prey")


def test_each_species_has_its_own_rates_and_the_fastest_decides_what_can_be_followed(tmp_path):
    free = {"model.nu": 0, "model.diffusion": 0, "time.end": 0.4}
    free["species"] = TWO["species"] | {"prey": {}}
    often = {"ibm.dt": 0.01, "output": {"frames_every": 0.2, "observe_every": 0.02}}
    wave = {"python.density": lambda x, y, z: 1 + np.cos(2 * np.pi * x / 1.3)}
    start = {"initial.concentration": np.inf, "output.particles": False}
    run = simulate(tmp_path, "flock", PLANE | free | often | wave | start)
    assert diagnostics.turning_rate(run.of_species("hunter")).value == pytest.approx(5)
    assert diagnostics.turning_rate(run.of_species("prey")).value == pytest.approx(0)
    with pytest.raises(InputError, match="could travel half its length"):
        diagnostics.wave_speed(run.of_species("prey"), "x")


def test_exports_keep_the_species_and_start_a_run_with_them(mixture, tmp_path):
    kinds = mixture.frames[-1].carried("species")
    for name in ("a.gsd", "a.vtkhdf"):
        assert command("export", mixture.folder, "--output", tmp_path / name) == 0
    assert command("pack", mixture.folder, "--output", tmp_path) == 0
    with (
        gsd.hoomd.open(tmp_path / "a.gsd") as file,
        gsd.hoomd.open(tmp_path / "b.gsd", "w") as bare,
    ):
        last = file[-1]
        last.log = {}
        bare.append(last)
    assert last.particles.types == ["prey", "hunter"] and (last.particles.typeid == kinds).all()
    indexes = [folder / "particles.h5md" for folder in (tmp_path, mixture.folder)]
    for path in indexes:
        with h5py.File(path) as file:
            stored = file["particles/agents/species/value"][-1]
        assert stored.dtype.kind == "i" and (stored == kinds).all()
    for path in [*indexes, *(tmp_path / name for name in ("a.gsd", "b.gsd", "a.vtkhdf"))]:
        start = {"initial.state": "file", "initial.path": path, "seed": 2, "time.end": 0}
        again = simulate(tmp_path / "out", "flock", PLANE | TWO | start, overwrite=True)
        assert (again.frames[0].carried("species") == kinds).all()


def test_species_that_are_text_in_xyz_are_not_dropped_without_a_word(tmp_path):
    for kind, names, expected in (("S", "AB", None), ("I", "10", [1, 0])):
        rows = "".join(f"{name} 0.5 0.5 1 0\n" for name in names)
        path = tmp_path / f"{kind}.xyz"
        path.write_text(f"2\nProperties=species:{kind}:1:pos:R:2:velo:R:2\n{rows}")
        start = {"initial.state": "file", "initial.path": path, "time.end": 0}
        run = simulate(tmp_path / kind, "flock", PLANE | TWO | start)
        assert ("species as text" in str(run.record["warnings"])) == (expected is None)
        assert expected in (None, run.frames[0].carried("species").tolist())


@pytest.mark.parametrize(
    "walls",
    [
        PLANE | RING,
        PLANE | {"python.walls": ring, "grid.cells": [104, 72]},
        pytest.param(
            PLANE | {"walls.posts": {"centre": SPOTS[:, :2], "radius": 0.04}},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            SPACE | {"walls.balls": {"centre": SPOTS, "radius": 0.12}}, marks=pytest.mark.slow
        ),
        pytest.param(
            SPACE
            | {"box.boundary": ["wall", "periodic", "wall"]}
            | {"walls.pipe": {"shape": "cylinder", "axis": "y", "radius": 0.5, "keep": "inside"}},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["a ring", "the same from Python", "posts", "balls", "a pipe"],
)
def test_independent_agents_between_walls_give_what_they_give_in_a_box(tmp_path, walls):
    """A variance from m independent numbers scatters by √(2/m) of itself."""
    run = simulate(tmp_path, "disorder", STILL | walls | {"ibm.agents": 6000})
    case, (k, s) = run.case, diagnostics.structure_factor(run)
    radius, dimension = k / (2 * np.pi), case.box.dimension
    shell = (2 * np.pi * radius, 4 * np.pi * radius**2)[dimension - 2] / 1.3
    waves = shell * run.frames[0].field("open_share").mean() * case.box.volume
    assert len(k) > 15 and (abs(s - 1) < 4 * np.sqrt(2 / waves)).all()
    assert abs(np.average(s, weights=waves) - 1) < 4 * np.sqrt(2 / waves.sum())
    mean, variance = diagnostics.number_fluctuations(run)
    assert mean[0] < 2 and mean[-1] > 500
    assert (abs(variance / (mean * (1 - mean / 6000)) - 1) < 4 * np.sqrt(2 * mean / 6000)).all()


def test_the_structure_factor_in_a_ring_is_the_sum_less_bessels_function(tmp_path):
    wave = {"python.density": lambda x, y, z: 1.5 + np.cos(20 * x), "ibm.agents": 400}
    run = simulate(tmp_path, "disorder", STILL | PLANE | RING | wave)
    k = 2 * np.pi * (np.indices((21, 21)).reshape(2, -1).T - 10) / [1.3, 0.9]
    k = k[k.any(axis=1)]
    size, position = np.linalg.norm(k, axis=1), run.frames[0].position[:, :2] - [0.65, 0.45]
    even = 2 * (0.4 * j1(0.4 * size) - 0.15 * j1(0.15 * size)) / (size * (0.16 - 0.0225))
    power = abs(np.exp(1j * k @ position.T).sum(axis=1) - 400 * even) ** 2 / 400
    shell = np.round(size * 1.3 / (2 * np.pi))
    expected = [power[shell == n].sum() / (1 - even[shell == n] ** 2).sum() for n in range(1, 10)]
    assert diagnostics.structure_factor(run)[1][:9] == pytest.approx(expected, rel=2e-3)
    assert mean_free_path(run.case, run.frames[0]) == pytest.approx(np.pi * 0.125, rel=1e-2)


def test_walls_from_python_that_the_cells_hide_are_refused(tmp_path):
    run = simulate(
        tmp_path, "disorder", STILL | PLANE | {"python.walls": ring, "grid.cells": [40, 1]}
    )
    for measure in (diagnostics.structure_factor, diagnostics.number_fluctuations):
        with pytest.raises(InputError, match="too few to allow for them"):
            measure(run)


@pytest.mark.slow
def test_walls_in_the_way_leave_no_exact_solution_winding_or_wave(tmp_path):
    pipe = {"walls.pipe": {"shape": "cylinder", "radius": 0.45, "keep": "inside"}}
    mill = {"ibm.agents": 2000, "grid.cells": [3, 3, 8], "time.end": 0.004}
    run = simulate(tmp_path, "mill", pipe | mill)
    assert obstacle_to_exact_solution(run.case) == "it has curved walls"
    assert diagnostics.winding(run, "z").number == 1
    assert np.isnan(diagnostics.winding(run, "x").number)
    with pytest.raises(InputError, match="Curved walls stand in the way along x"):
        diagnostics.wave_speed(run, "x")


def test_compare_takes_densities_per_open_volume_where_both_runs_are_open(tmp_path):
    """One agent stands in each open cell, so each run is uniform in its own open space."""
    runs = []
    for half in (0.25, 0.375):
        x, y = (np.indices((8, 8)).reshape(2, -1) + 0.5) / 8
        inside = np.column_stack([x, y, 0 * x])[abs(y - 0.5) < half]
        start = start_from(tmp_path / "a.npz", inside, at_angles(np.full(len(inside), half)))
        channel = {"walls.banks": {"shape": "cylinder", "axis": "x", "radius": half}}
        channel["walls.banks"]["keep"] = "inside"
        box = {"box.size": [1, 1], "grid.cells": [8, 8]}
        runs.append(simulate(tmp_path / str(half), "flock", STILL | box | channel | start))
    for cells in (None, (3, 5, 1)):
        comparison = Comparison(*runs, cells)
        norms = comparison.norms(comparison.pairs[0])
        assert norms["density_max"] < 1e-2 and norms["density_l2"] < 1e-2
        assert [norms[f"angle_{n}"] for n in ("l1", "l2", "max")] == pytest.approx([0.125] * 3)
    profile = comparison.profile(comparison.pairs[0], 0, 1).density
    assert profile == pytest.approx([np.nan] * 2 + [1] * 4 + [np.nan] * 2, 1e-2, nan_ok=True)


def test_directors_differ_modulo_pi_and_need_no_mean_heading(tmp_path):
    position = np.repeat(random_flock(PLANE)[0], 2, axis=0)
    runs = []
    for angle, model in ((1.5, RODS), (-1.5, RODS), (-2.0, {})):
        angles = angle + np.pi * (np.arange(600) % 2) * bool(model)
        start = start_from(tmp_path / "a.npz", position, at_angles(angles))
        runs.append(simulate(tmp_path / str(angle), "flock", STILL | PLANE | model | start))
    rods = runs[0]
    assert abs(rods.frames[0].field("heading")).max() < 1e-12
    assert stored_state(rods.case, rods.frames[0], np.s_[:, :, :]).has_attitude.all()
    for other, expected in ((runs[1], np.pi - 3), (runs[2], 3.5 - np.pi)):
        for comparison in Comparison(rods, other), Comparison(other, rods, (2, 1, 1)):
            assert comparison.norms(comparison.pairs[0])["angle_max"] == pytest.approx(expected)
    for fit in (diagnostics.turning_rate, diagnostics.wave_speed):
        with pytest.raises(InputError, match="Rods fly both ways"):
            fit(rods)


@pytest.mark.parametrize(
    "normalisation", [pytest.param("mass", marks=pytest.mark.slow), "sum", "count"]
)
def test_the_rods_law_of_angles_follows_the_size_of_their_mean(tmp_path, normalisation):
    """With the mean target the law is exp(κ cos 2θ), where κ = ν m/(4D) for the size m of M."""
    model = RODS | {"model.target": "mean", "model.normalisation": normalisation}
    start = {"ibm.agents": 1500, "initial.concentration": 6, "model.nu": 2, "model.diffusion": 4}
    run = simulate(tmp_path, "flock", BOXES["plane"] | model | start | {"time.end": 0})
    frame, sides = run.frames[0], np.array([1.3, 0.9, 1])
    offsets = frame.position - frame.position[:, None]
    near = np.linalg.norm(offsets - sides * np.round(offsets / sides), axis=-1) < 0.2
    doubled = (headings(frame) @ [1, 1j, 0]) ** 2
    others = near @ doubled - doubled
    divisor = {"mass": 1500 * np.pi * 0.04, "sum": 1, "count": near.sum(axis=1)}[normalisation]
    kappa = (abs(others) / divisor).mean() / 8
    angles, law = measure_angles(run.case, frame)
    assert angles == pytest.approx(abs(np.angle(doubled / others)) / 2, abs=1e-9)
    expected = np.exp(kappa * (np.cos(2 * angles) - 1)) / (np.pi * ive(0, kappa))
    assert law.angle_density(angles) == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_diagnose_writes_one_species_apart(mixture, capsys):
    assert command("diagnose", mixture.folder, "--species", "1", "--statistics", "clusters") == 0
    rows = read_table(mixture.folder / "diagnostics-hunter/clusters.csv")
    assert sum(int(row["size"]) * int(row["count"]) for row in rows) == 100
    assert command("diagnose", mixture.folder, "--species", "wolf") != 0
    assert "no species 'wolf'" in capsys.readouterr().err
