"""Elementary functions on lanes, good to a few units in the last place.

The C library's functions take one number at a time, and differ between machines in the last bit.
Traced programs may also hold floats, for which the series are shorter.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, cast

from sohb_mpi.simd.compiler import Function, inline
from sohb_mpi.simd.lanes import (
    Real,
    Word,
    adjacent_entries,
    as_real,
    as_word,
    floor,
    fma,
    splat_like,
    where,
)
from sohb_mpi.simd.tracing.symbols import converted, is_single, reinterpreted

_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(14))
_SIN_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(9))
_COS_SERIES = tuple((-1) ** n / math.factorial(2 * n) for n in range(9))
_ATANH_SERIES = tuple(1 / (2 * n + 1) for n in range(11))

_LN2 = math.log(2)
# ln 2 in two parts; the first is short enough to multiply by an exponent exactly.
_LN2_HEAD = 2977044471 / 2**32
_LN2_TAIL = 1.9082149292705877e-10
_SQRT2 = math.sqrt(2)

_MANTISSA = 2**52 - 1
_BITS_OF_ONE = 1023 << 52
_BITS_OF_TWO_TO_52 = (1023 + 52) << 52
_TWO_TO_52 = 2.0**52
_FLOAT_BITS_OF_ROOT_HALF = 0x3F3504F3


def or_in_single(single: Callable) -> Callable[[Function], Function]:
    """Mark a function as `inline` does, and let `single` stand in for it on symbols of 32 bits."""

    def decorate(double: Function) -> Function:
        @functools.wraps(double)
        def either(x: Any) -> Any:
            return (single if is_single(x) else double)(x)

        return cast(Function, inline(either, in_kernels=double))

    return decorate


@inline
def maximum(a: Real, b: Real) -> Real:
    """Return the larger in each lane, and b where either is NaN."""
    return where(a > b, a, b)


@inline
def minimum(a: Real, b: Real) -> Real:
    """Return the smaller in each lane, and b where either is NaN."""
    return where(a < b, a, b)


@inline
def polynomial(coefficients: Any, x: Real) -> Real:
    """Return a0 + a1 x + a2 x² + ..., by Horner's rule."""
    degree = len(coefficients) - 1
    total = splat_like(x, coefficients[degree])
    for power in range(degree - 1, -1, -1):
        total = fma(total, x, coefficients[power])
    return total


@inline
def interpolate(values: Any, x: Real) -> Real:
    """Interpolate linearly in values that lie evenly over 0 ≤ x ≤ 1."""
    intervals = len(values) - 1.0
    place = minimum(maximum(x, 0.0), 1.0) * intervals  # `maximum` also keeps a NaN in the table
    whole = minimum(floor(place), intervals - 1.0)
    lower, upper = adjacent_entries(values, whole)
    return fma(place - whole, upper - lower, lower)


@inline
def to_word(whole_number: Real) -> Word:
    """Return a whole number in [0, 2⁵²) as an integer."""
    return as_word(whole_number + _TWO_TO_52) & _MANTISSA


@or_in_single(lambda word: converted(word, "float32"))
def to_real(word: Word) -> Real:
    """Return an integer below 2⁵² as a real number."""
    return as_real(word | _BITS_OF_TWO_TO_52) - _TWO_TO_52


@inline
def exp(x: Real) -> Real:
    """Return eˣ, for a double with |x| < 700."""
    exponent = floor(x * (1 / _LN2) + 0.5)
    rest = (x - exponent * _LN2_HEAD) - exponent * _LN2_TAIL
    return polynomial(_EXP_SERIES, rest) * as_real(to_word(exponent + 1023.0) << 52)


def _decay_of_floats(x: Real) -> tuple[Real, Real]:
    x = minimum(maximum(-x, -40.0), 40.0)
    exponent = floor(fma(x, 1 / _LN2, 0.5))
    rest = fma(exponent, -_LN2, x)
    power = reinterpreted("float32", (converted(exponent, "int32") + 127) << 23)
    more = power * rest * polynomial(_EXP_SERIES[1:8], rest)  # apart, so a small x keeps its digits
    return power + more, (1.0 - power) - more


@or_in_single(_decay_of_floats)
def decay(x: Real) -> tuple[Real, Real]:
    """Return e⁻ˣ and 1 − e⁻ˣ. The first is never so near 0 or infinity that its square is lost."""
    left = exp(minimum(maximum(-x, -300.0), 300.0))
    return left, 1.0 - left


def _log_of_floats(x: Real) -> Real:
    bits = reinterpreted("int32", x) + ((127 << 23) - _FLOAT_BITS_OF_ROOT_HALF)
    mantissa = reinterpreted("float32", (bits & (2**23 - 1)) + _FLOAT_BITS_OF_ROOT_HALF)
    return _log_of_parts(mantissa, to_real((bits >> 23) - 127), _ATANH_SERIES[:5])


@inline
def _log_of_parts(mantissa: Real, exponent: Real, series: tuple) -> Real:
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(exponent, _LN2, 2.0 * ratio * polynomial(series, ratio * ratio))


@or_in_single(_log_of_floats)
def log(x: Real) -> Real:
    """Return ln x for a positive, normal x, from ln m = 2 atanh((m − 1)/(m + 1)) near m = 1."""
    bits = as_word(x)
    mantissa = as_real((bits & _MANTISSA) | _BITS_OF_ONE)
    is_high = mantissa > _SQRT2
    exponent = to_real(bits >> 52) - where(is_high, 1022.0, 1023.0)
    return _log_of_parts(where(is_high, 0.5 * mantissa, mantissa), exponent, _ATANH_SERIES)


def _cos_sin_of_floats(turns: Real) -> tuple[Real, Real]:
    return _cos_sin(turns, _COS_SERIES[:5], _SIN_SERIES[:5])


@or_in_single(_cos_sin_of_floats)
def cos_sin(turns: Real) -> tuple[Real, Real]:
    """Return the cosine and sine of 2π·turns."""
    return _cos_sin(turns, _COS_SERIES, _SIN_SERIES)


@inline
def _cos_sin(turns: Real, cos_series: tuple, sin_series: tuple) -> tuple[Real, Real]:
    quarters = floor(fma(4.0, turns, 0.5))
    angle = fma(-0.25, quarters, turns) * math.tau
    cos = polynomial(cos_series, angle * angle)
    sin = polynomial(sin_series, angle * angle) * angle
    halves = floor(0.5 * quarters)
    odd_quarter = quarters > 2.0 * halves
    sign = where(halves > 2.0 * floor(0.5 * halves), -1.0, 1.0)
    return sign * where(odd_quarter, -sin, cos), sign * where(odd_quarter, cos, sin)
