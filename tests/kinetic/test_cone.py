"""A cone of vision in the kinetic equation, against integrals over the cone itself."""

import numpy as np
import pytest
from helpers import centres, simulate

from sohb_mpi import InputError, diagnostics, load_case
from sohb_mpi.kinetic.quadrature import quadrature
from sohb_mpi.so3.arrays import matrices
from sohb_mpi.studies.validation.homogeneous import start_solver

RADIUS = 0.1


def in_sight(attitudes, wave, vision, dimension):
    """The integral of K exp(i wave·offset) over each attitude's cone, for the kernel `tent`."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    shares, half = (nodes + 1) / 2, np.radians(vision / 2)
    radial = weights * shares ** (dimension - 1) * (1 - shares)
    if dimension == 2:
        own = np.column_stack([np.cos(half * nodes), np.sin(half * nodes), 0 * nodes])
        masses = weights * half / (2 * np.pi)
    else:
        tilt, turn = np.repeat(half * shares, 16), np.tile(np.arange(16) * np.pi / 8, 16)
        own = np.column_stack([np.cos(tilt), *np.sin(tilt) * [np.cos(turn), np.sin(turn)]])
        masses = np.repeat(weights, 16) * np.sin(tilt) * half / 64
    phases = RADIUS * (wave @ attitudes.reshape(-1, 3, 3)) @ own.T
    return np.exp(1j * phases[..., None] * shares) @ radial @ masses / radial.sum()


@pytest.mark.parametrize(
    ("box", "cells", "vision", "target"),
    [
        ([2.0, 1.5], [32, 24], 100, "mean"),
        ([2.0, 1.5], [24, 32], 250, "polar"),
        ([2.0, 1.0, 1.5], [24, 1, 20], 130, "mean"),
        ([1.0, 2.0, 1.5], [1, 24, 1], 200, "polar"),
    ],
)
def test_headings_turn_toward_what_lies_in_their_cone(box, cells, vision, target):
    model = {"alignment": "heading", "kernel": "tent", "radius": RADIUS, "speed": 0, "nu": 3}
    settings = {"model": model | {"vision": vision, "target": target}, "kinetic.degree": 4}
    case = load_case(
        "flock", settings | {"solver": "kinetic", "box.size": box, "grid.cells": cells}
    )
    solver, dimension = start_solver(case), len(box)
    basis, wave = solver.model.basis, 2 * np.pi * np.greater(case.cells, 1) / case.box.sides
    points = centres(case.cells, case.box.sides).swapaxes(0, 2).reshape(-1, 3)
    phase, rng = np.exp(1j * points @ wave), np.random.default_rng(0)
    swing = 0.1 * (rng.normal(size=basis.size) + 1j * rng.normal(size=basis.size))
    mean = np.eye(basis.size)[:2].sum(axis=0)
    f, found = mean + np.outer(phase, swing).real, np.empty_like(solver.f)
    solver.tendency(f, found)

    nodes, weights = quadrature(basis.freedom, 20)
    attitudes = matrices(nodes)
    values, headings = basis.values_at(attitudes), attitudes[:, ::3]
    steady, moving = ((weights * (values @ part)) @ headings for part in (mean, swing))
    seen = [in_sight(attitudes, k, vision, dimension)[:, None] for k in (0 * wave, wave)]
    flux = (seen[0] * steady + phase[:, None, None] * seen[1] * moving).real
    if target == "polar":
        flux /= np.linalg.norm(flux, axis=-1, keepdims=True)
    currents = 3 * np.cross(headings, flux) * (f @ values.T * weights)[..., None]
    expected = sum(currents[..., a] @ values @ basis.box_turns[a].T for a in range(3))
    np.testing.assert_allclose(found, expected, rtol=0, atol=3e-6 * abs(expected).max())


@pytest.mark.slow
def test_a_helix_slows_down_as_that_of_the_agents_does(tmp_path):
    """Agents move it at 0.371 ± 0.004, and at 0.799 with full vision."""
    model = {"model.nu": 40, "model.diffusion": 8, "model.radius": 0.04, "model.vision": 180}
    timing = {"time.end": 0.3, "output.frames_every": 0.05, "output.observe_every": 0.05}
    run = simulate(
        tmp_path, "helix", model | timing | {"solver": "kinetic", "grid.cells": [16, 1, 1]}
    )
    assert diagnostics.wave_speed(run, since=0.15).value == pytest.approx(0.371, abs=0.008)
    assert run.record["extremes"]["missed_of_cone"] < 1e-5


def test_a_flock_that_changes_within_the_radius_gets_a_warning(tmp_path):
    settings = {"solver": "kinetic", "model.alignment": "heading", "model.vision": 60}
    settings |= {"model.radius": 0.4, "grid.cells": [24, 1, 1], "time.end": 0}
    run = simulate(
        tmp_path,
        "flock",
        settings | {"python.density": lambda x, y, z: 1.1 + np.sin(6 * np.pi * x)},
    )
    assert any("kept to the order 4" in text for text in run.record["warnings"])


def test_jumps_and_a_radius_of_very_many_cells_are_refused(tmp_path):
    cone = {"solver": "kinetic", "model.vision": 180}
    with pytest.raises(InputError, match=r'"jump" with model.vision under 360'):
        load_case("flock", cone | {"model.dynamics": "jump"})
    with pytest.raises(InputError, match="over 22 cells"):
        simulate(tmp_path, "flock", cone | {"grid.cells": [120, 1, 1]})
