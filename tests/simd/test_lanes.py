"""Elementary functions and random numbers, compiled on lanes and on NumPy arrays."""

import numba
import numpy as np
import pytest
from scipy import stats

from sohb_mpi.simd import elementary, random
from sohb_mpi.simd.compiler import load_numba
from sohb_mpi.simd.elementary import to_real, to_word
from sohb_mpi.simd.lanes import WIDTH, load, store

# The known answers that come with the Random123 library: counter, key, result.
PHILOX_VECTORS = [
    (
        "00000000 00000000 00000000 00000000",
        "00000000 00000000",
        "6627e8d5 e169c58d bc57ac4c 9b00dbd8",
    ),
    (
        "ffffffff ffffffff ffffffff ffffffff",
        "ffffffff ffffffff",
        "408f276d 41c83b0e a20bc7c6 6d5451fd",
    ),
    (
        "243f6a88 85a308d3 13198a2e 03707344",
        "a4093822 299f31d0",
        "d16cfe09 94fdcceb 5001e420 24126ea1",
    ),
]


load_numba()  # so that it knows the lanes


@numba.njit
def philox_on_lanes(table, key):
    a, b, c, d = load(table, (0, 1), 0, 4)
    a, b, c, d = random.philox((to_word(a), to_word(b), to_word(c), to_word(d)), key)
    store(table, (0, 1), 0, (to_real(a), to_real(b), to_real(c), to_real(d)))


@numba.njit
def functions_on_lanes(table):
    for first in range(0, len(table), WIDTH):
        rows = (first, len(table))
        x, y, turns = load(table, rows, 0, 3)
        cos, sin = elementary.cos_sin(turns)
        store(table, rows, 0, (elementary.exp(x), elementary.log(y), cos, sin))


@pytest.mark.parametrize("vector", PHILOX_VECTORS)
def test_philox_gives_its_published_answers(vector):
    counter, key, expected = ([int(word, 16) for word in part.split()] for part in vector)
    table = np.array([counter], float)
    philox_on_lanes(table, tuple(key))
    assert table[0].tolist() == expected
    on_arrays = random.philox(tuple(np.array([word], np.uint64) for word in counter), tuple(key))
    assert np.concatenate(on_arrays).tolist() == expected


def test_elementary_functions_match_the_c_library():
    rng = np.random.default_rng(1)
    x, y = rng.uniform(-690, 690, 10_003), 10.0 ** rng.uniform(-30, 30, 10_003)
    turns = np.concatenate([rng.uniform(-2, 2, 9_970), np.arange(-16, 17) / 8])
    table = np.column_stack([x, y, turns, turns])
    functions_on_lanes(table)
    on_arrays = np.column_stack([elementary.exp(x), elementary.log(y), *elementary.cos_sin(turns)])
    angle = 2 * np.pi * (turns - np.round(turns))
    for result in table, on_arrays:
        np.testing.assert_allclose(result[:, 0], np.exp(x), rtol=1e-15)
        np.testing.assert_allclose(result[:, 1], np.log(y), rtol=1e-15)
        np.testing.assert_allclose(
            result[:, 2:].T, [np.cos(angle), np.sin(angle)], atol=1e-15, rtol=0
        )


@pytest.mark.parametrize("count", [1, WIDTH - 1, WIDTH, WIDTH + 1])
def test_a_partly_filled_vector_stays_inside_its_table(count):
    table = np.ones((count + WIDTH, 4))
    functions_on_lanes(table[:count])
    np.testing.assert_allclose(table[:count, 0], np.e)
    assert (table[count:] == 1).all()


def test_draws_are_normal_and_independent():
    count = 100_000
    ids = np.arange(count, dtype=float)
    keys = [
        (1, ids, 0, 0),
        (2, ids, 0, 0),
        (1 + 2**32, ids, 0, 0),
        (1, ids + 2**32, 0, 0),
        (1, ids, 1, 0),
        (1, ids, 0, 1),
    ]
    samples = []
    for key in keys:
        words = random.draw(*key)
        samples += [*random.normal_pair(*words[:2]), *random.normal_pair(*words[2:])]
    assert min(stats.kstest(sample, "norm").pvalue for sample in samples) > 1e-3 / len(samples)
    assert abs(np.corrcoef(samples) - np.eye(len(samples))).max() < 4.5 / np.sqrt(count)
