"""Lanes: one number for each of several parameter sets, as a single value in compiled code.

Code that is written for one set then runs for WIDTH of them in the processor's vector registers.
No lane ever sees another, so a set's result does not depend on its neighbours in the batch.
A comparison gives a mask, for `where` and `anywhere`; it cannot stand in an `if`.
"""

import math
import operator
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Lanes = Any  # in compiled code: a value of the type below, or a plain number
Vector = Any  # a tuple of lanes. It stays in registers, where an array would not.
Mask = Any
Kernel = Callable[..., Vector]  # compiled equations, which a compiled loop takes as an argument
Builder: TypeAlias = ir.IRBuilder
Value: TypeAlias = ir.Value  # in LLVM's language
Operands = Sequence[Value]

WIDTH = 8  # the doubles in the widest register
DOUBLES, INTEGERS, BITS = (
    ir.VectorType(kind, WIDTH) for kind in (ir.DoubleType(), ir.IntType(64), ir.IntType(1))
)
# Those of all compiled code, and leave to regroup, which lifts constants out of the loops.
_FLAGS = ("contract", "arcp", "nsz", "reassoc")


class _Vector(types.Type):  # type: ignore[misc]
    """Numba's type of lanes, and of a mask."""


LANES, MASK = _Vector("lanes"), _Vector("mask")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, DOUBLES if kind == LANES else BITS)


def in_every_lane(builder: Builder, value: Value) -> Value:
    one = builder.insert_element(
        ir.VectorType(value.type, WIDTH)(ir.Undefined), value, ir.IntType(32)(0)
    )
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A plain number among the arguments fills every lane. Tuples are taken entry by entry."""

    def generate(
        context: BaseContext,
        builder: Builder,
        signature: Signature,
        arguments: Operands,
    ) -> Value:
        def entry(k: int, value: Value, kind: types.Type) -> Value:
            if isinstance(kind, types.BaseTuple):
                value, kind = builder.extract_value(value, k), kind[k]
            if isinstance(kind, _Vector):
                return value
            return in_every_lane(builder, context.cast(builder, value, kind, types.float64))

        def result(k: int) -> Any:
            given = zip(arguments, signature.args, strict=True)
            return emit(builder, *(entry(k, *each) for each in given))

        kind = signature.return_type
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, [*map(result, range(len(kind)))])
        return result(0)

    return generate


def instruction(emit: Callable[..., Any], count: int, result: Any = LANES) -> Any:
    """A function of `count` values for compiled code. `emit` writes it in LLVM's language."""

    def typed(*kinds: types.Type) -> Any:
        sizes = [len(kind) for kind in kinds if isinstance(kind, types.BaseTuple)]
        return (types.UniTuple(result, sizes[0]) if sizes else result)(*kinds), _generator(emit)

    forms = (
        lambda _, a: typed(a),
        lambda _, a, b: typed(a, b),
        lambda _, a, b, c: typed(a, b, c),
    )
    return intrinsic(forms[count - 1])


def _teach(function: Any, emit: Callable[..., Any], count: int, result: Any = None) -> None:
    """Python's own `function`, for lanes. Numba's `overload` would compile each use by itself."""

    def typed(*kinds: types.Type) -> Any:
        vectors = [kind for kind in kinds if isinstance(kind, _Vector)]
        return (result or vectors[0]) if vectors else None

    type_callable(function)(lambda _: (lambda a: typed(a), lambda a, b: typed(a, b))[count - 1])
    for kinds in product((_Vector, types.Number), repeat=count):
        if _Vector in kinds:
            lower_builtin(function, *kinds)(_generator(emit))


def llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Builder, *values: Value) -> Value:
        kind = ir.FunctionType(DOUBLES, [DOUBLES] * len(values))
        full_name = f"llvm.{name}.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), values)

    return emit


def _operation(name: str, **options: Any) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*values, **options)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


_add, _subtract, _multiply, _divide = (
    _operation(name, flags=_FLAGS) for name in ("fadd", "fsub", "fmul", "fdiv")
)
for _name, _emit in {
    **{"add": _add, "sub": _subtract, "mul": _multiply, "truediv": _divide},
    **{name: _operation(name) for name in ("and_", "or_", "xor")},
}.items():
    _teach(getattr(operator, _name), _emit, 2)
    _teach(getattr(operator, "i" + _name.rstrip("_")), _emit, 2)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _teach(getattr(operator, _name), _comparison(_sign), 2, MASK)
_teach(operator.invert, _operation("not_"), 1)
_teach(operator.neg, _operation("fneg"), 1)
_teach(abs, llvm("fabs"), 1)
_teach(math.sqrt, llvm("sqrt"), 1)


def _if_else(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, b, a), b, a)


filled = instruction(lambda _, x: x, 1)  # a plain number in every lane
where = instruction(_operation("select"), 3)  # (mask, a, b): a where the mask holds, else b
lesser, greater = instruction(_if_else("<"), 2), instruction(_if_else(">"), 2)  # a, if one is NaN
square = instruction(lambda b, x: _multiply(b, x, x), 1)
plus = instruction(lambda b, x, factor, y: _add(b, x, _multiply(b, factor, y)), 3)  # x + factor·y


@intrinsic
def anywhere(_: object, mask: types.Type) -> Any:
    def generate(context: BaseContext, builder: Builder, _: object, arguments: Operands) -> Value:
        bits = builder.bitcast(arguments[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), generate
