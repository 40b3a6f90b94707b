import numpy as np
import pytest
import twins
from helpers import simulate
from scipy import stats

BOX = (2.0, 1.0, 1.5)
START = {"time.end": 0, "ibm.agents": 40_000, "box.size": BOX, "model.radius": 0.02}
FIELDS = {
    "flock": lambda x, z: twins.about(0, 0 * x),
    "mill": lambda x, z: twins.about(0, -4 * np.pi * z / BOX[2]),
    "helix": lambda x, z: twins.about(0, -4 * np.pi * x / BOX[0]),
    "tilted": lambda x, z: (
        twins.about(1, -np.radians(30)) @ twins.about(0, -4 * np.pi * z / BOX[2])
    ),
}


def deviations(folder, state, settings):
    """Each agent's attitude relative to the state's attitude field."""
    (frame,) = simulate(folder, state, START | {"initial.winding": -2} | settings).frames
    x, _, z = frame.position.T
    return FIELDS[state](x, z).swapaxes(1, 2) @ twins.matrices(frame.orientation)


@pytest.mark.parametrize("state", list(FIELDS))
def test_without_noise_agents_lie_on_the_attitude_field(tmp_path, state):
    assert abs(deviations(tmp_path, state, {"model.diffusion": 0}) - np.eye(3)).max() < 1e-14


@pytest.mark.parametrize(
    ("state", "nu", "diffusion"),
    [("flock", [0.01], 1), ("mill", [50], 10), ("helix", [0.5, 0, 1], 0.2), ("tilted", [1e4], 1)],
)
def test_ordered_states_follow_the_von_mises_law(tmp_path, state, nu, diffusion):
    relative = deviations(tmp_path, state, {"model.nu": nu, "model.diffusion": diffusion})
    law = twins.VonMises(nu, diffusion)
    assert stats.kstest(twins.angle_between(relative, np.eye(3)), law.cdf).pvalue > 1e-3
    error = relative.mean(0) - law.c1 * np.eye(3)
    assert (abs(error) < 4 * relative.std(0) / np.sqrt(len(relative))).all()


def test_concentration_replaces_the_models_law(tmp_path):
    angles = twins.angle_between(
        deviations(tmp_path, "mill", {"initial.concentration": 2}), np.eye(3)
    )
    assert stats.kstest(angles, twins.VonMises([2], 1).cdf).pvalue > 1e-3


def test_disorder_is_uniform_in_position_and_attitude(tmp_path):
    (frame,) = simulate(tmp_path, "disorder", START).frames
    # Every entry of a uniform rotation is uniform on [-1, 1].
    entries = (twins.matrices(frame.orientation).reshape(-1, 9) + 1) / 2
    samples = np.hstack([frame.position / BOX, entries]).T
    assert min(stats.kstest(sample, "uniform").pvalue for sample in samples) > 1e-3 / len(samples)
    assert abs(np.corrcoef(samples) - np.eye(12)).max() < 4 / np.sqrt(len(entries))


def test_the_seed_decides_the_run(tmp_path):
    first, again, other = (
        simulate(tmp_path / name, settings={"seed": seed}).frames[-1].position
        for name, seed in (("a", 7), ("b", 7), ("c", 8))
    )
    assert (first == again).all()
    assert not (first == other).any()
