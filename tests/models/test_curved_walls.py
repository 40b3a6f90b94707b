"""Agents among balls, cylinders and a user's walls, against a billiard that is followed exactly."""

import numpy as np
import pytest
from field_twin import headings
from helpers import assert_same_bits, simulate, start_from, start_from_fields
from scipy import stats

from sohb_mpi import InputError, load_case

PLANE = {"box.size": [1.3, 0.9], "grid.cells": [13, 9]}
DISC = {"walls.arena": {"radius": 0.4, "keep": "inside"}}
RING = DISC | {"walls.core.radius": 0.15}
SPOTS = np.random.default_rng(0).random((40, 3))
FREE = {"model.nu": 0, "model.diffusion": 0, "model.radius": 0.02}


def ring(x, y, z):
    r = np.hypot(x - 0.65, y - 0.45)
    return np.minimum(0.4 - r, r - 0.15)


def billiard(point, heading, length, centres, radii, sides):
    """Follow one path among hard balls that repeat with the box. A negative radius is hollow."""
    shifts = np.indices((3,) * len(sides)).reshape(len(sides), -1).T - 1
    images, radii = (
        (centres + shifts[:, None] * sides).reshape(-1, len(sides)),
        np.tile(radii, len(shifts)),
    )
    while length > 0:
        offsets = point % sides - images
        b, c = offsets @ heading, (offsets**2).sum(axis=1) - radii**2
        with np.errstate(invalid="ignore"):
            times = -b - np.sign(radii) * np.sqrt(b * b - c)
        times = np.where((times > 1e-9) & (c * radii > -1e-9), times, np.inf)
        first = times.argmin()
        step = min(times[first], length, 0.2)
        point, length = point + step * heading, length - step
        if step == times[first]:
            normal = (offsets[first] + step * heading) / radii[first]
            heading = heading - 2 * (heading @ normal) * normal
    return point, heading


@pytest.mark.parametrize(
    ("settings", "centres", "radii"),
    [
        (PLANE | RING, [[0.5, 0.5]] * 2, [-0.4, 0.15]),
        (PLANE | {"python.walls": ring}, [[0.5, 0.5]] * 2, [-0.4, 0.15]),
        (
            PLANE | {"walls.posts": {"centre": SPOTS[:, :2], "radius": 0.03}},
            SPOTS[:, :2],
            [0.03] * 40,
        ),
        (
            {"box.size": [1.3, 0.9, 1.1], "walls.balls": {"centre": SPOTS, "radius": 0.1}},
            SPOTS,
            [0.1] * 40,
        ),
    ],
    ids=["a ring", "the same from Python", "posts", "balls"],
)
@pytest.mark.parametrize("dt", [0.3, 0.02])  # most short paths pass only the quick test
def test_paths_are_those_of_a_billiard(tmp_path, settings, centres, radii, dt):
    flight = {"ibm.agents": 100, "time.end": 0.6, "ibm.dt": dt}
    run = simulate(tmp_path, "disorder", FREE | settings | flight)
    first, last, sides = run.frames[0], run.frames[-1], np.array(run.case.box.size)
    axes = slice(len(sides))
    starts = zip(first.position[:, axes], headings(first)[:, axes], strict=True)
    expected = np.array([billiard(*x, 0.6, centres * sides, radii, sides) for x in starts])
    found = np.stack([last.unwrapped_position, headings(last)], axis=1)[..., axes]
    gaps = abs(found - expected).max(axis=(1, 2))
    assert np.median(gaps) < 1e-9 and gaps.max() < 1e-4  # each bounce magnifies rounding tenfold
    assert (abs(headings(last) - headings(first)).max(axis=1) > 0.1).mean() > 0.4


CORNERS = {
    "box.boundary": ["wall", "periodic"],
    "walls.arena": {"radius": 0.45, "keep": "inside", "centre": [0.25, 0.5]},
    # Two that touch, one that overlaps them, and one that leaves a slit beside the flat wall.
    "walls.posts": {"radius": 0.09, "centre": [[0.3, 0.3], [0.3, 0.5], [0.35, 0.4], [0.0693, 0.7]]},
    "python.walls": lambda x, y, z: 3 * np.maximum(0.5 - x, abs(y - 0.45) - 0.2 * (x - 0.5)),
}


@pytest.mark.parametrize(
    "model",
    [
        {"model.speed": 20},
        {"model.speed": 3000, "ibm.agents": 100},
        {"terms.soft_spheres": {"radius": 0.05, "stiffness": 300, "diffusion": 1.0}},
        {"model.speed": 20, "ibm.precision": "single", "model.dynamics": "discrete"},
    ],
    ids=["in corners and gaps", "at any speed", "pushed and shaken", "in single precision"],
)
def test_no_agent_is_ever_beyond_a_wall(tmp_path, model):
    often = {"ibm.dt": 0.002, "output.frames_every": 0.004, "time.end": 0.04, "model.radius": 0.05}
    run = simulate(tmp_path, "disorder", PLANE | CORNERS | often | model)
    x, y, z = np.vstack([frame.position for frame in run.frames]).T
    assert np.hypot(x - 0.325, y - 0.45).max() <= 0.45 and x.min() >= 0
    for a, b in CORNERS["walls.posts"]["centre"]:
        assert np.hypot(x - 1.3 * a, y - 0.9 * b).min() >= 0.09
    assert CORNERS["python.walls"](x, y, z).min() >= 0
    assert np.linalg.norm(run.frames[-1].position - run.frames[0].position, axis=1).mean() > 0.1


def test_a_gas_fills_a_pipe_evenly_and_the_fields_know_the_open_space(tmp_path):
    pipe = {"walls.pipe": {"shape": "cylinder", "axis": "y", "radius": 0.5, "keep": "inside"}}
    gas = {"box.size": [1.3, 0.3, 1.1], "grid.cells": [13, 1, 11], "ibm.density": 40_000}
    run = simulate(tmp_path, "disorder", FREE | pipe | gas | {"time.end": 2, "ibm.dt": 0.25})
    volume = np.pi * 0.25 * 0.3
    assert run.case.ibm.agents == round(40_000 * volume)
    for frame in run.frames[0], run.frames[-1]:
        x, _, z = frame.position.T
        assert stats.kstest(((x - 0.65) ** 2 + (z - 0.55) ** 2) / 0.25, "uniform").pvalue > 1e-3
    share, density = frame.field("open_share"), frame.field("density")
    assert share.sum() * 0.003 == pytest.approx(volume, rel=1e-3)
    assert density.sum() * 0.003 == pytest.approx(1) and not density[share == 0].any()
    assert abs(headings(frame)[:, 1] - headings(run.frames[0])[:, 1]).max() < 1e-12


def test_an_agent_that_glides_along_a_hollow_wall_keeps_its_speed(tmp_path):
    start = start_from(
        tmp_path / "a.npz", np.array([[0.65, 0.05 + 1e-16, 0]]), np.array([[1.0, 0, 0, 0]])
    )
    run = simulate(
        tmp_path / "out", "flock", FREE | PLANE | DISC | start | {"time.end": 0.4, "ibm.dt": 0.01}
    )
    expected = [0.65 + 0.4 * np.sin(1), 0.45 - 0.4 * np.cos(1), 0]
    assert run.frames[-1].position[0] == pytest.approx(expected, abs=1e-3)


def test_agents_from_fields_fill_only_the_open_space_and_resume_with_their_bits(tmp_path):
    fields = np.ones((13, 9, 1)), np.tile([1.0, 0, 0, 0], (13, 9, 1, 1))
    settings = PLANE | RING | start_from_fields(tmp_path / "a.npz", *fields) | {"ibm.agents": 3000}
    settings |= {
        "model.speed": 9,
        "model.radius": 0.05,
        "output.frames_every": 0.01,
        "output.observe_every": 0.01,
    }
    whole = simulate(tmp_path / "whole", "flock", settings)
    square = ((whole.frames[0].position - [0.65, 0.45, 0]) ** 2).sum(axis=1)
    assert square.min() >= 0.15**2 and square.max() <= 0.16
    assert stats.kstest(square, "uniform", (0.15**2, 0.16 - 0.15**2)).pvalue > 1e-3
    simulate(tmp_path / "parts", "flock", settings | {"time.end": 0.01})
    assert_same_bits(simulate(tmp_path / "parts", "flock", settings, resume=True), whole)


@pytest.mark.parametrize(
    ("settings", "volume"),
    [
        (PLANE | RING, np.pi * (0.16 - 0.0225)),
        (PLANE | {"python.walls": ring}, np.pi * (0.16 - 0.0225)),
        (
            PLANE
            | {
                "python.walls": lambda x, y, z: 1 - np.hypot(x / 1.2, y / 0.5),
                "box.boundary": ["wall"] * 2,
            },
            np.pi * 0.15,
        ),
        ({"walls.ball": {"radius": 0.3, "centre": [0, 0.1, 1]}}, 1 - 0.036 * np.pi),
        (
            {"walls.ball": {"radius": 0.3, "centre": [0, 0.5, 1]}, "box.boundary": ["wall"] * 3},
            1 - 0.009 * np.pi,
        ),
    ],
)
def test_the_open_volume(settings, volume):
    assert load_case("flock", settings).volume == pytest.approx(volume, rel=3e-5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (DISC | {"solver": "kinetic", "grid.cells": [9, 2]}, "has 2 along y"),
        ({"walls.arena.keep": "inside"}, "radius is missing"),
        ({"walls.arena": {"radius": 0.5, "keep": "inside"}}, "over half a periodic side"),
        (DISC | {"walls.arena.centre": [[0.4, 0.5], [0.6, 0.5]]}, "many centres"),
        (DISC | {"walls.arena.centre": [3, 3]}, "as shares of the box's sides"),
        (DISC | {"walls.core.radius": 0.41}, "leave 0 of the box open"),
        ({"python.walls": lambda x, y, z: np.where(x < 0.5, 1, -1)}, "has no slope"),
        (
            {"python.walls": lambda x, y, z: np.array([0.5 - a if a > 0 else 0 for a in x])},
            "python.walls: .*test_curved_walls.py, line",
        ),
        (
            {"walls.core.radius": 0.3, "initial.state": "blob", "initial.background": 0},
            "next to no mass",
        ),
    ],
)
def test_refusals(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        simulate(tmp_path, "flock", PLANE | settings)


def test_a_start_beyond_a_wall_is_refused(tmp_path):
    start = start_from(tmp_path / "a.npz", np.array([[0.65, 0.5, 0]]), np.array([[1.0, 0, 0, 0]]))
    with pytest.raises(InputError, match=r"at \[0.65, 0.5, 0.0\], beyond a curved wall"):
        simulate(tmp_path / "out", "flock", PLANE | RING | start)


def test_agents_that_rounding_has_put_beyond_a_wall_are_put_back(tmp_path):
    angle = np.arange(200.0)
    position = 0.5 + 0.4 * np.column_stack([np.cos(angle), np.sin(angle)])
    start = start_from(tmp_path / "a.npz", position.astype(np.float32), np.eye(4)[[0] * 200])
    arena = {"walls.arena": {"shape": "ball", "radius": 0.4, "keep": "inside"}}
    plane = {key: value for key, value in PLANE.items() if key != "ibm.agents"}
    run = simulate(tmp_path / "out", "flock", plane | {"box.size": [1, 1]} | arena | start)
    first = run.frames[0].position[:, :2]
    assert np.hypot(*(first - 0.5).T).max() <= 0.4 and abs(first - position).max() < 1e-5
    assert "and are put on it" in str(run.record["warnings"])


def test_a_users_wall_just_beyond_a_periodic_side_is_not_jumped(tmp_path):
    start = start_from(tmp_path / "a.npz", np.array([[0.99, 0.5, 0]]), np.array([[1.0, 0, 0, 0]]))
    post = {"python.walls": lambda x, y, z: np.hypot(x - 0.03, y - 0.5) - 0.02}
    flight = {"box.size": [1, 1], "grid.cells": [2, 2], "time.end": 0.2, "ibm.dt": 0.2}
    run = simulate(tmp_path / "out", "flock", FREE | start | post | flight)
    assert run.frames[-1].position[0, :2] == pytest.approx([1.01 - 0.18, 0.5])
