"""The uniform equilibria that the stability analysis finds, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, optimize, special

from sohb_mpi import Term, load_case
from sohb_mpi.linear.states import states_of
from sohb_mpi.theory.transition import c1_of, fold

PLANE = {"box.size": [2.0, 0.8], "grid.cells": [1, 1], "model.radius": 0.1, "model.diffusion": 0.7}
SPACE = PLANE | {"box.size": [2.0, 0.8, 1.5], "grid.cells": [1, 1, 1]}


def found(settings):
    states = states_of(load_case("flock", settings), 0.0)
    return [x.order for x in states], [x.is_stable_if_uniform for x in states]


def roots(function, low, high):
    points = np.linspace(low, high, 200)
    changes = np.flatnonzero(np.diff(np.sign([function(x) for x in points])))
    return [optimize.brentq(function, *points[n : n + 2], xtol=1e-14) for n in changes]


def bessel_ratio(kappa):
    return special.ive(1, kappa) / special.ive(0, kappa)


@pytest.mark.parametrize("s", [1.9, 2.001, 2.3, 40.0])
def test_a_planar_flock_orders_from_2_on(s):
    orders, stable = found(PLANE | {"model.target": "mean", "model.nu": s * 0.7 * 1.6})
    expected = roots(lambda x: bessel_ratio(s * x) / x - 1, 1e-4, 1)
    assert orders == pytest.approx([*expected, 0], abs=1e-7)
    assert stable == [True] + [False] * len(expected)


@pytest.mark.parametrize("s", [13.4, 13.5, 18.0])
def test_rods_have_all_of_maier_and_saupes_branches(s):
    def order(a):
        moments = [
            integrate.quad(lambda x, n=n: special.eval_legendre(n, x) * np.exp(a * x * x), 0, 1)[0]
            for n in (0, 2)
        ]
        return moments[1] / moments[0]

    rods = {"model.alignment": "nematic", "model.target": "mean", "model.nu": s * 0.7 * 2.4}
    orders, stable = found(SPACE | rods)
    signed = roots(lambda x: order(s * x / 2) / x - 1, -0.4999, 0.9999)
    # The largest eigenvalue of a flat state, whose S is negative, is half as large.
    expected = sorted([x if x > 0 else -x / 2 for x in signed], reverse=True)
    assert orders == pytest.approx([*expected, 0], abs=1e-6)
    assert stable == [*[True, False][: len(expected)], s < 15]


@pytest.mark.slow
def test_body_attitudes_have_an_unstable_branch_between_order_and_disorder():
    s = fold()[0] + 0.05
    orders, stable = found(SPACE | {"model.target": "mean", "model.nu": s * 0.7 * 2.4})
    expected = roots(lambda x: c1_of(s * x) / x - 1, 1e-3, 1)[::-1]
    assert orders == pytest.approx([*expected, 0], abs=1e-5)
    assert stable == [True, False, True]


def test_a_term_that_aligns_by_thirds_of_a_turn_is_found_though_its_order_is_0():
    class Thirds(Term):
        radius: float = 0.1

        def shown(self, other):
            x, y, _ = other.heading
            return np.array([x**3 - 3 * x * y**2, 3 * x**2 * y - y**3])

        def rates(self, me, total):
            cos, sin = self.shown(me)
            return {"turn": [0, 0, 0.5 * (cos * total[1] - sin * total[0])]}

    settings = PLANE | {"model.nu": 0, "terms.thirds": Thirds(), "ibm.density": 500}
    ordered, disorder = states_of(load_case("flock", settings), 0.0)
    s = 0.5 * 500 * np.pi * 0.1**2 / (3 * 0.7)
    (order,) = roots(lambda x: bessel_ratio(s * x) / x - 1, 1e-4, 1)
    square = special.i0(2 * s * order) / special.i0(s * order) ** 2
    assert ordered.anisotropy == pytest.approx(np.sqrt(1 - 1 / square), abs=1e-6)
    assert ordered.order < 1e-12 and ordered.is_stable_if_uniform
    assert not disorder.is_stable_if_uniform


def test_in_a_field_there_are_flocks_with_it_and_against_it():
    field = {"steering.uniform": [0.0, 0.1], "model.target": "mean", "model.nu": 4 * 0.7 * 1.6}
    orders, stable = found(PLANE | field)
    signed = roots(lambda x: bessel_ratio(4 * x + 0.1 / 0.7) - x, -1, 1)
    assert orders[0] == pytest.approx(max(signed), abs=1e-7)
    assert stable == [True] + [False] * (len(orders) - 1)
    assert orders == pytest.approx(sorted(map(abs, signed), reverse=True), abs=1e-7)


def test_two_species_that_shun_each_other_fly_apart():
    mixture = {"species": {"a": {"share": 0.75}, "b": {}}, "model.affinity": [[1, -1], [-1, 1]]}
    orders, stable = found(PLANE | mixture | {"model.target": "mean", "model.nu": 3 * 0.7 * 1.6})
    (order,) = roots(lambda x: bessel_ratio(3 * x) / x - 1, 1e-4, 1)
    assert orders == pytest.approx([order / 2, 0], abs=1e-7) and stable == [True, False]


def test_a_term_that_knows_a_direction_has_its_flocks_along_it():
    class AlongY(Term):
        radius: float = 0.1

        def shown(self, other):
            return other.heading[1]

        def rates(self, me, total):
            return {"turn": [0, 0, 0.2 * total * me.heading[0]]}

    settings = PLANE | {"model.nu": 0, "terms.along": AlongY(), "ibm.density": 500}
    (order,) = roots(lambda x: bessel_ratio(0.2 * 5 * np.pi / 0.7 * x) / x - 1, 1e-4, 1)
    orders, stable = found(settings)
    assert orders == pytest.approx([order, order, 0], abs=1e-7) and stable == [True, True, False]
