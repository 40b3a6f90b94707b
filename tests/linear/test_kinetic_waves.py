"""Waves on the kinetic equation's states, against the continuum theory and a twin."""

import numpy as np
import pytest
from scipy import optimize, special

from sohb_mpi import InputError, Term, load_case, stability, theory
from sohb_mpi.linear.states import waves_of
from sohb_mpi.linear.survey import Search, has_growing_wave, long_waves

MODEL = {"model.nu": 9.0, "model.diffusion": 3.0, "model.radius": 0.1, "model.speed": 1.7}
PLANE = MODEL | {"box.size": [2.0, 0.8], "grid.cells": [4, 4]}
VICSEK = MODEL | {"model.alignment": "heading", "box.size": [2.0, 0.8, 1.5]}
SLANT = np.array([0.8, 0.6, 0.0])


@pytest.mark.parametrize(
    "settings",
    [
        PLANE | {"model.kernel": "tent"},
        PLANE | {"model.dynamics": "jump"},
        VICSEK | {"initial.attitude": [0.5, 0.5, 0.1, 0.7]},
        VICSEK | {"model.dynamics": "jump"},
        pytest.param(MODEL, marks=pytest.mark.slow),
    ],
)
def test_long_waves_have_the_speeds_and_dampings_of_viscous_sohb(settings):
    kinetic, continuum = (
        np.array(long_waves(waves_of(load_case("flock", settings | more), 0.0), SLANT))
        for more in ({}, {"solver": "sohb", "sohb.viscous": True})
    )
    assert kinetic[:, 0] == pytest.approx(continuum[:, 0], abs=1e-5)
    assert kinetic[:, 1] == pytest.approx(continuum[:, 1], rel=1e-3)


@pytest.mark.parametrize("settings", [PLANE | {"model.kernel": "tent"}, VICSEK])
def test_within_a_cone_long_waves_have_the_speeds_of_sohb(settings):
    cone = settings | {"model.vision": 130, "model.radius": 0.3}
    kinetic, continuum, blind = (
        np.array(long_waves(waves_of(load_case("flock", more), 0.0), SLANT))[:, 0]
        for more in (cone, cone | {"solver": "sohb"}, settings)
    )
    assert kinetic == pytest.approx(continuum, abs=1e-5) and abs(kinetic - blind).max() > 0.3


@pytest.mark.slow
def test_the_papers_model_has_the_theorems_speeds_for_a_rate_that_varies():
    case, size = load_case("flock", MODEL | {"model.nu": [4.0, 2.0]}), 1e-3
    rates = stability(case, size * SLANT)
    expected = 1.7 * theory.wave_speeds(theory.coefficients([4.0, 2.0], 3.0), np.arctan2(0.6, 0.8))
    assert np.sort(-rates[:4].imag / size) == pytest.approx(expected, abs=1e-5)


def twin(k, couplings, densities, noises, speeds, radius, harmonic=1, order=0.0, pull=0.0):
    """Return the rates for dθ = Σ coupling sin(harmonic (θ′ − θ)), by collocation on the circle."""
    count, kinds, size = 45, len(densities), np.hypot(*k)
    theta = 2 * np.pi * np.arange(count) / count
    modes = 1j * np.fft.fftfreq(count, 1 / count)
    slope = np.fft.ifft(modes[:, None] * np.fft.fft(np.eye(count), axis=0), axis=0).real
    turn = np.sin(harmonic * (theta - theta[:, None])) / count
    f = np.exp(order * np.cos(harmonic * theta))
    f = np.outer(densities, f / f.mean())
    seen = np.pi * radius**2 * np.array(couplings)
    along, across = (k[0] * np.cos(theta + a) + k[1] * np.sin(theta + a) for a in (0, np.pi / 2))
    blocks = [[None] * kinds for _ in range(kinds)]
    for a, b in np.ndindex(kinds, kinds):
        answer = seen[a, b] * 2 * special.j1(size * radius) / (size * radius) * turn
        blocks[a][b] = -slope @ (f[a][:, None] * (answer + 1j * pull * across[:, None] / count))
        if a == b:
            own = noises[a] * slope @ slope - slope * (turn @ (seen[a] @ f))
            blocks[a][b] += own - 1j * speeds[a] * np.diag(along)
    rates = np.linalg.eigvals(np.block(blocks))
    return rates[np.argsort(-rates.real)]


def concentration(s):
    return optimize.brentq(lambda x: s * special.i1(x) / special.i0(x) - x, 0.01, s)


SUMS = PLANE | {"model.target": "mean", "model.normalisation": "sum", "ibm.density": 400}


def test_a_flock_with_repulsion_has_the_twins_rates():
    k, pull = np.array([3.0, 2.0]), {"steering.repulsion": 0.002, "steering.repulsion_radius": 0.3}
    rates = stability(load_case("flock", SUMS | pull | {"model.nu": 0.7}), k)
    phase = 0.3 * np.hypot(*k)
    field = -0.002 * 48 * special.jv(3, phase) / phase**3
    order = concentration(0.7 * 400 * np.pi * 0.01 / 3)
    expected = twin(k, [[0.7]], [400], [3], [1.7], 0.1, 1, order, field)
    assert rates[:4] == pytest.approx(expected[:4], abs=1e-6)


def test_a_users_rods_and_the_built_in_ones_have_the_twins_rates():
    class Rods(Term):
        radius: float = 0.1

        def shown(self, other):
            return np.outer(other.heading, other.heading)

        def rates(self, me, total):
            return {"turn": 3 * np.cross(me.heading, total @ me.heading)}

    k, order = np.array([1.0, 2.5]), concentration(1.5 * 400 * np.pi * 0.01 / (2 * 3))
    expected = twin(k, [[1.5]], [400], [3], [1.7], 0.1, 2, order)[:4]
    for own in ({"model.nu": 0, "terms.r": Rods()}, {"model.nu": 3, "model.alignment": "nematic"}):
        rates = stability(load_case("flock", SUMS | own), k)[:4]
        assert rates.real == pytest.approx(expected.real, abs=1e-4)
        assert abs(rates.imag) == pytest.approx(abs(expected.imag), abs=1e-4)


def test_a_mixture_leaves_disorder_at_the_twins_rates():
    affinity, k = np.array([[1.0, 2.0], [-1.5, 0.5]]), np.array([0.5, 1.0])
    species = {"a": {"share": 0.7}, "b": {"speed": 0.4, "diffusion": 1.0}}
    settings = SUMS | {"species": species, "model.affinity": affinity.tolist(), "model.nu": 1.0}
    rates = stability(load_case("disorder", settings), [k, -k])
    expected = twin(k, affinity, [280, 120], [3, 1], [1.7, 0.4], 0.1)
    assert rates.shape[0] == 2 and rates[0, 0].real > 0
    assert rates[0, :6].real == pytest.approx(expected[:6].real, abs=1e-6)
    assert abs(rates[1, :6].imag) == pytest.approx(abs(expected[:6].imag), abs=1e-6)


def test_a_free_gas_only_diffuses():
    waves = waves_of(load_case("disorder", VICSEK | {"model.nu": 0}))
    assert long_waves(waves, SLANT) == [pytest.approx((0, 1.7**2 / (6 * 3.0)), abs=1e-6)]


def test_the_search_reaches_the_short_waves_of_a_narrow_term():
    class Contrary(Term):
        radius: float = 0.01

        def shown(self, other):
            return other.heading

        def rates(self, me, total):
            return {"turn": -60 * np.cross(me.heading, total)}

    still = {
        "model.speed": 0,
        "model.nu": 0,
        "terms.c": Contrary(),
        "ibm.density": 1 / np.pi / 1e-4,
    }
    waves = waves_of(load_case("disorder", PLANE | still))
    # The kernel's transform is least, −0.1323, at k R = 5.136.
    assert waves.rates(np.array([513.6, 0, 0]))[0] == pytest.approx(30 * 0.1323 - 3, abs=2e-3)
    assert has_growing_wave(waves, Search())


def test_a_flock_with_spin_is_searched_on_both_sides():
    held = {"steering.spin": [0, 0, 0.5], "steering.uniform": [2, 0]}
    angles = [
        [x.angle for x in Search([0, 45]).directions(waves_of(load_case("flock", PLANE | more)))]
        for more in ({}, held)
    ]
    assert angles == [[0, 45], [0, 45, -45]]


class Clock(Term):
    def rates(self, me, total):
        return {"turn": [0, 0, np.sin(me.time)]}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"initial.state": "blob"}, 'does not cover initial.state = "blob"'),
        ({"initial.state": "disorder"}, "not linear.*polar target"),
        ({"model.target": "mean"}, "no steady, uniform flock"),
        ({"box.boundary": ["wall", "periodic"]}, "box.boundary"),
        ({"walls.post.radius": 0.1}, "curved walls"),
        ({"model.nearest": 5}, "model.nearest"),
        ({"model.dynamics": "discrete", "time.end": 2}, 'model.dynamics = "discrete"'),
        ({"terms.soft_spheres.radius": 0.1}, "terms.soft_spheres"),
        ({"terms.clock": Clock()}, "terms.clock, which changes with the place or the time"),
        ({"steering.roost": 1}, "steering.roost"),
        ({"model.diffusion": 0}, "Raise model.diffusion"),
        ({"kinetic.degree": 6, "model.nu": 40}, "kinetic.degree = 6 does not resolve"),
        ({"initial.state": "disorder", "steering.uniform": [1, 0]}, "Disorder is not steady"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        stability(load_case("flock", PLANE | settings), [1, 0])


@pytest.mark.parametrize("wave_vector", [1.0, [], [1, 0, 1], [np.nan, 0], "long", [[1, 0], [1]]])
def test_a_bad_wave_vector_is_refused(wave_vector):
    with pytest.raises(InputError, match="must have 2 finite components"):
        stability(load_case("flock", PLANE), wave_vector)
