"""The sort, the periodic images and the sum, against a k-d tree."""

from dataclasses import replace

import numpy as np
import pytest
import twins
from helpers import simulate, start_from
from hypothesis import given
from hypothesis import strategies as st

from sohb_mpi import load_case
from sohb_mpi.ibm.carried import as_rows
from sohb_mpi.ibm.clock import Clock
from sohb_mpi.ibm.engine import pencils
from sohb_mpi.ibm.engine.batches import action_of
from sohb_mpi.ibm.engine.columns import ID, Column
from sohb_mpi.ibm.engine.subdomain import Subdomain
from sohb_mpi.ibm.jumping.stepping import JumpsOnTracks
from sohb_mpi.ibm.systems import system_of
from sohb_mpi.ibm.terms import terms_of
from sohb_mpi.ibm.totals import Totals
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.lanes import WIDTH
from sohb_mpi.theory.order import order_of


def our_sums(position, orientation, box, radius, kernel="tophat", settings=None):
    count = len(position)
    given = {"box.size": box, "model.radius": radius, "model.kernel": kernel, "ibm.agents": count}
    case = load_case("flock", given | (settings or {}))
    rows = as_rows(np.column_stack([position, orientation, np.arange(count)]))
    agents, sums = (of_jumps if case.model.jumps else over_pairs)(case, rows)
    return terms_of(case).aligning.factor * sums[np.argsort(agents[:, ID])].reshape(-1, 3, 3)


def of_jumps(case, rows):
    stepping = JumpsOnTracks(case, Communicator())
    stepping.subdomain.start([rows])
    near, slots = stepping._start_tracks(Timers())
    return stepping.subdomain.agents, stepping._sums_of(slots, near, 0.0).T[: len(rows)]


def over_pairs(case, rows):
    """The rows get nine more columns before their ids, for the sums."""
    clock = Clock(case.ibm.dt, 0.0)
    system = system_of(case, 1, pair_sum=Totals(case, terms_of(case), clock).pair_sum())
    columns = system.columns._replace(declared=(*system.columns.declared, Column("sums", 9)))
    subdomain = Subdomain(replace(system, columns=columns), Communicator())
    subdomain.start([np.insert(rows, [ID] * 9, 0.0, axis=1)])
    keep = action_of(lambda g: [*g.row[:7], *map(g.sum, range(9)), g.row[ID]], columns.width, WIDTH)
    subdomain.run(keep, Timers(), 1, clock.tick)
    return subdomain.agents, subdomain.agents[:, 7:ID]


@given(
    seed=st.integers(0, 2**32),
    count=st.integers(1, 700),
    box=st.tuples(*[st.sampled_from([0.03, 0.7, 1.0, 2.5, 400.0])] * 3),
    share_of_half_box=st.one_of(st.just(1.0), st.floats(0.01, 1)),
    spread=st.sampled_from([1.0, 0.1, 1e-4]),
    kernel=st.sampled_from(list(twins.PROFILES)),
)
def test_sums_match_a_kd_tree(seed, count, box, share_of_half_box, spread, kernel):
    rng = np.random.default_rng(seed)
    radius = share_of_half_box * min(box) / 2
    position = (spread * rng.uniform(-0.5, 0.5, (count, 3)) * box) % box  # clumps sit on a corner
    orientation = twins.random_quaternions(rng, count)
    expected = twins.neighbour_sums(position, twins.matrices(orientation), box, radius, kernel)
    found = our_sums(position, orientation, box, radius, kernel)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10 * abs(expected).max())


@pytest.mark.parametrize("kernel", list(twins.PROFILES))
def test_targets_of_a_disordered_flock_match_the_svd(kernel):
    rng = np.random.default_rng(3)
    box, count = (1.0, 0.6, 1.4), 20_000
    position, orientation = rng.random((count, 3)) * box, twins.random_quaternions(rng, count)
    expected = twins.neighbour_sums(position, twins.matrices(orientation), box, 0.1, kernel)
    assert np.mean(np.linalg.det(expected) <= 0) > 0.3
    targets = order_of(our_sums(position, orientation, box, 0.1, kernel).reshape(-1, 9)).orientation
    assert twins.angle_between(twins.matrices(targets), twins.polar(expected)).max() < 1e-10


@pytest.mark.parametrize("side", [30.0, 1e3, 1e5])
def test_the_shortlist_keeps_neighbours_at_the_very_edge_of_the_range(side):
    rng, radius = np.random.default_rng(7), 0.01
    first = rng.uniform(0.1, 0.9, (300, 3)) * side
    direction = rng.normal(size=first.shape)
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    position = np.vstack([first, first + (1 - 1e-8) * radius * direction])
    sums = our_sums(position, np.eye(4)[[0] * 600], (side,) * 3, radius)
    np.testing.assert_allclose(sums[:, 0, 0] * 600 * (4 * np.pi / 3 * radius**3), 2)


@pytest.mark.parametrize(
    ("kernel", "precision"), [("tophat", "double"), ("tophat", "single"), ("tent", "single")]
)
@pytest.mark.parametrize("gap", [(0.3, 0.35), (0.2, 1.7), (0.5, 299.5), (-0.03, 299.98)])
def test_agents_in_and_beside_a_gap_find_only_true_neighbours(kernel, precision, gap, monkeypatch):
    monkeypatch.setattr(pencils, "_gap_among", lambda *_: gap)  # as if they had flown into it
    rng, box, radius = np.random.default_rng(2), (300.0, 300.0, 300.0), 0.2
    position = rng.uniform(-0.7, 2.2, (9000, 3)) % box
    orientation = twins.random_quaternions(rng, len(position))
    expected = twins.neighbour_sums(position, twins.matrices(orientation), box, radius, kernel)
    found = our_sums(position, orientation, box, radius, kernel, {"ibm.precision": precision})
    tolerance = 1e-10 if precision == "double" else 1e-5
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * abs(expected).max())


def test_at_half_the_box_no_neighbour_counts_twice():
    for x in np.linspace(0, 0.35, 50, endpoint=False):
        position = np.array([[x, 0.1, 0.1], [x + 0.35, 0.1, 0.1]])
        sums = our_sums(position, np.eye(4)[[0, 0]], (0.7, 0.7, 0.7), 0.35)
        assert sums[:, 0, 0].max() * (4 * np.pi / 3 * 0.35**3) < 1 + 1e-12


def test_agents_on_one_spot_are_summed_in_the_order_of_their_ids():
    orientation = twins.random_quaternions(np.random.default_rng(4), 50)
    sums = our_sums(np.zeros((50, 3)), orientation, (1.0, 1.0, 1.0), 0.1)
    assert (sums == sums[0]).all()
    np.testing.assert_allclose(
        sums[0] * 4e-3 * np.pi / 3, twins.matrices(orientation).mean(0), atol=1e-14
    )


def test_the_papers_three_half_turns_average_to_minus_a_third(tmp_path):
    position, orientation = np.full((3, 3), 0.5), np.eye(4)[1:]
    sums = our_sums(position, orientation, (1.0, 1.0, 1.0), 0.2)
    np.testing.assert_allclose(sums[0] * (4 * np.pi / 3 * 0.2**3), -np.eye(3) / 3, atol=1e-15)

    settings = start_from(tmp_path / "a.npz", position, orientation) | {"model.diffusion": 0}
    run = simulate(tmp_path / "out", settings=settings)
    assert run.observables["nonpositive_det"][0] == 1
    np.testing.assert_allclose(np.linalg.norm(run.frames[-1].orientation, axis=1), 1, atol=1e-15)


WAYS = {"double": ({}, 1e-10), "jump": ({"model.dynamics": "jump"}, 1e-10)}
WAYS["single"] = ({"ibm.precision": "single"}, 1e-5)


@pytest.mark.parametrize("way", list(WAYS))
@given(
    seed=st.integers(0, 2**32),
    vision=st.sampled_from([0, 45, 180, 300, 359]),
    walls=st.tuples(*[st.booleans()] * 3),
    radius=st.floats(0.05, 0.35),
)
def test_a_cone_and_walls_match_brute_force(way, seed, vision, walls, radius):
    rng, box, (settings, tolerance) = np.random.default_rng(seed), (1.0, 0.7, 1.3), WAYS[way]
    position, orientation = rng.random((200, 3)) * box, twins.random_quaternions(rng, 200)
    attitudes = twins.matrices(orientation)
    offsets = position - position[:, None]
    offsets -= np.round(offsets / box) * box * np.logical_not(walls)
    distance = np.linalg.norm(offsets, axis=-1)
    ahead = np.einsum("kid,kd->ki", offsets, attitudes[..., 0]) / (distance + np.eye(200))
    seen = (np.degrees(np.arccos(ahead)) < vision / 2) | np.eye(200, dtype=bool)
    weights = seen * np.maximum(1 - distance / radius, 0) / (200 * np.pi / 3 * radius**3)
    variant = {"model.vision": vision, "box.boundary": np.where(walls, "wall", "periodic").tolist()}
    found = our_sums(position, orientation, box, radius, "tent", settings | variant)
    expected = np.tensordot(weights, attitudes, 1)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * abs(expected).max())


@pytest.mark.parametrize("side", [1.0, 1e6])
@pytest.mark.parametrize("centre", [0.0, 2.56], ids=["corner of the box", "where coordinates wrap"])
def test_single_precision_loses_nothing_in_a_large_box(side, centre):
    rng = np.random.default_rng(5)
    position = (centre + rng.uniform(-1, 1, (20_000, 3)) * (0.5, 0.02, 0.02)) % side
    orientation, box = twins.random_quaternions(rng, len(position)), (side,) * 3
    expected = twins.neighbour_sums(position, twins.matrices(orientation), box, 0.01, "smooth")
    found = our_sums(position, orientation, box, 0.01, "smooth", WAYS["single"][0])
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize("way", list(WAYS))
def test_a_users_kernel_is_scaled_and_summed_like_a_built_in_one(way, monkeypatch):
    monkeypatch.setitem(twins.PROFILES, "bell", lambda s: np.exp(-4 * s**2))
    rng, box = np.random.default_rng(6), (1.0, 1.0, 1.0)
    position, orientation = rng.random((500, 3)), twins.random_quaternions(rng, 500)
    settings = WAYS[way][0] | {"python.kernel": lambda r: 7 * np.exp(-100 * r**2)}
    expected = twins.neighbour_sums(position, twins.matrices(orientation), box, 0.2, "bell")
    found = our_sums(position, orientation, box, 0.2, settings=settings)
    np.testing.assert_allclose(
        found, expected, rtol=0, atol=max(WAYS[way][1], 1e-7) * abs(expected).max()
    )
