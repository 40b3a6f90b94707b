"""The statistics of one frame, against freud, brute force and the laws of independent agents."""

import itertools
import math

import freud
import numpy as np
import pytest
import twins
from helpers import command, read_table, simulate, start_from
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from sohb_mpi import InputError, Simulation, diagnostics, load_case

WALL, OPEN = "wall", "periodic"
BOXES = {
    "brick": ((1.0, 0.6, 1.7), (OPEN, OPEN, OPEN)),
    "channel": ((1.5, 0.5, 0.8), (OPEN, WALL, WALL)),
    "plane": ((2.0, 0.7), (OPEN, OPEN)),
    "strip": ((1.3, 0.9), (WALL, OPEN)),
}
in_each_box = pytest.mark.parametrize(("size", "boundary"), BOXES.values(), ids=BOXES)


def frame_with(folder, size, boundary, position, yaw=None, radius=0.05):
    """A run that holds just these agents, which head along these angles about z."""
    yaw = np.zeros(len(position)) if yaw is None else yaw
    orientation = np.column_stack([np.cos(yaw / 2), 0 * yaw, 0 * yaw, np.sin(yaw / 2)])
    position = np.pad(position, [(0, 0), (0, 3 - len(size))])
    case = start_from(folder / "start.npz", position, orientation)
    case |= {"box.size": size, "box.boundary": boundary, "grid.cells": [2] * len(size)}
    case |= {"ibm.agents": len(position), "time.end": 0, "model.radius": radius}
    return simulate(folder / "run", "flock", case | {"output.checkpoints": False}, overwrite=True)


def clumps(size, count, seed=1):
    rng = np.random.default_rng(seed)
    centres = rng.random((12, len(size))) * size
    return (centres[rng.integers(12, size=count)] + rng.normal(0, 0.07, (count, len(size)))) % size


def offsets(position, size, boundary):
    apart = position[:, None] - position
    return apart - np.round(apart / size) * size * [side == OPEN for side in boundary]


def for_freud(position, size, boundary):
    """freud has no walls, so they become a wide gap."""
    sides = [side * (3 if kind == WALL else 1) for side, kind in zip(size, boundary, strict=True)]
    box = freud.Box(*sides, is2D=len(size) == 2)
    return box, box.wrap(np.pad(position, [(0, 0), (0, 3 - len(size))]))


def is_same_partition(labels, others):
    return len(set(zip(labels, others, strict=True))) == len(set(labels)) == len(set(others))


@in_each_box
def test_the_structure_factor_is_the_plain_sum(tmp_path, size, boundary):
    position = clumps(size, 300)
    numbers, values = diagnostics.structure_factor(frame_with(tmp_path, size, boundary, position))
    highest = len(numbers) + 1
    modes = np.array(list(itertools.product(range(-highest, highest + 1), repeat=len(size))))
    vectors = math.tau * modes / size
    lengths = np.linalg.norm(vectors, axis=1)
    shell = np.floor(lengths * max(size) / math.tau + 0.5 + 1e-9)
    for number, found in enumerate(zip(numbers, values, strict=True), 1):
        power = abs(np.exp(1j * vectors[shell == number] @ position.T).sum(axis=1)) ** 2 / 300
        assert found == pytest.approx((lengths[shell == number].mean(), power.mean()), rel=2e-4)
    assert numbers[-1] > 0.95 * math.tau * (300 / math.prod(size)) ** (1 / len(size))


def test_the_structure_factor_is_freuds(tmp_path):
    size, boundary = (1.2,) * 3, (OPEN,) * 3
    position = clumps(size, 800)
    numbers, values = diagnostics.structure_factor(frame_with(tmp_path, size, boundary, position))
    unit, shells = math.tau / 1.2, len(numbers)
    peer = freud.diffraction.StaticStructureFactorDirect(shells, (shells + 0.5) * unit, 0.5 * unit)
    # freud takes one octant of the wave vectors, and mirror images give the others. The planes
    # between them then count twice, which is why the two do not agree to rounding.
    mirrored = []
    for signs in itertools.product((1, -1), repeat=2):
        peer.compute(for_freud(position * (*signs, 1), size, boundary))
        mirrored.append(np.array(peer.S_k))
    assert np.abs(np.log(values / np.mean(mirrored, axis=0)))[2:].max() < 0.15


@pytest.mark.slow
@in_each_box
def test_independent_agents_follow_their_closed_forms(tmp_path, size, boundary):
    count, rng = 20_000, np.random.default_rng(2)
    position, yaw = rng.random((count, len(size))) * size, rng.vonmises(1.0, 2.0, count)
    run = frame_with(tmp_path, size, boundary, position, yaw, radius=0.01)

    # Each pair of opposite wave vectors has an exponential S, of mean and scatter 1.
    numbers, values = diagnostics.structure_factor(run)
    surface = 4 * math.pi * numbers**2 if len(size) == 3 else math.tau * numbers
    vectors = surface * math.tau / max(size) * math.prod(size) / math.tau ** len(size)
    assert (abs(values - 1) * np.sqrt(vectors / 2))[vectors > 20].max() < 4.5

    means, variances = diagnostics.number_fluctuations(run)
    assert (np.diff(means) > 0).all() and means[0] < 3 and means[-1] >= count / 8
    scatter = np.sqrt((2 + 1 / means) / (count / means - 1))
    assert (abs(variances / (means * (1 - means / count)) - 1) / scatter).max() < 4.5

    # Even the first shell has over count/10 pairs.
    distances, correlation = diagnostics.heading_correlation(run)
    assert abs(correlation).max() < 4.5 * 0.5 / math.sqrt(count / 10)
    assert 0.9 * max(size) / 2 < distances[-1] <= max(size) / 2


@in_each_box
def test_number_fluctuations_see_agents_that_come_in_tens(tmp_path, size, boundary):
    """Ten agents at each of n independent points have ten times the variance."""
    points = np.random.default_rng(3).random((2000, len(size))) * size
    run = frame_with(tmp_path, size, boundary, np.repeat(points, 10, axis=0), radius=0.01)
    means, variances = diagnostics.number_fluctuations(run)
    scatter = np.sqrt((2 + 10 / means) / (20_000 / means - 1))
    assert (abs(variances / (10 * means * (1 - means / 20_000)) - 1) / scatter).max() < 4.5


@in_each_box
@pytest.mark.parametrize("zoom", [1, 100])
def test_the_heading_correlation_is_that_of_the_pairs(tmp_path, size, boundary, zoom):
    """With a zoom, the flock is a small one in a wide box, across any periodic corner."""
    position = np.random.default_rng(4).random((1500, len(size))) * size
    yaw = 0.4 + 1.2 * np.sin(math.tau * position[:, 0] / size[0])
    if zoom > 1:
        corner = np.where([side == OPEN for side in boundary], -0.3, 7.0)
        position, size = (position + corner) % np.multiply(size, zoom), np.multiply(size, zoom)
    run = frame_with(tmp_path, list(size), boundary, position, yaw)
    distances, values = diagnostics.heading_correlation(run)
    heading = np.exp(1j * yaw) - np.exp(1j * yaw).mean()
    others = ~np.eye(len(yaw), dtype=bool)
    apart = np.linalg.norm(offsets(position, size, boundary), axis=-1)[others]
    products, width = np.outer(heading, heading.conj()).real[others], np.median(np.diff(distances))
    assert len(distances) > 7
    for distance, value in zip(distances, values, strict=True):
        if (near := abs(apart - distance) < width / 2).sum() > 2000:
            assert value == pytest.approx(products[near].mean(), abs=0.025)


def test_the_heading_correlation_is_freuds_and_the_fields_give_it_too(tmp_path):
    size, boundary = (1.0, 1.0), (OPEN, OPEN)
    position = np.random.default_rng(5).random((4000, 2))
    yaw = 1.2 * np.sin(math.tau * position[:, 0])
    run = frame_with(tmp_path, size, boundary, position, yaw)
    heading = np.exp(1j * yaw) - np.exp(1j * yaw).mean()
    peer = freud.density.CorrelationFunction(30, 0.49)
    peer.compute(for_freud(position, size, boundary), heading)
    expected = peer.bin_centers[1:-1], peer.correlation.real[1:-1]
    ours = np.interp(expected[0], *diagnostics.heading_correlation(run))
    np.testing.assert_allclose(ours, expected[1], atol=0.01)
    start = {"initial.state": "file", "initial.path": str(tmp_path / "start.npz"), "time.end": 0}
    start |= {"box.size": size, "grid.cells": [32, 32], "output.particles": False}
    fields = simulate(tmp_path / "fields", "flock", start | {"ibm.agents": 4000})
    ours = np.interp(expected[0], *diagnostics.heading_correlation(fields))
    np.testing.assert_allclose(ours, expected[1], atol=0.02)


@in_each_box
def test_clusters_are_freuds(tmp_path, size, boundary):
    position = clumps(size, 3000)
    run = frame_with(tmp_path, size, boundary, position, radius=0.03)
    for distance in (None, 0.011, 0.2):
        labels = diagnostics.clusters(run, distance=distance)
        peer = freud.cluster.Cluster()
        peer.compute(for_freud(position, size, boundary), neighbors={"r_max": distance or 0.03})
        assert is_same_partition(labels, peer.cluster_idx)
        assert (np.diff(np.bincount(labels)) <= 0).all() and np.bincount(labels).min() > 0


@pytest.mark.slow
@settings(max_examples=25)
@given(st.data())
def test_clusters_are_the_components_of_the_close_pairs(tmp_path, data):
    size = data.draw(st.lists(st.sampled_from([0.11, 0.5, 1.0, 3.0]), min_size=2, max_size=3))
    boundary = [data.draw(st.sampled_from([WALL, OPEN])) for _ in size]
    rng = np.random.default_rng(data.draw(st.integers(0, 99)))
    position = rng.random((data.draw(st.sampled_from([1, 2, 40, 150])), len(size))) * size
    run = frame_with(tmp_path, size, boundary, position)
    apart = np.linalg.norm(offsets(position, size, boundary), axis=-1)
    for distance in (0.03, 0.1, 0.25, 0.7, 9.0):
        expected = connected_components(apart < distance)[1]
        assert is_same_partition(diagnostics.clusters(run, -1, distance), expected)


@pytest.mark.parametrize("solver", ["ibm", "sohb"])
@pytest.mark.parametrize(("state", "axis", "turns"), [("mill", 2, -2), ("helix", 0, 3)])
def test_the_roll_of_a_mill_and_of_a_helix_is_a_line(tmp_path, solver, state, axis, turns):
    size, case = [1.5, 0.4, 0.8], {"solver": solver, "initial.winding": turns, "time.end": 0}
    case |= {"box.size": size, "box.boundary": [OPEN, WALL, WALL], "grid.cells": [24, 2, 16]}
    run = simulate(tmp_path, state, case | {"ibm.agents": 24_000, "model.radius": 0.02})
    places, roll = diagnostics.roll_profile(run, "xyz"[axis])
    np.testing.assert_allclose(places, (np.arange(len(places)) + 0.5) * size[axis] / len(places))
    # An agent's roll scatters by 0.6, and a slice has 1,000 of them or more.
    tolerance = 4.5 * 0.6 / math.sqrt(1000) if solver == "ibm" else 1e-9
    np.testing.assert_allclose(roll, math.tau * turns * places / size[axis], atol=tolerance)


def test_the_roll_is_that_of_the_report_and_empty_slices_have_none(tmp_path):
    position = np.random.default_rng(6).random((4000, 3)) * (1, 1, 0.5)
    attitude = twins.Rotation.from_euler("ZYX", [[2.2, -0.7, 1 + 9 * z] for z in position[:, 2]])
    case = start_from(tmp_path / "a.npz", position, twins.quaternions(attitude.as_matrix()))
    case |= {"ibm.agents": 4000, "time.end": 0, "grid.cells": [1, 1, 16]}
    places, roll = diagnostics.roll_profile(simulate(tmp_path / "run", "flock", case))
    assert np.isnan(roll[places > 0.5]).all()
    np.testing.assert_allclose(roll[places < 0.5], 1 + 9 * places[places < 0.5], atol=0.06)


@pytest.mark.slow
def test_what_a_run_cannot_give_is_refused_by_name(tmp_path, capsys):
    fields = simulate(tmp_path / "fields", "mill", {"solver": "sohb", "grid.cells": [1, 1, 8]})
    for name in ("structure_factor", "number_fluctuations", "mean_square_displacement", "clusters"):
        with pytest.raises(InputError, match=r"output\.particles"):
            getattr(diagnostics, name)(fields)
    plane = frame_with(tmp_path, (1, 1), (OPEN, OPEN), np.array([[0.1, 0.1]]))
    with pytest.raises(InputError, match="no roll"):
        diagnostics.roll_profile(plane, "x")
    for distance in (0, -1, math.nan, math.inf, 1e-30):
        with pytest.raises(InputError, match="distance"):
            diagnostics.clusters(plane, distance=distance)
    assert command("diagnose", plane.folder) == 0
    assert "has no roll, and so no winding, delta, r or roll_profile" in capsys.readouterr().out
    bad = ("--statistics=speed", "--statistics=roll_profile", "--frame=1", "--distance=0")
    for flag in bad:
        assert command("diagnose", plane.folder, flag) == 2
        assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.slow
def test_the_command_writes_what_the_functions_return(tmp_path):
    run = simulate(tmp_path, "helix", {"ibm.agents": 3000, "grid.cells": [8, 1, 1]})
    assert command("diagnose", tmp_path, "--frame=1", "--distance=0.05", "--since=0.005") == 0
    expected = {
        "structure_factor": diagnostics.structure_factor(run, 1),
        "number_fluctuations": diagnostics.number_fluctuations(run, 1),
        "heading_correlation": diagnostics.heading_correlation(run, 1),
        "mean_square_displacement": diagnostics.mean_square_displacement(run, 0.005),
        "clusters": np.unique(np.bincount(diagnostics.clusters(run, 1, 0.05)), return_counts=True),
        "roll_profile": diagnostics.roll_profile(run, "x", 1),
    }
    for name, columns in expected.items():
        rows = read_table(tmp_path / f"diagnostics/{name}.csv")
        assert [[float(value) for value in row.values()] for row in rows] == np.transpose(
            columns
        ).tolist()
        assert (tmp_path / f"diagnostics/{name}.pdf").stat().st_size > 1000


def test_diagnose_says_once_that_a_plane_has_no_roll_and_what_is_not_averaged(tmp_path, capsys):
    keys = {"box.size": [1, 1], "ibm.agents": 200, "time.end": 0.02, "grid.cells": [4, 4]}
    Simulation(load_case("flock", keys), tmp_path, quiet=True).run()
    assert command("diagnose", tmp_path, "--average") == 0
    said = capsys.readouterr().out
    assert said.count("no roll") == 1 and "nan" not in said
    assert "Only the frame at t = 0.02 counts in clusters, heading_law, angle_law." in said
    assert [path.name for path in tmp_path.glob("diagnostics/twist.*")] == ["twist.csv"]
