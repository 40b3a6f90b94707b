"""The quadrature, the derivatives along turns, and a model of turning as a mean field."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sohb_mpi import InputError, Term, load_case
from sohb_mpi.ibm.terms import aligning_of
from sohb_mpi.kinetic.field_terms import beyond_field_terms, field_terms, least_freedom
from sohb_mpi.kinetic.quadrature import quadrature
from sohb_mpi.kinetic.series import BASES
from sohb_mpi.model.terms.built_in import Step
from sohb_mpi.model.terms.term import Agent
from sohb_mpi.simd.tracing.program import on_rows
from sohb_mpi.so3.arrays import matrices

PLANE, SPACE = {"box.size": [2.0, 1.5]}, {"box.size": [2.0, 1.5, 1.0]}
TWO = {"species.a.share": 0.3, "species.b.diffusion": 3.0}


def rotations(count, dimension, seed=0):
    vectors = 2 * np.random.default_rng(seed).normal(size=(count, 3))
    return Rotation.from_rotvec(vectors * (np.arange(3) > 1 if dimension == 2 else 1))


def quaternions(turns):
    return np.roll(turns.as_quat(), 1, axis=-1)


@pytest.mark.parametrize("freedom", [1, 2, 3])
@pytest.mark.parametrize("degree", [3, 4])
def test_a_rule_is_exact_up_to_its_degree(freedom, degree):
    nodes, weights = quadrature(freedom, degree)
    means = weights @ BASES[freedom](degree).values_at(matrices(nodes))
    np.testing.assert_allclose(means, np.eye(len(means))[0], atol=1e-14)
    np.testing.assert_allclose(np.linalg.norm(nodes, axis=1), 1, atol=1e-15)


@pytest.mark.parametrize("freedom", [1, 2, 3])
def test_the_derivatives_are_those_of_the_functions(freedom):
    basis, h = BASES[freedom](4), 1e-4
    at = rotations(5, basis.dimension)

    def values(turns):
        return basis.values_at(turns.as_matrix().reshape(-1, 9)).T

    for axis in range(3) if freedom > 1 else [2]:
        turn = Rotation.from_rotvec(h * np.eye(3)[axis])
        slope = (values(turn * at) - values(turn.inv() * at)) / (2 * h)
        np.testing.assert_allclose(basis.box_turns[axis] @ values(at), slope, atol=1e-6)
        if freedom != 2:
            up, down = values(at * turn), values(at * turn.inv())
            slope, bend = (up - down) / (2 * h), (up + down - 2 * values(at)) / h**2
            np.testing.assert_allclose(basis.body_turns[axis] @ values(at), slope, atol=1e-6)
            np.testing.assert_allclose(basis.diffusions[axis] @ values(at), bend, atol=1e-5)
    laplacian = -np.diag(basis.damping[basis.degrees])
    np.testing.assert_allclose(sum(basis.diffusions).toarray(), laplacian, atol=1e-12)


@pytest.mark.parametrize(
    "settings",
    [
        SPACE | {"model.nu": [3, 1, 0.5], "model.saturation": 0.4},
        SPACE | TWO | {"model.target": "mean", "model.affinity": [[1, -0.5], [2, 0.3]]},
        SPACE | {"model.alignment": "heading", "model.target": "mean", "model.nu": [3, 0.1]},
        SPACE | {"model.alignment": "nematic", "model.saturation": 2, "model.normalisation": "sum"},
        SPACE | {"model.alignment": "nematic", "model.target": "mean"},
        PLANE | {"model.nu": [3, 1], "model.normalisation": "count", "model.saturation": 0.3},
        PLANE
        | {"model.alignment": "nematic", "model.target": "mean", "model.normalisation": "sum"},
    ],
)
def test_the_alignment_turns_as_the_agents_flow_does(settings):
    usual = {"ibm.agents": 500, "ibm.method": "mesh", "model.radius": 0.3, "model.nu": 3}
    case = load_case("flock", usual | settings)
    term, dimension, dt = field_terms(case)[0], case.box.dimension, 1e-7
    flock, kinds = rotations(7, dimension), np.arange(7) % len(case.shares)
    aligning = aligning_of(case)

    def shown(row):
        return aligning.shown(Agent((0, 0, 0), row[:4], 0, 0, {"species": row[4:]}, dimension))

    def flow(row):
        me = Agent((0, 0, 0), tuple(row[:4]), 0, 0, {"species": row[4:]}, dimension)
        return aligning.flow(me, total.tolist(), Step(0, 0, dt), dt)

    rows = np.column_stack([quaternions(flock), kinds])
    total = on_rows(shown, 5)(rows).sum(axis=0)
    after = Rotation.from_quat(np.roll(on_rows(flow, 5)(rows), -1, axis=1))
    # Each of the seven stands for this density of the mass 1, within the radius.
    density = 1 / (500 * (4 / 3 if dimension == 3 else 1) * np.pi * 0.3**dimension)
    sums = term.factor * density * term.shown_at(rows[:, :4], kinds).sum(axis=0)
    velocity, diffusion = term.turning_at(rows[:, :4], sums, kinds)
    np.testing.assert_allclose(velocity, (after * flock.inv()).as_rotvec() / dt, atol=2e-5)
    assert abs(velocity).max() > 0.01
    assert not diffusion.any()


class Leaning(Term):
    radius: float = 0.25
    gain: list = [1.0, 4.0]

    def shown(self, other):
        return other.heading, 1.0

    def rates(self, me, total):
        wind = np.array([me.position[1] * me.time, 0, 0])
        return {"turn": np.cross(me.heading, self.gain[me.species] * total[0] + wind)}

    def noise(self, me, total):
        return {"turn": [me.heading[0] ** 2, total[1], total[1]]}


def test_every_piece_of_a_model_is_a_term():
    steering = {"steering.uniform": [1, 0, 2], "species.a.spin": [0.5, 0, 0]}
    settings = SPACE | TWO | steering | {"model.nu": 0, "ibm.density": 1000, "terms.x": Leaning()}
    case = load_case("flock", settings)
    noise, spin, field, own = field_terms(case)
    turns, kinds = rotations(4, 3), [0, 1, 1, 0]
    at, heading = quaternions(turns), turns.apply([1, 0, 0])
    assert noise.turning_at(at, (), kinds)[1].tolist() == [[d] * 3 for d in (10, 3, 3, 10)]
    np.testing.assert_allclose(spin.turning_at(at, (), kinds)[0].T, heading.T * [0.5, 0, 0, 0.5])
    np.testing.assert_allclose(field.turning_at(at)[0], np.cross(heading, [1, 0, 2]))
    assert own.factor == pytest.approx(3000 * 4 / 3 * np.pi * 0.25**3)
    assert (own.varies_along, own.varies_in_time, least_freedom(case)) == ((1,), True, 2)
    np.testing.assert_allclose(own.shown_at(at), np.column_stack([heading, np.ones(4)]))
    velocity, diffusion = own.turning_at(at, [1, 2, 3, 4], kinds, [0, 0.5, 0], 3.0)
    pull = np.outer([1, 4, 4, 1], [1, 2, 3]) + np.array([1.5, 0, 0])
    np.testing.assert_allclose(velocity, np.cross(heading, pull))
    np.testing.assert_allclose(diffusion.T, [heading[:, 0] ** 2, [4] * 4, [4] * 4])
    with pytest.raises(InputError, match=r"terms.x: noise gave 'turn' as a negative"):
        own.turning_at(at, [1, 2, 3, -4])


def term_with(**members):
    return type("Own", (Term,), {"radius": 0.1} | members)()


def turn_by(function):
    return lambda self, me, total: {"turn": function(me, total)}


@pytest.mark.parametrize(
    ("members", "freedom"),
    [
        ({"noise": turn_by(lambda me, _: [5.0, 1.0, 1.0])}, 2),
        ({"noise": turn_by(lambda me, _: [1.0, 1.0, 5.0])}, 3),
        ({"rates": turn_by(lambda me, _: me.attitude[:, 0])}, 2),
        ({"rates": turn_by(lambda me, _: me.attitude[:, 2])}, 3),
        ({"shown": lambda _, other: other.attitude[:, 1], "rates": turn_by(lambda _, x: x)}, 3),
    ],
)
def test_only_a_term_that_tells_rolls_apart_needs_them(members, freedom):
    settings = {"model.alignment": "heading", "terms.x": term_with(**members)}
    assert least_freedom(load_case("flock", settings)) == freedom


SUMS = {"rates": turn_by(lambda me, total: total * me.heading)}


@pytest.mark.parametrize(
    ("members", "name"),
    [
        ({"carries": {"phase": 0.0}}, "the quantity 'phase' that terms.x carries"),
        (SUMS | {"pair": lambda _, me, other, offset: 1.0}, "the `pair` of terms.x"),
        ({"update": lambda _, me, *rest: {"heading": -me.heading}}, "the `update` of terms.x"),
        ({"noise": lambda *_: {"move": 1.0}}, 'the "move" in the `noise` of terms.x'),
        ({"noise": turn_by(lambda me, _: me.id)}, "the agents' ids, which terms.x reads"),
        (SUMS | {"shown": lambda _, other: other.id}, "the agents' ids, which terms.x reads"),
        (SUMS | {"shown": lambda _, x: x.position[0]}, "the position in the `shown` of terms.x"),
        (SUMS | {"shown": lambda _, other: other.time}, "the time in the `shown` of terms.x"),
    ],
)
def test_what_no_density_can_represent_is_named(members, name):
    assert list(beyond_field_terms(load_case("flock", {"terms.x": term_with(**members)}))) == [name]
