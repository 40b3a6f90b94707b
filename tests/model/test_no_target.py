"""Where M = 0 there is no target: nothing aligns, and no direction is preferred."""

import numpy as np
import pytest
import twins
from helpers import simulate, start_from
from scipy import stats

from sohb_mpi import load_case
from sohb_mpi.solvers import warnings_for

HOLLOW = {"python.kernel": lambda r: r, "model.radius": 1e-4, "ibm.agents": 4000}


def cancelling_fours(count):
    """Groups of a random attitude and its three half-turns, whose matrices add up to 0."""
    rng = np.random.default_rng(1)
    frames = twins.matrices(twins.random_quaternions(rng, count))
    attitudes = (frames[:, None] @ twins.matrices(np.eye(4))).reshape(-1, 3, 3)
    return np.repeat(rng.random((count, 3)), 4, axis=0), attitudes


def rounding(settings):
    return 2e-6 if "ibm.precision" in settings else 1e-13


@pytest.mark.parametrize("more", [{}, {"model.target": "mean"}, {"ibm.precision": "single"}])
def test_lone_agents_with_a_hollow_kernel_only_diffuse(tmp_path, more):
    settings = HOLLOW | more | {"ibm.dt": 0.002, "initial.concentration": 3}
    aligning = simulate(tmp_path / "a", "helix", settings).frames[-1]
    free = simulate(tmp_path / "b", "helix", settings | {"model.nu": 0}).frames[-1]
    np.testing.assert_allclose(aligning.orientation, free.orientation, atol=rounding(more))


@pytest.mark.parametrize("more", [{}, {"ibm.precision": "single"}])
def test_attitudes_that_cancel_but_for_rounding_stay_as_they_are(tmp_path, more):
    position, attitudes = cancelling_fours(50)
    settings = start_from(tmp_path / "a.npz", position, twins.quaternions(attitudes))
    settings |= {"model.speed": 0, "model.diffusion": 0, "model.radius": 1e-3}
    last = simulate(tmp_path / "out", settings=settings | more).frames[-1]
    np.testing.assert_allclose(twins.matrices(last.orientation), attitudes, atol=rounding(more))


def test_an_agent_without_a_target_jumps_to_a_uniform_attitude(tmp_path):
    settings = HOLLOW | {"model.dynamics": "jump", "model.speed": 0, "time.end": 0.4}
    run = simulate(tmp_path, "flock", settings)  # 20 jumps each, on average
    attitudes = twins.matrices(run.frames[-1].orientation)
    angles = twins.angle_between(attitudes, np.eye(3))
    assert stats.kstest(angles, lambda angle: (angle - np.sin(angle)) / np.pi).pvalue > 1e-3
    assert abs(attitudes.mean(axis=0)).max() < 4 / np.sqrt(3 * len(attitudes))


@pytest.mark.parametrize("target", ["polar", "mean"])
@pytest.mark.parametrize("cells", [[1, 1, 1], [3, 1, 4]])
def test_kinetic_disorder_stays_disordered_and_the_run_says_so(tmp_path, target, cells):
    settings = {"solver": "kinetic", "model.target": target, "grid.cells": cells, "time.end": 0.2}
    settings |= {"model.nu": 20, "model.diffusion": 4}
    assert simulate(tmp_path, "disorder", settings).observables["order"].max() < 1e-12
    assert any("M = 0" in warning for warning in warnings_for(load_case("disorder", settings)))
