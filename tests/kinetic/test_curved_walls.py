"""The kinetic equation within curved walls."""

import math

import numpy as np
import pytest
from helpers import assert_same_bits
from scipy.spatial.transform import Rotation

from sohb_mpi import Simulation, diagnostics, load_case, open_run
from sohb_mpi.kinetic.blocks import padded
from sohb_mpi.kinetic.quadrature import quadrature
from sohb_mpi.kinetic.series import BASES
from sohb_mpi.kinetic.tilted_mirrors import TiltedMirrors
from sohb_mpi.kinetic.walls import reflections
from sohb_mpi.so3.arrays import facing
from sohb_mpi.studies.validation.homogeneous import advance, start_solver
from sohb_mpi.studies.validation.kinetic_terms import Skittish

KINETIC = {"solver": "kinetic", "model.nu": 6, "model.diffusion": 2.0, "model.radius": 0.1}
FREE = {"model.nu": 0, "model.diffusion": 0}
# The posts overlap each other, a flat wall and a periodic side.
POSTS = {
    "box.size": [1.2, 1.0],
    "box.boundary": ["periodic", "wall"],
    "grid.cells": [17, 15],
    "walls.posts": {"radius": 0.21, "centre": [[0.05, 0.5], [0.3, 0.62], [0.7, 0.1]]},
}
BALL = {
    "box.size": [1.0, 1.1, 0.9],
    "box.boundary": ["wall", "periodic", "periodic"],
    "grid.cells": [8, 9, 7],
    "walls.ball": {"radius": 0.31, "centre": [0.2, 0.45, 0.9]},
    "kinetic.degree": 3,
}
DISC = {"box.size": [1, 1], "walls.disc": {"radius": 0.45, "keep": "inside"}}
SLOPE = Rotation.from_rotvec([0, 0, math.atan(0.5)])
WIDTH = 0.6 / math.sqrt(1.25)  # of the channel


def channel(x, y, z):
    """It rises by 1 over 2, which are the box's periods."""
    return 0.3 - np.abs((y - x / 2 + 0.013) % 1 - 0.5)


def started(settings):
    return start_solver(load_case("flock", KINETIC | settings))


def run(folder, settings, **options):
    timing = {"output.observe_every": 0.05, "output.frames_every": 0.1, "time.end": 0.2}
    case = load_case("flock", KINETIC | timing | settings)
    Simulation(case, folder, quiet=True, **options).run()
    return open_run(folder)


def scalar_first(rotation):
    return np.roll(rotation.as_quat(), 1).tolist()


@pytest.mark.parametrize("freedom", [1, 2, 3])
def test_a_tilted_wall_turns_each_body_the_shortest_way_to_its_mirrored_heading(freedom):
    basis, rng = BASES[freedom](3), np.random.default_rng(freedom)
    normals = np.vstack([rng.normal(size=(3, 3)), [-1, 0, 0]]) * (np.arange(3) < basis.dimension)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    f, images = np.zeros((2, 4, padded(basis.size)))
    f[:, : basis.size] = rng.normal(size=(4, basis.size))
    mirrors = TiltedMirrors(basis, reflections(basis, (True, False, False))[0], normals)
    mirrors.reflect(f, np.arange(4, dtype=np.int32), images)
    nodes, weights = quadrature(freedom, 8)
    for normal, own, image in zip(normals, f, images, strict=True):
        bodies = Rotation.from_quat(np.roll(nodes, -1, axis=1))
        if freedom == 3:  # the rule is exact if its poles, along y, are the normal and the heading
            to_pole = Rotation.from_rotvec([0, 0, math.pi / 2])
            bodies = (
                Rotation.from_quat(np.roll(facing(normal), -1)) * to_pole.inv() * bodies * to_pole
            )
        else:  # so that no node is head on
            bodies = Rotation.from_rotvec([0, 0, 0.1]) * bodies
        values = basis.values_at(bodies.as_matrix().reshape(-1, 9))
        headings = bodies.apply([1, 0, 0])
        axes = np.cross(normal, headings)
        angles = 2 * np.arcsin(headings @ normal) / np.linalg.norm(axes, axis=1)
        after = (Rotation.from_rotvec(axes * angles[:, None]) * bodies).as_matrix().reshape(-1, 9)
        expected = (weights * (basis.values_at(after) @ own[: basis.size])) @ values
        np.testing.assert_allclose(image[: basis.size], expected, atol=1e-12)


@pytest.mark.parametrize(
    "walls",
    [POSTS, POSTS | {"model.alignment": "nematic"}, BALL, BALL | {"model.alignment": "heading"}],
)
def test_a_uniform_gas_stays_as_it_is(walls):
    """Rounding must not give it a direction to align with."""
    solver = started(walls | {"initial.state": "disorder"})
    before, fields = solver.f.copy(), solver.fields()
    shares = fields["open_share"].data
    assert 0 < shares[shares > 0].min() < 0.02
    np.testing.assert_allclose(fields["density"].data, shares / solver._case.volume, rtol=2e-3)
    advance(solver, 0.3)
    np.testing.assert_allclose(solver.f, before, atol=1e-14, rtol=0)


@pytest.mark.parametrize("walls", [POSTS | {"kinetic.degree": 8}, BALL])
def test_with_no_noise_to_help_the_full_step_keeps_the_mass_and_damps_ripples(walls):
    solver = started(walls | FREE | {"initial.concentration": 1, "kinetic.cfl": 1})
    shares = solver.fields()["open_share"].data.T.ravel()
    solver.f[:, 1:] += shares[:, None] * np.random.default_rng(0).normal(size=solver.f[:, 1:].shape)
    energies = []
    for time in (1, 2, 3):
        advance(solver, time)
        energies.append((solver.f[shares > 0] ** 2 / shares[shares > 0, None]).sum())
    assert energies[0] > energies[1] > energies[2]
    assert solver.observables()["mass"] == pytest.approx(1, abs=1e-13)
    assert not solver.f[shares == 0].any()


@pytest.mark.parametrize(
    "model", [{}, {"model.radius": 0, "model.target": "mean", "model.nu": 16}], ids=["R", "local"]
)
def test_a_flock_along_a_tilted_wall_stays_steady(model):
    along = {"initial.attitude": scalar_first(SLOPE), "kinetic.degree": 10}
    solver = started(
        along | model | {"box.size": [2, 1], "grid.cells": [27, 16], "python.walls": channel}
    )
    free = started(along | model | {"box.size": [1.2, 1], "grid.cells": [1, 1]})
    advance(solver, 1.0)
    advance(free, 1.0)
    shares = solver.fields()["open_share"].data.T.ravel()
    found = solver.f[shares > 0] / shares[shares > 0, None]
    assert abs(found - free.f).max() < 1e-3


def test_a_tilted_channel_converges_to_one_between_flat_walls():
    """The bodies are banked, and climb, as they fly into a wall."""
    start = Rotation.from_euler("ZYX", [0.9, 0.3, 0.7])
    flock = {"kinetic.degree": 4, "model.nu": 4, "model.radius": 0}

    def mean_attitude(settings, turn):
        solver = started(flock | settings | {"initial.attitude": scalar_first(turn * start)})
        advance(solver, 0.5)
        total = solver.f.sum(axis=0)
        return turn.inv().as_matrix() @ total[1:10].reshape(3, 3) / (math.sqrt(3) * total[0])

    flat = {"box.size": [1, WIDTH, 1], "box.boundary": ["periodic", "wall", "periodic"]}
    expected = mean_attitude(flat | {"grid.cells": [1, 64, 1]}, Rotation.identity())
    tilted = {"box.size": [2, 1, 1], "python.walls": channel}
    coarse, fine = (
        abs(mean_attitude(tilted | {"grid.cells": [2 * n, n, 1]}, SLOPE) - expected).max()
        for n in (12, 24)
    )
    assert fine < min(0.01, 0.6 * coarse)


@pytest.mark.slow
def test_a_beam_in_a_disc_follows_the_rays():
    def blob(x, y, z):
        return np.exp(-((x - 0.55) ** 2 + (y - 0.65) ** 2) / (2 * 0.07**2))

    rng, count, time = np.random.default_rng(0), 200_000, 0.7
    points = np.array([0.05, 0.15]) + 0.07 * rng.normal(size=(count, 2))
    points = points[np.hypot(*points.T) < 0.45]
    angles, left = rng.vonmises(0, 4, len(points)), np.full(len(points), time)
    headings = np.column_stack([np.cos(angles), np.sin(angles)])
    while left.any():
        outward = (points * headings).sum(axis=1)
        reach = np.sqrt(np.maximum(outward**2 + 0.45**2 - (points**2).sum(axis=1), 0)) - outward
        hits, flown = reach < left, np.minimum(reach, left)
        points, left = points + flown[:, None] * headings, left - flown
        headings -= (2 * hits * (points * headings).sum(axis=1) / 0.45**2)[:, None] * points
    bins = {"bins": 6, "range": [(-0.5, 0.5)] * 2}
    expected = [np.histogram2d(*points.T, weights=w, **bins)[0] for w in (None, *headings.T)]
    gaps = []
    for cells in (48, 96):
        beam = {"python.density": blob, "initial.concentration": 4, "kinetic.degree": 24}
        solver = started(DISC | FREE | beam | {"grid.cells": [cells] * 2})
        advance(solver, time)
        moments = solver.f[:, :3].reshape(6, cells // 6, 6, cells // 6, 3).sum(axis=(1, 3)).T
        moments /= cells**2 * np.sqrt([1, 2, 2])[:, None, None]
        gaps.append(abs(moments - np.divide(expected, len(points))).sum(axis=(1, 2)).max())
    assert gaps[1] < min(0.04, 0.6 * gaps[0])


@pytest.mark.parametrize(
    "model",
    [
        {"model.dynamics": "jump", "steering.roost": 2, "steering.repulsion": 0.05},
        {"model.alignment": "nematic", "steering.spin": [0, 0, 1]},
        {"terms.own": Skittish(30.0), "ibm.agents": 1000},
    ],
    ids=["jumps", "rods", "term"],
)
def test_a_small_post_far_away_changes_nothing_and_other_physics_keeps_the_mass(model):
    """Neither the flight nor the neighbours reach across the box in so short a time."""
    shared = model | {"box.size": [4, 1], "grid.cells": [48, 12], "initial.concentration": 2}
    shared |= {"kinetic.degree": 6, "python.density": lambda x, y, z: 2 + np.sin(math.tau * y)}
    walled, free = started(shared | {"walls.post.radius": 0.23}), started(shared)
    walled.f[:] *= free.f[0, 0] / walled.f[0, 0]
    mass = walled.observables()["mass"]
    for step in range(1, 6):
        walled.step(0.01 * step)
        free.step(0.01 * step)
    np.testing.assert_allclose(walled.f[::48], free.f[::48], atol=1e-7)
    assert walled.observables()["mass"] == pytest.approx(mass, abs=1e-14)


def test_each_species_meets_the_wall_at_its_own_speed():
    shared = POSTS | {"model.nu": 0, "initial.concentration": 2, "kinetic.degree": 5}
    mixture = started(shared | {"species.a": {"share": 0.3, "speed": 2.0}, "species.b": {}})
    alone = [started(shared | {"model.speed": speed}) for speed in (2.0, 1.0)]
    for step in range(1, 9):
        for solver in (mixture, *alone):
            solver.step(0.01 * step)
    expected = [0.3 * alone[0].f, 0.7 * alone[1].f]
    np.testing.assert_allclose(mixture.by_species, expected, atol=1e-14)


def test_the_entropy_and_an_observer_go_by_the_open_space(tmp_path):
    def observer(flock):
        return {"x": flock.mean(flock.position[:, 0])}

    post = {"box.size": [1, 1], "walls.post": {"radius": 0.2, "centre": [0.3, 0.5]}}
    output = {"output.distribution": True, "python.observer": observer}
    gas = run(tmp_path, post | output | {"initial.state": "disorder", "grid.cells": [24, 20]})
    closed, frame = math.pi * 0.2**2, gas.frames[-1]
    assert diagnostics.entropy(gas) == pytest.approx(math.log(1 - closed), abs=3e-4)
    assert gas.observables["x"] == pytest.approx((0.5 - 0.3 * closed) / (1 - closed), abs=3e-4)
    expected = frame.field("open_share") / (1 - closed)
    np.testing.assert_allclose(frame.field("density"), expected, rtol=3e-4)
    np.testing.assert_allclose(frame.distribution([[1, 0, 0, 0]])[..., 0], expected, rtol=3e-4)


@pytest.mark.slow
def test_it_resumes_to_the_bit_and_its_files_start_any_solver(tmp_path):
    flock = POSTS | {"initial.perturbation": 0.3, "output.distribution": True}
    whole = run(tmp_path / "whole", flock)
    run(tmp_path / "parts", flock | {"time.end": 0.1})
    assert_same_bits(whole, run(tmp_path / "parts", flock, resume=True))
    density = whole.frames[-1].field("density")
    checkpoint = max((whole.folder / "checkpoints").glob("step*"))
    for name, path in (("checkpoint", checkpoint), ("frame", whole.frames[-1].path)):
        for solver in ("kinetic", "sohb"):
            start = {"initial.state": "file", "initial.path": str(path), "solver": solver}
            later = run(tmp_path / f"{name}-{solver}", POSTS | start | {"time.end": 0.001})
            np.testing.assert_allclose(later.frames[0].field("density"), density, atol=1e-13)


def test_a_start_from_agents_keeps_their_mass(tmp_path):
    rng = np.random.default_rng(0)
    position = rng.random((20_000, 3)) * (1, 1, 0)
    position = position[np.hypot(*(position[:, :2] - 0.5).T) < 0.45]
    orientation = np.tile([1.0, 0, 0, 0], (len(position), 1))
    np.savez(tmp_path / "agents.npz", position=position, orientation=orientation)
    start = {"initial.state": "file", "initial.path": str(tmp_path / "agents.npz")}
    later = run(tmp_path / "run", DISC | start | {"grid.cells": [12, 12], "time.end": 0.001})
    assert later.observables["mass"] == pytest.approx(1, abs=1e-12)
    density, shares = (later.frames[0].field(name) for name in ("density", "open_share"))
    cut = (shares > 0) & (shares < 1)
    assert density[cut].sum() / shares[cut].sum() == pytest.approx(1 / (math.pi * 0.45**2), 0.06)
