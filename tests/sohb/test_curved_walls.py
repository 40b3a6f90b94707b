"""Curved walls in the continuum, against a closed form, flat walls and the balance of mass."""

import numpy as np
import pytest
import twins
from helpers import assert_same_bits, centres, simulate, start_from, start_from_fields

from sohb_mpi import InputError, Simulation, load_case, open_run, theory

SOHB = {"solver": "sohb", "model.nu": 50, "model.diffusion": 10, "model.radius": 0.05}
PLANE = SOHB | {"box.size": [1, 1], "grid.cells": [24, 24]}
DISC = {"walls.arena": {"shape": "ball", "radius": 0.45, "keep": "inside"}}
RING = {
    "walls.outer": {"shape": "cylinder", "radius": 0.45, "keep": "inside"},
    "walls.inner": {"shape": "cylinder", "radius": 0.2},
}
SLOPE = np.arctan(0.5)
WIDTH = 0.5  # of the channel at that slope


def until(end, frames=1):
    return {"time.end": end, "output.frames_every": end / frames, "output.observe_every": end / 4}


def about_z(angle):
    return np.stack([np.cos(angle / 2), 0 * angle, 0 * angle, np.sin(angle / 2)], axis=-1)


def circling(x, y, z):
    return about_z(np.arctan2(y - 0.5, x - 0.5) + np.pi / 2)


def across_the_channel(x, y):
    """From the middle of a channel that closes on itself in a periodic box of 2 by 1."""
    return ((y - x / 2 + 0.013) % 1 - 0.5) * np.cos(SLOPE)


def channel(x, y, z):
    return WIDTH / 2 - abs(across_the_channel(x, y))


def assert_physical(run, mass=1.0):
    assert abs(run.observables["mass"] / mass - 1).max() < 1e-13
    for frame in run.frames:
        density, is_closed = frame.field("density"), frame.field("open_share") == 0
        assert density.min() >= 0
        assert density.mean() * run.case.box.volume == pytest.approx(mass, rel=1e-13)
        assert not any(frame.field(n)[is_closed].any() for n in ("density", "order", "heading"))


@pytest.mark.parametrize(("rule", "sides"), [("attitude", 3), ("heading", 3), ("attitude", 2)])
def test_a_circling_flock_keeps_its_power_law(tmp_path, rule, sides):
    """At κ = 2 the three powers are 0.53, 0.64 and 0.73, and the start has to be the right one."""
    c = theory.coefficients(2, 1, alignment=rule, dimension=sides)
    power, box = (c.c2 - c.c4) / c.c3, {"box.size": [1] * sides, "grid.cells": [48, 48, 1][:sides]}
    flock = {"model.alignment": rule, "model.diffusion": 25, "python.attitude": circling}
    flock["python.density"] = lambda x, y, z: np.hypot(x - 0.5, y - 0.5) ** power
    run = simulate(tmp_path, "flock", SOHB | RING | box | flock | until(1.0, 2))
    assert_physical(run)
    assert all("is not used" in warning for warning in run.record["warnings"])
    assert run.record["extremes"]["front_swing"] == 0
    shares = run.frames[0].field("open_share")
    assert shares.mean() == pytest.approx(np.pi * (0.45**2 - 0.2**2), rel=1e-3)
    r = np.linalg.norm(centres((48, 48, 1)) - 0.5, axis=-1)[shares == 1]
    for frame in run.frames:
        fitted = np.polyfit(np.log(r), np.log(frame.field("density")[shares == 1]), 1)[0]
        assert fitted == pytest.approx(power, rel=0.02)


def in_the_channel(folder, angle, end, more=None):
    box = {"box.size": [2, 1], "grid.cells": [96, 48], "python.walls": channel}
    flock = {"initial.attitude": about_z(SLOPE + np.array(angle)).tolist()}
    return simulate(folder, "flock", SOHB | box | flock | until(end) | (more or {}))


@pytest.mark.parametrize("viscous", [False, True])
def test_a_flock_along_a_tilted_wall_is_left_alone(tmp_path, viscous):
    first, last = in_the_channel(tmp_path, 0.0, 0.1, {"sohb.viscous": viscous}).frames
    for name in ("density", "heading"):
        assert abs(last.field(name) - first.field(name)).max() < 1e-12


def test_a_wall_across_all_three_axes_leaves_no_sliver_closed(tmp_path):
    walls = {"python.walls": lambda x, y, z: (0.3 - abs((x + y + z + 0.022) % 1 - 0.5)) / 3**0.5}
    flock = {"grid.cells": [12] * 3, "initial.attitude": about_z(np.array(-np.pi / 4)).tolist()}
    first, last = simulate(tmp_path, "flock", SOHB | walls | flock | until(0.05)).frames
    assert abs(last.field("density") - first.field("density")).max() < 1e-12


def between_flat_walls(folder, cells, more):
    """Return the places across the same channel, upright, and the density over its mean."""
    box = {"box.size": [1, WIDTH], "grid.cells": [1, cells], "box.boundary": ["periodic", "wall"]}
    flock = {"initial.attitude": about_z(np.array(0.4)).tolist()}
    run = simulate(folder / str(cells), "flock", SOHB | box | flock | until(0.25) | more)
    places = ((np.arange(cells) + 0.5) / cells - 0.5) * WIDTH
    return places, run.frames[-1].field("density").ravel() * WIDTH


def error_in_the_channel(folder, reference, more):
    run = in_the_channel(folder / "tilted", 0.4, 0.25, more)
    assert_physical(run)
    x, y, _ = np.moveaxis(centres((96, 48, 1), (2, 1, 1)), -1, 0)
    density = run.frames[-1].field("density") * WIDTH * np.sqrt(5)
    error = density - np.interp(across_the_channel(x, y), *reference)
    return abs(error[run.frames[-1].field("open_share") == 1]).mean()


def test_a_tilted_wall_reflects_a_front_as_well_as_a_flat_one_on_such_cells(tmp_path):
    fine, (places, coarse) = (between_flat_walls(tmp_path, cells, {}) for cells in (384, 24))
    assert error_in_the_channel(tmp_path, fine, {}) < abs(coarse - np.interp(places, *fine)).mean()


def test_a_tilted_wall_reflects_a_viscous_flock_as_a_flat_one(tmp_path):
    viscous = {"sohb.viscous": True}
    fine = between_flat_walls(tmp_path, 100, viscous)
    assert error_in_the_channel(tmp_path, fine, viscous) < 0.1 * abs(fine[1] - 1).mean()


def test_a_wall_on_the_faces_of_cells_is_a_flat_wall(tmp_path):
    flock = SOHB | {"initial.attitude": about_z(np.array(0.3)).tolist()} | until(0.3)
    flock |= {"steering.attraction": 0.2, "steering.attraction_radius": 0.1}
    walls = {"box.boundary": ["periodic", "wall"], "box.size": [1, 1], "grid.cells": [1, 80]}
    slab = {"box.size": [1, 1.5], "grid.cells": [1, 120], "python.walls": lambda x, y, z: 1 - y}
    flat, cut = (
        simulate(tmp_path / str(n), "flock", flock | walls | more).frames[-1].field("density")
        for n, more in enumerate(({}, slab))
    )
    assert abs(cut[:, :80] - flat).mean() < 0.05 * abs(flat - 1).mean()


@pytest.mark.parametrize("seed", range(6))
def test_any_start_among_obstacles_stays_physical(tmp_path, seed):
    rng, cells = np.random.default_rng(seed), (11, 9, 8) if seed % 2 else (20, 17, 1)
    density = 10 ** (-20 * (seed > 3) * rng.random(cells)) * (rng.random(cells) > 0.5)
    attitudes = twins.random_quaternions(rng, density.size).reshape(*cells, 4)
    rocks = {"shape": "ball" if seed % 2 else "cylinder", "radius": 0.2}
    settings = start_from_fields(tmp_path / "start.npz", density, attitudes) | {
        "walls.rocks": rocks | {"centre": rng.random((3, 3)).tolist()},
        "box.boundary": ["wall", "periodic", "periodic"],
        "grid.cells": list(cells),
        "sohb.viscous": seed in (2, 3),
        "sohb.cfl": 0.4 if seed else 1.0,
    }
    run = simulate(tmp_path / "out", "flock", SOHB | settings | until(0.1, 2))
    assert_physical(run, (density * run.frames[0].field("open_share")).mean())


def test_a_blob_in_a_vacuum_keeps_circling(tmp_path):
    """A cut cell that held its heading against the stream would gather the whole flock."""
    settings = {"solver": "sohb", "grid.cells": [48, 48], "model.nu": 100} | until(1.0, 4)
    run = simulate(tmp_path, "ring", settings)
    assert_physical(run)
    density = run.frames[-1].field("density")
    assert density.max() < 0.05 * density.sum() and density[:, 24:].sum() > 0.9 * density.sum()


def test_agents_and_frames_keep_their_mass_as_a_start(tmp_path):
    rng = np.random.default_rng(1)
    position = np.column_stack([rng.random((20_000, 2)), np.full(20_000, 0.5)])
    position = position[np.linalg.norm(position - 0.5, axis=1) < 0.45]
    agents = start_from(tmp_path / "agents.npz", position, circling(*position.T))
    settings = SOHB | {"walls.outer": RING["walls.outer"], "grid.cells": [12, 12, 1]} | until(0.05)
    first = simulate(tmp_path / "first", "flock", settings | agents)
    assert_physical(first)
    frame = {"initial.state": "file", "initial.path": str(tmp_path / "first")}
    second = simulate(tmp_path / "second", "flock", settings | frame)
    assert second.frames[0].field("density") == pytest.approx(first.frames[-1].field("density"))


def test_resuming_and_threads_keep_the_bits(tmp_path):
    busy = {"initial.perturbation": 0.5, "steering.spin": [0, 0, 2], "steering.repulsion": 0.1}
    busy |= {"grid.cells": [72, 64], "output.frames_every": 0.03, "output.observe_every": 0.03}
    settings = PLANE | DISC | busy
    whole = simulate(tmp_path / "whole", "flock", settings | {"time.end": 0.06}, threads=2)
    for end in (0.03, 0.06):
        simulate(tmp_path / "parts", "flock", settings | {"time.end": end}, resume=True, threads=1)
    assert_same_bits(open_run(tmp_path / "parts"), whole)
    assert_physical(whole)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (DISC | {"grid.cells": [24, 1]}, r"has 1 along y, and the curved walls of \[walls\] vary"),
        ({"python.walls": lambda x, y, z: 0.8 - x, "grid.cells": [1, 24]}, "of python.walls vary"),
        ({"python.walls": lambda x, y, z: 0.8 - x, "grid.cells": [24, 2]}, "2 along y, which is"),
        ({"walls.a": DISC["walls.arena"] | {"radius": 0.02}}, "no cell .* even half open"),
    ],
)
def test_too_few_cells_are_refused(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        Simulation(load_case("flock", PLANE | settings), tmp_path, quiet=True).run()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"walls.post": {"shape": "ball", "radius": 0.05}}, "walls.post.radius spans 1.2 cells"),
        ({"python.walls": lambda x, y, z: abs(x - 0.52) - 0.01}, "thinner than a cell"),
        (
            {"python.walls": lambda x, y, z: np.maximum(0.5 - x, 0.005 - abs(y - 0.52))},
            "so narrow that it counts as closed",
        ),
    ],
)
def test_walls_too_fine_for_the_cells_get_a_warning(tmp_path, settings, message):
    run = simulate(tmp_path, "flock", PLANE | settings | until(0.01))
    assert any(message in warning for warning in run.record["warnings"])
