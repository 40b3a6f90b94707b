"""What users' terms can do to a flock, found by trying them on made-up neighbourhoods.

The present rates of a run do not tell that: near disorder a term hardly turns anyone, and yet it
can make order grow fast. So an agent is turned through whole circles, among neighbours of which a
share have one attitude and the rest are disordered.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.probing import probe_points
from sohb_mpi.case.schema import Case
from sohb_mpi.kinetic.field_terms import FieldTerm, shaken_axes, users_terms
from sohb_mpi.kinetic.quadrature import quadrature
from sohb_mpi.so3.arrays import components, normalised
from sohb_mpi.so3.quaternions import compose

_ORDERS = (0.3, 0.9)  # not 0 or 1, where a term may be singular
_ANGLES, _APART = 256, 16  # on a circle; and how many of them lie between those that give a slope
# The neighbours' attitudes, and the body's axes about which the circles lead away from them.
_SHARED = ((1.0, 0.0, 0.0, 0.0), (0.8, 0.3, -0.4, 0.5), (0.3, -0.7, 0.2, 0.9))
_AXES = ((0.0, 0.0, 1.0), (0.0, 1.0, 0.0), (0.8, 0.36, 0.48))
_RUNG = 1.05  # the ratio of the densities at which the rates are worked out anew
_NEGLIGIBLE = 1e-6  # of a function's size
# Shares of a step: Simpson's, and then Gauss's. The weights give the difference of their integrals.
_MOMENTS = np.array([0.0, 0.5, 1.0, 0.5 - math.sqrt(1 / 12), 0.5 + math.sqrt(1 / 12)])
_MISMATCH = np.array([1 / 6, 2 / 3, 1 / 6, -0.5, -0.5])
_MOST_MISSED, _MOST_CHANGE = 1e-5, 0.05  # radians in a step


class Rates(NamedTuple):
    """How fast users' terms act, all together."""

    #: The largest angular velocity, or its largest slope with the agent's own attitude.
    drift: float = 0.0
    #: The smallest diffusion coefficient, and half of the difference to the largest.
    least_noise: float = 0.0
    noise_spread: float = 0.0


class Probes:
    """Tries the case's terms on circles of attitudes, for a basis of this freedom.

    Its arrays have the axes (species, order, shared attitude, axis, angle, component).
    """

    def __init__(self, case: Case, freedom: int) -> None:
        self._terms, self._axes, kinds = users_terms(case), shaken_axes(freedom), len(case.shares)
        shared, axes = np.array(_SHARED), np.array(_AXES)
        if freedom == 1:
            shared, axes = shared * [1, 0, 0, 1], axes[:1]
        shared, halves = normalised(shared), math.pi * np.arange(_ANGLES) / _ANGLES
        x, y, z = (np.outer(part, np.sin(halves)) for part in axes.T)
        turns = np.cos(halves), x, y, z
        self._circles = np.stack(compose(components(shared[:, None, None]), turns), axis=-1)
        points = probe_points(case, len(shared) * len(axes) * len(_ORDERS))
        self._points = points.reshape(len(_ORDERS), len(shared), len(axes), 1, 3)
        # Each species is tried among neighbours of each.
        own, others = np.divmod(np.arange(kinds * kinds), kinds)
        self._species = own.reshape(-1, 1, 1, 1, 1)
        nodes, weights = quadrature(freedom, 8)
        order, self._sums = np.reshape(_ORDERS, (-1, 1, 1)), {}
        for term in self._terms:
            ordered = term.shown_at(shared, others[:, None, None])
            uniform = (term.shown_at(nodes, others[:, None]) * weights[:, None]).sum(axis=1)
            mixed = order * ordered + (1 - order) * uniform[:, None, None]
            self._sums[term] = term.factor * mixed[:, :, :, None, None]
        self._rates_on = functools.lru_cache(maxsize=8)(self._find_rates)

    def rates(self, density: float, time: float = 0.0) -> Rates:
        """Return the fastest rates in a flock of about this density."""
        rung = math.ceil(math.log(max(density, 1e-300), _RUNG))
        return self._rates_on(_RUNG**rung, time * any(x.varies_in_time for x in self._terms))

    def is_followed(self, density: float, start: float, end: float) -> bool:
        """Return whether one step between these times follows how the terms change in time."""
        if not (terms := [term for term in self._terms if term.varies_in_time]):
            return True
        times = start + (end - start) * _MOMENTS.reshape(-1, 1, 1, 1, 1, 1)
        turns = (end - start) * sum(self._tried(term, density, times, _APART) for term in terms)
        missed = abs(np.tensordot(_MISMATCH, turns, 1))
        return _largest(missed) <= _MOST_MISSED and _largest(np.ptp(turns, axis=0)) <= _MOST_CHANGE

    def highest_degree(self, density: float) -> int:
        """Return the degree in the agent's attitude beyond which the terms have next to none."""
        tails = [_tails(self._tried(term, density, 0.0)) for term in self._terms]
        return max((int((tail > _NEGLIGIBLE).sum()) for tail in tails), default=0)

    def beyond_degree(self, density: float, degree: int) -> dict[str, float]:
        """Return, by each term's key, the share of its functions that higher degrees hold."""
        shares = {}
        for term in self._terms:
            shown = term.shown_at(self._circles, self._species)
            tails = map(_tails, (self._tried(term, density, 0.0), shown))
            shares[term.key] = max(float(tail[min(degree, len(tail) - 1)]) for tail in tails)
        return shares

    def at_points(self, term_key: str, density: float, points: NDArray) -> NDArray:
        """Return a term's six numbers at each of these points (n, 3), for one made-up agent."""
        (term,) = (term for term in self._terms if term.key == term_key)
        attitude, sums = self._circles[1, -1, _APART], density * self._sums[term][0, 0, 1, 0, 0]
        return np.nan_to_num(np.hstack(term.turning_at(attitude, sums, 0, points, 0.0, False)))

    def _find_rates(self, density: float, time: float) -> Rates:
        tried = (self._tried(term, density, time, _APART) for term in self._terms)
        both = sum(tried, np.zeros((1, 1, 1, 1, 1, 6)))
        velocity, noise = both[..., :3], both[..., 3:][..., self._axes]
        slope = (velocity - np.roll(velocity, 1, axis=-2)) / (math.tau * _APART / _ANGLES)
        drift = max(_largest(np.sqrt(np.square(x).sum(axis=-1))) for x in (velocity, slope))
        ranges = [own[np.isfinite(own)] for own in noise]
        ranges = [own for own in ranges if own.size] or [np.zeros(1)]
        return Rates(drift, float(min(map(np.min, ranges))), float(max(map(np.ptp, ranges))) / 2)

    def _tried(self, term: FieldTerm, density: float, time: object, every: int = 1) -> NDArray:
        """Return the angular velocity and the noise side by side, or NaN where the term fails."""
        given = self._circles[:, :, ::every], density * self._sums[term], self._species
        return np.concatenate(term.turning_at(*given, self._points, np.array(time), False), axis=-1)


def _largest(values: NDArray) -> float:
    return float(values[np.isfinite(values)].max(initial=0.0))


def _tails(values: NDArray) -> NDArray:
    """Return for each degree the share of these functions' size that higher frequencies hold."""
    energy = np.square(abs(np.fft.rfft(values, axis=-2)))
    energy = np.nansum(np.moveaxis(energy, -2, 0).reshape(energy.shape[-2], -1), axis=1)
    return np.sqrt(np.cumsum(energy[:0:-1])[::-1] / max(energy.sum(), 1e-300))
