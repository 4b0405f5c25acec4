"""One fixed step of differential equations that have a switch, in lanes.

The result is continuous in the state that the step starts from, since the switch is located.
A filter needs that: a step that jumps makes its likelihood rough.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from calib.dynamics.compiling import compiled, inlined
from calib.dynamics.lanes import anywhere, filled, where

Vector = Any  # a tuple of lanes, of any length. It stays in registers, where an array would not.

# The classical Runge–Kutta method of order 4.
_NODES, _WEIGHTS = (0.0, 0.5, 0.5, 1.0, 0.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)


def _entry_by_entry(function: Any) -> Any:
    """`function(a[k], common, b[k])` for every k of two tuples."""

    def typed(typing: Any, a: Any, common: Any, b: Any) -> Any:
        callee = typing.resolve_value_type(function)
        each = callee.get_call_type(typing, (a.dtype, common, b.dtype), {})

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            call = context.get_function(callee, each)
            left, right = (cgutils.unpack_tuple(builder, arguments[k]) for k in (0, 2))
            entries = [
                call(builder, (x, arguments[1], y)) for x, y in zip(left, right, strict=True)
            ]
            return context.make_tuple(builder, signature.return_type, entries)

        return types.UniTuple(each.return_type, a.count)(a, common, b), generate

    return intrinsic(typed)


plus = _entry_by_entry(compiled(lambda a, factor, b: a + factor * b))
_between = _entry_by_entry(compiled(lambda a, share, b: a + share * (b - a)))
_either = _entry_by_entry(compiled(lambda a, is_a, b: where(is_a, a, b)))


@inlined
def step(
    rates: Any, guard: Any, c: Any, y: Vector, h: float, drive: Vector, next_drive: Vector
) -> tuple[Vector, Vector]:
    """The state in the middle of the step, and at its end. The drive changes linearly.

    `rates(y, drive, c, is_above)` holds on one side of the switch, and must carry on smoothly a
    little beyond it. `guard(y, c)` is positive on the side above. The step is first taken whole;
    where that ends on the other side, it is taken again in two legs that meet at the switch.
    """
    before = guard(y, c)
    above, start, sag, end = before > 0, y, y, y
    crossed, since, until = above ^ above, filled(0.0), filled(1.0)
    for leg in range(3):
        span, trial, arrival, bend = (until - since) * h, start, start, start
        for stage in range(4):
            now = _between(drive, since + _NODES[stage] * (until - since), next_drive)
            slope = _on_each_side(rates, trial, now, c, above)
            trial = plus(start, _NODES[stage + 1] * span, slope)
            arrival = plus(arrival, _WEIGHTS[stage] * span, slope)
            bend = slope if stage == 0 else plus(bend, -1.0, slope) if stage == 3 else bend
        if leg == 0:
            end, sag, after = arrival, bend, guard(arrival, c)
            crossed = above ^ (after > 0)
            if not anywhere(crossed):
                break
            until = where(crossed, before / (before - after), 0.0)
        elif leg == 1:
            start, above, since, until = arrival, ~above, until, filled(1.0)
            sag = _either(bend, crossed, sag)
        else:
            end = _either(arrival, crossed, end)
            sag = _either(_between(bend, since, sag), crossed, sag)
    return plus(_between(y, 0.5, end), h / 8, sag), end  # the middle, by Hermite's cubic


@inlined
def _on_each_side(rates: Any, y: Vector, drive: Vector, c: Any, above: Any) -> Vector:
    slope = y
    if anywhere(above):
        slope = rates(y, drive, c, True)
    if anywhere(~above):
        slope = _either(slope, above, rates(y, drive, c, False))
    return slope
