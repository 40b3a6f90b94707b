"""The compiled pass over a whole grid, against dense matrices and shifted arrays in NumPy."""

import numpy as np
import pytest
import twins

from sohb_mpi import load_case
from sohb_mpi.kinetic.walls import reflections
from sohb_mpi.studies.validation.homogeneous import start_solver

NU, SPEED = [3.0, -1.0, 0.5], 1.7


def twin(case, basis, f):
    """The tendency of f (z, y, x, coefficient), for the mean target without a kernel."""
    times = np.array([matrix.toarray() for matrix in basis.times_entry])
    target = (f @ times[:, 0].T) * (1 if basis.freedom == 3 else 2)
    damping = basis.damping[basis.degrees]

    def times_g(values):
        return np.einsum("zyxk,kij,zyxj->zyxi", target / 2, times, values, optimize=True)

    weighted = NU[0] * f + times_g(NU[1] * f + NU[2] * times_g(f))
    total = (damping + basis.damping[1]) * times_g(weighted) - times_g(damping * weighted)
    total /= 2
    mirrors = reflections(basis, case.box.walls)
    for axis in np.flatnonzero(np.array(case.cells) > 1):
        along, count = np.moveaxis(f, 2 - axis, 0), case.cells[axis]
        padded = along[np.arange(-2, count + 2) % count]
        if axis in mirrors:
            padded[:2], padded[-2:] = along[1::-1], along[:-3:-1]
            for matrix in mirrors[axis]:
                padded[[0, 1, -2, -1]] = padded[[0, 1, -2, -1]] @ matrix.toarray().T
        a, b, c, d, e = (padded[n : n + count] for n in range(5))
        change = (a - 8 * b + 8 * d - e) @ times[3 * axis].T + a - 4 * b + 6 * c - 4 * d + e
        total -= np.moveaxis(change, 0, 2 - axis) * SPEED * count / case.box.sides[axis] / 12
    return total


@pytest.mark.parametrize("degree", [2, 5])
@pytest.mark.parametrize(
    ("alignment", "cells", "walls"),
    [
        ("attitude", [5, 2, 3], ""),
        ("attitude", [2, 1, 7], "xz"),
        ("attitude", [1, 3, 1], "y"),
        ("heading", [3, 5, 2], "y"),
        ("heading", [1, 1, 17], ""),
        ("heading", [7, 3], "x"),
    ],
)
def test_it_is_the_twins_in_every_cell(alignment, cells, walls, degree):
    model = {"alignment": alignment, "nu": NU, "target": "mean", "radius": 0, "speed": SPEED}
    boundary = ["wall" if axis in walls else "periodic" for axis in "xyz"[: len(cells)]]
    box = {"size": [1.0, 0.7, 2.0][: len(cells)], "boundary": boundary}
    settings = {"model": model, "box": box, "grid.cells": cells, "kinetic.degree": degree}
    case = load_case("relaxation", settings)
    solver = start_solver(case)
    f = np.random.default_rng(1).normal(size=solver.f.shape)
    found = np.empty_like(f)
    solver.tendency(f, found)
    expected = twin(case, solver.model.basis, f.reshape(*case.cells[::-1], -1)).reshape(f.shape)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-14 * abs(expected).max())


@pytest.mark.parametrize("alignment", ["attitude", "heading"])
def test_jumpers_land_in_the_law_about_the_target(alignment):
    model = {"alignment": alignment, "dynamics": "jump", "nu": 2.0, "diffusion": 2.0}
    turn, *points = twins.random_quaternions(np.random.default_rng(2), 9)
    settings = {"model": model, "initial.attitude": turn, "kinetic.degree": 11}
    solver = start_solver(load_case("relaxation", settings))
    found = np.empty_like(solver.f)
    solver.tendency(3 * solver.f, found)
    target, points = twins.matrices(turn), twins.matrices(np.array(points))
    law = np.exp(points[:, :, 0] @ target[:, 0]) / np.sinh(1.0)
    if alignment == "attitude":
        angles = (np.arange(64) + 0.5) * np.pi / 64
        norm = (np.exp(0.5 + np.cos(angles)) * (1 - np.cos(angles))).mean()
        law = np.exp(twins.inner(target, points)) / norm
    values = solver.model.basis.values_at(points.reshape(-1, 9)) @ found[0]
    np.testing.assert_allclose(values, 2.0 * 3 * (law - 1), atol=1e-7)
