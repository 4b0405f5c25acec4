"""Lanes: one number for each of several parameter sets, as a single value in compiled code.

Code that is written for one set then runs for WIDTH of them in the processor's vector registers.
No lane ever sees another, so a set's result does not depend on its neighbours in the batch.
A comparison gives a mask, for `where` and `anywhere`; it cannot stand in an `if`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numba.np.arrayobj import make_array, populate_array

from calib.arrays import Array
from calib.dynamics.compiling import INLINED

Lanes = Any  # in compiled code: a value of the type below, or a plain number

# Two of the widest registers. While one waits for a result, the processor works on the other.
WIDTH = 16
_ALIGNMENT = 8 * WIDTH  # bytes
_DOUBLES, _INTEGERS, _BITS = (
    ir.VectorType(kind, WIDTH) for kind in (ir.DoubleType(), ir.IntType(64), ir.IntType(1))
)
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023  # of an IEEE 754 double


class _Vector(types.Type):  # type: ignore[misc]
    """Numba's type of lanes, and of a mask."""


_lanes, _mask = _Vector("lanes"), _Vector("mask")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _DOUBLES if kind == _lanes else _BITS)


def zeros(*shape: int) -> Array:
    """An array of lanes: it has one more axis, and is aligned as the registers need."""
    size = math.prod(shape) * WIDTH
    memory = np.zeros(size + WIDTH)
    skip = -memory.ctypes.data % _ALIGNMENT // memory.itemsize
    return memory[skip : skip + size].reshape(*shape, WIDTH)


def packed(sets: Array) -> Array:
    """From shape (sets, ...), with one set or up to WIDTH. Spare lanes repeat the last."""
    pack = zeros(*sets.shape[1:])
    pack[..., : len(sets)] = np.moveaxis(sets, 0, -1)
    pack[..., len(sets) :] = sets[-1, ..., None]
    return pack


@intrinsic
def as_lanes(_: Any, pack: Any) -> Any:
    """In compiled code, an array from `zeros` or `packed` as an array of lanes."""
    kind = types.Array(_lanes, pack.ndim - 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = make_array(pack)(context, builder, arguments[0])
        shape, strides = (
            cgutils.unpack_tuple(builder, x)[:-1] for x in (numbers.shape, numbers.strides)
        )
        view = make_array(kind)(context, builder)
        data = builder.bitcast(numbers.data, _DOUBLES.as_pointer())
        populate_array(view, data, shape, strides, _ALIGNMENT, meminfo=None)
        return view._getvalue()

    return kind(pack), generate


def _instruction(result: _Vector, emit: Callable[..., Any], count: int) -> Any:
    """A compiled function of `count` values. A plain number among them fills every lane."""

    def typed(*kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            def filled(value: Any, kind: Any) -> Any:
                if isinstance(kind, _Vector):
                    return value
                number = context.cast(builder, value, kind, types.float64)
                one = builder.insert_element(_DOUBLES(ir.Undefined), number, ir.IntType(32)(0))
                return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), WIDTH)(None))

            return emit(builder, *map(filled, arguments, kinds))

        return result(*kinds), generate

    forms = (
        lambda _, a: typed(a),
        lambda _, a, b: typed(a, b),
        lambda _, a, b, c: typed(a, b, c),
    )
    return intrinsic(forms[count - 1])


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(values))
        full_name = f"llvm.{name}.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), values)

    return emit


def _teach_unary(function: Any, does: Any) -> None:
    @overload(function, jit_options=INLINED)
    def _(x: Any) -> Any:
        def implementation(x: Any) -> Any:
            return does(x)

        return implementation if isinstance(x, _Vector) else None


def _teach_binary(function: Any, does: Any) -> None:
    @overload(function, jit_options=INLINED)
    def _(a: Any, b: Any) -> Any:
        def implementation(a: Any, b: Any) -> Any:
            return does(a, b)

        return implementation if isinstance(a, _Vector) or isinstance(b, _Vector) else None


def _arithmetic(name: str) -> Any:
    # Those of all compiled code, and leave to regroup, which lifts constants out of the loops.
    flags = ("contract", "arcp", "nsz", "reassoc")
    return _instruction(_lanes, lambda b, x, y: getattr(b, name)(x, y, flags=flags), 2)


def _comparison(sign: str) -> Any:
    return _instruction(_mask, lambda b, x, y: b.fcmp_ordered(sign, x, y), 2)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _teach_binary(getattr(operator, _prefix + _name), _arithmetic(_code))
for _name, _code in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _teach_binary(getattr(operator, _name), _comparison(_code))
_teach_binary(operator.xor, _instruction(_mask, lambda b, x, y: b.xor(x, y), 2))
_teach_unary(operator.invert, _instruction(_mask, lambda b, x: b.not_(x), 1))
_teach_unary(operator.neg, _instruction(_lanes, lambda b, x: b.fneg(x), 1))
_teach_unary(abs, _instruction(_lanes, _llvm("fabs"), 1))
for _name in ("sqrt", "sin", "cos"):
    _teach_unary(getattr(math, _name), _instruction(_lanes, _llvm(_name), 1))
_raised = _instruction(_lanes, _llvm("pow"), 2)

filled = _instruction(_lanes, lambda _, x: x, 1)  # a plain number in every lane
_teach_unary(float, filled)
_select = _instruction(_lanes, lambda b, mask, x, y: b.select(mask, x, y), 3)
_nearest_whole = _instruction(_lanes, _llvm("rint"), 1)


def where(condition: Any, a: Lanes, b: Lanes) -> Lanes:
    """`a if condition else b`, lane by lane."""
    return np.where(condition, a, b)


@overload(where, jit_options=INLINED)
def _where(condition, a, b):  # type: ignore[no-untyped-def]
    if condition == _mask:
        return lambda condition, a, b: _select(condition, a, b)
    return lambda condition, a, b: a if condition else b


def power(base: Lanes, exponent: Lanes) -> Lanes:
    return np.power(base, exponent)


@overload(power, jit_options=INLINED)
def _power(base, exponent):  # type: ignore[no-untyped-def]
    if base == _lanes:
        return lambda base, exponent: _raised(base, exponent)
    return lambda base, exponent: base**exponent


@intrinsic
def anywhere(_: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), generate


@overload(operator.pow, jit_options=INLINED, prefer_literal=True)
def _square(x, power):  # type: ignore[no-untyped-def]
    if x == _lanes and getattr(power, "literal_value", None) == 2:
        return lambda x, power: x * x
    return None


def _emit_power_of_two(builder: Any, whole: Any) -> Any:
    # Adding 2^52 moves a whole number into the lowest bits, from where it shifts into the exponent.
    shifted = builder.fadd(whole, _DOUBLES(2.0**_MANTISSA_BITS + _EXPONENT_BIAS))
    bits = builder.shl(builder.bitcast(shifted, _INTEGERS), _INTEGERS(_MANTISSA_BITS))
    return builder.bitcast(bits, _DOUBLES)


def _emit_exponent(builder: Any, x: Any) -> Any:
    biased = builder.lshr(builder.bitcast(x, _INTEGERS), _INTEGERS(_MANTISSA_BITS))
    whole = builder.sub(biased, _INTEGERS(_EXPONENT_BIAS))
    return builder.sitofp(builder.trunc(whole, ir.VectorType(ir.IntType(32), WIDTH)), _DOUBLES)


_power_of_two = _instruction(_lanes, _emit_power_of_two, 1)
_exponent = _instruction(_lanes, _emit_exponent, 1)
_LN_2, _ROOT_2 = math.log(2), math.sqrt(2)
_LARGEST_EXPONENT = 700.0  # e to this power is still a double
_EXP_TERMS = tuple(1 / math.factorial(k) for k in range(10))
_ATANH_TERMS = tuple(2 / (2 * k + 1) for k in range(7))


# The C library's exp and log take one number at a time. These series are good to 1e-11.
@overload(math.exp, jit_options=INLINED)
def _exp(x):  # type: ignore[no-untyped-def]
    def exp(x):  # type: ignore[no-untyped-def]
        """2^n·e^r with |r| ≤ ln(2)/2, and Taylor's series in pairs, which need not wait."""
        x = where(x > _LARGEST_EXPONENT, _LARGEST_EXPONENT, x)
        x = where(x < -_LARGEST_EXPONENT, -_LARGEST_EXPONENT, x)
        n = _nearest_whole(x * (1 / _LN_2))
        r, a = x - n * _LN_2, _EXP_TERMS
        r2 = r * r
        low = (a[0] + a[1] * r) + r2 * (a[2] + a[3] * r)
        high = (a[4] + a[5] * r) + r2 * ((a[6] + a[7] * r) + r2 * (a[8] + a[9] * r))
        return (low + r2 * r2 * high) * _power_of_two(n)

    return exp if x == _lanes else None


@overload(math.log, jit_options=INLINED)
def _log(x):  # type: ignore[no-untyped-def]
    def log(x):  # type: ignore[no-untyped-def]
        """n·ln 2 + 2·atanh(f), where x = 2^n·m with m near 1, and f = (m − 1)/(m + 1)."""
        n = _exponent(x * _ROOT_2)
        m, a = x * _power_of_two(-n), _ATANH_TERMS
        f = (m - 1) / (m + 1)
        f2 = f * f
        f4 = f2 * f2
        series = (a[0] + a[1] * f2) + f4 * (
            (a[2] + a[3] * f2) + f4 * (a[4] + a[5] * f2 + a[6] * f4)
        )
        return where(x > 0, n * _LN_2 + f * series, math.nan)

    return log if x == _lanes else None
