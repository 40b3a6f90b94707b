"""Reflecting walls, for both solvers."""

import numpy as np
import pytest
import twins
from helpers import centres, simulate, solve, start_from
from hypothesis import given
from hypothesis import strategies as st

from sohb_mpi import InputError, load_case
from sohb_mpi.ibm.carried import agent_in, as_rows, row_with
from sohb_mpi.ibm.engine.batches import Batch, action_of
from sohb_mpi.ibm.flight import flown

CLOSED = {"box.boundary": ["wall"] * 3}
BOX = (1.0, 0.3, 2.0)


def fly(agents, distance, walls):
    case = load_case(
        "flock", {"box.size": BOX, "box.boundary": np.where(walls, "wall", "periodic")}
    )

    def flight(group):
        me = flown(agent_in(group.row, case, 0.0), case.box, distance, lambda *_: None)
        return row_with(group.row, case, me)

    Batch(0, len(agents), 8).change(agents, action_of(flight, 8, 4))


@given(st.integers(0, 2**32), st.floats(0, 5), st.tuples(*[st.booleans()] * 3))
def test_flights_fold_at_walls_and_corners(seed, distance, walls):
    rng = np.random.default_rng(seed)
    position, q = rng.random((50, 3)) * BOX, twins.random_quaternions(rng, 50)
    agents = as_rows(np.column_stack([position, q, np.arange(50)]))
    orientation = agents[:, 3:7]
    fly(agents, distance, walls)
    position, attitudes = twins.fly(position, twins.matrices(q), distance, np.array(BOX), walls)
    assert ((agents[:, :3] >= 0) & (agents[:, :3] < BOX)).all()
    np.testing.assert_allclose(agents[:, :3], position, atol=1e-12)
    np.testing.assert_allclose(twins.matrices(orientation), attitudes, atol=1e-10)


def test_head_on_an_agent_turns_about_its_third_axis_and_may_land_on_the_wall():
    agents = as_rows(np.array([[0.9, 0, 0, 1, 0, 0, 0, 0], [0.75, 0, 0, 1, 0, 0, 0, 1]]))
    orientation = agents[:, 3:7]
    fly(agents, 0.25, (True,) * 3)
    np.testing.assert_allclose(twins.matrices(orientation[0]), np.diag([-1, -1, 1]), atol=1e-15)
    assert agents[0, 0] == pytest.approx(0.85)
    assert 1 - 1e-15 < agents[1, 0] < 1


@pytest.mark.parametrize("dynamics", ["diffusion", "jump"])
def test_no_agent_leaves_a_closed_box_even_with_a_radius_beyond_it(tmp_path, dynamics):
    settings = {"model.speed": 80, "model.radius": 3, "model.dynamics": dynamics, "ibm.dt": 0.0005}
    run = simulate(tmp_path, "blob", CLOSED | settings | {"initial.centre": [1, 1, 1]})
    assert (run.observables["mass"] == 1).all()
    assert all(((frame.position >= 0) & (frame.position < 1)).all() for frame in run.frames)


def test_a_wall_cuts_a_blob_off(tmp_path):
    start = CLOSED | {"initial.centre": [0, 0.5, 0.5], "initial.background": 0, "time.end": 0}
    assert simulate(tmp_path / "a", "blob", start).frames[0].position[:, 0].max() < 0.2
    cells = simulate(tmp_path / "b", "blob", start | {"solver": "sohb", "grid.cells": [10] * 3})
    assert cells.frames[0].field("density")[2:].max() == 0


def test_an_agent_beyond_a_wall_is_refused_and_one_on_it_stays(tmp_path):
    start = start_from(tmp_path / "a.npz", [[1.0, 0.5, 0.5]], [[1.0, 0, 0, 0]])
    assert simulate(tmp_path / "a", "flock", CLOSED | start).frames[0].position[0, 0] > 0.99
    start = start_from(tmp_path / "b.npz", [[1.1, 0.5, 0.5]], [[1.0, 0, 0, 0]])
    with pytest.raises(InputError, match="beyond a wall"):
        simulate(tmp_path / "b", "flock", CLOSED | start)


@pytest.mark.parametrize("cells", [(9, 5, 4), (1, 17, 3), (2, 1, 2)])
def test_no_mass_leaves_a_closed_grid(tmp_path, cells):
    rng = np.random.default_rng(2)
    attitudes = twins.matrices(twins.random_quaternions(rng, np.prod(cells))).reshape(*cells, 3, 3)
    walls = {"box.boundary": ["wall" if count > 1 else "periodic" for count in cells]}
    run = solve(tmp_path, rng.random(cells) * (rng.random(cells) > 0.2), attitudes, 2.0, walls)
    np.testing.assert_allclose(*run.observables["mass"], rtol=1e-13)
    assert run.frames[-1].field("density").min() >= 0


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_channel_is_half_of_a_periodic_box_with_its_mirror_image(tmp_path, axis):
    cells, normal = np.where(np.arange(3) == axis, 40, 2), (axis + 1) % 3
    across = centres(cells)[..., axis]
    density, angle = 1 + across, 0.6 + np.sin(5 * across)
    along_wall = twins.Rotation.from_matrix(
        np.eye(3)[:, [(axis + 2) % 3, axis, normal]]
    ).as_matrix()
    boundary = ["wall" if other == axis else "periodic" for other in range(3)]
    channel = solve(
        tmp_path / "a",
        density,
        twins.about(normal, angle) @ along_wall,
        0.5,
        {"box.boundary": boundary},
    )
    doubled = solve(
        tmp_path / "b",
        np.concatenate([density, np.flip(density, axis)], axis),
        twins.about(normal, np.concatenate([angle, -np.flip(angle, axis)], axis)) @ along_wall,
        0.5,
        {"box.size": 1 + np.eye(3)[axis]},
    )
    for name in ("density", "heading"):
        half = doubled.frames[-1].field(name).take(range(40), axis)
        np.testing.assert_allclose(channel.frames[-1].field(name), half, atol=1e-10)


def test_a_flock_along_the_walls_is_steady_with_any_roll(tmp_path):
    attitude = twins.about(0, np.full((4, 5, 6), 0.7))
    run = solve(
        tmp_path, np.ones((4, 5, 6)), attitude, 1, {"box.boundary": ["periodic", "wall", "wall"]}
    )
    assert (
        twins.angle_between(twins.matrices(run.frames[-1].field("orientation")), attitude).max()
        < 1e-12
    )


@pytest.mark.parametrize("setting", [{"model.vision": 0}, CLOSED | {"grid.cells": [8, 1, 8]}])
def test_what_the_continuum_cannot_do_is_refused_by_name(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        load_case("flock", {"solver": "sohb"} | setting)
