"""Lanes in memory. A pack is an array with one more axis, the last, for its WIDTH sets."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.extending import intrinsic
from numba.np.arrayobj import make_array, populate_array

from calib.arrays import Array
from calib.dynamics.lanes import (
    DOUBLES,
    INTEGERS,
    LANES,
    WIDTH,
    Builder,
    Operands,
    Value,
    in_every_lane,
)

_DOUBLE = 8  # bytes
_ALIGNMENT = _DOUBLE * WIDTH


def zeros(*shape: int) -> Array:
    """A pack, aligned as the registers need."""
    size = math.prod(shape) * WIDTH
    memory = np.zeros(size + WIDTH)
    skip = -memory.ctypes.data % _ALIGNMENT // _DOUBLE
    return memory[skip : skip + size].reshape(*shape, WIDTH)


def packed(sets: Array) -> Array:
    """Reshape (sets, ...) to (packs, ..., WIDTH). Spare lanes repeat the last set."""
    whole, rest = divmod(len(sets), WIDTH)
    packs = zeros(whole + (rest > 0), *sets.shape[1:])
    by_set = packs.transpose(0, -1, *range(1, sets.ndim))
    by_set[:whole] = sets[: whole * WIDTH].reshape(whole, WIDTH, *sets.shape[1:])
    if rest:
        by_set[whole, :rest], by_set[whole, rest:] = sets[-rest:], sets[-1]
    return packs


def _lanes_at(
    context: BaseContext,
    builder: Builder,
    kind: types.Type,
    data: Value,
    shape: Any,
    strides: Any,
) -> Value:
    view = make_array(kind)(context, builder)
    data = builder.bitcast(data, DOUBLES.as_pointer())
    populate_array(view, data, shape, strides, _ALIGNMENT, meminfo=None)
    return view._getvalue()


@intrinsic  # type: ignore[untyped-decorator]
def as_lanes(_: object, pack: types.Type) -> Any:
    """In compiled code, a pack as an array of lanes."""
    kind = types.Array(LANES, pack.ndim - 1, "C")

    def generate(context: BaseContext, builder: Builder, _: object, arguments: Operands) -> Value:
        numbers = make_array(pack)(context, builder, arguments[0])
        shape, strides = (
            cgutils.unpack_tuple(builder, x)[:-1] for x in (numbers.shape, numbers.strides)
        )
        return _lanes_at(context, builder, kind, numbers.data, shape, strides)

    return kind(pack), generate


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def on_the_stack(_: object, count: types.Type, like: types.Type) -> Any:
    """An array for a constant `count` of values `like` this, which lasts as long as its caller."""
    kind = types.Array(like, 1, "C")

    def generate(context: BaseContext, builder: Builder, _: object, arguments: Operands) -> Value:
        entry, view = context.get_data_type(like), make_array(kind)(context, builder)
        data = cgutils.alloca_once(builder, entry, count.literal_value)
        size = context.get_abi_sizeof(entry)
        shape, strides = ([cgutils.intp_t(x)] for x in (count.literal_value, size))
        populate_array(view, data, shape, strides, size, meminfo=None)
        return view._getvalue()

    return kind(count, like), generate


def _addresses(
    context: BaseContext,
    builder: Builder,
    kind: types.Type,
    arguments: Operands,
    apart: bool,
) -> Value:
    """The address of each lane's index along the last axis.

    If `apart`, each lane has its own row.
    """
    numbers, index = make_array(kind)(context, builder, arguments[0]), arguments[1]
    # Few processors can turn doubles into 64-bit integers.
    whole = builder.sext(builder.fptosi(index, ir.VectorType(ir.IntType(32), WIDTH)), INTEGERS)
    found = in_every_lane(builder, builder.ptrtoint(numbers.data, INTEGERS.element))
    if apart:
        row = in_every_lane(builder, builder.extract_value(numbers.strides, 0))
        found = builder.add(found, builder.mul(row, INTEGERS([*range(WIDTH)])))
    found = builder.add(found, builder.mul(whole, INTEGERS(_DOUBLE)))
    return builder.inttoptr(found, ir.VectorType(DOUBLES.element.as_pointer(), WIDTH))


def _masked(builder: Builder, name: str, result: Any, *values: Value) -> Value:
    kind = ir.FunctionType(result, [value.type for value in values])
    full_name = f"llvm.masked.{name}.v{WIDTH}f64.v{WIDTH}p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), values)


@intrinsic  # type: ignore[untyped-decorator]
def take(_: Any, array: Any, index: Any) -> Any:
    """array[index] for each lane's own index, and infinity beyond its end."""

    def generate(context: BaseContext, builder: Builder, _: object, arguments: Operands) -> Value:
        length = builder.extract_value(make_array(array)(context, builder, arguments[0]).shape, 0)
        end = in_every_lane(builder, builder.sitofp(length, DOUBLES.element))
        inside = builder.fcmp_ordered("<", arguments[1], end)
        at, size = _addresses(context, builder, array, arguments, False), ir.IntType(32)(_DOUBLE)
        return _masked(builder, "gather", DOUBLES, at, size, inside, DOUBLES(math.inf))

    return (LANES(array, index), generate) if array.layout == "C" else None


@intrinsic  # type: ignore[untyped-decorator]
def put(
    _: object, array: types.Type, index: types.Type, values: types.Type, mask: types.Type
) -> Any:
    """array[lane, index] = value, for the lanes of the mask that the array has a row for."""

    def generate(context: BaseContext, builder: Builder, _: object, arguments: Operands) -> Value:
        rows = builder.extract_value(make_array(array)(context, builder, arguments[0]).shape, 0)
        has_row = builder.icmp_signed("<", INTEGERS([*range(WIDTH)]), in_every_lane(builder, rows))
        at = _addresses(context, builder, array, arguments, True)
        size = ir.IntType(32)(_DOUBLE)
        chosen = builder.and_(has_row, arguments[3])
        _masked(builder, "scatter", ir.VoidType(), arguments[2], at, size, chosen)
        return context.get_dummy_value()

    return (types.none(array, index, values, mask), generate) if array.layout == "C" else None
