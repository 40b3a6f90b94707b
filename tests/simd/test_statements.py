"""Traced statements, structs and calls, against the same code in plain Python and NumPy."""

import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sohb_mpi.simd import elementary, random
from sohb_mpi.simd.compiler import Indices
from sohb_mpi.simd.lanes import FLOATS
from sohb_mpi.simd.tracing.across import append_chosen, lane_numbers, over_lanes, running_total
from sohb_mpi.simd.tracing.loops import Variable, as_long_as, each, only_if, when
from sohb_mpi.simd.tracing.program import Callback, Callee, Program, call, on_rows
from sohb_mpi.simd.tracing.structs import Struct
from sohb_mpi.simd.tracing.symbols import SCALAR, Kind, converted, is_single


class Pile(Struct):
    numbers: Indices
    count: int
    moves: int
    limit: float
    report: Callee


def sort_by_insertion(pile):
    moves = Variable(0)
    for unsorted in each(1, pile.count):
        own, place = pile.numbers[unsorted], Variable(unsorted)
        for _ in as_long_as(lambda: (place.value > 0) & (pile.numbers[place.value - 1] > own)):  # noqa: B023
            pile.numbers[place.value] = pile.numbers[place.value - 1]
            place.value, moves.value = place.value - 1, moves.value + 1
        pile.numbers[place.value] = own
        with when(own > pile.limit):
            call(pile.report, own)
    pile.moves += moves.value


@given(st.lists(st.integers(-9, 9), max_size=12))
def test_statements_read_and_write_in_their_order(given_numbers):
    numbers, reported = np.array([0, *given_numbers], np.int32)[1:], []
    pile = Pile(numbers=numbers, count=len(numbers), moves=7, limit=2.5)
    pile.report = Callback(reported.append, 1)
    Program(sort_by_insertion, Pile)(pile)
    assert numbers.tolist() == sorted(given_numbers)
    assert pile.moves - 7 == np.triu(np.greater.outer(given_numbers, given_numbers)).sum()
    assert reported == [number for number in given_numbers[1:] if number > 2.5]


def test_a_variable_within_a_function_of_a_state_ends_with_it():
    def write(flag, found):
        def count(state):
            total = Variable(state[0])
            for n in each(0, 4):
                total.value += n
            return [total.value]

        (total,) = only_if(flag > 0, count, [flag], SCALAR)
        with when(flag >= 0):
            found[flag] = total

    program, found = Program(write, int, np.int32), np.full(2, -1, np.int32)
    program(0, found), program(1, found)
    assert found.tolist() == [0, 7]


def test_an_exception_in_a_callback_waits_and_stops_further_calls():
    calls = []
    callback = Callback(lambda n: calls.append(1 / (n - 1)), 1)
    Program(lambda: [call(callback, n) for n in each(0, 5)] and None)()
    assert calls == [-1]
    with pytest.raises(ZeroDivisionError):
        callback.raise_failure()


@pytest.mark.parametrize("stop", [0, 1, 7, 8, 9, 16, 17, 30_001])
def test_chosen_lanes_are_listed_in_order(stop):
    def list_negatives(values, count, places):
        length = Variable(0)
        for first in each(0, count, FLOATS):
            exists = lane_numbers(Kind("int32", FLOATS)) < count - first
            is_chosen = exists & (values.lanes(first, FLOATS) < 0.0)
            length.value = append_chosen(places, length.value, first, is_chosen)
        return length.value

    values = np.random.default_rng(stop).normal(size=stop + FLOATS)
    places = np.empty(len(values), np.int32)
    length = Program(list_negatives, float, int, np.int32)(values, stop, places)
    np.testing.assert_array_equal(places[:length], np.flatnonzero(values[:stop] < 0))


def test_lanes_meet_in_totals():
    def add_up(values):
        lanes = values.lanes(0, FLOATS)
        values[0] = running_total(lanes)
        return over_lanes(operator.add, lanes) * 1000 + over_lanes(elementary.maximum, lanes)

    given_values = np.random.default_rng(0).integers(0, 99, FLOATS, np.int32)
    values = given_values.copy()
    assert Program(add_up, np.int32)(values) == given_values.sum() * 1000 + given_values.max()
    np.testing.assert_array_equal(values, np.cumsum(given_values))


def test_elementary_functions_of_floats_are_good_to_a_few_roundings():
    def functions(row):
        x, y, turns = (converted(value, "float32") for value in row)
        found = [*elementary.decay(x), elementary.log(y), *elementary.cos_sin(turns)]
        assert all(map(is_single, found))
        return found

    rng = np.random.default_rng(1)
    x = rng.choice([-1, 1], 9000) * 10 ** rng.uniform(-12, 1, 9000)
    rows = np.column_stack([x, 10 ** rng.uniform(-20, 20, 9000), rng.uniform(-2, 2, 9000)])
    x, y, turns = (rows := rows.astype(np.float32).astype(float)).T
    found = on_rows(functions, 3)(rows).T
    np.testing.assert_allclose(found[:3], [np.exp(-x), -np.expm1(-x), np.log(y)], rtol=5e-7)
    np.testing.assert_allclose(
        found[3:], [np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], atol=2e-7
    )


def test_both_precisions_draw_the_same_normal_numbers():
    def normals(row):
        words = random.draw(5, row[0], 2, 0)
        narrow = random.like(words, converted(row[0], "float32"))
        return [*random.normal_pair(*words[:2]), *random.normal_pair(*narrow[:2])]

    found = on_rows(normals, 1)(np.arange(200_000.0)[:, None])
    errors = abs(found[:, :2] - found[:, 2:])
    assert 0 < np.median(errors) < 2e-7
    assert errors.max() < 3e-4  # the root of a rounding, where the uniform number is next to 1
