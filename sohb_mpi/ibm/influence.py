"""How much one agent counts for another: the kernel K, and the cone of vision."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sohb_mpi.case.probing import user_kernel
from sohb_mpi.case.schema import Case
from sohb_mpi.ibm.sources import SINGLE_ROUNDING
from sohb_mpi.simd.compiler import Reals, inline, named
from sohb_mpi.simd.elementary import interpolate, maximum
from sohb_mpi.simd.lanes import ADDS_UNDER_MASKS, Mask, Real, fma, sqrt, where
from sohb_mpi.so3.vectors import Vector

_TABLE_INTERVALS = 2**12


class Influence(NamedTuple):
    radius: float
    reach: float  # the radius, and a margin that covers any rounding of coordinates
    peak: float  # makes M of a sum over the profile: K(0)/N for the built-in ones
    cone: float  # c |c|, where c is the cosine of half the opening angle
    table: Reals  # a user's kernel, from 0 to the radius


def is_single(case: Case) -> bool:
    return case.ibm.precision == "single" and case.model.dynamics == "diffusion"


def make_influence(case: Case) -> Influence:
    table = np.empty(0)
    if case.python.kernel:
        shares = np.linspace(0, 1, _TABLE_INTERVALS + 1)
        table = user_kernel(case, shares)
        table = table / table.max()
        shells = 4 * math.pi * shares**2 * table
        integral = (shells[:-1:2] + 4 * shells[1::2] + shells[2::2]).sum() / (3 * _TABLE_INTERVALS)
    else:
        integral = _INTEGRALS[case.model.kernel]
    stretch = 1 + SINGLE_ROUNDING * is_single(case)
    # At exactly half the box, rounding could bring two images of one agent into range.
    halves = (
        side / 2 / stretch - 8 * math.ulp(side) for side in case.box.periods if side < math.inf
    )
    radius, cos = min([case.model.radius, *halves]), math.cos(math.radians(case.model.vision / 2))
    reach = radius * stretch + 8 * math.ulp(max(*case.box.size, radius))
    peak = 1 / (integral * case.model.radius**3 * case.ibm.agents)
    return Influence(radius, reach, peak, cos * abs(cos), table)


@inline
def _in_range(influence: Influence, distance_squared: Real) -> Mask:
    return distance_squared < influence.radius * influence.radius


@inline
def _tophat(influence: Influence, distance_squared: Real) -> Real:
    return where(_in_range(influence, distance_squared), 1.0, 0.0)


@inline
def _tent(influence: Influence, distance_squared: Real) -> Real:
    return maximum(fma(sqrt(distance_squared), -1.0 / influence.radius, 1.0), 0.0)


@inline
def _smooth(influence: Influence, distance_squared: Real) -> Real:
    root = maximum(fma(distance_squared, -1.0 / (influence.radius * influence.radius), 1.0), 0.0)
    return root * root


@inline
def _tabulated(influence: Influence, distance_squared: Real) -> Real:
    share = sqrt(distance_squared) * (1.0 / influence.radius)
    return _tophat(influence, distance_squared) * interpolate(influence.table, share)


_PROFILES = {
    "mask": _in_range,
    "tophat": _tophat,
    "tent": _tent,
    "smooth": _smooth,
    "python": _tabulated,
}
_INTEGRALS = {"tophat": 4 * math.pi / 3, "tent": math.pi / 3, "smooth": 32 * math.pi / 105}


@inline
def _within_cone(influence: Influence, heading: Vector, offset: Vector, squared: Real) -> Real:
    """1 if an agent at this offset from a source sees it, and otherwise 0. It sees itself."""
    ahead = -fma(heading[0], offset[0], fma(heading[1], offset[1], heading[2] * offset[2]))
    return where(ahead * abs(ahead) >= influence.cone * squared, 1.0, 0.0)


def weighting(case: Case) -> Callable:
    """The weight of a source for an agent at an offset from it. Kernels are compiled for one such
    function each, so that no variant slows another.
    """
    name, has_cone = "python" if case.python.kernel else case.model.kernel, case.model.vision < 360
    is_mask = (
        name == "tophat"
        and not has_cone
        and case.model.dynamics == "diffusion"
        and ADDS_UNDER_MASKS
    )
    return _weighting("mask" if is_mask else name, has_cone)


@functools.cache
def _weighting(name: str, has_cone: bool) -> Callable:
    profile = _PROFILES[name]

    def weight(influence: Influence, heading: Vector, offset: Vector) -> Real:
        dx, dy, dz = offset
        squared = fma(dx, dx, fma(dy, dy, dz * dz))
        if has_cone:
            return profile(influence, squared) * _within_cone(influence, heading, offset, squared)
        return profile(influence, squared)

    return inline(named(weight, f"{name}_{has_cone}"))
