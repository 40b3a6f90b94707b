"""Users' terms in the kinetic equation, against the built-in models and closed forms."""

import numpy as np
import pytest
from helpers import assert_same_bits
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ive

from sohb_mpi import InputError, Simulation, SohbError, Term, load_case, nearest_rotation, open_run
from sohb_mpi.kinetic.quadrature import quadrature
from sohb_mpi.kinetic.series import BASES
from sohb_mpi.kinetic.transforms import Transform
from sohb_mpi.so3.arrays import matrices
from sohb_mpi.studies.validation.homogeneous import advance, start_solver

BOXES = {1: [2.0, 1.5], 2: [2.0, 1.5, 1.2], 3: [2.0, 1.5, 1.2]}
AGENTS, RADIUS = 700, 0.3


def one_cell(freedom, term, settings=None):
    """A uniform flock that only this term turns. It starts with some order along no axis."""
    box = BOXES[freedom]
    usual = {
        "solver": "kinetic",
        "model.nu": 0,
        "model.diffusion": 0,
        "model.alignment": "attitude" if freedom == 3 else "heading",
        "box.size": box,
        "grid.cells": [1] * len(box),
        "ibm.agents": AGENTS,
        "initial.concentration": 1.0,
        "initial.attitude": [0.8, 0, 0, 0.6] if freedom == 1 else [0.5, 0.1, -0.7, 0.5],
        "terms.own": term,
    }
    return load_case("flock", usual | (settings or {}))


def neighbours(freedom):
    ball = np.pi * RADIUS**2 if freedom == 1 else 4 / 3 * np.pi * RADIUS**3
    return AGENTS / np.prod(BOXES[freedom]) * ball


def settled(case, time):
    solver = start_solver(case)
    advance(solver, time)
    return solver


def order_at(freedom, kappa):
    """The order of the law exp(κ cos θ)."""
    if freedom < 3:
        return ive(freedom / 2 + 0.5, kappa) / ive(freedom / 2 - 0.5, kappa)
    mean_cos = (ive(1, kappa) - (ive(0, kappa) + ive(2, kappa)) / 2) / (
        ive(0, kappa) - ive(1, kappa)
    )
    return (1 + 2 * mean_cos) / 3


def toward(attitude, target):
    """The angular velocity of the paper's P_A(T)."""
    return sum(np.cross(attitude[:, n], target[:, n]) for n in range(3)) / 2


@pytest.mark.parametrize("freedom", [1, 2, 3])
def test_the_transform_is_the_quadratures_sum(freedom):
    basis, (nodes, weights) = BASES[freedom](3), quadrature(freedom, 9)
    values = np.random.default_rng(0).normal(size=(len(nodes), 11))
    expected = (values.T * weights) @ basis.values_at(matrices(nodes))
    np.testing.assert_allclose(Transform(basis, 9).coefficients_of(values), expected, atol=1e-14)


class Paper(Term):
    """The paper's model with ν = 3 + μ, for the polar target."""

    radius: float = RADIUS

    def shown(self, other):
        return other.attitude

    def rates(self, me, total):
        target = nearest_rotation(total)
        return {"turn": (3 + (target * me.attitude).sum() / 2) * toward(me.attitude, target)}


class Pairwise(Term):
    g: float = 0.2
    radius: float = RADIUS

    def shown(self, other):
        return other.heading

    def rates(self, me, total):
        return {"turn": self.g * np.cross(me.heading, total)}


@pytest.mark.parametrize("freedom", [1, 2, 3])
def test_a_built_in_model_written_as_a_term_has_the_same_tendency(freedom):
    """Beside walls, steering and spin, and on more cells than the nodes take at once."""
    cells = {1: [31, 19], 2: [5, 3, 7], 3: [3, 1, 7]}[freedom]
    shared = {
        "grid.cells": cells,
        "box.boundary": ["wall", "periodic", "periodic"][: len(cells)],
        "steering": {"uniform": [1, 2, 0], "spin": [0, 0, 1] if freedom != 2 else [1, 0, 0]},
        "kinetic.degree": 4,
        "model.diffusion": 1.0,
    }
    model = {"model.nu": 0.2, "model.target": "mean", "model.normalisation": "sum"}
    model = ({"model.nu": [3, 1]} if freedom == 3 else model) | {"model.radius": RADIUS}
    own = start_solver(one_cell(freedom, Paper() if freedom == 3 else Pairwise(), shared))
    built_in = start_solver(one_cell(freedom, Pairwise(g=0.0), shared | model))
    f = 0.1 * np.random.default_rng(1).normal(size=own.f.shape) + own.f
    f[:, 0] = 1 + abs(f[:, 0])
    if freedom == 3:  # the built-in product with ν(μ) is cut off at the last degree
        f[:, own.model.basis.of_degree(4)] = 0
    found, expected = np.empty((2, *f.shape))
    own.tendency(f, found)
    built_in.tendency(f, expected)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12 * abs(expected).max())


class ByFlux(Term):
    """ν = 1 + 3 m and D = 1/(1 + m²), where m is the flux over its largest value."""

    most: float
    rolls: bool
    radius: float = RADIUS

    def shown(self, other):
        return other.attitude if self.rolls else other.heading

    def flux(self, total):
        return np.sqrt((total * total).sum() / (3 if self.rolls else 1)) / self.most

    def rates(self, me, total):
        target = total / (self.most * self.flux(total))
        turn = toward(me.attitude, target) if self.rolls else np.cross(me.heading, target)
        return {"turn": (1 + 3 * self.flux(total)) * turn}

    def noise(self, me, total):
        return {"turn": 1 / (1 + self.flux(total) ** 2)}


@pytest.mark.parametrize("freedom", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_rate_and_a_noise_that_depend_on_the_flux_settle_where_they_should(freedom):
    solver = settled(one_cell(freedom, ByFlux(neighbours(freedom), freedom == 3)), 14.0)
    order = brentq(lambda m: order_at(freedom, (1 + 3 * m) * (1 + m * m)) - m, 0.5, 1)
    assert solver.observables()["order"] == pytest.approx(order, abs=1e-6)
    assert solver.observables()["mass"] == pytest.approx(1, abs=1e-14)


class RollAndYaw(Term):
    """Each axis has its own noise, and a mobility to match. So the equilibrium is exp(κ T·A)."""

    each: list = [3.0, 0.5, 1.0]
    kappa: float = 0.0

    def rates(self, me, total):
        own = me.attitude.T @ toward(me.attitude, self.kappa * np.eye(3))
        return {"turn": me.attitude @ (self.each * own)}

    def noise(self, me, total):
        return {"turn": self.each}


def test_each_axis_of_the_body_forgets_by_the_noise_about_the_other_two():
    solver = start_solver(one_cell(3, RollAndYaw(), {"kinetic.cfl": 0.3}))
    before = solver.f[0, 1:10].reshape(3, 3).copy()
    advance(solver, 0.4)
    expected = before * np.exp(-0.4 * np.array([1.5, 4.0, 3.5]))
    np.testing.assert_allclose(solver.f[0, 1:10].reshape(3, 3), expected, atol=1e-7)


@pytest.mark.slow
def test_a_noise_that_differs_between_the_axes_has_its_equilibrium():
    solver = settled(one_cell(3, RollAndYaw(kappa=1.5), {"kinetic.degree": 7}), 10.0)
    assert solver.observables()["order"] == pytest.approx(order_at(3, 1.5), abs=1e-6)


class Uneven(Term):
    def noise(self, me, total):
        across = 2 + me.heading[0]
        return {"turn": [7.0, across, across]}


@pytest.mark.parametrize("freedom", [1, 2])
def test_a_noise_that_depends_on_the_attitude_is_itos(freedom):
    """Then f is 1/D. In Stratonovich's sense it would be 1/√D."""
    solver = settled(one_cell(freedom, Uneven(), {"kinetic.degree": 12}), 10.0)

    def integral(power):
        return quad(
            lambda a: np.cos(a) ** power * np.sin(a) ** (freedom - 1) / (2 + np.cos(a)), 0, np.pi
        )

    assert solver.model.basis.freedom == freedom
    expected = integral(1)[0] / integral(0)[0]
    assert solver.observables()["heading_x"] == pytest.approx(expected, abs=1e-6)


def test_the_step_follows_an_instability_that_does_not_yet_turn_anyone():
    settings = {"initial.concentration": 2e-9, "model.diffusion": 1.0}
    solver = settled(one_cell(1, Pairwise(g=10 / neighbours(1)), settings), 2.0)
    assert solver.observables()["order"] == pytest.approx(1e-9 * np.exp(4 * 2.0), rel=2e-4)


class Stirred(Term):
    def rates(self, me, total):
        gust = np.where(me.time > 0.7, 2.0, 0.0)
        return {"turn": [0, 0, me.position[0] * np.sin(40 * me.time) + gust]}


def test_a_term_may_read_the_place_and_the_time():
    settings = {"grid.cells": [4, 1], "model.speed": 0, "initial.attitude": [1, 0, 0, 0]}
    f = settled(one_cell(1, Stirred(), settings), 1.0).f
    expected = np.array([0.25, 0.75, 1.25, 1.75]) * (1 - np.cos(40)) / 40 + 0.6
    np.testing.assert_allclose(np.arctan2(f[:, 2], f[:, 1]), expected, atol=3e-4)


def test_a_term_adds_to_jumps():
    """The noise takes D from the rate ν at which the first degree returns."""
    model = {"model.dynamics": "jump", "model.nu": 4.0, "model.diffusion": 2.0}
    solver = settled(one_cell(1, RollAndYaw(each=[0, 0, 1.0]), model), 5.0)
    assert solver.observables()["order"] == pytest.approx(0.8 * order_at(1, 2.0), abs=1e-6)


class Averaging(Term):
    radius: float = RADIUS

    def shown(self, other):
        return other.heading, 1.0

    def rates(self, me, total):
        headings, count = total
        return {"turn": 5 * np.cross(me.heading, np.where(count > 0, headings / count, 0))}


def test_a_mean_over_the_neighbours_stays_bounded_beside_a_vacuum():
    blob = {"initial.state": "blob", "initial.background": 0, "grid.cells": [20, 15]}
    solver = settled(one_cell(1, Averaging(), blob | {"model.diffusion": 1.0}), 0.2)
    assert solver.f[:, 0].min() < 0
    assert solver.extremes()["terms_turning_rate"] <= 5 * 1.1 * np.sqrt(2)


class Sharp(Term):
    def rates(self, me, total):
        return {"turn": [0, 0, np.sign(me.heading[1]) * np.sin(40 * me.position[1])]}


def test_what_the_degree_or_the_cells_cannot_hold_gets_a_warning(tmp_path):
    settings = {"time.end": 0, "model.diffusion": 1.0}
    Simulation(one_cell(1, Sharp(), settings), tmp_path, quiet=True).run()
    warnings = " ".join(open_run(tmp_path).record["warnings"])
    assert "terms.own changes so sharply with the attitude" in warnings
    assert "terms.own varies within the cells" in warnings


class Faulty(Term):
    fault: str

    def rates(self, me, total):
        is_late = me.time > 0.5
        turns = {"plane": [1.0 * is_late, 0, 1], "nan": [0, 0, np.sqrt(0.5 - me.time)]}
        return {"turn": turns.get(self.fault, [0, 0, 0])}

    def noise(self, me, total):
        return {"turn": {"noise": 0.5 - me.time, "always": -1.0}.get(self.fault, 1.0)}


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("plane", "rates gave 'turn' out of the flock's plane"),
        ("nan", "rates gave 'turn' as NaN"),
        ("noise", "noise gave 'turn' as a negative number"),
        ("always", "noise gave 'turn' as a negative number"),
    ],
)
def test_a_fault_names_its_term(fault, words):
    with pytest.raises(SohbError, match=f"terms.own: {words}"):
        settled(one_cell(1, Faulty(fault), {"model.diffusion": 2.0}), 1.0)


def test_what_f_cannot_represent_is_refused_by_name():
    with pytest.raises(InputError, match=r"does not cover the `pair` of terms.soft_spheres"):
        load_case("active_brownian", {"solver": "kinetic"})


def test_a_resumed_run_has_the_same_bits_and_keeps_its_number_of_agents(tmp_path):
    def run(name, end, settings=None, **options):
        timing = {"output.observe_every": 0.1, "output.frames_every": 0.2, "time.end": end}
        grid = {"grid.cells": [6, 5], "initial.perturbation": 0.3}
        case = one_cell(1, ByFlux(neighbours(1), False), timing | grid | (settings or {}))
        Simulation(case, tmp_path / name, quiet=True, **options).run()
        return open_run(tmp_path / name)

    run("parts", 0.2)
    with pytest.raises(InputError, match=r"ibm.agents is 700 in the stored run"):
        run("parts", 0.4, {"ibm.agents": 800}, resume=True)
    assert_same_bits(run("whole", 0.4), run("parts", 0.4, resume=True))
