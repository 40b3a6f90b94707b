"""Stencils that span many cells, against the kernels' closed forms."""

import numpy as np
import pytest
from helpers import simulate
from scipy.signal import correlate

from sohb_mpi import load_case
from sohb_mpi.mean_field.convolution import BlockStencil, stencil_of
from sohb_mpi.model.kernels import SHAPES

RADIUS = 0.3
# Each kernel, integrated over the two other axes, for the radius 1.
ALONG_A_LINE = {
    "smooth": lambda u: 35 / 32 * (1 - u * u) ** 3,
    "tophat": lambda u: 0.75 * (1 - u * u),
}


def stencil(settings, radius, kernel="smooth"):
    case = load_case("flock", {"solver": "sohb"} | settings)
    return stencil_of(case, radius, SHAPES[kernel].at_shares)


def offsets(weights, axis, spacing):
    return (np.arange(weights.shape[axis]) - weights.shape[axis] // 2) * spacing


@pytest.mark.parametrize(("kernel", "error"), [("smooth", 2e-5), ("tophat", 5e-3)])
@pytest.mark.parametrize("cells", [[1, 150, 1], [4, 600, 3]])
def test_a_fine_axis_has_the_kernels_projection(cells, kernel, error):
    weights = stencil({"box.size": [1, 2, 1], "grid.cells": cells}, RADIUS, kernel)
    spacing = 2 / cells[1] / RADIUS
    u = offsets(weights, 1, spacing)
    found = weights.sum(axis=(0, 2)) / spacing
    assert found == pytest.approx(np.where(abs(u) < 1, ALONG_A_LINE[kernel](u), 0), abs=error)


def test_a_fine_plane_has_the_kernel_itself():
    weights = stencil({"box.size": [1, 2], "grid.cells": [200, 300]}, RADIUS)[..., 0]
    dx, dy = 1 / 200 / RADIUS, 2 / 300 / RADIUS
    squared = offsets(weights, 0, dx)[:, None] ** 2 + offsets(weights, 1, dy) ** 2
    expected = 3 / np.pi * np.maximum(1 - squared, 0) ** 2
    assert weights / (dx * dy) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("columns", [1, 3, 9])
@pytest.mark.parametrize(
    ("cells", "reach"),
    [
        ((5, 3, 4), (1, 2, 3)),
        ((7, 2, 1), (3, 1, 0)),
        ((1, 1, 13), (0, 0, 4)),
        ((3, 1, 1), (0, 0, 0)),
    ],
)
def test_a_block_gets_scipys_weighted_sums(cells, reach, columns):
    rng, widths = np.random.default_rng(1), 2 * np.array(reach)
    weights, padded = rng.normal(size=widths + 1), rng.normal(size=(*(widths + cells), columns))
    weights[weights < -1] = 0
    expected = correlate(padded, weights[..., None], "valid", "direct")
    assert BlockStencil(weights, padded.shape)(padded) == pytest.approx(expected, abs=1e-13)


def test_a_radius_far_beyond_the_walls_pulls_as_a_spring_to_the_centre_of_mass(tmp_path):
    """Near its middle φ is a parabola, so F is 4 attraction (centre − x)/(R⁴ π/3) in a plane."""
    radius, roost = 500.0, 0.3
    settings = {"solver": "sohb", "box.size": [1, 2], "box.boundary": ["wall"] * 2}
    settings |= {"grid.cells": [6, 8], "model.speed": 0.0, "time.end": 0.5}
    strength = roost * radius**4 * np.pi / 12
    pulled = {"steering.attraction": strength, "steering.attraction_radius": radius}
    by_attraction = simulate(tmp_path / "a", "flock", settings | pulled).frames[-1]
    by_roost = simulate(tmp_path / "b", "flock", settings | {"steering.roost": roost}).frames[-1]
    assert abs(by_roost.field("heading")[..., 1]).max() > 0.05
    assert by_attraction.field("heading") == pytest.approx(by_roost.field("heading"), abs=1e-4)
