"""NumPy's elementary functions for symbols, over their whole domains.

They are built from single IEEE operations, so each gives the same bits in any lane. They agree
with NumPy's to a few units in the last place. For `sin`, `cos`, `tan` and `power` that is about
as much as rounding the argument would change.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from sohb_mpi.simd import elementary
from sohb_mpi.simd.elementary import cos_sin, polynomial
from sohb_mpi.simd.lanes import Mask, Real, as_word, floor, sqrt, where
from sohb_mpi.simd.tracing.symbols import Symbol, converted, is_single

_EXPM1_SERIES = tuple(1 / math.factorial(n + 1) for n in range(15))
_ARCTAN_SERIES = tuple((-1) ** n / (2 * n + 1) for n in range(21))
_LEAST_NORMAL = 2.0**-1022


def _in_doubles(function: Callable) -> Callable:
    """Let a function that relies on the bits or the range of doubles take floats too."""

    def either(x: Real) -> Real:
        found = function(converted(x, "float64") if is_single(x) else x)
        return converted(found, "float32") if is_single(x) else found

    return either


def _maximum(a: Real, b: Real) -> Real:
    """Return the larger, or NaN if either is one, as NumPy does."""
    a, b = (b, a) if isinstance(a, Symbol) else (a, b)
    larger = elementary.maximum(a, b)
    return where(a != a, a, larger)


def _minimum(a: Real, b: Real) -> Real:
    a, b = (b, a) if isinstance(a, Symbol) else (a, b)
    smaller = elementary.minimum(a, b)
    return where(a != a, a, smaller)


def _has_minus_sign(x: Real) -> Mask:
    if not isinstance(x, Symbol):
        return math.copysign(1.0, x) < 0
    return elementary.to_real(as_word(converted(x, "float64")) >> 63) > 0.0


def _copysign(size: Real, x: Real) -> Real:
    return where(_has_minus_sign(x), -abs(size), abs(size))


def _trunc(x: Real) -> Real:
    return where(x < 0.0, -floor(-x), floor(x))


@_in_doubles
def _rint(x: Real) -> Real:
    """Round to the nearest whole number, and a half to the even one."""
    return where(abs(x) < 2.0**52, _copysign((abs(x) + 2.0**52) - 2.0**52, x), x)


def _remainder(a: Real, b: Real) -> Real:
    rest = a - b * floor(a / b)
    return where(rest * b < 0.0, rest + b, rest)  # only by rounding


@_in_doubles
def _exp(x: Real) -> Real:
    """Return eˣ. Far from 0 it is the square of e^(x/2), which overflows as it should."""
    is_far = abs(x) > 700.0
    root = elementary.exp(where(is_far, 0.5 * _minimum(_maximum(x, -1400.0), 1400.0), x))
    return where(is_far, root * root, root)


def _expm1(x: Real) -> Real:
    return where(abs(x) < 0.5, x * polynomial(_EXPM1_SERIES, x), _exp(x) - 1.0)


@_in_doubles
def _log(x: Real) -> Real:
    is_tiny = x < _LEAST_NORMAL
    usual = elementary.log(where(is_tiny, x * 2.0**54, x)) - where(is_tiny, 54 * math.log(2), 0.0)
    beyond = where(x == 0.0, -math.inf, where(x < 0.0, math.nan, x))
    return where((x > 0.0) & (x < math.inf), usual, beyond)


def _log1p(x: Real) -> Real:
    """Return ln(1 + x). The ratio makes up for the rounding of 1 + x."""
    rounded = 1.0 + x
    return where((rounded == 1.0) | (x == math.inf), x, _log(rounded) * (x / (rounded - 1.0)))


def _power(base: Real, exponent: Real) -> Real:
    """Return base^exponent. A plain whole or half exponent takes only products and a root."""
    if not isinstance(exponent, Symbol) and abs(exponent) <= 64 and (2 * exponent) % 1 == 0:
        whole, factor = int(abs(exponent)), base
        product = sqrt(base) if exponent % 1 else 1.0
        while whole:
            product, factor = product * factor if whole % 2 else product, factor * factor
            whole //= 2
        return product if exponent >= 0 else 1.0 / product
    size = _exp(exponent * _log(abs(base)))
    size = where((exponent == 0.0) | (abs(base) == 1.0), 1.0, size)
    is_real = (floor(exponent) == exponent) | (base == -math.inf)
    sign = where(_remainder(exponent, 2.0) == 1.0, -1.0, where(is_real, 1.0, math.nan))
    return where(base < 0.0, sign * size, size)


def _cbrt(x: Real) -> Real:
    rough = _copysign(_exp(_log(abs(x)) * (1 / 3)), x)
    refined = rough + (x / (rough * rough) - rough) * (1 / 3)
    return where((x != 0.0) & (abs(x) < math.inf), refined, x)


def _cos_sin(angle: Real) -> tuple[Real, Real]:
    return cos_sin(angle * (1 / math.tau))


def _arctan2(y: Real, x: Real) -> Real:
    """Return the angle of (x, y). Symmetries bring it under π/8, where a series serves."""
    low, high = _minimum(abs(x), abs(y)), _maximum(abs(x), abs(y))
    ratio = where(low == high, where(high > 0.0, 1.0, 0.0), low / high)
    is_steep = ratio > math.tan(math.pi / 8)
    ratio = where(is_steep, (ratio - 1.0) / (ratio + 1.0), ratio)
    angle = ratio * polynomial(_ARCTAN_SERIES, ratio * ratio) + where(is_steep, math.pi / 4, 0.0)
    angle = where(abs(y) > abs(x), math.pi / 2 - angle, angle)
    return _copysign(where(_has_minus_sign(x), math.pi - angle, angle), y)


def _sinh(x: Real) -> Real:
    grown = _expm1(abs(x))
    return _copysign(0.5 * (grown + 1.0 / (1.0 + 1.0 / grown)), x)


def _tanh(x: Real) -> Real:
    shrunk = _expm1(-2.0 * abs(x))
    return _copysign(shrunk / (shrunk + 2.0), x)


@_in_doubles
def _arcsinh(x: Real) -> Real:
    near = _log1p(abs(x) + x * x / (1.0 + sqrt(1.0 + x * x)))
    return _copysign(where(abs(x) < 1e100, near, _log(abs(x)) + math.log(2)), x)


def _truth(x: Any) -> Any:
    return x if isinstance(x, Symbol) and x.kind.name == "mask" else x != 0


#: What each of NumPy's universal functions does to single values, by its name.
UFUNCS: dict[str, Callable] = {
    "add": operator.add, "subtract": operator.sub, "multiply": operator.mul,
    "divide": operator.truediv, "true_divide": operator.truediv, "negative": operator.neg,
    "positive": operator.pos, "conjugate": operator.pos, "absolute": abs, "fabs": abs,
    "less": operator.lt, "less_equal": operator.le, "greater": operator.gt,
    "greater_equal": operator.ge, "equal": operator.eq, "not_equal": operator.ne,
    "bitwise_and": operator.and_, "bitwise_or": operator.or_, "bitwise_xor": operator.xor,
    "invert": operator.invert, "logical_not": lambda x: ~_truth(x),
    "logical_and": lambda a, b: _truth(a) & _truth(b),
    "logical_or": lambda a, b: _truth(a) | _truth(b),
    "logical_xor": lambda a, b: _truth(a) ^ _truth(b),
    "isnan": lambda x: x != x, "isinf": lambda x: abs(x) == math.inf,
    "isfinite": lambda x: abs(x) < math.inf, "signbit": _has_minus_sign,
    "maximum": _maximum, "minimum": _minimum,
    "clip": lambda x, low, high: _minimum(_maximum(x, low), high),
    "sign": lambda x: where(x > 0.0, 1.0, where(x < 0.0, -1.0, x)), "copysign": _copysign,
    "heaviside": lambda x, at: where(x > 0.0, 1.0, where(x < 0.0, 0.0, where(x == 0.0, at, x))),
    "floor": floor, "ceil": lambda x: -floor(-x), "trunc": _trunc, "rint": _rint,
    "floor_divide": lambda a, b: floor(a / b), "remainder": _remainder,
    "fmod": lambda a, b: _copysign(_remainder(abs(a), abs(b)), a),
    "square": lambda x: x * x, "reciprocal": lambda x: 1.0 / x, "sqrt": sqrt, "cbrt": _cbrt,
    "hypot": lambda a, b: sqrt(a * a + b * b), "power": _power, "float_power": _power,
    "exp": _exp, "expm1": _expm1, "exp2": lambda x: _exp(x * math.log(2)),
    "log": _log, "log1p": _log1p, "log2": lambda x: _log(x) / math.log(2),
    "log10": lambda x: _log(x) / math.log(10),
    "cos": lambda x: _cos_sin(x)[0], "sin": lambda x: _cos_sin(x)[1],
    "tan": lambda x: _cos_sin(x)[1] / _cos_sin(x)[0],
    "arctan2": _arctan2, "arctan": lambda x: _arctan2(x, 1.0),
    "arcsin": lambda x: _arctan2(x, sqrt((1.0 - x) * (1.0 + x))),
    "arccos": lambda x: _arctan2(sqrt((1.0 - x) * (1.0 + x)), x),
    "sinh": _sinh, "cosh": lambda x: 0.5 * (_exp(x) + 1.0 / _exp(x)), "tanh": _tanh,
    "arcsinh": _arcsinh, "arctanh": lambda x: 0.5 * (_log1p(x) - _log1p(-x)),
    "arccosh": lambda x: _arcsinh(sqrt(x - 1.0) * sqrt(x + 1.0)),
    "deg2rad": lambda x: x * (math.pi / 180), "radians": lambda x: x * (math.pi / 180),
    "rad2deg": lambda x: x * (180 / math.pi), "degrees": lambda x: x * (180 / math.pi),
}  # fmt: skip
