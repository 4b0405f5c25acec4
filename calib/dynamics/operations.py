"""The elementary functions in lanes, and what else the code made from a formula calls.

The C library's take one number at a time. These reduce their argument to a short range, and there
use Taylor's series, economised by Chebyshev's polynomials. They are good to a few units in the
last place of the argument or of the result. The rarer functions are the C library's, lane by lane.
"""

import math
from collections.abc import Sequence
from math import inf, nan, pi, sqrt
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numpy.polynomial import Chebyshev, Polynomial

from calib.dynamics.compiling import compiled
from calib.dynamics.lanes import (
    DOUBLES,
    INTEGERS,
    WIDTH,
    Lanes,
    Mask,
    greater,
    instruction,
    lesser,
    llvm,
    where,
)

_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023  # of an IEEE 754 double
_LN_2, _ROOT_2 = math.log(2), sqrt(2)
# At these, the bits of 2^n are those of zero and of infinity.
_UNDERFLOW, _OVERFLOW = -_EXPONENT_BIAS * _LN_2, (_EXPONENT_BIAS + 1) * _LN_2
_TAYLOR = range(16)


def _series(taylor: Sequence[float], low: float, high: float, count: int) -> Any:
    """A function of lanes: the polynomial of `count` terms that fits best in this range."""
    short = Polynomial(taylor).convert([low, high], Chebyshev).truncate(count)
    coefficients = short.convert(kind=Polynomial).coef.tolist()

    def emit(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
        """Estrin's scheme: in pairs, which need not wait for each other."""
        terms, fused = [*map(DOUBLES, coefficients)], llvm("fmuladd")
        while len(terms) > 1:
            pairs = [fused(builder, b, x, a) for a, b in zip(terms[::2], terms[1::2], strict=False)]
            terms, x = pairs + terms[2 * len(pairs) :], builder.fmul(x, x)
        return terms[0]

    return instruction(emit, 1)


def _emit_power_of_two(builder: ir.IRBuilder, whole: ir.Value) -> ir.Value:
    # Adding 2^52 moves a whole number into the lowest bits, from where it shifts into the exponent.
    shifted = builder.fadd(whole, DOUBLES(2.0**_MANTISSA_BITS + _EXPONENT_BIAS))
    bits = builder.shl(builder.bitcast(shifted, INTEGERS), INTEGERS(_MANTISSA_BITS))
    return builder.bitcast(bits, DOUBLES)


def _emit_exponent(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    biased = builder.lshr(builder.bitcast(x, INTEGERS), INTEGERS(_MANTISSA_BITS))
    whole = builder.sub(biased, INTEGERS(_EXPONENT_BIAS))
    return builder.sitofp(builder.trunc(whole, ir.VectorType(ir.IntType(32), WIDTH)), DOUBLES)


def _of_the_c_library(name: str, count: int = 1) -> Any:
    def emit(builder: ir.IRBuilder, *values: ir.Value) -> ir.Value:
        kind = ir.FunctionType(DOUBLES.element, [DOUBLES.element] * count)
        function, found = cgutils.get_or_insert_function(builder.module, kind, name), values[0]
        for lane in map(ir.IntType(32), range(WIDTH)):
            result = builder.call(function, [builder.extract_element(x, lane) for x in values])
            found = builder.insert_element(found, result, lane)
        return found

    return instruction(emit, count)


acos, asin, atan, erf, log10, tanh = map(
    _of_the_c_library, ("acos", "asin", "atan", "erf", "log10", "tanh")
)
atan2 = _of_the_c_library("atan2", 2)
floor, _nearest_whole = instruction(llvm("floor"), 1), instruction(llvm("rint"), 1)
_power_of_two, _exponent = instruction(_emit_power_of_two, 1), instruction(_emit_exponent, 1)
# (e^r − 1)/r in r; then 2·atanh(f)/f in f², and sin(r)/r in r².
_growth = _series([1 / math.factorial(k + 1) for k in _TAYLOR], -_LN_2 / 2, _LN_2 / 2, 10)
_atanh = _series([2 / (2 * k + 1) for k in _TAYLOR], 0, (3 - 2 * _ROOT_2) ** 2, 7)
_sinc = _series([(-1) ** k / math.factorial(2 * k + 1) for k in _TAYLOR], 0, pi**2 / 4, 9)


@compiled
def exp(x: Lanes) -> Lanes:
    """2^n·e^r with |r| ≤ ln(2)/2."""
    x = lesser(greater(x, _UNDERFLOW), _OVERFLOW)
    n = _nearest_whole(x * (1 / _LN_2))
    r = x - n * _LN_2
    return (1.0 + r * _growth(r)) * _power_of_two(n)


@compiled
def log(x: Lanes) -> Lanes:
    """n·ln 2 + 2·atanh(f), where x = 2^n·m with m near 1, and f = (m − 1)/(m + 1)."""
    n = _exponent(x * _ROOT_2)
    m = x * _power_of_two(-n)
    f = (m - 1.0) / (m + 1.0)
    return where(x > 0.0, n * _LN_2 + f * _atanh(f * f), where(x == 0.0, -inf, nan))


@compiled
def _sign_to_the(n: Lanes) -> Lanes:
    """(−1)^n, of a whole number."""
    return 1.0 - 4.0 * abs(0.5 * n - _nearest_whole(0.5 * n))


@compiled
def sin(x: Lanes) -> Lanes:
    """(−1)^n·sin r, where x = n·π + r."""
    n = _nearest_whole(x * (1 / pi))
    r = x - n * pi
    return _sign_to_the(n) * r * _sinc(r * r)


@compiled
def cos(x: Lanes) -> Lanes:
    return sin(x + pi / 2)


@compiled
def tan(x: Lanes) -> Lanes:
    return sin(x) / cos(x)


@compiled
def logarithm(x: Lanes) -> Lanes:
    """`log`, also of infinity."""
    return where(x < inf, log(x), x)


@compiled
def power(base: Lanes, exponent: Lanes) -> Lanes:
    sign = where(exponent == _nearest_whole(exponent), _sign_to_the(exponent), nan)
    size = exp(exponent * logarithm(abs(base)))
    return where((exponent == 0.0) & (base == base), 1.0, where(base < 0.0, sign * size, size))


# These have no value where an argument has none, as in NumPy. Only NaN differs from itself.
@compiled
def minimum(a: Lanes, b: Lanes) -> Lanes:
    return where(b == b, lesser(a, b), b)


@compiled
def maximum(a: Lanes, b: Lanes) -> Lanes:
    return where(b == b, greater(a, b), b)


@compiled
def given(value: Lanes, otherwise: Lanes) -> Lanes:
    return where(value == value, value, otherwise)


@compiled
def truth(holds: Mask, a: Lanes, b: Lanes) -> Lanes:
    """The result of comparing `a` with `b`, as 1 or 0."""
    return where((a == a) & (b == b), where(holds, 1.0, 0.0), nan)


@compiled
def chosen(condition: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return where(condition == 0.0, otherwise, where(condition == condition, then, nan))
