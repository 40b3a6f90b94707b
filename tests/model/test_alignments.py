"""What every alignment in the table must satisfy."""

import numpy as np
import pytest
import twins

from sohb_mpi.model.alignments import ALIGNMENTS
from sohb_mpi.so3.arrays import components, matrices

ALL = [(name, n) for name, forms in ALIGNMENTS.items() for n in forms]
# Rods have no c1 and no matrix T. tests/models/test_nematic.py has their laws and their twins.
each_with_a_head = pytest.mark.parametrize(
    ("name", "dimension"), [(name, n) for name, n in ALL if ALIGNMENTS[name][n].has_head]
)


@pytest.mark.parametrize(("name", "dimension"), ALL)
def test_the_table_and_the_traits_agree(name, dimension):
    alignment = ALIGNMENTS[name][dimension]
    assert (alignment.name, alignment.dimension) == (name, dimension)
    assert alignment.law(3.0, 1.0).freedom == alignment.freedom == len(alignment.words.angles)
    shown = alignment.shown(components(alignment.law(0.0, 1.0).sample(5, seed=1)))
    assert alignment.size(shown) == pytest.approx(np.ones(5))


@each_with_a_head
def test_the_order_of_a_sample_of_its_law_is_c1(name, dimension):
    alignment, nu = ALIGNMENTS[name][dimension], (3.0, 1.0)
    sample = alignment.law(nu, 1.0).sample(100_000, seed=1)
    found = alignment.order(alignment.measure(sample).mean(axis=0))
    assert found.order == pytest.approx(alignment.coefficients(nu, 1.0, "diffusion").c1, abs=0.005)
    assert found.orientation == pytest.approx([1, 0, 0, 0], abs=0.01)


@each_with_a_head
@pytest.mark.parametrize("target", ["polar", "mean"])
def test_a_target_is_its_twins_and_is_0_without_neighbours(name, dimension, target):
    alignment, floors = ALIGNMENTS[name][dimension], np.full(20, 1e-12)
    rule, sample = alignment.targets[target], alignment.law(1.0, 1.0).sample(60, seed=2)
    means = matrices(sample).reshape(3, 20, 9).mean(axis=0)
    means[0] = 0
    lanes, _ = rule.as_matrix(rule.from_sum(tuple(means.T[alignment.entries]), floors, 1.0))
    found, expected = np.column_stack(lanes).reshape(-1, 3, 3), means.reshape(-1, 3, 3)[1:]
    if alignment.freedom < 3:  # T = 2 G ⊗ e1
        heading = expected * [1, 0, 0]
        expected = (
            2
            * heading
            / (np.linalg.norm(heading, axis=(1, 2), keepdims=True) if target == "polar" else 1)
        )
    elif target == "polar":
        expected = twins.polar(expected)
    assert found[1:] == pytest.approx(expected, abs=1e-10)
    assert not found[0].any()
