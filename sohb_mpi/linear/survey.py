"""Going through the wave vectors: the growth in each direction, the long waves, and the phase."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.linear.continuum_waves import ContinuumWaves
from sohb_mpi.linear.kinetic_waves import LEAST_GROWTH, KineticWaves
from sohb_mpi.linear.waves import Waves

#: In degrees from the heading. Those at which a flock is most often unstable come first.
ANGLES = (0.0, 90.0, 45.0, 20.0, 70.0)
#: Only disorder is stable; some order is; order lasts if well mixed, but waves grow on it; and no
#: steady state is stable, as where the flock keeps turning.
DISORDER, ORDER, UNSTABLE, NEITHER = PHASES = (
    "disorder",
    "uniform order",
    "unstable order",
    "none is stable",
)
STABILITIES = ("stable", "unstable to waves", "unstable")
_CHEAP = 200  # the most rates of a wave vector, for a curve of many points
# Of a state's reach. Bands need the long waves, and a kernel's ripples the even spacing.
_SHARES = np.array([0.002, 0.008, 0.02, 0.04, 0.07, 0.11, 0.17, 0.25, 0.35, 0.45, 0.6, 0.8, 1.0])


class Direction(NamedTuple):
    """A direction of the wave vector, by its angle from the heading toward the left or upward."""

    angle: float
    toward: str
    vector: NDArray


class Search(NamedTuple):
    """Which waves to look at: at these angles, and up to this wave number or the state's reach."""

    angles: Sequence[float] = ANGLES
    largest: float | None = None

    def directions(self, waves: Waves) -> Iterator[Direction]:
        """Yield each direction in which the waves differ. Disorder has only one."""
        mirrored = [-x for x in self.angles if x % 90 and -x not in self.angles] * waves.is_handed
        for angle in [*self.angles, *mirrored] if waves.planes else [0.0]:
            cos, sin = (round(f(math.radians(angle)), 15) for f in (math.cos, math.sin))
            for axis, toward in enumerate(("left", "up")[: max(1, waves.planes * bool(sin))], 1):
                yield Direction(angle, toward, cos * waves.axes[:, 0] + sin * waves.axes[:, axis])

    def wave_numbers(self, waves: Waves, fineness: int = 1) -> NDArray:
        """Return rising wave numbers. `fineness` multiplies their count."""
        places = np.arange((len(_SHARES) - 1) * fineness + 1) / fineness
        sizes = (self.largest or waves.reach) * np.interp(places, np.arange(len(_SHARES)), _SHARES)
        longer = round(fineness * math.log(max(sizes[0] / waves.floor, 1), 3))
        return np.append(sizes[0] * 3 ** (np.arange(-longer, 0) / fineness), sizes)


class Curve(NamedTuple):
    """The first few rates (wave number, rate) in one direction, by falling real part."""

    direction: Direction
    wave_numbers: NDArray
    rates: NDArray


def curves_of(waves: Waves, search: Search, jobs: int = 1) -> list[Curve]:
    """Return the rates in each direction. Threads share the work, since LAPACK lets them."""
    is_cheap = len(waves.rates(np.zeros(3))) <= _CHEAP
    sizes, count = search.wave_numbers(waves, 4 if is_cheap else 1), max(4, waves.slow_count)
    with ThreadPoolExecutor(1 if is_cheap else jobs) as threads:
        return [
            Curve(
                x,
                sizes,
                np.array(list(threads.map(waves.rates, np.outer(sizes, x.vector))))[:, :count],
            )
            for x in search.directions(waves)
        ]


def long_waves(waves: Waves, direction: NDArray) -> list[tuple[float, float]]:
    """Return (c, γ) by rising c, for each rate that goes as λ = −i c k − γ k² for small k."""
    if not waves.slow_count:
        return []
    size = waves.small_wave_number
    rates = waves.rates(size * direction)
    slow = rates[np.argsort(abs(rates))[: waves.slow_count]]
    rounding = 1e-13 * waves.rate
    slow.real[abs(slow.real) < rounding] = slow.imag[abs(slow.imag) < rounding] = 0
    speeds, dampings = 0.0 - slow.imag / size, 0.0 - slow.real / size**2
    return sorted(zip(speeds.tolist(), dampings.tolist(), strict=True))


def grows(waves: Waves, rate: complex) -> bool:
    """Return whether a rate's real part is positive beyond the errors of the method."""
    return bool(rate.real > LEAST_GROWTH * waves.rate * (1000 if waves.turns else 1))


def end_of_growth(waves: Waves, curves: Sequence[Curve]) -> float | None:
    """Return the first k from which on no wave grows, which may be infinite. None means stable."""
    places = [n for x in curves for n, rate in enumerate(x.rates[:, 0]) if grows(waves, rate)]
    return float([*curves[0].wave_numbers, math.inf][max(places) + 1]) if places else None


def has_growing_wave(waves: Waves, search: Search) -> bool:
    """Return whether any wave grows. The search ends with the first that does."""
    directions, sizes = list(search.directions(waves)), search.wave_numbers(waves)
    return any(grows(waves, waves.rates(k * x.vector)[0]) for k in sizes for x in directions)


class Branch(NamedTuple):
    """One steady state of one case."""

    order: float
    #: As `Equilibrium.anisotropy`, which also shows an order that the alignment does not measure.
    anisotropy: float
    #: Whether it lasts in a well-mixed box.
    is_stable_if_uniform: bool
    #: Whether no wave grows on it either. If its waves are not linear, none counts as growing.
    is_stable: bool

    @property
    def is_disorder(self) -> bool:
        """Return whether all attitudes are equally likely."""
        return self.anisotropy == 0

    def as_row(self) -> dict[str, float | str]:
        """Return its columns in a table."""
        kind = STABILITIES[2 - self.is_stable_if_uniform - self.is_stable]
        return {"order": self.order, "anisotropy": self.anisotropy, "stability": kind}


def branch_of(waves: KineticWaves | ContinuumWaves, search: Search) -> Branch:
    """Return what a phase diagram needs of a state."""
    if isinstance(waves, ContinuumWaves):
        lasts = waves.turns or not grows(waves, waves.rates(np.zeros(3))[0])
        is_stable = lasts and not has_growing_wave(waves, search)
        return Branch(waves.order, math.nan, lasts, is_stable)
    lasts = waves.is_stable_if_uniform
    is_stable = lasts and not (waves.is_smooth and has_growing_wave(waves, search))
    return Branch(waves.order, waves.anisotropy, lasts, is_stable)


def phase_of(branches: Sequence[Branch]) -> str:
    """Return one of PHASES. Where order and disorder both last, order decides."""
    if ordered := [x for x in branches if x.is_stable_if_uniform and not x.is_disorder]:
        return ORDER if any(x.is_stable for x in ordered) else UNSTABLE
    return DISORDER if any(x.is_stable for x in branches) else NEITHER
