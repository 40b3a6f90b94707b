"""The sums over pairs and over lags, against plain loops and closed forms."""

import itertools

import numpy as np
import pytest
from scipy import special
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

import sohb_mpi
from sohb_mpi import InputError, diagnostics, open_tracks
from sohb_mpi.analysis.statistics import displacement
from sohb_mpi.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
ALL = slice(None)


def flock(dimension, frames=4, agents=40, lost=0.15):
    random = np.random.default_rng(dimension)
    position = random.normal(size=(agents, dimension)) * [2, 1, 0.7][:dimension] - 50
    position = position + np.cumsum(random.normal(0.1, 0.1, (frames, agents, dimension)), axis=0)
    heading = random.normal(size=position.shape) + np.sin(position / 2) * 3 + 1
    position[random.random((frames, agents)) < lost] = np.nan
    return {"position": position, "heading": heading / np.linalg.norm(heading, axis=2)[..., None]}


def present(arrays):
    for x, heading in zip(arrays["position"], arrays["heading"], strict=True):
        yield x[np.isfinite(x[:, 0])], heading[np.isfinite(x[:, 0])]


@pytest.mark.parametrize(("dimension", "size"), [(2, None), (3, None), (3, [3, 4, np.inf])])
def test_correlations_are_sums_over_all_pairs_of_all_frames(dimension, size):
    arrays, edges, rows = flock(dimension), np.array([0.2, 0.5, 1, 2.5, 30, 31]), []
    periods = np.array(size or [np.inf] * dimension).clip(max=1e9)
    for x, heading in present(arrays):
        delta = heading - heading.mean(axis=0)
        for i, j in itertools.combinations(range(len(x)), 2):
            offset = x[i] - x[j] - periods * np.round((x[i] - x[j]) / periods)
            rows.append([np.linalg.norm(offset), delta[i] @ delta[j], heading[i] @ heading[j]])
    r, *products = np.transpose(rows)
    counts, tracks = np.histogram(r, edges)[0][:-1], open_tracks(arrays, size=size)
    measures = diagnostics.heading_correlation, diagnostics.attitude_correlation
    for measure, values in zip(measures, products, strict=True):
        found = np.array(measure(tracks, ALL, bins=edges))
        expected = [np.histogram(r, edges, weights=x)[0][:-1] / counts for x in (r, values)]
        assert found[:, :-1] == pytest.approx(np.array(expected), abs=1e-12)
        assert found[0, -1] == 30.5 and np.isnan(found[1, -1])


@pytest.mark.parametrize("dimension", [2, 3])
def test_no_statistic_depends_on_the_empty_box(dimension):
    arrays = flock(dimension, agents=120)
    free = open_tracks(arrays)
    boxed = [open_tracks(arrays, size=side) for side in (50, 5000)]  # the first cuts the flock
    for name in (
        "heading_correlation",
        "radial_distribution",
        "structure_factor",
        "correlation_length",
    ):
        expected = np.array(getattr(diagnostics, name)(free, ALL))
        for tracks in boxed:
            found = np.array(getattr(diagnostics, name)(tracks, ALL))
            assert found == pytest.approx(expected, rel=1e-7, nan_ok=True)


@pytest.mark.parametrize(("dimension", "agents"), [(2, 30), (3, 30), (2, 300), (3, 300)])
def test_structure_factor_in_the_open(dimension, agents):
    arrays, edges = flock(dimension, 2, agents), [0.1, 0.5, 1.5, 4.5]
    k, expected = np.array([0.3, 1, 3]), {None: [], "along": [], "across": []}

    def debye(x, term):
        return 1 + 2 * term(np.outer(k, pdist(x))).sum(axis=1) / len(x)

    def wave(x):
        return abs(np.exp(1j * np.outer(k, x)).sum(axis=1)) ** 2 / len(x)

    for x, heading in present(arrays):
        along = heading.mean(axis=0) / np.linalg.norm(heading.mean(axis=0))
        expected["along"].append(wave(x @ along))
        if dimension == 2:
            expected[None].append(debye(x, special.j0))
            expected["across"].append(wave(x @ [-along[1], along[0]]))
        else:
            expected[None].append(debye(x, lambda phase: np.sin(phase) / phase))
            expected["across"].append(debye(x - np.outer(x @ along, along), special.j0))
    for way, curves in expected.items():
        found = diagnostics.structure_factor(open_tracks(arrays), ALL, bins=edges, direction=way)
        assert np.array(found) == pytest.approx(np.array([k, np.mean(curves, axis=0)]), abs=1e-6)


@pytest.mark.parametrize("way", [None, "along", "across"])
def test_structure_factor_in_a_periodic_box(way):
    size, edges, angle = np.array([3.0, 5]), np.array([1, 6.1, 13, 20]), 0.4
    position = np.random.default_rng(5).random((2, 80, 2)) ** 2 * size
    tracks = open_tracks({"position": position, "heading": np.full((2, 80), angle)}, size=size)
    k = 2 * np.pi * np.array([*itertools.product(range(-20, 21), repeat=2)]) / size
    off = np.degrees(np.arccos(abs(np.cos(np.arctan2(k[:, 1], k[:, 0]) - angle))))
    k = k[{None: off >= 0, "along": off < 15, "across": off > 75}[way]]
    power = (abs(np.exp(1j * position @ k.T).sum(axis=1)) ** 2).mean(axis=0) / 80
    sums, counts = (np.histogram(np.hypot(*k.T), edges, weights=x)[0] for x in (power, None))
    found = diagnostics.structure_factor(tracks, ALL, bins=edges, direction=way)[1]
    assert found == pytest.approx(sums / counts, rel=2e-4)


@pytest.mark.parametrize(
    ("dimension", "size"),
    [(2, None), (3, None), (2, [1, 1.5]), (2, [1, np.inf]), (3, [1, None, None])],
)
def test_independent_agents_have_a_flat_radial_distribution(dimension, size):
    position = np.random.default_rng(2).random((150, 100, dimension)) * [1, 1.5, 1.2][:dimension]
    tracks = open_tracks({"position": position}, size=size)
    _, g = diagnostics.radial_distribution(tracks, ALL, bins=[0.05, 0.15, 0.25])
    # The fewest pairs are some 2,500, and each is counted up to twice: 3 standard errors.
    assert g == pytest.approx(1, abs=3 * np.sqrt(2 / 2500))


def test_radial_distribution_of_a_square_lattice():
    position = np.array([[*itertools.product(range(8), range(10))]], float)
    tracks = open_tracks({"position": position}, size=[8, 10])
    _, g = diagnostics.radial_distribution(tracks, bins=[0, 0.9, 1.1, 1.5, 4.5])
    expected = np.array([0, 4, 4]) / (np.pi * np.diff(np.square([0, 0.9, 1.1, 1.5])) * 79 / 80)
    assert g[:3] == pytest.approx(expected) and np.isnan(g[3])


def test_correlation_length_of_a_wave_is_a_quarter_of_it():
    x = np.random.default_rng(3).random((1, 600, 2)) * [12, 0.01]
    arrays = {"position": x, "heading": 0.3 * np.sin(2 * np.pi * x[..., 0] / 4)}
    tracks = open_tracks(arrays, size=[12, 0.01])
    assert diagnostics.correlation_length(tracks) == pytest.approx(1, abs=0.02)
    with pytest.raises(InputError, match="still positive"):
        diagnostics.correlation_length(tracks, bins=[0, 0.2, 0.4])
    with pytest.raises(InputError, match="not correlated"):
        diagnostics.correlation_length(open_tracks(arrays | {"heading": np.ones((1, 600))}))


@pytest.mark.parametrize("dimension", [2, 3])
def test_lagged_statistics_follow_each_agent_through_its_gaps(dimension, monkeypatch):
    monkeypatch.setattr(displacement, "_TRACKS_AT_ONCE", 7)
    arrays = flock(dimension, 7, 30)
    x, heading = arrays["position"], arrays["heading"]
    x[:3, :12], x[5:, 15:] = np.nan, np.nan
    tracks, expected = open_tracks(arrays | {"time": np.round(np.arange(7) / 30, 3)}), []
    for lag in range(1, 4):
        moves = x[1 + lag :] - x[1:-lag]
        within = moves - np.nanmean(moves, axis=1, keepdims=True)
        within[np.isfinite(moves[..., 0]).sum(axis=1) < 2] = np.nan
        cosines = (heading[1 + lag :] * heading[1:-lag] + 0 * moves).sum(axis=2)
        expected.append([np.nanmean(y) for y in ((moves**2).sum(2), (within**2).sum(2), cosines)])
    curves = [
        diagnostics.mean_square_displacement(tracks, 0.03),
        diagnostics.mean_square_displacement(tracks, 0.03, drift=False),
        diagnostics.heading_autocorrelation(tracks, 0.03),
    ]
    for (lags, found), values in zip(curves, np.transpose(expected), strict=True):
        assert lags[:4] == pytest.approx(np.arange(4) / 30, abs=1e-3)
        assert found[1:4] == pytest.approx(values, rel=1e-10)
    binned = diagnostics.heading_autocorrelation(tracks, 0.03, bins=[0.05, 0.08])[1]
    assert binned == pytest.approx([expected[1][2]])


def test_a_turning_flock_has_its_rate_and_autocorrelation():
    time = 0.2 * np.arange(20)
    circle = np.stack([np.sin(0.7 * time), -np.cos(0.7 * time)], axis=1)
    tracks = open_tracks({"position": circle[:, None] + np.arange(10).reshape(5, 2)}, dt=0.2)
    lags, found = diagnostics.heading_autocorrelation(tracks)
    assert len(lags) == 19 and found == pytest.approx(np.cos(0.7 * lags))
    assert diagnostics.turning_rate(tracks)[0] == pytest.approx(0.7)


def test_attitude_correlation_with_rolls():
    turns, x = Rotation.random(12, random_state=1), np.random.default_rng(1).random((1, 12, 3))
    tracks = open_tracks({"position": x, "orientation": np.roll(turns.as_quat(), 1, 1)[None]})
    traces = [np.sum(a * b) / 3 for a, b in itertools.combinations(turns.as_matrix(), 2)]
    assert diagnostics.attitude_correlation(tracks, bins=[0, 2])[1] == pytest.approx(
        [np.mean(traces)]
    )


@pytest.mark.parametrize(
    "options", [{"bins": 0}, {"bins": [2, 1]}, {"bins": "a"}, {"frame": []}, {"frame": 0.5}]
)
def test_bad_bins_and_frames_are_refused(options):
    with pytest.raises(InputError, match=f"{next(iter(options))} must"):
        diagnostics.heading_correlation(open_tracks(flock(2)), **options)


@pytest.mark.slow
def test_a_run_gives_what_its_own_agents_give_as_tracks(tmp_path):
    keys = {"ibm.agents": 300, "box.size": [1, 1.5, 0.8], "model.radius": 0.2, "time.end": 0.4}
    sohb_mpi.Simulation(sohb_mpi.load_case("flock", keys), tmp_path / "run", quiet=True).run()
    run = sohb_mpi.open_run(tmp_path / "run")
    assert main(["export", str(run.folder), "--output", str(tmp_path / "a.gsd")]) == 0
    tracks = open_tracks(tmp_path / "a.gsd")
    for name, options in [
        ("heading_correlation", {"frame": ALL}),
        ("attitude_correlation", {"frame": [1, 2], "bins": 5}),
        ("radial_distribution", {"frame": ALL, "bins": 5}),
        ("structure_factor", {"frame": ALL, "direction": "along"}),
        ("number_fluctuations", {"frame": ALL}),
        ("mean_square_displacement", {"drift": False}),
        ("heading_autocorrelation", {}),
    ]:
        ours, theirs = (np.array(getattr(diagnostics, name)(x, **options)) for x in (run, tracks))
        assert ours == pytest.approx(theirs, rel=2e-3, abs=1e-3), name  # GSD has single precision
    flags = ["--average", "--bins", "5", "--statistics", "radial_distribution"]
    assert main(["diagnose", str(run.folder), *flags]) == 0
    written = np.loadtxt(
        run.folder / "diagnostics/radial_distribution.csv", delimiter=",", skiprows=1
    )
    assert pytest.approx(np.array(diagnostics.radial_distribution(run, ALL, bins=5))) == written.T
